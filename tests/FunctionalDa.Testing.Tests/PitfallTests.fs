/// Awkward observations, given to every filter of the library.
module FunctionalDa.Testing.Tests.PitfallTests

open System
open Expecto
open FunctionalDa
open FunctionalDa.Testing

let private prior = Gaussian([| 1.0; -1.0 |], Covariance.Dense(array2D [ [ 2.0; 1.0 ]; [ 1.0; 1.0 ] ]))
let private model = Model.Discrete(1.0, Transition(Operator.Identity 2, Covariance.Scalar(2, 1.0)))

let private readings (values: float[]) (variance: float) =
    Observation(
        0.0,
        values,
        Operator.Selection(2, Array.zeroCreate values.Length),
        Covariance.Scalar(values.Length, variance)
    )

let private isNear (tolerance: float) (what: string) (actual: Gaussian) (mean: float list) (variance: float list) =
    for found, expected in Seq.zip (Seq.append actual.Mean actual.Variance) (mean @ variance) do
        Expect.isLessThan (abs (found - expected)) tolerance $"{what}: {found} for {expected}"

let private cases (subject: Subject) =
    let run (observations: Observation list) = subject.Parts.Filter model (Key 1UL) 200 prior observations |> Array.last
    let isExact = subject.Kind = MethodKind.Exact || subject.Kind = MethodKind.SquareRoot
    [ "nothing observed changes nothing",
      fun () ->
          // Particles' variance divides by their count, which lowers it by 2 / 200.
          let tolerance =
              if subject.Kind = MethodKind.Stochastic || subject.Kind = MethodKind.Heuristic then 0.0101 else 1e-9
          isNear tolerance "all missing" (run [ readings [| nan |] 1.0 ]) [ 1.0; -1.0 ] [ 2.0; 1.0 ]

      "an exact value, given twice, is met or refused",
      fun () ->
          try
              let posterior = run [ readings [| 3.0; 3.0 |] 0.0 ]
              Expect.isLessThan
                  (abs (posterior.Mean[0] - 3.0))
                  (if subject.Kind = MethodKind.Heuristic then 0.5 else 1e-6)
                  "the value"
              if isExact then
                  isNear 1e-6 "R = 0" posterior [ 3.0; 0.0 ] [ 0.0; 0.5 ]
          with :? ArgumentException as refusal ->
              Expect.stringContains refusal.Message "singular" "the cause"

      "a value 100 deviations away, then another at the same time, give finite answers",
      fun () ->
          let posterior = run [ readings [| 201.0 |] 2.0; readings [| 101.0 |] 1.0 ]
          Expect.all (Seq.append posterior.Mean posterior.Variance) Double.IsFinite "finite"
          if isExact then
              isNear 1e-5 "equal times" posterior [ 101.0; 49.0 ] [ 0.5; 0.625 ]

      "a wrong size and time going backward are refused",
      fun () ->
          let wide = Observation(0.0, [| 1.0 |], Operator.Selection(3, [| 0 |]), Covariance.Scalar(1, 1.0))
          for wrong in [ wide; wide.At(1.0, [| 1.0 |]); (readings [| 1.0 |] 1.0).At(-1.0, [| 1.0 |]) ] do
              Expect.throwsT<ArgumentException> (fun () -> run [ wrong ] |> ignore) $"at time {wrong.Time}" ]

[<Tests>]
let tests =
    testList
        "Pitfalls"
        [ for name, subject in LibraryTests.subjects do
              for what, check in cases subject do
                  testCase $"{name}: {what}" check ]
