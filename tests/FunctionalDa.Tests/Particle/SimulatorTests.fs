module FunctionalDa.Tests.SimulatorTests

open System
open Expecto
open FunctionalDa

/// A random walk whose variance grows by `rate` in unit time.
let private walk (rate: float) =
    Model.FromSimulator(
        1,
        fun (key: Key) (span: Interval) (x: float[]) -> [| x[0] + sqrt (rate * span.Duration) * key.Normals(1)[0] |]
    )

let private prior = Gaussian([| 1.0 |], Covariance.Scalar(1, 2.0))
let private reading (time: float) (y: float) =
    Observation(time, [| y |], Operator.Identity 1, Covariance.Scalar(1, 0.5))
let private readings = [ reading 0.4 1.5; reading 2.0 0.2 ]
let private run (filter: Filter<'T>) (start: 'T) = Filter.run filter (Key 1UL) 0.0 start readings |> Seq.toArray

/// x is drawn afresh about θ₀ with the variance θ₁, and read with the variance ½.
let private scatter =
    Model.FromSimulator(
        3,
        fun (key: Key) (_: Interval) (x: float[]) -> [| x[1] + sqrt x[2] * key.Normals(1)[0]; x[1]; x[2] |]
    )

let private sample = Key(7UL).Normals 30 |> Array.map (fun z -> 100.0 + 1.5 * z)

let private fit options (parameters: FitParameter list) (steps: float[]) =
    sample
    |> Array.mapi (fun k y -> reading (float (k + 1)) y |> Parameters.observation 2)
    |> IteratedFiltering.fit options (Key 3UL) parameters steps scatter 0.0 (fun _ _ -> [| 0.0 |])

let private height (mean: float) (variance: float) =
    sample
    |> Array.sumBy (fun y -> -0.5 * (log (2.0 * Math.PI * (variance + 0.5)) + (y - mean) ** 2.0 / (variance + 0.5)))

[<Tests>]
let tests =
    testList "random simulators"
    <| [ test "ensembles and particles reach the Kalman filter's answer" {
             let exact =
                 (run (Kalman.filter (Model.Constant 1 |> Model.withNoise (Covariance.Scalar(1, 0.3)))) prior)[1]
             let count, variance = 4000, exact.Posterior.Variance[0]
             let members = Ensemble.Sample(Key 2UL, count, prior)
             let particles =
                 run (Particles.filter ParticleOptions.Default (walk 0.3) Bootstrap.analysis) (Particles members)
             let ensemble = run (Ensemble.filter (walk 0.3) Denkf.analysis) members
             let sharp = run (Ensemble.filter (walk 0.3) Ensrf.analysis) members
             // Four standard errors, for an effective size of a quarter of the count.
             let bound = 4.0 * sqrt (4.0 / float count)
             for found in [ particles[1].Posterior :> IBelief; sharp[1].Posterior ] do
                 closeWithin (bound * sqrt variance) "mean" found.Mean exact.Posterior.Mean
                 close (bound * sqrt 2.0) "variance" found.Variance[0] variance
             close (bound * sqrt 2.0) "forecast" ensemble[0].Prior.Variance[0] 2.12
         }

         test "each member has its number and its own draws, under any policy" {
             let model =
                 Model.FromSimulator(
                     2,
                     fun (key: Key) (number: int) (_: Interval) (_: float[]) -> [| float number; key.Uniforms(1)[0] |]
                 )
             let members = Ensemble.Sample(Key 2UL, 200, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0)))
             let advance policy = Ensemble.forecastWith policy model (Key 5UL) (Interval(0.0, 1.0)) members
             let together = advance FailurePolicy.Stop
             Expect.equal (together.Variable(0).ToArray()) (Array.init 200 float) "numbers"
             Expect.equal (Array.distinct (together.Variable(1).ToArray())).Length 200 "draws"
             sameBits "apart" (advance FailurePolicy.Drop) together
             sameBits "one thread" (Threads.limit 1 (fun () -> advance FailurePolicy.Stop)) together
         }

         test "a builder's parameters reach it" {
             let model = Parameters.augment [| 1.0 |] (fun p -> walk p[0])
             let moved =
                 Ensemble.forecast model (Key 1UL) (Interval(0.0, 0.5)) (Ensemble(List.replicate 2000 [| 0.0; 6.0 |]))
             close (4.0 * sqrt (2.0 / 2000.0)) "variance" moved.Variance[0] 3.0
         }

         test "methods that need a step without noise refuse it" {
             let model, words = walk 0.3, [ "random simulator" ]
             let members = Ensemble.Sample(Key 2UL, 10, prior)
             for filter in
                 [ Ekf.filter model
                   Ukf.filter SigmaPoints.Default model
                   SecondOrder.filter SecondOrderTerms.MeansAndCovariances model ] do
                 refuses words (fun () -> run filter prior)
             refuses [ "linear" ] (fun () -> run (Kalman.filter model) prior)
             for options in
                 [ VariationalOptions.Default; VariationalOptions.withWeakConstraint VariationalOptions.Default ] do
                 refuses words (fun () -> FourDVar.solve options (VariationalProblem(model, 0.0, prior, readings)))
             refuses words (fun () ->
                 Envar.solve EnvarOptions.Default (Key 1UL) (VariationalProblem(model, 0.0, prior, readings)))
             refuses words (fun () -> run (OptimalProposal.filter ParticleOptions.Default model) (Particles members))
             refuses words (fun () -> model.Advance(Interval(0.0, 1.0), [| 0.0 |]))
         }

         test "iterated filtering climbs to the closed form's maximum" {
             let mean = Array.average sample
             let variance = Array.averageBy (fun y -> (y - mean) ** 2.0) sample - 0.5
             let options =
                 IteratedFilteringOptions.Default
                 |> IteratedFilteringOptions.withParticles 400
                 |> IteratedFilteringOptions.withPasses 30
             let found = fit options [ FitParameter.Free 94.0; FitParameter.Variance 30.0 ] [| 0.1; 0.1 |]
             let reached = height found.Estimate[0] found.Estimate[1]
             // Half a unit is one standard error of the estimates.
             Expect.isGreaterThan reached (height mean variance - 0.5) "height"
             closeWithin (4.0 * found.LogLikelihoodError) "log-likelihood" [ found.LogLikelihood ] [ reached ]
             Expect.equal (found.Path.Count, found.PassLogLikelihoods.Count) (31, 30) "path"
         }

         test "a step of zero holds a parameter, and mistakes are refused" {
             let options =
                 IteratedFilteringOptions.Default
                 |> IteratedFilteringOptions.withParticles 50
                 |> IteratedFilteringOptions.withPasses 2
             let parameters = [ FitParameter.Free 99.0; FitParameter.Variance 0.0 ]
             Expect.equal (fit options parameters [| 0.1; 0.0 |]).Estimate[1] 0.0 "held"
             refuses [ "steps" ] (fun () -> fit options parameters [| 0.1 |])
             refuses [ "too few" ] (fun () -> fit options (FitParameter.Free 0.0 :: parameters) [| 0.1; 0.1; 0.1 |])
         } ]
