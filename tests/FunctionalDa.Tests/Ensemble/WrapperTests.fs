/// Wrappers in pairs and on every analysis, against formulas on plain matrices.
module FunctionalDa.Tests.WrapperTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// The posterior, the prior as the kernel saw it, and the values that it was given.
type private Plain = Observation -> Matrix<float> -> Matrix<float> * Matrix<float> * Observation

let private size, count, key = 4, 9, Key 7UL
let private meanOf (x: Matrix<float>) = x.RowSums() / float x.ColumnCount
let private spreadOf (x: Matrix<float>) = (anomaliesOf x).RowNorms 2.0 / sqrt (float (x.ColumnCount - 1))
let private about (x: Matrix<float>) (anomalies: Matrix<float>) = repeated x.ColumnCount (meanOf x) + anomalies
let private scaled (factors: Vector<float>) x = about x ((anomaliesOf x).MapIndexed(fun i _ a -> factors[i] * a))
let private idle: Analysis<Ensemble> = fun _ _ prior -> Update prior

let private h = matrix [ [ 1.0; 0.0; 0.0; 0.0 ]; [ 0.0; 0.0; 1.0; 0.0 ]; [ 0.0; 0.0; 0.0; 1.0 ] ]
let private y = reading size [ 0; 2; 3 ] [ 0.6; 40.0; -0.4 ] [ 0.3; 1.7; 0.05 ]
let private prior = randomEnsemble (Key 3UL) size count
let private factors, q, b =
    [| 1.1; 1.0; 1.4; 0.9 |], Covariance.Diagonal [| 0.01; 0.2; 0.03; 0.1 |], [| 0.5; 2.0; 0.1; 1.0 |]

let private following (change: Matrix<float> -> Matrix<float> -> Matrix<float>) (inner: Plain) : Plain =
    fun y x ->
        let posterior, seen, used = inner y x
        change x posterior, seen, used

let private wrappers: (string * (Analysis<Ensemble> -> Analysis<Ensemble>) * (Plain -> Plain)) list =
    let draws = (posteriorOf (Inflation.additive q idle) y prior).ToMatrix() - prior.ToMatrix()
    let turn =
        (Ensemble.rotated idle key (reading count [ 0 ] [ 0.0 ] [ 1.0 ]) (Ensemble(eye count))).Posterior.ToMatrix()
    let byRatio factor =
        following (fun x a -> scaled ((spreadOf x).PointwiseDivide(spreadOf a).Map(fun r -> factor r)) a)
    let gate (inner: Plain) : Plain =
        fun y x ->
            let _, seen, _ = inner y x
            let limits = (spreadOf (h * seen)).PointwisePower(2.0).Add(y.Noise.Variance).PointwiseSqrt() * 5.0
            let innovation = y.Values - h * meanOf seen
            inner
                (y.At(0.0, y.Values.MapIndexed(fun i v -> if abs innovation[i] > limits[i] then nan else v).ToArray()))
                x
    let hybrid (inner: Plain) : Plain =
        fun y x ->
            let posterior, seen, used = inner y x
            let mean, p = sampleMoments (Ensemble seen)
            let present = used.WithoutMissing()
            let blend = 0.3 * Matrix.Build.DenseOfDiagonalArray b + 0.7 * p
            let (centre, _), _ =
                textbookAnalysis
                    (present.Operator.Jacobian(mean.ToArray()))
                    (present.Noise.ToMatrix())
                    present.Values
                    (mean, blend)
            repeated count centre + anomaliesOf posterior, seen, used
    [ "inflation", Inflation.multiplicative 1.2, following (fun _ a -> about a (1.2 * anomaliesOf a))
      "prior inflation", Inflation.multiplicativePrior 1.5, (fun inner y x -> inner y (about x (1.5 * anomaliesOf x)))
      "by variable", Inflation.byVariable factors, following (fun _ -> scaled (vector factors))
      "additive", Inflation.additive q, following (fun _ a -> a + draws)
      "spread", Inflation.relaxToPriorSpread 0.6, byRatio (fun ratio -> 0.4 + 0.6 * ratio)
      "capped", Inflation.capped, byRatio (min 1.0)
      "pairing",
      Inflation.relaxToPriorPerturbations 0.3,
      following (fun x a -> about a (0.7 * anomaliesOf a + 0.3 * anomaliesOf x))
      "rotation", Ensemble.rotated, following (fun _ a -> a * turn)
      "gate", QualityControl.gate 5.0, gate
      "hybrid",
      Hybrid.threeDVar (HybridOptions.withWeights 0.3 0.7 HybridOptions.Default) (Covariance.Diagonal b),
      hybrid ]

let private plain (analysis: Analysis<Ensemble>) : Plain =
    fun y x ->
        let update = analysis key y (Ensemble x)
        update.Posterior.ToMatrix(), about x (update.Diagnostics.Stretch * anomaliesOf x), y

let private expected (pipeline: Plain) =
    let posterior, _, _ = pipeline y (prior.ToMatrix())
    posterior

let private positive = Bounds.Positive size
let private mild = y.At(0.0, [| 0.6; 1.0; -0.4 |])
let private exponentials = Ensemble(prior.ToMatrix().PointwiseExp())

/// Reads the logarithms of a positive state, so that it is linear in unbounded coordinates.
let private ofLogs (given: Observation) =
    Observation(0.0, given.Values, Operator.andThen given.Operator positive.Unbounding, given.Noise)

let private order =
    [ test "every pair of wrappers matches its formulas" {
          for inner, wrapInner, plainInner in wrappers do
              for outer, wrapOuter, plainOuter in wrappers do
                  let formulas =
                      if (inner, outer) = ("rotation", "pairing") then
                          plainOuter >> plainInner
                      else
                          plainInner >> plainOuter
                  let actual = posteriorOf (wrapOuter (wrapInner Etkf.analysis)) y prior
                  closeMatrix
                      1e-9
                      $"{inner}, then {outer}"
                      (actual.ToMatrix())
                      (expected (formulas (plain Etkf.analysis)))
      }

      test "every wrapper matches its formula on every analysis" {
          for name, analysis in anyAnalysis size do
              for wrapper, wrap, formula in wrappers do
                  // The EnKF-N inflates until it believes the wild value.
                  if name <> "EnKF-N" || wrapper <> "gate" then
                      let actual = posteriorOf (wrap analysis) y prior
                      closeMatrix 1e-9 $"{wrapper} on {name}" (actual.ToMatrix()) (expected (formula (plain analysis)))
      }

      test "bounds cover every wrapper, on either side" {
          for name, wrap, formula in wrappers do
              let clipped = (expected (formula (plain Etkf.analysis))).PointwiseMaximum 0.0
              for pipeline in [ wrap >> Bounds.clip positive; Bounds.clip positive >> wrap ] do
                  closeMatrix
                      1e-9
                      $"{name}, clipped"
                      ((posteriorOf (pipeline Etkf.analysis) y prior).ToMatrix())
                      clipped
              if name <> "hybrid" then
                  let logs, _, _ = formula (plain Etkf.analysis) mild (prior.ToMatrix())
                  for pipeline in
                      [ wrap >> Bounds.keep positive
                        if name <> "additive" then
                            Bounds.keep positive >> wrap ] do
                      let actual = posteriorOf (pipeline Etkf.analysis) (ofLogs mild) exponentials
                      closeMatrix 1e-9 $"{name}, kept" (actual.ToMatrix().PointwiseLog()) logs
      }

      test "additive inflation that follows the bounds is in the state's units" {
          let far = Ensemble(prior.ToMatrix() + 1e5)
          let seen = mild.At(0.0, (mild.Values + 1e5).ToArray())
          let bounded = posteriorOf (Etkf.analysis |> Bounds.keep positive |> Inflation.additive q) seen far
          closeAll 1e-3 "spread" bounded.Deviation (posteriorOf (Inflation.additive q Etkf.analysis) seen far).Deviation
      }

      test "a user's closure between two wrappers changes nothing" {
          let opaque (analysis: Analysis<Ensemble>) : Analysis<Ensemble> = fun key y prior -> analysis key y prior
          for inner, wrapInner, _ in wrappers do
              for outer, wrapOuter, _ in wrappers do
                  if (inner, outer) <> ("rotation", "pairing") then
                      let direct = posteriorOf (wrapOuter (wrapInner Etkf.analysis)) y prior
                      let through = posteriorOf (wrapOuter (opaque (wrapInner Etkf.analysis))) y prior
                      closeMatrix 1e-9 $"{inner}, then {outer}" (through.ToMatrix()) (direct.ToMatrix())
      }

      test "the smoothers' present is the wrapped filter's" {
          let still = Model.Constant size
          for name, wrap, formula in wrappers do
              let wanted = expected (formula (plain Etkf.analysis))
              let later = y.At(0.7, y.Values.ToArray())
              let window =
                  Filter.step
                      (Ienks.filter 2 still (fun _ -> wrap Etkf.analysis key))
                      (FilterState(key, 0.0, WindowEnsemble prior))
                      later
              closeMatrix 1e-9 $"{name} over a window" (window.Posterior.Current.ToMatrix()) wanted
              if name = "hybrid" then
                  refuses [ "hybrid" ] (fun () ->
                      EnsembleSmoother.fixedLag 1 (Ensemble.filter still (wrap Etkf.analysis)))
              else
                  let smoother = EnsembleSmoother.fixedLag 1 (Ensemble.filter still (fun _ -> wrap Etkf.analysis key))
                  let lagged = Filter.step smoother (FilterState(key, 0.0, LaggedEnsemble prior)) later
                  closeMatrix 1e-9 $"{name} with a lag" (lagged.Posterior.Current.ToMatrix()) wanted
      } ]

let private weights a1 a2 = HybridOptions.withWeights a1 a2 HybridOptions.Default
let private one value variance = reading 1 [ 0 ] [ value ] [ variance ]

let private hybrids (options: HybridOptions) (b: float) (analysis: Analysis<Ensemble>) =
    let still, covariance = Model.Constant 1, Covariance.Scalar(1, b)
    [ "3D", Ensemble.filter still (Hybrid.threeDVar options covariance analysis)
      "4D",
      Hybrid.fourDVar options covariance still (Ensemble.filter still analysis)
      |> QualityControl.gateFilter 1e6 ]

let private analysed (filter: Filter<Ensemble>) (y: Observation) (members: Ensemble) =
    (Filter.step filter (FilterState(key, -0.5, members)) y).Posterior

let private combined =
    [ test "a hybrid sees prior inflation" {
          for name, filter in hybrids (weights 0.0 1.0) 1.0 (Inflation.multiplicativePrior 2.0 Etkf.analysis) do
              close 1e-9 name ((analysed filter (one 10.0 1.0) (scalars [ -1.0; 0.0; 1.0 ])).Mean[0]) 8.0
          let own = (posteriorOf EnkfN.analysis (one 10.0 1.0) (scalars [ -1.0; 0.0; 1.0 ])).Mean[0]
          for name, filter in hybrids (weights 0.0 1.0) 1.0 EnkfN.analysis do
              close
                  1e-9
                  $"{name} on the EnKF-N"
                  ((analysed filter (one 10.0 1.0) (scalars [ -1.0; 0.0; 1.0 ])).Mean[0])
                  own
      }

      test "a hybrid's likelihood counts what a gate within it rejects" {
          let gated, members = QualityControl.gate 4.0 Etkf.analysis, scalars [ -1.0; 0.0; 1.0 ]
          let y = reading 1 [ 0; 0 ] [ 0.4; 30.0 ] [ 0.5; 2.0 ]
          for name, filter in hybrids (weights 0.0 1.0) 1.0 gated do
              let cycle = Filter.step filter (FilterState(key, -0.5, members)) y
              close 1e-9 name cycle.Diagnostics.LogLikelihood (gated key y members).Diagnostics.LogLikelihood
      }

      test "a hybrid keeps bounds, and takes B in the state's units" {
          let bounds = Bounds.Positive 1
          for name, filter in hybrids HybridOptions.Default 1.0 (Bounds.keep bounds Etkf.analysis) do
              let members = (analysed filter (one -0.5 0.01) (scalars [ 0.5; 1.0; 1.5; 2.0 ])).ToMatrix().Row 0
              Expect.all members (fun x -> x > 0.0 && x < 0.2) $"{name}: {members}"
          for name, filter in hybrids HybridOptions.Default 1.0 (Bounds.clip bounds Etkf.analysis) do
              close 0.0 name ((analysed filter (one -0.5 0.01) (scalars [ 0.5; 1.0; 1.5; 2.0 ])).Mean[0]) 0.0
          let outermost =
              Etkf.analysis
              |> Hybrid.threeDVar (weights 1.0 0.0) (Covariance.Scalar(1, 100.0))
              |> Bounds.keep bounds
          for name, filter in
              ("first", Ensemble.filter (Model.Constant 1) outermost)
              :: hybrids (weights 1.0 0.0) 100.0 (Bounds.keep bounds Etkf.analysis) do
              close 1e-9 name ((analysed filter (one 1050.0 400.0) (scalars [ 990.0; 1000.0; 1010.0 ])).Mean[0]) 1010.0
      }

      test "what runs a filter's halves apart refuses hybrid 4D-Var" {
          let windowed = snd (hybrids HybridOptions.Default 1.0 Etkf.analysis).[1] |> Filter.withThreads 1
          refuses [ "hybrid 4D-Var" ] (fun () -> AdaptiveInflation.filter AdaptiveOptions.Default windowed)
          refuses [ "hybrid" ] (fun () -> EnsembleSmoother.fixedLag 2 windowed)
      }

      test "adaptive inflation learns of a filter's bounds" {
          let filter =
              AdaptiveInflation.filter
                  AdaptiveOptions.Default
                  (Ensemble.filter (Model.Constant 1) (Bounds.keep (Bounds.Positive 1) Etkf.analysis))
          let start = InflatedEnsemble(scalars [ 0.01; 1.0; 5.0 ], 2.0)
          let logs =
              (Filter.step filter (FilterState(key, 0.0, start)) (one 1.0 1e30))
                  .Posterior.Ensemble.ToMatrix()
                  .PointwiseLog()
          closeMatrix
              1e-6
              "doubled in logarithms"
              (anomaliesOf logs)
              (2.0 * anomaliesOf (start.Ensemble.ToMatrix().PointwiseLog()))
      }

      test "over a window, every analysis and the hybrid estimate the model's noise" {
          let walk = Model.Constant 1 |> Model.withNoise (Covariance.Scalar(1, 0.5))
          let start = WindowEnsemble(Ensemble.Sample(key, 60, Gaussian([| 0.0 |], Covariance.Scalar(1, 0.01))))
          let hybrid = Hybrid.threeDVar HybridOptions.Default (Covariance.Scalar(1, 0.01)) Etkf.analysis
          for name, analysis in ("hybrid", hybrid) :: globalAnalyses do
              let cycle =
                  Filter.step
                      (Ienks.filter 1 walk analysis)
                      (FilterState(key, 0.0, start))
                      ((one 8.0 0.01).At(2.0, [| 8.0 |]))
              // The exact mean is 7.92; 60 members know the prior's variance to 18%, and so the shortfall.
              closeWithin (4.0 * 0.18 * 0.08 + 0.02) name cycle.Posterior.Mean [ 7.92 ]
      } ]

/// The posterior's mean and deviation for a standard log-normal prior, by quadrature.
let private byQuadrature (value: float) (deviation: float) =
    let points =
        [| for z in -12.0 .. 0.0002..8.0 -> exp z, exp (-0.5 * z * z - 0.5 * pown ((exp z - value) / deviation) 2) |]
    let moment f = (points |> Array.sumBy (fun (x, w) -> w * f x)) / Array.sumBy snd points
    moment id, sqrt (moment (fun x -> x * x) - pown (moment id) 2)

let private bounded =
    let bounds = Bounds.Positive 1
    [ property 4 "bounded members reach a reading far out in the prior's tails" (fun key ->
          let members = Ensemble((randomEnsemble key 1 40).ToMatrix().PointwiseExp())
          for value, deviation in [ 20.0, 2.0; 300.0, 1.0; 0.02, 0.002; 1.6, 0.01 ] do
              let mean, spread = byQuadrature value deviation
              for name, analysis in everyAnalysis 1 do
                  let update = Bounds.keep bounds analysis key (one value (deviation * deviation)) members
                  Expect.equal update.Diagnostics.Status Convergence.Converged name
                  // The DEnKF keeps half the prior's anomalies, whatever the error.
                  if not (name.EndsWith "DEnKF") then
                      closeWithin spread $"{name} at {value}" update.Posterior.Mean [ mean ]
                      closeWithin (0.5 * spread) $"{name}'s deviation at {value}" update.Posterior.Deviation [ spread ])

      test "a member that has all but vanished does not throw the others" {
          for tiny in [ 1e-12; 1e-200 ] do
              for name, analysis in everyAnalysis 1 |> List.filter (fun (name, _) -> not (name.EndsWith "DEnKF")) do
                  let members =
                      (posteriorOf (Bounds.keep bounds analysis) (one 3.0 0.09) (scalars [ tiny; 1.0; 2.0; 3.0 ]))
                          .ToMatrix()
                  closeWithin 0.9 $"{name} with {tiny}" (members.Row 0) [ 3.0; 3.0; 3.0; 3.0 ]
          let options = EsMdaOptions.withBounds bounds EsMdaOptions.Default
          let fit = EsMda.calibrate options key (one 3.0 0.09) (scalars [ 1e-12; 1.0; 2.0; 3.0 ])
          closeWithin 0.9 "ES-MDA" (fit.Posterior.ToMatrix().Row 0) [ 3.0; 3.0; 3.0; 3.0 ]
      }

      test "a reading beyond a bound draws the members toward it" {
          let members = Ensemble((randomEnsemble key 1 200).ToMatrix().PointwiseExp())
          let update = Bounds.keep bounds Etkf.analysis key (one -0.5 0.09) members
          let mean, spread = byQuadrature -0.5 0.3
          Expect.equal update.Diagnostics.Status Convergence.Converged "status"
          closeWithin (1.5 * spread) "mean" update.Posterior.Mean [ mean ]
      }

      test "a gate under bounds turns a wild value away" {
          let members = scalars [ 0.5; 1.0; 2.0; 3.0 ]
          let update = (Etkf.analysis |> QualityControl.gate 4.0 |> Bounds.keep bounds) key (one 99999.0 1.0) members
          Expect.equal update.Diagnostics.Rejected.Count 1 "rejected"
          closeMatrix 1e-14 "members" (update.Posterior.ToMatrix()) (members.ToMatrix())
      } ]

[<Tests>]
let tests = testList "wrappers" (order @ combined @ bounded)
