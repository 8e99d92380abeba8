module FunctionalDa.Tests.EnsembleSmootherTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// The moments of the state at each time 0, 1, … given all the values, from one joint Gaussian.
let private joint (p: LinearProblem) (mean: Vector<float>, covariance: Matrix<float>) =
    let n, m, steps = p.M.RowCount, p.H.RowCount, p.Values.Length
    let blocks rows columns (block: int -> int -> Matrix<float>) =
        Matrix<float>.Build.DenseOfMatrixArray(Array2D.init rows columns block)
    let g = blocks (steps + 1) (steps + 1) (fun i j -> if j <= i then p.M.Power(i - j) else 0.0 * p.M)
    let sources =
        blocks (steps + 1) (steps + 1) (fun i j ->
            if i <> j then 0.0 * p.M
            elif i = 0 then covariance
            else p.Q)
    let h = blocks steps (steps + 1) (fun i j -> if j = i + 1 then p.H else 0.0 * p.H)
    let r = (eye steps).KroneckerProduct p.R
    let prior = g.SubMatrix(0, g.RowCount, 0, n) * mean, g * sources * g.Transpose()
    let (x, c), _ = textbookAnalysis h r (vector (Seq.collect id p.Values |> Seq.take (m * steps))) prior
    Array.init (steps + 1) (fun t -> x.SubVector(t * n, n), c.SubMatrix(t * n, n, t * n, n))

let private iterated = Ienks.analysis SolverOptions.Default

let private smoothers =
    [ property 20 "without model noise the smoothers are exact for the sample moments" (fun key ->
          let n = draw key "n" 1 5
          let p = { linearProblem key n (draw key "m" 1 4) 4 with Q = 0.0 * eye n }
          let prior = p.Members key (draw key "count" 2 15)
          let model, expected = Model.Discrete(p.Step, Operator.Linear p.M), joint p (sampleMoments prior)
          for analysis in [ Etkf.analysis; Ensemble.rotated Eakf.analysis ] do
              let smoother = EnsembleSmoother.fixedLag 4 (Ensemble.filter model analysis)
              let all = Filter.run smoother key 0.0 (LaggedEnsemble prior) p.Observations |> EnsembleSmoother.smoothed
              Seq.iter2
                  (fun (s: SmoothedEnsemble) -> closeGaussian 1e-10 $"time {s.Time}" (s.Ensemble.ToGaussian()))
                  all
                  expected
          // The same model, not known to be linear, makes the iteration run.
          let opaque =
              Model.Discrete(p.Step, Operator.FromFunction(n, n, fun (x: float[]) -> (p.M * vector x).ToArray()))
          let lag = draw key "lag" 1 4
          let final =
              Filter.run
                  (Ienks.filter lag opaque (Ensemble.rotated iterated))
                  key
                  0.0
                  (WindowEnsemble prior)
                  p.Observations
              |> Seq.last
          closeGaussian 1e-9 "end" (final.Posterior.Current.ToGaussian()) expected[4]
          closeGaussian 1e-9 "start" (final.Posterior.Start.ToGaussian()) expected[4 - lag]
          close 1e-14 "window" final.Posterior.Duration (float lag * p.Step)
          Expect.equal final.Diagnostics.Status Convergence.Converged "status")

      test "pitfall 8: with model noise the smoothers and ES-MDA converge at the Monte Carlo rate" {
          let p = linearProblem (Key 3UL) 3 2 3
          let expected = joint p (moments p.Prior)
          let sample (key: Key) count = Ensemble.Sample(key.Split "prior", count, p.Prior)
          let final filter start key = (Filter.run filter key 0.0 start p.Observations |> Seq.last).Posterior
          let lagged = EnsembleSmoother.fixedLag 2 (Ensemble.filter p.Model (enkfWith id))
          let window key count = final (Ienks.filter 2 p.Model iterated) (WindowEnsemble(sample key count)) key
          atMonteCarloRate "fixed lag" expected[1] (fun key count ->
              (final lagged (LaggedEnsemble(sample key count)) key).Earlier[1].Ensemble)
          atMonteCarloRate "iEnKS, start" expected[1] (fun key count -> (window key count).Start)
          atMonteCarloRate "iEnKS, end" expected[3] (fun key count -> (window key count).Current)
          let options = EsMdaOptions.withCoefficients [| 9.0; 3.0; 1.0 |] EsMdaOptions.Default
          atMonteCarloRate "ES-MDA" (fst (textbookAnalysis p.H p.R p.Values.Head (moments p.Prior))) (fun key count ->
              (EsMda.calibrate options key p.Observations.Head (sample key count)).Posterior)
      }

      test "a smoother's present is the filter's, and its past is localized but never inflated" {
          let taper, prior = Localization.gaspariCohn 2.0 (Domain.Line 6), randomEnsemble (Key 1UL) 6 8
          let model = Model.Constant 6 |> Model.withNoise (Covariance.Scalar(6, 0.1))
          let readings =
              [ for t in [ 1.0; 2.0; 2.0; 3.5; 4.0 ] ->
                    Observation(t, [| t; nan |], Operator.Selection(6, [| 0; 1 |]), Covariance.Scalar(2, 0.5)) ]
          for analysis in [ Letkf.analysis taper; Eakf.localized taper; enkfWith (EnkfOptions.withLocalization taper) ] do
              let filter =
                  analysis
                  |> Inflation.multiplicativePrior 1.1
                  |> Inflation.multiplicative 1.2
                  |> Ensemble.filter model
              let alone = Filter.run filter (Key 2UL) 0.0 prior readings |> Seq.last
              let cycles = Filter.run (EnsembleSmoother.fixedLag 2 filter) (Key 2UL) 0.0 (LaggedEnsemble prior) readings
              sameBits "present" (Seq.last cycles).Posterior.Current alone.Posterior
              let all = EnsembleSmoother.smoothed cycles |> Seq.toList
              Expect.equal (List.map (fun (s: SmoothedEnsemble) -> s.Time) all) [ 0.0; 1.0; 2.0; 3.5; 4.0 ] "times"
              close 1e-14 "far away" all.Head.Ensemble.Variance[5] prior.Variance[5]
              Expect.isLessThan all.Head.Ensemble.Variance[0] prior.Variance[0] "near"
      }

      test "pitfall 21: smoothers follow an angle that the model wraps" {
          let turning (wrap: float -> float) =
              Model.Discrete(1.0, Operator.FromFunction(1, 1, fun (x: float[]) -> [| wrap (x[0] + 5.0) |]))
          let wrapped = turning (fun x -> Math.IEEERemainder(x, 360.0)) |> Model.withAngles 360.0 [| 0 |]
          let prior = Ensemble [ [| 171.0 |]; [| 174.0 |]; [| 178.0 |] ]
          let readings =
              [ for t in 1.0 .. 3.0 ->
                    Observation(t, [| 176.0 + 5.0 * t |], Operator.Identity 1, Covariance.Scalar(1, 9.0))
                    |> Observation.withAngles 360.0 [| 0 |] ]
          let final filter start = (Filter.run filter (Key 1UL) 0.0 start readings |> Seq.last).Posterior
          let expected = (final (Ensemble.filter (turning id) Etkf.analysis) prior).ToMatrix()
          let window = final (Ienks.filter 3 wrapped iterated) (WindowEnsemble prior)
          let lagged =
              final (EnsembleSmoother.fixedLag 3 (Ensemble.filter wrapped Etkf.analysis)) (LaggedEnsemble prior)
          closeMatrix 1e-12 "end" (window.Current.ToMatrix()) (expected - 360.0)
          for start in [ window.Start; lagged.Earlier[2].Ensemble ] do
              closeMatrix 1e-12 "start" (start.ToMatrix()) (expected - 15.0)
      }

      test "pitfall 6: the iteration finds the mode behind a nonlinear operator, and says when it has not" {
          let cube = Operator.FromFunction(1, 1, fun (x: float[]) -> [| x[0] ** 3.0 |])
          let y, prior =
              Observation(0.0, [| 8.0 |], cube, Covariance.Scalar(1, 1e-8)),
              Ensemble [ [| 0.5 |]; [| 1.0 |]; [| 1.5 |] ]
          let update = iterated (Key 0UL) y prior
          close 1e-8 "mode" update.Posterior.Mean[0] 2.0
          // The slope is a finite difference, good to 5² times the narrowing of 2e-5; the variance has it twice.
          close (2.0 * 25.0 * 2e-5) "curvature" (update.Posterior.Variance[0] * 144e8) 1.0
          let short = Ienks.analysis (SolverOptions.withMaxIterations 1 SolverOptions.Default) (Key 0UL) y prior
          Expect.equal
              (update.Diagnostics.Status, short.Diagnostics.Status)
              (Convergence.Converged, Convergence.IterationLimit)
              "status"
          closeMatrix
              1e-12
              "one step is the ETKF"
              (short.Posterior.ToMatrix())
              ((posteriorOf Etkf.analysis y prior).ToMatrix())
      } ]

let private calibration =
    let times = [| 0.5; 1.0; 2.0; 4.0 |]
    let decay (x: float[]) = times |> Array.map (fun t -> x[0] * exp (-x[1] * t))
    let data simulator =
        Observation(
            0.0,
            decay [| 2.0; 0.6 |],
            Operator.FromFunction(2, 4, Func<_, _> simulator),
            Covariance.Scalar(4, 1e-4)
        )
    let positive = Bounds.Positive 2
    let prior =
        positive.ToBounded(Ensemble.Sample(Key 1UL, 200, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 0.25))))
    let options = EsMdaOptions.Default |> EsMdaOptions.withSteps 12 |> EsMdaOptions.withBounds positive
    [ test "ES-MDA calibrates a nonlinear simulator, with one run of the members a step" {
          let runs = ref 0
          let counted x =
              Threading.Interlocked.Increment &runs.contents |> ignore
              decay x
          let result = EsMda.calibrate options (Key 2UL) (data counted) prior
          for i, truth in [ 0, 2.0; 1, 0.6 ] do
              Expect.isLessThan (abs (result.Posterior.Mean[i] - truth)) (sqrt result.Posterior.Variance[i]) "estimate"
          // The data are exact, so the misfit is the spread's alone: two parameters' worth over four values.
          Expect.isLessThan result.Misfits[12] 1.0 "misfit"
          Expect.equal runs.Value (13 * 200) "runs"
          closeAll 0.0 "predictions" (result.Predictions.Member 5) (decay (result.Posterior.Member(5).ToArray()))
      }

      test "pitfall 17: a failed member stops a calibration, unless the caller allows for it" {
          let fragile (x: float[]) =
              if x[0] = positive.ToBounded(positive.ToUnbounded prior).Member(3).[0] then failwith "no licence"
              elif x[1] > 3.0 then Array.create 4 nan
              else decay x
          let one = EsMdaOptions.withSteps 1 options
          let error = fails [ "no licence" ] (fun () -> EsMda.calibrate one (Key 2UL) (data fragile) prior)
          Expect.equal error.Member.Value 3 "member"
          let result = EsMda.calibrate (EsMdaOptions.withMinimumMembers 100 one) (Key 2UL) (data fragile) prior
          Expect.equal result.Survivors.Count result.Posterior.Count "count"
          Expect.all result.Survivors (fun j -> j <> 3 && prior.Member(j).[1] <= 3.0) "survivors"
          fails [ "at least 200" ] (fun () ->
              EsMda.calibrate (EsMdaOptions.withMinimumMembers 200 one) (Key 2UL) (data fragile) prior)
          |> ignore
      } ]

let private parameters =
    let pushed =
        { new IField with
            member _.Eval(_, x, next) = next[0] <- 0.5 * x[0] + x[1] }
    let build (theta: float[]) = Model.Discrete(1.0, Operator.Linear(matrix [ [ 0.5 ] ], vector theta))
    let scalar mean variance = Gaussian([| mean |], Covariance.Scalar(1, variance))
    [ test "each way to augment a model gives the moments of the augmented linear system" {
          let p =
              { Step = 1.0
                M = matrix [ [ 0.5; 1.0 ]; [ 0.0; 1.0 ] ]
                Q = matrix [ [ 0.3; 0.0 ]; [ 0.0; 0.1 ] ]
                H = matrix [ [ 1.0; 0.0 ] ]
                R = eye 1
                Prior = Parameters.prior (scalar 0.0 1.0) (scalar 1.0 2.0)
                Values = [ vector [ 2.0 ]; vector [ 3.0 ] ] }
          let readings =
              p.Observations
              |> List.map (fun y ->
                  Observation(y.Time, y.Values, Operator.Identity 1, y.Noise) |> Parameters.observation 1)
          for name, model in
              [ "field", Parameters.discrete 1 1 1.0 pushed |> Model.withNoise (Covariance.Diagonal [| 0.3; 0.0 |])
                "builder", Parameters.augment [| 0.0 |] (build >> Model.withNoise (Covariance.Scalar(1, 0.3))) ] do
              let filter = Ensemble.filter (Parameters.withDrift (Covariance.Scalar(1, 0.1)) model) Etkf.analysis
              let final =
                  Filter.run filter (Key 1UL) 0.0 (Ensemble.Sample(Key 2UL, 20000, p.Prior)) readings |> Seq.last
              withinSamplingError 4.0 name final.Posterior (fst (List.last p.Textbook))
              closeMatrix 1e-8 "Jacobian" (model.ToOperator(Interval(0.0, 1.0)).Jacobian [| 1.0; 2.0 |]) p.M
      }

      test "an ODE's parameter is constant, and a large prior keeps its structure" {
          let decay =
              { new IField with
                  member _.Eval(_, x, rate) = rate[0] <- -x[1] * x[0] }
          closeAll
              1e-9
              "decay"
              ((Parameters.ode 1 1 0.01 decay).Advance(Interval(0.0, 1.0), [| 1.0; 0.7 |]))
              [ exp -0.7; 0.7 ]
          let c = randomCovariance (Key 1UL) "C" 2
          let both n =
              Parameters.prior
                  (Gaussian(Array.zeroCreate<float> n, Covariance.Scalar(n, 1.0)))
                  (Gaussian([| 1.0; 2.0 |], Covariance.Dense c))
          for n in [ 3; 600 ] do
              closeMatrix 1e-14 "blocks" ((both n).Covariance.ToMatrix()) ((eye n).DiagonalStack c)
          Expect.equal (Ensemble.Sample(Key 1UL, 3, both 200_000)).Size 200_002 "sampled"
      } ]

[<Tests>]
let tests = testList "ensemble smoothers and parameters" (smoothers @ calibration @ parameters)
