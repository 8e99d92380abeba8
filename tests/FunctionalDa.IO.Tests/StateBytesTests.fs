module FunctionalDa.IO.Tests.StateBytesTests

open System
open System.Text.Json
open Expecto
open FunctionalDa
open FunctionalDa.IO

let private key = Key 7UL
let private model = ConstantVelocity.model 1 0.3
let private prior = Gaussian([| 0.0; 1.0 |], Covariance.Diagonal [| 9.0; 2.0 |])
let private noise = Covariance.Scalar(1, 0.4)
let private position = Observation(0.0, [| 0.0 |], Operator.Selection(2, [| 0 |]), noise)
let private readings = [ for k in 1..6 -> position.At(0.7 * float k, key.Split(int64 k).Normals 1) ]

let private throws<'E when 'E :> exn> (words: string) (work: unit -> obj) =
    Expect.throwsC (work >> ignore) (fun error ->
        Expect.isTrue (error :? 'E) $"the kind of {error}"
        Expect.stringContains error.Message words "the cause")

let private goesOn (filter: Filter<'B>) (belief: 'B) : unit when 'B :> IBelief =
    let run (pass: FilterState<'B> -> FilterState<'B>) =
        (FilterState(key, 0.0, belief), readings)
        ||> List.fold (fun state y -> (Filter.step filter (pass state) y).State)
    let stored, whole = run (fun state -> StateBytes.ReadState<'B>(state.ToBytes())), run id
    Expect.equal (stored.Belief.Mean, stored.Belief.Variance) (whole.Belief.Mean, whole.Belief.Variance) "the same bits"
    Expect.equal (stored.ToBytes()) (whole.ToBytes()) "the same bytes"

[<Tests>]
let tests =
    testList
        "State as bytes"
        [ test "a run that is stored at each step goes on with the same bits" {
              goesOn (Kalman.filter model) (Gaussian.Diffuse 2)
              goesOn (InformationFilter.filter model) (Information.Diffuse 2)
              goesOn (Ensemble.filter model Etkf.analysis) (Ensemble.Sample(key, 5, prior))
              goesOn
                  (Particles.filter ParticleOptions.Default model Bootstrap.analysis)
                  (Particles.Sample(key, 50, prior))
              let turning = [ for q in [ 0.1; 5.0 ] -> ConstantVelocity.model 1 q |> Model.withAngles 3.0 [| 0 |] ]
              let switching = Switching.AtRates(array2D [ [ 0.0; 0.1 ]; [ 0.2; 0.0 ] ])
              goesOn (Imm.filter switching [ for m in turning -> m, Ekf.filter m ]) (ModeMixture(prior, [| 1.0; 0.0 |]))
          }

          test "a random walk of 50 steps, rebuilt at each, has the variance 50" {
              let filter, count = Ensemble.filter (LocalLevel.model 1.0) Etkf.analysis, 2000
              let start =
                  FilterState(key, 0.0, Ensemble.Sample(key, count, Gaussian([| 0.0 |], Covariance.Scalar(1, 0.0))))
              let ways: (FilterState<Ensemble> -> FilterState<Ensemble>) list =
                  [ (fun state -> StateBytes.ReadState<Ensemble>(state.ToBytes()))
                    (fun state -> FilterState(Key.Parse(string state.Key), state.Cycles, state.Time, state.Belief)) ]
              for rebuilt in ways do
                  let last =
                      [ 1.0 .. 50.0 ] |> List.fold (fun state time -> Filter.forecast filter (rebuilt state) time) start
                  Expect.isLessThan
                      (abs (last.Belief.Variance[0] - 50.0))
                      (4.0 * 50.0 * sqrt (2.0 / float count))
                      "variance"
          }

          test "a belief of your own goes through your functions" {
              let filter = Filter.create (fun key _ x -> x + key.Normals(1).[0]) (fun _ _ (x: float) -> Update x)
              let state = (Filter.step filter (FilterState(key, 0.0, 0.25)) readings.Head).State
              let bytes = state.ToBytes(Func<float, byte[]>(fun x -> BitConverter.GetBytes x))
              let back = StateBytes.ReadState(bytes, Func<byte[], float>(fun own -> BitConverter.ToDouble(own, 0)))
              Expect.equal
                  (Filter.forecast filter back 9.0).Belief
                  (Filter.forecast filter state 9.0).Belief
                  "the same draw"
              throws<InputException> "your own" (fun () -> StateBytes.ReadState<Gaussian> bytes)
              throws<ArgumentException> "function" (fun () -> state.ToBytes())
          }

          test "any damaged or missing byte is refused, and so is another kind" {
              let bytes = FilterState(key, 0.0, prior).ToBytes()
              for i in 0 .. bytes.Length - 1 do
                  for damaged in [ Array.updateAt i (bytes[i] ^^^ 16uy) bytes; Array.take i bytes ] do
                      throws<InputException> "damaged" (fun () -> StateBytes.ReadState<Gaussian> damaged)
              throws<InputException> "not Ensemble" (fun () -> StateBytes.ReadState<Ensemble> bytes)
              throws<InputException> "stored state" (fun () -> StateBytes.ReadBank(bytes, model))
          }

          test "a stored timeline takes a late observation as if it had never stopped" {
              let range =
                  Observation(
                      0.0,
                      [| 0.0 |],
                      Operator.FromFunction(2, 1, fun (x: float[]) -> [| sqrt (4.0 + x[0] * x[0]) |]),
                      noise
                  )
              let observations =
                  [ range.At(3.0, [| 2.5 |]) |> Observation.withNoise (Covariance.Scalar(1, 2.0))
                    Observation(3.5, [| 1.0 |], Operator.Linear(array2D [ [ 1.0; 0.5 ] ], [| 2.0 |]), noise)
                    range.At(2.8, [| nan |])
                    position.At(3.2, [| 359.0 |]) |> Observation.withAngles 360.0 [| 0 |]
                    position.At(0.1, [| 0.0 |])
                    range.At(2.0, [| 2.2 |]) ]
              let run (pass: Timeline<Gaussian> -> Timeline<Gaussian>) =
                  (Timeline(FilterState(key, 0.0, prior), 2.0), observations)
                  ||> List.fold (fun line y -> (Timeline.receive (Ekf.filter model) (pass line) y).Timeline)
              let stored, whole = run (fun line -> StateBytes.ReadTimeline<Gaussian>(line.ToBytes range, range)), run id
              Expect.equal (stored.TooLate, stored.ToBytes range) (1L, whole.ToBytes range) "the same bytes"
              throws<ArgumentException> "sensor" (fun () -> whole.ToBytes())
              throws<ArgumentException> "Sensor 0" (fun () -> StateBytes.ReadTimeline<Gaussian>(whole.ToBytes range))
          }

          test "inputs outlive bytes, checkpoints and late observations" {
              let pushed =
                  Model.Varying(
                      2,
                      fun part -> Transition(Operator.Linear(array2D [ [ 1.0; part.Duration ]; [ 0.0; 1.0 ] ]))
                  )
              let filter = Kalman.filter (Inputs.drive 1 pushed)
              let start = FilterState(key, 0.0, Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)))
              let fix (time: float) =
                  Observation(
                      time,
                      [| 0.5 * time * (time - 1.0) + 3.0 |],
                      Operator.Identity 1,
                      Covariance.Scalar(1, 1.0)
                  )
              let mutable line = Timeline(start, 2.5)
              for second in 0..9 do
                  line <- line.WithInput(float second, [| float second |])
                  for time in (if second % 2 = 1 then [ second; second - 1 ] else []) do
                      line <-
                          (Timeline.receive
                              filter
                              (StateBytes.ReadTimeline<Gaussian>(line.ToBytes()))
                              (fix (float time)))
                              .Timeline
              Expect.floatClose
                  Accuracy.veryHigh
                  line.State.Belief.Mean[0]
                  (36.0 + 3.0 * 10.0 / 11.0)
                  "the sum of the inputs, and ten fixes"
              Expect.equal line.Settled.Inputs.Count 4 "older inputs are dropped"
              let kept = Checkpoint("driven").With(line.State).State<Gaussian>(0, 1)
              Expect.equal
                  (StateBytes.ReadState<Gaussian>(kept.ToBytes()).Inputs.At 9.5)
                  [| 9.0 |]
                  "the sample that holds"
              throws<NotSupportedException> "ToBytes" (fun () ->
                  JsonSerializer.Serialize(FilterState(key, 0.0, 1.0).WithInput(0.0, [| 1.0 |])))
          }

          test "a stored bank goes on with the same bits" {
              let step (time: float) (bank: TrackBank) =
                  bank.Step(
                      position,
                      ReadOnlySpan [| 300; 2 |],
                      ReadOnlySpan [| time; 2.0 * time |],
                      ReadOnlySpan [| 1.0; -time |]
                  )
              let bank =
                  TrackBank(model).With(2, 0.0, prior).With(300, 0.1, prior).With(9, 0.0, prior).Without 9 |> step 0.7
              let back = StateBytes.ReadBank(bank.ToBytes(), model)
              Expect.equal
                  (back.Count, (step 1.3 back).Belief(300).Variance)
                  (2, (step 1.3 bank).Belief(300).Variance)
                  "a track"
              Expect.equal ((step 1.3 back).ToBytes()) ((step 1.3 bank).ToBytes()) "the same bytes"
              throws<InputException> "2 variables" (fun () -> StateBytes.ReadBank(bank.ToBytes(), Model.Constant 3))
          }

          test "JsonSerializer keeps a key, and a state of plain data, and names the way for the rest" {
              Expect.equal (JsonSerializer.Deserialize<Key>(JsonSerializer.Serialize key)) key "a key"
              throws<JsonException> "32 hexadecimal" (fun () -> JsonSerializer.Deserialize<Key> "{}")
              let json = JsonSerializer.Serialize(FilterState(key, 4L, 2.5, dict [ "x", [| 0.1 |] ]))
              let back = JsonSerializer.Deserialize<FilterState<Collections.Generic.IDictionary<string, float[]>>> json
              Expect.equal (back.Key, back.Cycles, back.Time, back.Belief["x"]) (key, 4L, 2.5, [| 0.1 |]) "plain data"
              let state = FilterState(key, 0.0, prior)
              for value in
                  [ box state
                    FilterState(key, 0.0, Ensemble.Sample(key, 3, prior))
                    Timeline(state, 1.0)
                    TrackBank model ] do
                  throws<NotSupportedException> "ToBytes" (fun () -> JsonSerializer.Serialize value)
          } ]
