module FunctionalDa.Testing.Tests.GeneratorTests

open System
open Expecto
open FsCheck
open FsCheck.FSharp
open FunctionalDa
open FunctionalDa.Testing

let private samples (arbitrary: Arbitrary<'T>) = Gen.sampleWithSeed (Rnd 1UL) 10 30 arbitrary.Generator

/// Every value on the way down, when each time the first or the last of the simpler ones is taken.
let private descent (choose: seq<'T> -> 'T option) (arbitrary: Arbitrary<'T>) (value: 'T) =
    let path =
        value
        |> Seq.unfold (arbitrary.Shrinker >> choose >> Option.map (fun next -> next, next))
        |> Seq.truncate 300
        |> List.ofSeq
    Expect.isLessThan path.Length 300 "shrinking ends"
    value :: path

let private smallest arbitrary = samples arbitrary |> Array.map (descent Seq.tryHead arbitrary >> List.last)

[<Tests>]
let tests =
    testList
        "Generators"
        [ test "covariances have the conditioning that was asked for" {
              let conditions kind =
                  samples (Generators.Covariances(4, kind)) |> Array.map _.ToMatrix().ConditionNumber()
              Expect.all (conditions Conditioning.Good) (fun c -> c <= 5.0) "good"
              Expect.all (conditions Conditioning.Ill) (fun c -> c > 0.9e6 && c < 1.1e12) "ill"
              let ranks = samples (Generators.Covariances(4, Conditioning.Singular)) |> Array.map _.ToMatrix().Rank()
              Expect.equal (set ranks) (set [ 0..3 ]) "every rank below full"
          }

          test "a singular covariance stays singular as it shrinks" {
              for arbitrary in
                  [ Generators.Covariances Conditioning.Singular; Generators.Covariances(3, Conditioning.Singular) ] do
                  for p in samples arbitrary |> Seq.collect (descent Seq.tryLast arbitrary) do
                      Expect.isLessThan (p.ToMatrix().Rank()) p.Size "rank"
          }

          test "values shrink to the simplest of their kind" {
              Expect.all
                  (smallest (Generators.Covariances Conditioning.Mixed))
                  (fun p -> p.Size = 1 && abs (p.Variance[0] - 1.0) < 1e-12)
                  "covariance"
              Expect.all
                  (smallest (Generators.Gaussians(3, Conditioning.Ill)))
                  (fun g -> g.Mean.L1Norm() = 0.0 && g.Variance.Sum() = 3.0)
                  "Gaussian"
              Expect.all
                  (smallest (Generators.Ensembles 3))
                  (fun e -> (e.Size, e.Count) = (3, 2) && e.Member 0 = (e.Member 0).PointwiseRound())
                  "ensemble"
              Expect.all
                  (smallest (Generators.Observations(3, Conditioning.Mixed)))
                  (fun y -> (y.Size, y.Operator.Inputs) = (1, 3))
                  "observation"
              Expect.all
                  (smallest (Generators.LinearSystems Conditioning.Mixed))
                  (fun s -> (s.Prior.Size, s.Observations.Count) = (1, 1))
                  "system"
          }

          test "they serve an ordinary FsCheck property" {
              Prop.forAll (Generators.LinearSystems Conditioning.Mixed) (fun system ->
                  let last =
                      Filter.run (Kalman.filter system.Model) (Key 0UL) 0.0 system.Prior system.Observations
                      |> Seq.last
                  (last.Posterior.Mean - (Seq.last system.Posteriors).Mean).L2Norm() < 1e-12)
              |> fun property ->
                  Check.One(Config.QuickThrowOnFailure.WithReplay(1UL, 3UL).WithQuietOnSuccess true, property)
              Expect.throwsT<ArgumentOutOfRangeException> (fun () -> Generators.Ensembles 0 |> ignore) "no variables"
          } ]
