module FunctionalDa.Tests.TimelineTests

open Expecto
open FunctionalDa

let private model = ConstantVelocity.model 1 0.3
let private prior = Gaussian([| 0.0; 1.0 |], Covariance.Diagonal [| 9.0; 2.0 |])
let private reading (index: int) =
    Observation(0.0, [| 0.0 |], Operator.Selection(2, [| index |]), Covariance.Scalar(1, 0.4))

/// Two sensors at irregular times, some shared, in the order in which delays of up to 2 deliver them.
let private arrivals (key: Key) (origin: float) =
    let times, lags =
        key.Uniforms 60 |> Array.map (fun u -> origin + round (80.0 * u) / 4.0), (key.Split "lag").Uniforms 60
    Array.init 60 (fun k -> times[k] + 2.0 * lags[k], (reading (k % 2)).At(times[k], key.Split(int64 k).Normals 1))
    |> Array.sortBy fst
    |> Array.map snd

let private receiveAll filter timeline = Array.fold (fun line y -> (Timeline.receive filter line y).Timeline) timeline

let private matchesInOrder (filter: Filter<'B>) (belief: 'B) (key: Key) (origin: float) : unit when 'B :> IBelief =
    let start, observations = FilterState(key, origin, belief), arrivals key origin
    let expected =
        Filter.resume filter start (Seq.sortBy (fun (y: Observation) -> y.Time) observations) |> Seq.toArray
    let cycles = Array.zeroCreate observations.Length
    let mutable line = Timeline(start, 2.0)
    for y in observations do
        let arrival = Timeline.receive filter line y
        for cycle in arrival.Cycles do
            cycles[int cycle.Index] <- cycle
        line <- arrival.Timeline
        Expect.all line.Pending (fun each -> each.After.Time >= line.State.Time - 2.0) "only the delay is kept"
    Expect.equal (line.TooLate, line.State.Cycles) (0L, 60L) "all are used"
    for actual, wanted in Array.zip cycles expected do
        closeAll 0.0 "mean" actual.Posterior.Mean wanted.Posterior.Mean
        closeAll 0.0 "variance" actual.Posterior.Variance wanted.Posterior.Variance

[<Tests>]
let tests =
    testList
        "Live: late observations"
        [ property 5 "any filter gives the bits of the run in order" (fun key ->
              matchesInOrder (Kalman.filter model) (Gaussian.Diffuse 2) key 1.7e9
              matchesInOrder (Ukf.filter SigmaPoints.Default model |> QualityControl.gateFilter 3.0) prior key 0.0
              matchesInOrder (Ensemble.filter model Etkf.analysis) (Ensemble.Sample(key, 6, prior)) key -7.0)

          test "one that is too late is reported, and one at the delay is used" {
              let filter, at = Kalman.filter model, (fun time -> (reading 0).At(time, [| 1.0 |]))
              let line =
                  receiveAll filter (Timeline(FilterState(Key 1UL, 0.0, prior), 0.3)) [| at 0.2; at 1.0; at 1.1 |]
              let late = Timeline.receive filter line (at 0.79)
              Expect.equal (late.IsTooLate, late.Timeline.TooLate, late.Timeline.State.Cycles) (true, 1L, 3L) "too late"
              Expect.equal (Timeline.receive filter line (at 0.8)).Cycles.Count 3 "its own cycle and two redone"
              let fresh = Timeline(FilterState(Key 1UL, 0.0, prior), 5.0)
              Expect.isTrue (Timeline.receive filter fresh (at -1.0)).IsTooLate "before the start"
          } ]
