/// Checks that a job's ranks get the local answers. No size divides evenly among 2 or 3.
module FunctionalDa.Mpi.Tests.Agreement

open Expecto
open FunctionalDa
open FunctionalDa.Mpi
open FunctionalDa.Tests

let private lorenz = Lorenz96.model 41
let private noisy = lorenz |> Model.withNoise (Covariance.Scalar(41, 0.01))
let private correlated size = Covariance.Dense(Array2D.init size size (fun i j -> 0.6 ** float (abs (i - j))))

/// Products of distant variables, which no rank could compute from its own.
let private products size count =
    Operator.FromFunction(
        size,
        count,
        fun (x: float[]) -> Array.init count (fun i -> x[i % size] * x[7 * i % size] / 3.0)
    )

let private placed (observation: Observation) =
    observation
    |> Observation.withPositions (Array.init observation.Size (fun i -> [| 3.1 * float i % 41.0 |]))

let private withGaps (observation: Observation) =
    observation.At(
        observation.Time,
        observation.Values.ToArray() |> Array.mapi (fun i y -> if i % 3 = 1 then nan else y)
    )

let private large (world: World) =
    let analyse filter prior = Filter.step filter (FilterState(key, 0.0, prior)) (withGaps (everywhere 20_003 0))
    analyse (Distributed.filter world (Model.Constant 20_003) (Distributed.etkf world)) (shared world 20_003 23),
    analyse (Ensemble.filter (Model.Constant 20_003) Etkf.analysis) (drawn 20_003 23)

let checks: (string * (World -> unit)) list =
    [ "an ensemble has the local members and moments",
      fun world ->
          let actual, expected = shared world 41 7, drawn 41 7
          sameBits "drawn" (collect actual) expected
          closeAll 0.0 "variance" actual.Variance expected.Variance
          close 0.0 "spread" actual.Spread expected.Spread
          closeAll 0.0 "variable" (actual.Variable 40) (expected.Variable(40).ToArray())
          closeAll 0.0 "local" actual.Local.Mean (expected.Mean.SubVector(actual.FirstLocal, actual.Local.Size))
          Expect.isLessThanOrEqual actual.Local.Size (41 / world.Size + 1) "a rank holds only its share"
          let read = DistributedEnsemble.FromMembers(world, 41, 7, fun j -> expected.Member(j).ToArray())
          sameBits "read" (collect read) expected

      "the LETKF's run is the local one, with noise, inflation and rotation",
      fun world ->
          sameLetkf world lorenz (ring 41) 7 tuned (List.map (everywhere 41) [ 1..20 ])
          // More members than a rank has variables, but fewer than the state.
          List.map (everywhere 41) [ 1..3 ]
          |> sameLetkf world noisy (ring 41) 25 (Inflation.multiplicativePrior 1.1 >> tuned)

      "the LETKF takes gaps, any operator, correlated errors and angles",
      fun world ->
          [ withGaps (everywhere 41 1)
            (everywhere 41 2).At(0.1, Array.create 41 nan)
            through (Operator.Selection(41, [| 5; 2; 2 |])) 3
            withGaps (placed (through (products 41 17) 4))
            placed (through (Operator.Selection(41, [| 40; 0; 20; 9 |])) 5)
            Observation(0.3, values 6 41, Operator.Identity 41, correlated 41)
            everywhere 41 7 |> Observation.withAngles 2.0 [| 0; 19; 40 |] ]
          |> sameLetkf world lorenz (ring 41) 7 tuned

      "the LETKF takes a sphere, several fields and global parameters",
      fun world ->
          let places = Array.init 19 (fun i -> [| 9.0 * float i - 81.0; 47.0 * float i |])
          let domain = Domain.Sphere(places).Repeat(2).AppendGlobal 3
          List.map (everywhere 41) [ 1; 2 ] |> sameLetkf world noisy (Localization.step 6000.0 domain) 5 id

      "a gate rejects the same values",
      fun world -> sameLetkf world lorenz (ring 41) 7 (QualityControl.gate 1.0 >> tuned) [ everywhere 41 1 ]

      "ranks may have no member and no variable",
      fun world ->
          let walk = Model.Constant 2 |> Model.withNoise (correlated 2)
          sameLetkf world walk (ring 2) 2 tuned (List.map (everywhere 2) [ 1..3 ])
          sameEtkf world walk 5 (everywhere 2 1)

      "an ETKF analysis is the local one to 1e-12",
      fun world ->
          sameEtkf world lorenz 7 (everywhere 41 1)
          sameEtkf world lorenz 25 (through (Operator.Selection(41, [| 30; 1 |])) 1)
          sameEtkf world lorenz 7 (Observation(0.05, values 1 41, Operator.Identity 41, correlated 41))
          sameEtkf world noisy 7 (through (products 41 601) 1 |> Observation.withAngles 9.0 [| 3; 600 |])

      "a large ETKF analysis is the local one to 1e-12",
      fun world ->
          let actual, expected = large world
          sameCycle 1e-12 actual expected
          let digest = Digest.ofValues ((collect actual.Posterior).ToMatrix().ToRowMajorArray())
          world.Out.WriteLine $"digest {digest}"

      "a forecast alone is the local one",
      fun world ->
          let ahead filter prior = (Filter.forecast filter (FilterState(key, 0.0, prior)) 0.2).Belief
          sameBits
              "forecast"
              (collect (ahead (Distributed.filter world noisy (Distributed.etkf world)) (shared world 41 7)))
              (ahead (Ensemble.filter noisy Etkf.analysis) (drawn 41 7))

      "the C# filters are the local ones",
      fun world ->
          let observations = List.map (everywhere 41) [ 1; 2 ]
          let agrees (filter: CSharp.StateFilter<DistributedEnsemble>) (local: CSharp.EnsembleFilter) =
              sameCycle
                  0.0
                  (Seq.last (filter.Run(shared world 41 7, 0.0, observations)))
                  (Seq.last (local.Run(drawn 41 7, 0.0, observations)))
          let tune (filter: CSharp.EnsembleFilter) = filter.WithInflation(1.1).WithRotation()
          agrees
              (DistributedFilter.Letkf(world, noisy, ring 41, tune))
              (tune (CSharp.EnsembleFilter.Letkf(noisy, ring 41)))
          agrees (DistributedFilter.Etkf(world, noisy)) (CSharp.EnsembleFilter.Etkf noisy)

      "adaptive inflation learns the local factors",
      fun world ->
          let observations = [ everywhere 41 1; withGaps (everywhere 41 2); everywhere 41 3 ]
          for options in [ AdaptiveOptions.Default; AdaptiveOptions.withLocalization (ring 41) AdaptiveOptions.Default ] do
              let last filter prior = (observations |> Filter.run filter key 0.0 prior |> Seq.last).Posterior
              let divided = Distributed.filter world lorenz (Distributed.letkf world (ring 41))
              let local = Ensemble.filter lorenz (Letkf.analysis (ring 41))
              let actual = last (Distributed.adaptive options divided) (shared world 41 7)
              let expected = last (AdaptiveInflation.filter options local) (InflatedEnsemble(drawn 41 7))
              Expect.isGreaterThan (expected.Factors.Maximum()) 1.0 "something was learnt"
              closeAll 0.0 "factors" actual.InflationFactors expected.Factors
              sameBits "members" (collect actual) expected.Ensemble

      "every inflation is the local one",
      fun world ->
          let inflations =
              Inflation.byVariable (key.Uniforms 41 |> Array.map ((+) 1.0))
              >> Inflation.multiplicativePrior 1.1
              >> Inflation.additive ((correlated 41).Scale 0.01)
              >> Inflation.relaxToPriorPerturbations 0.2
              >> Inflation.relaxToPriorSpread 0.3
              >> Inflation.capped
          sameLetkf world lorenz (ring 41) 7 inflations (List.map (everywhere 41) [ 0..2 ]) ]
