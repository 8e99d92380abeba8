module FunctionalDa.Tests.FalseEquilibriumTests

open System
open Expecto
open FunctionalDa

/// Logistic growth of the last variable to `capacity`, over Real and as a plain function. The others decay slowly.
let private logistic (size: int) (rate: float) (capacity: float) : Model list =
    let field =
        { new IField with
            member _.Eval(_, x, change) =
                for i in 0 .. size - 2 do
                    change[i] <- -0.01 * x[i]
                change[size - 1] <- rate * x[size - 1] * (1.0 - x[size - 1] / capacity) }
    let plain (time: float) (x: float[]) = Modes.evaluate (RungeKutta.at time field) size x
    [ Model.Ode(size, 1.0, field); Model.Ode(size, 1.0, Func<_, _, _> plain) ]

/// The state at time 60, by forecasts of `length` steps.
let private run (length: int) (start: float) (model: Model) : float[] =
    (Array.create model.Size start, [ 0..length..59 ])
    ||> List.fold (fun x time -> model.Advance(Interval(float time, float (time + length)), x) |> Seq.toArray)

[<Tests>]
let tests =
    testList
        "False equilibria of an explicit step"
        [ test "a step that settles beside the true equilibrium is refused, in long forecasts and short ones" {
              for rate in [ 2.85; 2.9; 3.0; 3.1; 3.2; 3.3; 3.4 ] do
                  for size, capacity in [ 1, 1.0; 5, 1e-9; 43, 1e12 ] do
                      for model in logistic size rate capacity do
                          for length in [ 1; 60 ] do
                              fails [ "is unstable"; $"element {size - 1}" ] (fun () ->
                                  run length (0.1 * capacity) model)
                              |> ignore
          }

          test "a stable step reaches the true one" {
              for rate in [ 0.5; 2.0; 2.5; 2.7 ] do
                  for start in [ 0.01; 0.1; 0.5; 0.9 ] do
                      for model in logistic 1 rate 1.0 do
                          closeWithin 1e-3 $"{rate} from {start}" (run 60 start model) [ 1.0 ]
          } ]
