module FunctionalDa.Tests.KalmanPitfallTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Tests.Family

let private drift = matrix [ [ 1.0; 1.0 ]; [ 0.0; 1.0 ] ]
let private position = matrix [ [ 1.0; 0.0 ] ]
let private wrap (degrees: float) = Math.IEEERemainder(degrees, 360.0)

/// A huge prior and tiny errors must give the variances of the least-squares line.
let private fitsLine
    (method: Method)
    (filter: Model -> Filter<'Belief>)
    (prior: Gaussian -> 'Belief)
    (count: int)
    (variance: 'Belief -> Vector<float>)
    =
    let sensor = Observation(0.0, [| 0.0 |], method.Linear position, scalar 1e-12)
    let start = prior (Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1e8)))
    let cycles =
        Seq.init count (fun k -> sensor.At(float k, [| 0.0 |]))
        |> Filter.run (filter (Model.Discrete(1.0, method.Linear drift))) noKey 0.0 start
    let k, last = float count, variance (Seq.last cycles).Posterior * 1e12
    closeAll
        1e-5
        "variances"
        [ last[0] * k * (k + 1.0) / (4.0 * k - 2.0); last[1] * k * (k * k - 1.0) / 12.0 ]
        [ 1.0; 1.0 ]

/// The same problem in other units, and moved by an offset.
let private rescaled (units: Matrix<float>) (offset: Vector<float>) (chain: Chain) =
    let back = units.Inverse()
    let step (s: Step) =
        { M = units * s.M * back
          Push = units * s.Push + offset - units * s.M * back * offset
          QRoot = units * s.QRoot }
    { chain with
        Mean = units * chain.Mean + offset
        PRoot = units * chain.PRoot
        Steps = Array.map step chain.Steps
        Sightings = chain.Sightings |> List.map (fun s -> { s with H = s.H * back; Y = s.Y + s.H * back * offset }) }

let private informed (chain: Chain) (prior: Information) =
    runFrom 0.0 (InformationFilter.filter (chain.Model kalman)) prior (chain.Observations kalman)

/// A heading that turns through several half circles, in degrees, as a model and a compass that wrap it or do not.
let private turning (wraps: bool) (linear: bool) =
    let fold = if wraps then wrap else id
    let mark change value = if wraps then change 360.0 [| 0 |] value else value
    let operator (a: Matrix<float>) =
        let f (x: float[]) = (a * vector x).ToArray() |> Array.mapi (fun i v -> if i = 0 then fold v else v)
        if linear then Operator.Linear a else Operator.FromFunction(2, a.RowCount, Func<_, _> f)
    let errors = (Key 5UL).Normals 12
    let reading k =
        Observation(float k, [| fold (180.0 + 90.0 * float k + 5.0 * errors[k]) |], operator position, scalar 25.0)
    Model.Discrete(1.0, Transition(operator drift, Covariance.Scalar(2, 4.0))) |> mark Model.withAngles,
    List.init 12 (reading >> mark Observation.withAngles)

let private heading = Gaussian([| 180.0; 90.0 |], Covariance.Diagonal [| 100.0; 9.0 |])

let private unwrapped () =
    let model, readings = turning false true
    let cycles = runFrom 0.0 (Kalman.filter model) heading readings
    cycles |> Array.map _.Posterior, Kalman.smooth model cycles

let private sameHeadings tolerance (actual: Gaussian[]) (expected: Gaussian[]) =
    for a, e in Array.zip actual expected do
        closeGaussian tolerance "heading" a (vector [ wrap e.Mean[0]; e.Mean[1] ], e.Covariance.ToMatrix())

[<Tests>]
let tests =
    testList
        "Kalman family"
        [ for method in nonlinear do
              test $"pitfall 1: {method.Name} through 10⁵ steps" { fitsLine method method.Filter id 100_000 _.Variance }

          for method in methods do
              property 10 $"pitfalls 2 and 4: {method.Name} takes exact values, repeated at once and later" (fun key ->
                  let p = linearProblem key 3 1 1
                  let y, model = p.Values.Head[0], Model.Constant 3
                  let twice =
                      Observation(
                          0.0,
                          [| y; 3.0 * y |],
                          method.Linear(p.H.Stack(3.0 * p.H)),
                          Covariance.Scalar(2, 0.0)
                      )
                  let expected, _ = textbookAnalysis p.H (zeros 1 1) p.Values.Head (moments p.Prior)
                  let cycles = runFrom 0.0 (method.Filter model) p.Prior [ twice; twice; twice.At(1.0, [| y; nan |]) ]
                  for belief in Array.append (cycles |> Array.map _.Posterior) (method.Smooth model cycles) do
                      closeGaussian 1e-9 "belief" belief expected)

              property 6 $"pitfall 5: {method.Name} in units 10¹² apart, and on an offset of 10⁸" (fun key ->
                  let chain = randomChain key id
                  let n, (expected, _) = chain.Mean.Count, chain.Joint()
                  let units = Matrix<float>.Build.DenseDiagonal(n, n, fun i -> if i % 2 = 0 then 1e6 else 1e-6)
                  for scale, shift, tolerance in [ units, 0.0, 1e-9; eye n, 1e8, 1e-5 ] do
                      let offset, back = vector (Array.create n shift), scale.Inverse()
                      let moved = rescaled scale offset chain
                      for smoothed, moments in Seq.zip (method.Smooth (moved.Model method) (moved.Run method)) expected do
                          closeGaussian
                              tolerance
                              $"offset {shift}"
                              (Gaussian(back * (smoothed.Mean - offset), smoothed.Covariance.Transform back))
                              moments)

              test $"pitfall 21: {method.Name} follows a heading across the cut" {
                  let (model, readings), (filtered, smoothed) = turning true (method.Name = "Kalman"), unwrapped ()
                  let cycles = runFrom 0.0 (method.Filter model) heading readings
                  sameHeadings 1e-5 (cycles |> Array.map _.Posterior) filtered
                  sameHeadings 1e-5 (method.Smooth model cycles) smoothed
              }

          test "pitfall 21: the information filter follows it too, and a diffuse start averages across the cut" {
              let model, readings = turning true true
              let cycles = runFrom 0.0 (InformationFilter.filter model) (Information.FromGaussian heading) readings
              sameHeadings 1e-10 (cycles |> Array.map _.Posterior.ToGaussian()) (fst (unwrapped ()))
              let both =
                  Observation(0.0, [| 170.0; -176.0 |], Operator.Selection(1, [| 0; 0 |]), Covariance.Scalar(2, 1.0))
                  |> Observation.withAngles 360.0 [| 0; 1 |]
              close 1e-12 "diffuse" (Kalman.analysis noKey both (Gaussian.Diffuse 1)).Posterior.Mean[0] 177.0
              close 1e-12 "flat" (InformationFilter.analysis noKey both (Information.Diffuse 1)).Posterior.Mean[0] 177.0
          }

          test "pitfall 21: ensembles and particles stay together across the cut" {
              let start = Ensemble.Sample(Key 2UL, 500, heading)
              let summary (filter: Model -> Filter<'Belief>) (prior: 'Belief) wraps =
                  let model, readings = turning wraps false
                  [ for cycle in runFrom 0.0 (filter model) prior readings do
                        let belief = unbox<IBelief> cycle.Posterior
                        yield! [ wrap belief.Mean[0]; belief.Variance[0] ] ]
              let ensemble = summary (fun model -> Ensemble.filter model Etkf.analysis) start
              closeAll 1e-9 "ensemble" (ensemble true) (ensemble false)
              let proposal = Proposal.FromGaussian(fun _ _ x -> Gaussian(drift * vector x, Covariance.Scalar(2, 6.0)))
              let bootstrap model = Particles.filter ParticleOptions.Default model Bootstrap.analysis
              for filter in [ bootstrap; fun model -> ImportanceSampling.filter ParticleOptions.Default model proposal ] do
                  closeAll
                      1e-9
                      "particles"
                      (summary filter (Particles start) true)
                      (summary filter (Particles start) false)
          }

          property
              30
              "pitfalls 8 and 9: the information filter equals the Kalman filter, with singular Q too"
              (fun key ->
                  let chain = randomChain key (fun n -> draw key "rank" 1 n)
                  let chain = { chain with PRoot = eye chain.Mean.Count }
                  for ours, theirs in
                      Array.zip (informed chain (Information.FromGaussian chain.Prior)) (chain.Run kalman) do
                      closeGaussian 1e-8 "posterior" (ours.Posterior.ToGaussian()) (moments theirs.Posterior)
                      close 1e-8 "log-likelihood" ours.Diagnostics.LogLikelihood theirs.Diagnostics.LogLikelihood)

          property 30 "with no prior the information filter equals the diffuse start" (fun key ->
              let chain = randomChain key id
              let n = chain.Mean.Count
              for ours, theirs in
                  Array.zip
                      (informed chain (Information.Diffuse n))
                      ({ chain with Unknown = Array.init n id }.Run kalman) do
                  Expect.equal (ours.Posterior.Rank < n) theirs.Posterior.IsDiffuse "what is known"
                  Expect.isTrue (Double.IsFinite ours.Diagnostics.LogLikelihood) "log-likelihood"
                  if ours.Posterior.Rank = n then
                      closeGaussian 1e-8 "posterior" (ours.Posterior.ToGaussian()) (moments theirs.Posterior))

          test "pitfall 1: the information filter through 10⁵ steps" {
              fitsLine kalman InformationFilter.filter Information.FromGaussian 100_000 _.Variance
          }

          property 10 "pitfalls 4 and 5: the information filter with duplicates, in units 10¹² apart" (fun key ->
              let plain = randomChain key id
              let chain, n =
                  { plain with Sightings = plain.Sightings |> List.collect (List.replicate 2) }, plain.Mean.Count
              let units = Matrix<float>.Build.DenseDiagonal(n, n, fun i -> if i % 2 = 0 then 1e6 else 1e-6)
              let last =
                  (informed (rescaled units (0.0 * chain.Mean) chain) (Information.Diffuse n) |> Array.last)
                      .Posterior.ToGaussian()
              let expected, _ = { chain with Unknown = Array.init n id }.Joint()
              closeGaussian
                  1e-8
                  "posterior"
                  (Gaussian.affine (units.Inverse()) (0.0 * chain.Mean) last)
                  (List.last expected))

          test "the information filter refuses what would be known exactly" {
              let exact = Observation(0.0, [| 1.0 |], Operator.Identity 1, scalar 0.0)
              refuses [ "singular" ] (fun () -> InformationFilter.analysis noKey exact (Information.Diffuse 1))
              let erase = InformationFilter.forecast (Model.Discrete(1.0, Operator.Linear(zeros 1 1)))
              fails [ "precision is infinite" ] (fun () -> erase noKey (Interval(0.0, 1.0)) (Information.Diffuse 1))
              |> ignore
          }

          test "a forecast of constant velocity is the same in one step or many" {
              let filter, start =
                  Kalman.filter (ConstantVelocity.model 2 3.0),
                  Gaussian([| 1.0; 2.0; 0.0; -1.0 |], Covariance.Scalar(4, 0.0))
              let block = 3.0 * matrix [ [ 8.0 / 3.0; 2.0 ]; [ 2.0; 2.0 ] ]
              for times in [ [ 2.0 ]; [ 0.1; 0.5; 2.0 ] ] do
                  let ahead = List.fold (Filter.forecast filter) (FilterState(noKey, 0.0, start)) times
                  closeGaussian
                      1e-13
                      "forecast"
                      ahead.Belief
                      (vector [ 5.0; 2.0; -2.0; -1.0 ], block.DiagonalStack block)
          } ]
