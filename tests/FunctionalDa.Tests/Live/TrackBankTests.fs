module FunctionalDa.Tests.TrackBankTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private step (sensor: Observation) (bank: TrackBank) (fixes: (int * float * float[])[]) =
    let tracks, times, values = Array.unzip3 fixes
    bank.Step(sensor, ReadOnlySpan tracks, ReadOnlySpan times, ReadOnlySpan(Array.concat values))

let private random (key: Key) (name: string) rows columns =
    Matrix<float>.Build.Dense(rows, columns, key.Split(name).Normals(rows * columns))

/// Tracks with scattered numbers get fixes in a random order, with gaps of 0 to 3 times `spacing` and missing values.
let private agrees (key: Key) (model: Model) (sensor: Observation) (prior: Gaussian) (spacing: float) =
    let numbers, m, filter = [| 0..20 |] |> Array.map (fun k -> k * k / 3 + k), sensor.Size, Kalman.filter model
    let states = Array.create numbers.Length (FilterState(key, 100.0, prior))
    let cycles =
        Array.init 150 (fun k ->
            let own = key.Split(int64 k)
            let u = own.Uniforms(2 + m)
            let slot = int (u[0] * float numbers.Length)
            let values = Vec.add (sensor.Operator.Apply prior.Centre) ((own.Split "y").Normals m)
            let seen = values |> Array.mapi (fun j y -> if u[2 + j] < 0.25 then nan else y)
            let cycle =
                Filter.step filter states[slot] (sensor.At(states[slot].Time + spacing * floor (4.0 * u[1]), seen))
            states[slot] <- cycle.State
            (numbers[slot], cycle.Time, seen), cycle.Diagnostics.LogLikelihood)
    let start =
        numbers
        |> Array.fold (fun (bank: TrackBank) track -> bank.With(track, 100.0, prior)) (TrackBank model)
    let tracks, times, values = Array.unzip3 (Array.map fst cycles)
    let logs = Array.zeroCreate<float> tracks.Length
    let bank =
        start.Step(
            sensor,
            ReadOnlySpan tracks,
            ReadOnlySpan times,
            ReadOnlySpan(Array.concat values),
            Span<float>.Empty,
            Span logs
        )
    let singly = cycles |> Array.fold (fun sofar (fix, _) -> step sensor sofar [| fix |]) start
    closeWithin 1e-7 "log-likelihoods" logs (Array.map snd cycles)
    for track, state in Array.zip numbers states do
        let expected = state.Belief.Mean, state.Belief.Covariance.ToMatrix()
        closeGaussian 1e-9 $"track {track}" (bank.Belief track) expected
        closeGaussian 1e-14 "the old bank is as it was" (start.Belief track) (prior.Mean, prior.Covariance.ToMatrix())
        Expect.equal (bank.Time track) state.Time "time"
        let bits (one: TrackBank) =
            Array.init (Cells.count model.Size) (fun cell -> BitConverter.DoubleToInt64Bits(one.Cell(track, cell)))
        Expect.equal (bits singly) (bits bank) "the batches do not matter"

let private position = Observation(0.0, [| 0.0 |], Operator.Selection(2, [| 0 |]), Covariance.Scalar(1, 3.0))
let private still = Gaussian([| 1.0; 0.0 |], Covariance.Scalar(2, 1.0))

[<Tests>]
let tests =
    testList
        "Live: a bank of tracks"
        [ property 2 "on the trends each track is the ordinary filter's, at a far origin" (fun key ->
              for model in
                  [ ConstantVelocity.model 2 0.7
                    ConstantVelocity.model 5 0.0
                    LocalTrend.model 0.3 0.02
                    LocalLevel.model 2.0 ] do
                  let n = model.Size
                  let positions = Operator.Selection(n, [| 0..2 .. n - 1 |])
                  let noise = Covariance.Diagonal(Array.init positions.Outputs (fun j -> 0.5 + float j))
                  let prior =
                      Gaussian(
                          Array.init n (fun i -> if i % 2 = 0 then 6e6 else 0.0),
                          Covariance.FromRoot(random key "prior" n (n + 2))
                      )
                  agrees
                      key
                      model
                      (Observation(0.0, Array.zeroCreate<float> positions.Outputs, positions, noise))
                      prior
                      0.37)

          property
              4
              "so it is on any linear model, with mixed units, singular covariances and correlated errors"
              (fun key ->
                  let units = Matrix<float>.Build.DenseOfDiagonalArray [| 1e-9; 1.0; 1e9 |]
                  let root (name: string) rank = Covariance.FromRoot(units * random key name 3 rank)
                  let transition (dt: float) =
                      let f = units * (eye 3 + random key "f" 3 3 * (0.2 * dt)) * units.Inverse()
                      Transition(Operator.Linear(f, units * vector [ dt; 0.0; -dt ]), (root "q" 1).Scale dt)
                  let h = Operator.Linear(random key "h" 3 3 * units.Inverse(), vector [ 5.0; 0.0; -2.0 ])
                  let sensor = Observation(0.0, Array.zeroCreate<float> 3, h, Covariance.FromRoot(random key "r" 3 6))
                  for model in
                      [ Model.Discrete(0.5, transition 0.5); Model.Varying(3, fun part -> transition part.Duration) ] do
                      agrees key model sensor (Gaussian([| 1e-9; 2.0; 0.0 |], root "prior" 2)) 0.5)

          test "a trend's step has the covariance of its closed form" {
              let dt, p = 1.7, (let root = random (Key 5UL) "root" 4 4 in (root * root.Transpose()).Cholesky().Factor)
              let both (block: float list list) = (eye 2).KroneckerProduct(matrix block)
              let f, q =
                  both [ [ 1.0; dt ]; [ 0.0; 1.0 ] ],
                  both [ [ dt ** 3.0 / 3.0; dt * dt / 2.0 ]; [ dt * dt / 2.0; dt ] ] * 0.3
              let x = vector [ 1.0; 2.0; 3.0; 4.0 ]
              let after =
                  Kalman.forecast
                      (ConstantVelocity.model 2 0.3)
                      (Key 1UL)
                      (Interval(0.0, dt))
                      (Gaussian(x, Covariance.FromRoot p))
              closeGaussian 1e-13 "forecast" after (f * x, f * p * p.Transpose() * f.Transpose() + q)
          }

          test "a variance that decays to nothing leaves the others right" {
              let f = Operator.Linear(array2D [ [ 1e-3; 0.0 ]; [ 1.0; 1.0 ] ])
              let model, blind = Model.Discrete(1.0, f), [| 0, 70.0, [| nan |] |]
              let bank = step position (TrackBank(model).With(0, 0.0, still)) blind
              close 1e-12 "variance" (bank.Belief 0).Variance[1] (1.0 + 0.999 ** -2.0)
          }

          test "tracks come and go, and a fix has its distance" {
              let bank =
                  TrackBank(LocalTrend.model 1.0 1.0).With(3, 0.0, still).With(700, 2.0, still).With(3, 1.0, still)
              Expect.equal (bank.Count, List.ofSeq bank.Tracks, bank.Time 3) (2, [ 3; 700 ], 1.0) "replaced"
              let fewer, distance, mean = bank.Without 700, [| 0.0 |], [| 0.0; 0.0 |]
              Expect.equal
                  (fewer.Count, fewer.Contains 700, bank.Contains 700)
                  (1, false, true)
                  "removed from the new one"
              fewer
                  .Step(
                      position,
                      ReadOnlySpan [| 3 |],
                      ReadOnlySpan [| 1.0 |],
                      ReadOnlySpan [| 7.0 |],
                      Span distance,
                      Span<float>.Empty
                  )
                  .CopyMean(3, Span mean)
              closeAll 1e-15 "distance and position" [ distance[0]; mean[0] ] [ 3.0; 2.5 ]
          }

          test "what it cannot do is refused" {
              let bank = TrackBank(LocalTrend.model 1.0 1.0).With(3, 5.0, still)
              for words, fix in
                  [ [ "track 4" ], (4, 6.0, [| 0.0 |])
                    [ "track -1" ], (-1, 6.0, [| 0.0 |])
                    [ "backward"; "track 3" ], (3, 4.0, [| 0.0 |])
                    [ "finite" ], (3, nan, [| 0.0 |])
                    [ "infinite" ], (3, 6.0, [| infinity |])
                    [ "values" ], (3, 6.0, [| 0.0; 0.0 |]) ] do
                  refuses words (fun () -> step position bank [| fix |])
              fails [ "Track 3" ] (fun () -> step position bank [| 3, 1e200, [| 0.0 |] |]) |> ignore
              refuses [ "angles" ] (fun () -> TrackBank(Model.Constant 1 |> Model.withAngles 360.0 [| 0 |]))
              refuses [ "angles" ] (fun () -> step (Observation.withAngles 360.0 [| 0 |] position) bank [||])
              refuses [ "singular" ] (fun () ->
                  step (Observation.withNoise (Covariance.Scalar(1, 0.0)) position) bank [||])
              refuses [ "diffuse" ] (fun () -> bank.With(0, 0.0, Gaussian.Diffuse 2))
              let curved = TrackBank(Model.FromFunction(2, fun _ x -> Array.map sin x)).With(0, 0.0, still)
              refuses [ "linear" ] (fun () -> step position curved [| 0, 1.0, [| 0.0 |] |])
          } ]
