/// The laws that are asked for, what a subject may leave out, and the printed form of a problem.
module FunctionalDa.Testing.Tests.OfferTests

open System
open Expecto
open FsCheck
open FsCheck.FSharp
open FunctionalDa
open FunctionalDa.Testing

let private exact (filter: Model -> Filter<Gaussian>) = Subject.GaussianFilter(MethodKind.Exact, filter)
let private holds (verdict: Verdict) = Expect.isTrue (verdict.Passed && verdict.WasChecked) (string verdict)
let private general = Gen.sampleWithSeed (Rnd 1UL) 10 40 (Generators.GeneralSystems Conditioning.Mixed).Generator

let private smoothing (change: Gaussian[] -> Gaussian[]) =
    (exact Kalman.filter)
        .WithSmoother(fun key model prior observations ->
            Filter.run (Kalman.filter model) key 0.0 prior observations
            |> Kalman.smooth model
            |> change
            |> Seq.ofArray)

[<Tests>]
let tests =
    testList
        "Offers"
        [ test "the Kalman smoother keeps its law, and one that is a step out or short does not" {
              holds (Laws.Smoother.Check(smoothing id))
              for change in [ (fun all -> Array.append (Array.tail all) [| Array.last all |]); Array.tail ] do
                  Expect.isFalse (Laws.Smoother.Check(smoothing change)).Passed "misplaced"
          }

          test "each family keeps the law of angles" {
              let bootstrap model = Particles.filter ParticleOptions.Default model Bootstrap.analysis
              for period in [ Math.Tau; 360.0 ] do
                  for subject in
                      [ exact Kalman.filter
                        exact (Ukf.filter SigmaPoints.Default)
                        Subject
                            .EnsembleFilter(MethodKind.SquareRoot, fun model -> Ensemble.filter model Etkf.analysis)
                            .WithCases
                            2
                        Subject.ParticleFilter(MethodKind.Stochastic, bootstrap).WithCases 2 ] do
                      holds (Laws.Angles(period).Check subject)
          }

          test "a filter that refuses other intervals than 1 is not held to them" {
              let stepped (model: Model) =
                  let certain = Gaussian(Array.zeroCreate<float> model.Size, Covariance.Scalar(model.Size, 0.0))
                  let q = (Kalman.forecast model (Key 0UL) (Interval(0.0, 1.0)) certain).Covariance
                  Kalman.filter (Model.Discrete(1.0, Transition(model.ToOperator(Interval(0.0, 1.0)), q)))
              for law in Laws.All do
                  law.Assert((exact stepped).WithCases 3)
              Expect.stringContains
                  (string (Laws.Intervals.Check(exact stepped)))
                  "not checked. It refuses intervals"
                  "why"
              holds (Laws.Offsets.Check(exact stepped))
          }

          test "general systems have every awkward input" {
              let problems = general |> Array.map _.Problem
              let steps, gaps = problems |> Seq.collect _.Steps, problems |> Seq.collect (Problem.gaps >> List.tail)
              Expect.contains gaps 0.0 "a repeated time"
              Expect.isGreaterThan (Set.count (set gaps)) 10 "irregular times"
              Expect.all
                  steps
                  (fun step -> step.Dynamics.Control[0] <> 0.0 && step.Reading.Offset[0] <> 0.0)
                  "constants"
              Expect.all problems (fun p -> p.Steps[0].Dynamics.M <> p.Steps[1].Dynamics.M) "changing matrices"
              Expect.exists
                  steps
                  (fun step -> step.Reading.Noise.Variance |> fun r -> r.Maximum() > 10.0 * r.Minimum())
                  "errors"
          }

          test "a printed system reads back to the same bits" {
              let run (system: LinearSystem) =
                  [ for cycle in Filter.run (Kalman.filter system.Model) (Key 0UL) 0.0 system.Prior system.Observations do
                        yield! cycle.Posterior.Mean
                        yield! cycle.Posterior.Variance ]
              for system in general do
                  Expect.equal (run (LinearSystem.Parse(string system))) (run system) (string system)
          }

          test "a damaged text is refused, with the place" {
              let text = "prior: mean [0], covariance [[1]]\nmodel: M [[1]], Q [[1]]\ntime 2: y [3], H [[1]], R [[1]]"
              Expect.floatClose
                  Accuracy.veryHigh
                  (LinearSystem.Parse text).Posteriors[0].Mean[0]
                  2.25
                  "three quarters of 3"
              for (right: string), wrong, words in
                  [ "H [[1]]", "H [[1, 2]]", "size of H"
                    "R [[1]]", "R [[1]], ofset [2]", "ofset"
                    "y [3]", "y [three]", "three"
                    "time 2", "time -2", "forward"
                    "model", "modal", "modal"
                    "prior", "", "no line for the prior" ] do
                  Expect.throwsC (fun () -> LinearSystem.Parse(text.Replace(right, wrong)) |> ignore) (fun error ->
                      Expect.isTrue (error :? ArgumentException && error.Message.Contains(words: string)) error.Message)
          } ]
