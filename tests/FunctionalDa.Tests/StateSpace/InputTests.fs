module FunctionalDa.Tests.InputTests

open System
open System.Threading
open Expecto
open FunctionalDa

let private key = Key.ofSeed 5UL

let private samples (pairs: (float * float) list) =
    Inputs(pairs |> List.map fst |> List.toArray, pairs |> List.map (snd >> Array.singleton) |> List.toArray)

/// dx/dt = u
let private integrator step =
    Model.Ode(
        2,
        step,
        { new IField with
            member _.Eval(_, x, rate) = rate[0] <- x[1] }
    )

/// dx/dt = −u² x + u
let private leaky =
    Model.Ode(
        2,
        0.02,
        { new IField with
            member _.Eval(_, x, rate) = rate[0] <- x[1] - x[1] * x[1] * x[0] }
    )

let private rates = [ for k in 0..19 -> 0.13 * float k + 0.02 * sin (float k), 1.0 + 0.5 * cos (float k) ]

/// The closed form of `leaky` under `rates`, as x ↦ a x + b.
let private exact (start: float) (finish: float) =
    List.pairwise (rates @ [ infinity, nan ])
    |> List.fold
        (fun (a, b) ((from, u), (until, _)) ->
            let decay = exp (-u * u * max 0.0 (min until finish - max from start))
            a * decay, b * decay + (1.0 - decay) / u)
        (1.0, 0.0)

/// y = u x, with an error of 0.2.
let private readings =
    let product =
        { new IFunction with
            member _.Eval(x, y) = y[0] <- x[0] * x[1] }
    [ for time, y in [ 0.5, 1.2; 0.9, 0.7; 1.7, 1.4; 2.4, 0.8 ] ->
          Observation(time, [| y |], Operator.FromFunction(2, 1, product), Covariance.Scalar(1, 0.04)) ]

let private fed = readings |> List.map (Inputs.observation (samples rates))
let private prior = Gaussian([| 2.0 |], Covariance.Scalar(1, 1.0))

/// The mean and variance at a time given all the readings, by least squares for the start.
let private answer (time: float) =
    let precision, sum =
        readings
        |> List.fold
            (fun (precision, sum) y ->
                let (a, b), u = exact 0.0 y.Time, rates |> List.findBack (fun (t, _) -> t <= y.Time) |> snd
                precision + (u * a) ** 2.0 / 0.04, sum + u * a * (y.Values[0] - u * b) / 0.04)
            (1.0, 2.0)
    let a, b = exact 0.0 time
    [ a * sum / precision + b; a * a / precision ]

/// A run in which each sample arrives just before it is needed.
let private live (filter: Filter<'B>) (belief: 'B) : Cycle<'B> list =
    readings
    |> List.mapFold
        (fun (state: FilterState<'B>, waiting) y ->
            let due, later = waiting |> List.partition (fun (t, _) -> t <= y.Time)
            let ready = due |> List.fold (fun (s: FilterState<'B>) (t, u) -> s.WithInput(t, [| u |])) state
            let cycle = Filter.step filter ready (Inputs.observation ready.Inputs y)
            cycle, (cycle.State, later))
        (FilterState(key, 0.0, belief), rates)
    |> fst

let private moments (belief: IBelief) = [ belief.Mean[0]; belief.Variance[0] ]
let private known = Gaussian([| 0.0 |], Covariance.Scalar(1, 0.0))

let private forecastsTo (times: float list) (filter: Filter<'B>) (state: FilterState<'B>) =
    List.fold (Filter.forecast filter) state times

[<Tests>]
let inputs =
    let driven = Inputs.drive 1 leaky
    let bound = Inputs.model (samples rates) driven
    let members = Ensemble(matrix [ [ 1.0; 2.0; 3.0 ] ])
    testList
        "Inputs"
        [ test "a sample is held over its step, whatever the model's own" {
              let jump = samples [ 0.0, 0.0; 1.0, 6.0 ]
              let at step time =
                  (integrator step |> Inputs.drive 1 |> Inputs.model jump).Advance(Interval(0.0, time), [| 0.0 |])[0]
              Expect.equal (at 1.0 1.0) 0.0 "at the jump"
              close 1e-14 "across it" (at 0.7 1.25) 1.5
          }
          test "a forcing that is looked up by time is not seen before it starts" {
              for step in [ 1.0; 0.1; 0.3 ] do
                  let model = Model.Ode(1, step, fun (t: float) (_: float[]) -> [| if t < 1.0 then 0.0 else 6.0 |])
                  Expect.equal (model.Advance(Interval(0.0, 1.0), [| 0.0 |])) [| 0.0 |] $"step {step}"
          }
          test "derivatives are those of the closed form" {
              let flow, (a, b) = bound.ToOperator(Interval(0.1, 2.0)), exact 0.1 2.0
              let found =
                  [ flow.Apply([| 3.0 |])[0]; flow.Jacobian([| 3.0 |])[0, 0]; flow.Adjoint([| 3.0 |], [| 1.0 |])[0] ]
              closeAll 1e-6 "value, tangent and adjoint" found [ 3.0 * a + b; a; a ]
          }
          test "filters give the closed form, live and offline" {
              let check name (make: Model -> Filter<'B>) (belief: 'B) (read: 'B -> IBelief) =
                  let offline = Filter.run (make bound) key 0.0 belief fed |> Seq.last
                  let online = live (make driven) belief |> List.last
                  closeAll 1e-5 name (moments (read offline.Posterior)) (answer 2.4)
                  Expect.equal (moments (read online.Posterior)) (moments (read offline.Posterior)) $"{name}, live"
              check "EKF" Ekf.filter prior (fun b -> b)
              check "UKF" (Ukf.filter SigmaPoints.Default) prior (fun b -> b)
              check "ETKF" (fun model -> Ensemble.filter model Etkf.analysis) members (fun b -> b)
              let iterated model = Ienks.filter 2 model (Ienks.analysis SolverOptions.Default)
              check "iEnKS" iterated (WindowEnsemble members) (fun b -> b)
              let halving (model: Model) =
                  let forecast key (interval: Interval) belief =
                      let middle = interval.Start + interval.Duration / 2.0
                      Ekf.forecast model key (Interval(interval.Start, middle)) belief
                      |> Ekf.forecast model key (Interval(middle, interval.Finish))
                  Filter.create forecast Ekf.analysis
              check "a forecast of one's own" halving prior (fun b -> b)
          }
          test "smoothers and 4D-Var give the closed form" {
              closeAll 1e-5 "smoother" (moments (Ekf.smooth driven (live (Ekf.filter driven) prior)).[0]) (answer 0.5)
              let fit = VariationalProblem(bound, 0.0, prior, fed) |> FourDVar.solve VariationalOptions.Default
              close 1e-5 "4D-Var" fit.Start[0] (answer 0.0).Head
          }
          test "a twin experiment's truth is driven" {
              let twin = TwinExperiment(bound, Gaussian([| 2.0 |], Covariance.Scalar(1, 0.0)), 0.0, fed)
              let a, b = exact 0.0 2.4
              close 1e-6 "truth" (TwinExperiment.simulate key twin |> Seq.last).Truth[0] (2.0 * a + b)
          }
          test "a live state keeps only the sample that holds" {
              Expect.equal (List.last (live (Ekf.filter driven) prior)).State.Inputs.Count 1 "samples"
          }
          test "a model that is built for each parameter keeps its inputs" {
              let model = Parameters.augment [| 1.0 |] (fun _ -> driven) |> Inputs.model (samples rates)
              let a, b = exact 0.0 1.0
              closeAll 1e-6 "state" (model.Advance(Interval(0.0, 1.0), [| 3.0; 1.0 |])) [ 3.0 * a + b; 1.0 ]
          }
          test "an error is held with its sample, however the time is divided" {
              let data = samples [ 0.0, 1.0; 0.4, 2.0; 1.0, -1.0 ]
              let sum = Model.Discrete(0.1, Operator.Linear(array2D [ [ 1.0; 0.1 ]; [ 0.0; 0.0 ] ]))
              let expected = [ 1.1; 0.09 * (0.16 + 0.36 + 0.25) + 15.0 * 0.002 ]
              let noisy model =
                  model
                  |> Inputs.driveWithNoise (Covariance.Scalar(1, 0.09))
                  |> Model.withNoise (Covariance.Scalar(1, 0.002))
              for times in [ [ 1.5 ]; [ 0.1; 0.3; 0.7; 1.0; 1.5 ] ] do
                  let last filter belief =
                      (forecastsTo times filter (FilterState(key, 0.0, belief).WithInputs data)).Belief
                  let ode = noisy (integrator 0.1)
                  for filter in [ Kalman.filter (noisy sum); Ekf.filter ode; Ukf.filter SigmaPoints.Default ode ] do
                      closeAll 1e-9 "moments" (moments (last filter known)) expected
                  let cloud = FilterState(key, 0.0, Ensemble.Sample(key, 4000, known)).WithInputs data
                  let spread = (forecastsTo times (Ensemble.filter ode Etkf.analysis) cloud).Belief.Variance[0]
                  close (4.0 * sqrt (2.0 / 4000.0)) "members" spread expected[1]
          }
          test "a map reads the sample that holds at the start of each step" {
              let sum = Model.Discrete(0.1, Operator.Linear(array2D [ [ 1.0; 1.0 ]; [ 0.0; 0.0 ] ])) |> Inputs.drive 1
              let model = Inputs.model (samples [ 0.0, 1.0; 0.1 + 0.2, 10.0; 0.35, 100.0 ]) sum
              Expect.equal (model.Advance(Interval(0.0, 0.5), [| 0.0 |])) [| 113.0 |] "sum"
          }
          test "mistakes are named" {
              let span = Interval(0.0, 1.0)
              refuses [ "has none" ] (fun () -> driven.Advance(span, [| 0.0 |]))
              refuses [ "first sample is at 0.5" ] (fun () ->
                  (Inputs.model (samples [ 0.5, 1.0 ]) driven).Advance(span, [| 0.0 |]))
              refuses [ "takes no inputs" ] (fun () -> Inputs.model (samples rates) leaky)
              refuses [ "in order" ] (fun () -> samples [ 1.0, 0.0; 0.5, 0.0 ])
              refuses [ "finite" ] (fun () -> samples [ 1.0, nan ])
              refuses [ "inputs of time 0.5" ] (fun () -> fed.Head.At(0.7, [| 1.0 |]))
              refuses [ "too late" ] (fun () -> (live (Ekf.filter driven) prior).Head.State.WithInput(0.45, [| 1.0 |]))
          } ]

[<Tests>]
let liveRuns =
    let level time y = Observation(time, [| y |], Operator.Identity 1, Covariance.Scalar(1, 0.04))
    testList
        "A live run"
        [ test "is smoothed across forecasts as across missing values" {
              let model = leaky |> Inputs.driveWithNoise (Covariance.Scalar(1, 0.09))
              let filter, start = Ekf.filter model, FilterState(key, 0.0, prior).WithInputs(samples rates)
              let whole =
                  [ level 0.5 1.2; level 0.77 nan; level 1.1 nan; level 1.7 0.6 ]
                  |> Filter.resume filter start
                  |> Seq.toList
              let last = Filter.step filter (forecastsTo [ 0.77; 1.1; 1.1 ] filter whole.Head.State) (level 1.7 0.6)
              let smoothed = Ekf.smooth model [ whole.Head; last ]
              closeAll 1e-12 "first" (moments smoothed[0]) (moments (Ekf.smooth model whole).[0])
              refuses [ "every cycle" ] (fun () -> Ekf.smooth model [ whole.Head; whole[2] ])
          }
          test "is cancelled within one forecast" {
              let stops (make: Model -> Filter<'B>) (belief: 'B) =
                  use source = new CancellationTokenSource()
                  let latest = ref 0.0
                  let field =
                      { new IField with
                          member _.Eval(time, _, _) =
                              latest.Value <- time
                              if time > 10.0 then
                                  source.Cancel() }
                  let filter = make (Model.Ode(1, 1.0, field)) |> Filter.withCancellation source.Token
                  raised<OperationCanceledException> [] (fun () ->
                      Filter.forecast filter (FilterState(key, 0.0, belief)) 1e5)
                  |> ignore
                  Expect.isLessThan latest.Value 12.0 "the time reached"
              stops Ekf.filter prior
              stops (fun model -> Ensemble.filter model Etkf.analysis) (Ensemble.Sample(key, 40, prior))
          }
          test "calls its variables by name" {
              let model = Model.FromFunction(2, fun span x -> [| x[0]; (if span.Finish > 1.0 then nan else x[1]) |])
              let filter = Ekf.filter model |> Filter.withNames [| "height"; "speed" |] |> QualityControl.gateFilter 9.0
              let y = Observation(1.0, [| 3.0 |], Operator.Selection(2, [| 1 |]), Covariance.Scalar(1, 1.0))
              let cycle =
                  Filter.step filter (FilterState(key, 0.0, Gaussian([| 0.0; 1.0 |], Covariance.Scalar(2, 1.0)))) y
              closeAll 1e-6 "speed" [ cycle.MeanOf "speed"; cycle.DeviationOf "speed" ] [ 2.0; sqrt 0.5 ]
              Expect.stringContains (string cycle) "speed = 2 ± 0.707" "text"
              fails [ "1 (speed)" ] (fun () -> Filter.forecast filter cycle.State 2.0) |> ignore
              refuses [ "height, speed" ] (fun () -> cycle.MeanOf "mass")
          } ]
