module FunctionalDa.IO.Tests.CheckpointTests

open System
open System.IO
open System.Security.Cryptography
open Expecto
open FunctionalDa
open FunctionalDa.IO

let private model =
    let noise = Covariance.Dense(array2D [ [ 1.0; 0.3 ]; [ 0.3; 0.5 ] ])
    Model.Discrete(1.0, Transition(Operator.Linear(array2D [ [ 0.9; 0.2 ]; [ -0.1; 1.0 ] ]), noise))

let private prior = Gaussian([| 1.0; -2.0 |], Covariance.Dense(array2D [ [ 2.0; 1.0 ]; [ 1.0; 3.0 ] ]))
let private members = Ensemble.Sample(Key 5UL, 6, prior)
let private stochastic = Enkf.analysis EnkfOptions.Default

let private observations (key: Key) =
    [ for step, value in Array.indexed (key.Normals 5) ->
          let values = [| (if step = 2 then nan else value) |]
          Observation(float step, values, Operator.Linear(array2D [ [ 1.0; 0.5 ] ]), Covariance.Scalar(1, 0.7)) ]

let private bytesOf (checkpoint: Checkpoint) =
    use stream = new MemoryStream()
    checkpoint.Write stream
    stream.ToArray()

let private resumes<'Belief when 'Belief :> IBelief> (name: string) (filter: Filter<'Belief>) (start: 'Belief) =
    seeded $"{name} resumes with the same bits" (fun (seed: uint64) (cut: byte) ->
        let first, rest = List.splitAt (int cut % 5) (observations (Key seed))
        let run = List.fold (fun state observation -> (Filter.step filter state observation).State)
        let stopped = run (FilterState(Key seed, 0.0, start)) first
        let path = fileOfBytes (bytesOf (Checkpoint(name).With stopped))
        let resumed = run (Checkpoint.Load(path, name).State<'Belief>(0, 2)) rest
        let unbroken = run stopped rest
        let moments (state: FilterState<'Belief>) = bits state.Belief.Mean, bits state.Belief.Variance
        moments resumed = moments unbroken
        && bytesOf (Checkpoint(name).With resumed) = bytesOf (Checkpoint(name).With unbroken))

let private stored = Path.Combine(AppContext.BaseDirectory, "format-1.ckpt")

let private withChecksum (body: byte[]) = fileOfBytes (Array.append body (SHA256.HashData body))

[<Tests>]
let tests =
    testList
        "checkpoints"
        [ resumes "a Kalman filter" (Kalman.filter model) prior
          resumes "a diffuse start" (Kalman.filter model) (Gaussian.Diffuse 2)
          resumes "an information filter" (InformationFilter.filter model) (Information.FromGaussian prior)
          resumes "an ensemble" (Ensemble.filter model stochastic) members
          resumes
              "adaptive inflation"
              (Ensemble.filter model stochastic |> AdaptiveInflation.filter AdaptiveOptions.Default)
              (InflatedEnsemble members)
          resumes
              "a lagged smoother"
              (Ensemble.filter model stochastic |> EnsembleSmoother.fixedLag 2)
              (LaggedEnsemble members)
          resumes "a window" (Ienks.filter 2 model Etkf.analysis) (WindowEnsemble members)
          resumes
              "a particle filter"
              (Particles.filter ParticleOptions.Default model Bootstrap.analysis)
              (Particles members)

          test "a file of format 1 still loads" {
              let checkpoint = Checkpoint.Load(stored, "sample")
              let gaussian, ensemble = checkpoint.State<Gaussian>(0, 2), checkpoint.State<Ensemble>(1, 1)
              Expect.equal (checkpoint.Notes["place"], gaussian.Cycles, gaussian.Time) ("row 3", 3L, 2.5) "the place"
              Expect.equal (bits gaussian.Belief.Mean) (bits [ 1.0; -2.0 ]) "the mean"
              Expect.equal (bits gaussian.Belief.Variance) (bits [ 4.0; 10.0 ]) "the variances"
              Expect.equal (ensemble.Belief.Mean[0], ensemble.Belief.Variance[0]) (2.0, 1.0) "the ensemble"
              Expect.equal (bytesOf checkpoint) (File.ReadAllBytes stored) "written again"
          }
          test "another method, size or kind of belief is refused" {
              refused [ "'sample'"; "'etkf'" ] (fun () -> Checkpoint.Load(stored, "etkf"))
              refused [ "2 variables, not 3" ] (fun () -> Checkpoint.Load(stored, "sample").State<Gaussian>(0, 3))
              refused [ "Gaussian, not Particles" ] (fun () -> Checkpoint.Load(stored, "sample").State<Particles>(0, 2))
          }
          test "every truncation, and a flipped byte anywhere, is refused" {
              let bytes = File.ReadAllBytes stored
              for i in 0 .. bytes.Length - 1 do
                  for damaged in [ Array.take i bytes; Array.updateAt i (bytes[i] ^^^ (1uy <<< i % 8)) bytes ] do
                      refused [ "damaged" ] (fun () -> Checkpoint.Load(fileOfBytes damaged, "sample"))
          }
          test "a later format is named" {
              let body = File.ReadAllBytes stored |> Array.updateAt 8 2uy
              refused [ "format 2" ] (fun () -> Checkpoint.Load(withChecksum body[.. body.Length - 33], "sample"))
          }
          test "wrong fields under a right checksum raise nothing but a refusal" {
              let bytes = File.ReadAllBytes stored
              let body = bytes[.. bytes.Length - 33]
              let isRefused (i: int) =
                  try
                      Checkpoint.Load(withChecksum (Array.updateAt i (body[i] ^^^ 0x41uy) body), "sample").Count <> 2
                  with :? InputException ->
                      true
              Expect.isGreaterThan (List.filter isRefused [ 0 .. body.Length - 1 ]).Length (body.Length / 2) "refusals"
          } ]
