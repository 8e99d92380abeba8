module FunctionalDa.Tests.ParticleFilterTests

open System
open Expecto
open MathNet.Numerics
open FunctionalDa

let private defaults = ParticleOptions.Default
let private bootstrap options model = Particles.filter options model Bootstrap.analysis

/// Wider than the model's noise, and pulled the wrong way.
let private proposal (p: LinearProblem) =
    let wide = Covariance.Dense(1.5 * p.Q)
    Proposal.FromGaussian(fun _ _ x -> Gaussian(p.M * vector x + 0.2, wide))

let private methods (p: LinearProblem) (model: Model) =
    [ "bootstrap", (fun options -> bootstrap options model)
      "two-stage", (fun options -> Particles.filter options model (ProgressiveCorrection.twoStage options))
      "adaptive", (fun options -> Particles.filter options model (ProgressiveCorrection.adaptive 0.7 options))
      "optimal", (fun options -> OptimalProposal.filter options model)
      "own proposal", (fun options -> ImportanceSampling.filter options model (proposal p)) ]

/// The likelihood, and its products with the last moments, are unbiased at any number of particles.
let private agreesWithKalman what (model: Model) (prior: Gaussian) (observations: Observation list) filter =
    let exact = Filter.run (Kalman.filter model) (Key 0UL) 0.0 prior observations |> Seq.toArray
    let logLikelihood = exact |> Array.sumBy _.Diagnostics.LogLikelihood
    let mean, covariance = moments (Array.last exact).Posterior
    let trial seed =
        let key = Key(uint64 seed)
        let cycles =
            Filter.run filter key 0.0 (Particles.Sample(key.Split "prior", 300, prior)) observations
            |> Seq.toArray
        let last: Particles = (Array.last cycles).Posterior
        let m, c = moments (last.ToGaussian())
        exp ((cycles |> Array.sumBy _.Diagnostics.LogLikelihood) - logLikelihood),
        m,
        c + (m - mean).OuterProduct(m - mean)
    let trials = Array.init 40 trial
    unbiased $"{what}: likelihood" (trials |> Array.map (fun (ratio, _, _) -> ratio)) 1.0
    for i in 0 .. prior.Size - 1 do
        unbiased $"{what}: mean" (trials |> Array.map (fun (ratio, m, _) -> ratio * (m[i] - mean[i]))) 0.0
        unbiased
            $"{what}: covariance"
            (trials |> Array.map (fun (ratio, _, c) -> ratio * (c[0, i] - covariance[0, i])))
            0.0

let private problem = { plainProblem (Key 5UL) 3 2 4 with Step = 0.5 }
let private walk = Model.Constant 1 |> Model.withNoise (Covariance.Scalar(1, 1.0))
let private once filter prior observation = Filter.step filter (FilterState(Key 1UL, 0.0, prior)) observation

let private eachMethod (name: string, make: ParticleOptions -> Filter<Particles>) =
    let prior = Particles.Sample(Key 3UL, 50, problem.Prior)
    [ test $"{name} agrees with the Kalman filter, likelihood included, at any threshold" {
          for share in [ 0.0; 0.5; 1.0 ] do
              make (ParticleOptions.withThreshold share defaults)
              |> agreesWithKalman $"threshold {share}" problem.Model problem.Prior problem.Observations
      }
      test $"{name} takes missing values, and equal and uneven times" {
          let at time values = problem.Observations.Head.At(time * problem.Step, values)
          [ at 0.0 [| 0.3; 0.1 |]
            at 2.0 [| nan; 0.5 |]
            at 2.0 [| -0.4; nan |]
            at 3.0 [| nan; nan |]
            at 6.0 [| 1.0; 0.0 |] ]
          |> fun observations -> agreesWithKalman name problem.Model problem.Prior observations (make defaults)
      }
      test $"{name} survives an observation 100 deviations away, which a gate rejects" {
          let far = problem.Observations.Head.At(problem.Step, [| 500.0; 0.0 |])
          let cycle = once (make defaults) prior far
          Expect.all cycle.Posterior.Mean Double.IsFinite "mean"
          Expect.isTrue (Double.IsFinite cycle.Diagnostics.LogLikelihood) "likelihood"
          close 1e-12 "weights" (Array.sum (cycle.Posterior.Weights.ToArray())) 1.0
          let gated = once (QualityControl.gateFilter 5.0 (make defaults)) prior far
          Expect.equal [ for r in gated.Diagnostics.Rejected -> r.Index ] [ 0 ] "rejected"
          let without = once (make defaults) prior (far.At(far.Time, [| nan; 0.0 |]))
          closeAll 0.0 "as if missing" gated.Posterior.Mean without.Posterior.Mean
      }
      test $"{name} gives the same bits on any threads, and when resumed" {
          let filter = make (ParticleOptions.withRegularization 0.5 defaults)
          let many = Particles.Sample(Key 3UL, 3000, problem.Prior)
          let whole = Filter.run filter (Key 1UL) 0.0 many problem.Observations |> Seq.toArray
          let resumed = Filter.resume (Filter.withThreads 1 filter) whole[1].State problem.Observations[2..] |> Seq.last
          closeMatrix 0.0 "states" (resumed.Posterior.ToMatrix()) (whole[3].Posterior.ToMatrix())
      } ]

let private failing =
    Model.FromFunction(1, fun _ x -> if x[0] = 2.0 then [| nan |] else x)
    |> Model.withNoise (Covariance.Scalar(1, 0.0))

[<Tests>]
let tests =
    testList
        "Particle filters"
        [ yield! methods problem problem.Model |> List.collect eachMethod

          test "the optimal proposal with independent noises, and with exact observations" {
              let model =
                  Model.Discrete(1.0, Transition(Operator.Linear problem.M, Covariance.Diagonal [| 1.0; 0.5; 0.0 |]))
              for picked, variances in [ [| 2; 0 |], [| 0.4; 0.0 |]; [| 1; 1 |], [| 0.5; 0.7 |] ] do
                  let sensors = Operator.Selection(3, picked)
                  let observations =
                      [ for k in 1..3 -> Observation(float k, [| 0.3; -0.2 |], sensors, Covariance.Diagonal variances) ]
                  agreesWithKalman
                      $"%A{picked}"
                      model
                      problem.Prior
                      observations
                      (OptimalProposal.filter defaults model)
          }

          test "the optimal proposal keeps equal weights where the bootstrap filter collapses" {
              let point = Particles.Sample(Key 1UL, 200, Gaussian([| 0.0 |], Covariance.Scalar(1, 0.0)))
              let sharp = scalarReading 1.0 1.0 1e-6
              let optimal = once (OptimalProposal.filter defaults walk) point sharp
              close 1e-12 "effective size" optimal.Posterior.EffectiveSize 200.0
              close
                  1e-12
                  "likelihood"
                  optimal.Diagnostics.LogLikelihood
                  (Distributions.Normal.PDFLn(0.0, sqrt 1.000001, 1.0))
              Expect.isLessThan (once (bootstrap defaults walk) point sharp).Posterior.EffectiveSize 3.0 "bootstrap"
          }

          test "samplers of one's own, with a density or with a ratio" {
              let prior, observations = Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)), [ scalarReading 1.0 1.5 0.5 ]
              let sampler (ratio: bool) (key: Key) _ (y: Observation) (x: float[]) =
                  let centre = 0.5 * (x[0] + y.Values[0])
                  let next = centre + key.Normals(1)[0]
                  let q = Distributions.Normal.PDFLn(centre, 1.0, next)
                  struct ([| next |], if ratio then Distributions.Normal.PDFLn(x[0], 1.0, next) - q else q)
              for own in
                  [ Proposal.FromSampler(fun k i y x -> sampler false k i y x)
                    Proposal.FromWeightedSampler(fun k i y x -> sampler true k i y x) ] do
                  agreesWithKalman "sampler" walk prior observations (ImportanceSampling.filter defaults walk own)
          }

          test "noise inside the model serves the bootstrap filter" {
              let inside = Transition.NonAdditive(Operator.Linear(matrix [ [ 0.9; 2.0 ] ]), Covariance.Scalar(1, 0.25))
              let model, prior = Model.Discrete(1.0, inside), Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0))
              agreesWithKalman "inside" model prior [ scalarReading 2.0 1.0 1.0 ] (bootstrap defaults model)
              refuses [ "additive" ] (fun () ->
                  once
                      (OptimalProposal.filter defaults model)
                      (standardParticles (Key 1UL) 9)
                      (scalarReading 1.0 0.0 1.0))
          }

          test "progressive correction finds a likelihood that falls between the particles" {
              let options = ParticleOptions.withRegularization 1.0 defaults
              let sharp = Observation(0.0, [| 1.0; -1.0; 0.5 |], Operator.Identity 3, Covariance.Scalar(3, 1e-6))
              let prior = Particles.Sample(Key 2UL, 500, Gaussian(Array.zeroCreate<float> 3, Covariance.Scalar(3, 1.0)))
              let update = ProgressiveCorrection.adaptive 0.5 options (Key 1UL) sharp prior
              closeAll 1e-3 "within the posterior's deviation" update.Posterior.Mean sharp.Values
              Expect.isGreaterThan update.Posterior.EffectiveSize 249.0 "effective size"
              Expect.equal update.Diagnostics.Status Convergence.Converged "status"
              let crawl =
                  ProgressiveCorrection.adaptive
                      0.9999
                      options
                      (Key 1UL)
                      (scalarReading 0.0 5.0 1e-4)
                      (standardParticles (Key 2UL) 50)
              Expect.equal crawl.Diagnostics.Status Convergence.IterationLimit "the limit on stages"
          }

          test "counts, one's own errors and angles weigh as their densities do" {
              let particles = weighted [ 0.0; 0.5; 4.0; 359.0 ] [ 1.0; 2.0; 3.0; 4.0 ]
              let identity = Operator.Identity 1
              let cases =
                  [ Observation.Counts(0.0, [| 3.0 |], identity), (fun x -> exp -x * x ** 3.0 / 6.0)
                    Observation.Counts(0.0, [| 0.0 |], identity), (fun x -> exp -x)
                    Observation.FromLogDensity(0.0, [| 1.0 |], identity, fun y x -> -abs(y[0] - x[0])),
                    (fun x -> exp -(abs (1.0 - x)))
                    scalarReading 0.0 1.0 4.0 |> Observation.withAngles 360.0 [| 0 |],
                    (fun x -> Distributions.Normal.PDF(1.0, 2.0, (if x > 180.0 then x - 360.0 else x))) ]
              for observation, density in cases do
                  let joint =
                      Array.map2
                          (fun w x -> w * density x)
                          (particles.Weights.ToArray())
                          (particles.Variable(0).ToArray())
                  let update = Bootstrap.analysis (Key 1UL) observation particles
                  closeAll
                      1e-13
                      "weights"
                      (update.Posterior.Weights.ToArray())
                      (Vec.scale (1.0 / Array.sum joint) joint)
                  close 1e-13 "likelihood" update.Diagnostics.LogLikelihood (log (Array.sum joint))
          }

          test "many particles are weighed and jittered in blocks, and a failed one is still named" {
              let values = [ for j in 0..19_999 -> float j / 20_000.0 ]
              let particles = weighted values [ for _ in values -> 1.0 ]
              let logs =
                  (Bootstrap.analysis (Key 1UL) (scalarReading 0.0 0.0 0.5) particles).Posterior.LogWeights.ToArray()
              closeAlike 1e-13 "log weights" [ for value in logs -> logs[0] - value ] [ for x in values -> x * x ]
              let jittered =
                  Particles.resample
                      (ParticleOptions.withJitter (Covariance.Scalar(1, 1.0)) defaults)
                      (Key 1UL)
                      particles
              let shifts = Vec.sub (jittered.Variable(0).ToArray()) (Array.ofList values)
              unbiased "jitter" (shifts |> Array.map (fun shift -> shift * shift)) 1.0
              unbiased "between blocks" (Array.init 8192 (fun j -> shifts[j] * shifts[j + 8192])) 0.0
              let broken =
                  Observation.FromLogDensity(
                      0.0,
                      [| 0.0 |],
                      Operator.Identity 1,
                      fun _ x -> if x[0] = 0.75 then nan else 0.0
                  )
              fails [ "member 15000" ] (fun () -> Bootstrap.analysis (Key 1UL) broken particles) |> ignore
          }

          test "a cycle reports the weighted innovation and its variance" {
              let seen =
                  (Bootstrap.analysis (Key 1UL) (scalarReading 0.0 5.0 2.0) (weighted [ 0.0; 4.0 ] [ 3.0; 1.0 ]))
                      .Diagnostics
              closeAll 1e-14 "misfit" [ seen.Innovation[0]; seen.InnovationVariance[0] ] [ 4.0; 5.0 ]
          }

          test "a failed particle is named, unless a policy removes it" {
              let particles, y = weighted [ 0.0; 1.0; 2.0; 3.0 ] [ 1.0; 1.0; 1.0; 1.0 ], scalarReading 1.0 0.0 1e30
              for make in [ bootstrap; OptimalProposal.filter ] do
                  fails [ "cycle 0"; "time 1"; "member 2" ] (fun () -> once (make defaults failing) particles y)
                  |> ignore
                  for policy, count in [ FailurePolicy.Drop, 3; FailurePolicy.Replace, 4 ] do
                      let posterior =
                          (once (make (ParticleOptions.withFailurePolicy policy defaults) failing) particles y)
                              .Posterior
                      Expect.equal posterior.Count count "count"
                      close 1e-12 "the survivors' mean" posterior.Mean[0] (4.0 / 3.0)
          }

          test "a large state forms no square matrix" {
              let size = 50_000
              let unit = Covariance.Scalar(size, 1.0)
              let filter =
                  OptimalProposal.filter
                      (ParticleOptions.withRegularization 1.0 defaults)
                      (Model.Constant size |> Model.withNoise unit)
              let observations =
                  [ for t in 1..2 -> Observation(float t, Array.create size 1.0, Operator.Identity size, unit) ]
              let prior = Particles.Sample(Key 1UL, 4, Gaussian(Array.zeroCreate<float> size, unit))
              let last = Filter.run filter (Key 1UL) 0.0 prior observations |> Seq.last
              unbiased "two half steps toward 1" (last.Posterior.Particle(0).ToArray()) 0.75
          }

          test "what cannot be honoured is refused" {
              let particles = weighted [ 0.0; 1.0 ] [ 1.0; 1.0 ]
              let squared =
                  Observation(
                      1.0,
                      [| 1.0 |],
                      Operator.FromFunction(1, 1, fun x -> [| x[0] * x[0] |]),
                      Covariance.Scalar(1, 1.0)
                  )
              let own = Observation.FromLogDensity(1.0, [| 1.0 |], Operator.Identity 1, fun _ x -> -x[0] * x[0])
              refuses [ "linear operator" ] (fun () -> once (OptimalProposal.filter defaults walk) particles squared)
              refuses [ "singular" ] (fun () -> once (bootstrap defaults walk) particles (scalarReading 1.0 0.0 0.0))
              refuses [ "Gating" ] (fun () ->
                  once (QualityControl.gateFilter 3.0 (bootstrap defaults walk)) particles own)
              refuses [ "jitter" ] (fun () ->
                  bootstrap (ParticleOptions.withJitter (Covariance.Scalar(2, 1.0)) defaults) walk)
              let counts = Observation.Counts(0.0, [| 1.0 |], Operator.Identity 1)
              fails [ "impossible" ] (fun () ->
                  Bootstrap.analysis (Key 1UL) counts (weighted [ 0.0; -1.0 ] [ 1.0; 1.0 ]))
              |> ignore
          } ]
