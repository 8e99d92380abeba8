module FunctionalDa.IO.Tests.ModelTests

open System.Text.Json
open Expecto
open FunctionalDa
open FunctionalDa.IO

[<Tests>]
let tests =
    seeded "a written model reads back as the same model" (fun (seed: uint64) (size: byte) ->
        let n = 1 + int size % 4
        let draw (name: string) (rows: int) = Key(seed).Split(name).Normals(rows * n) |> Array.chunkBySize n
        let noise (name: string) (rows: int) =
            let root = draw name rows
            [| for a in root -> [| for b in root -> Array.sum (Array.map2 (*) a b) |] |]
        let written =
            {| transition = draw "T" n
               observation = draw "H" 2
               processNoise = noise "Q" n
               observationNoise = noise "R" 2
               initialMean = Array.head (draw "mean" 1)
               initialCovariance = noise "P" n |}
        let model = ModelFile.Read(fileOf (JsonSerializer.Serialize written))
        let columns (operator: Operator) =
            [| for j in 0 .. n - 1 ->
                   operator
                       .Apply(
                           MathNet.Numerics.LinearAlgebra.CreateVector.Dense(n, fun i -> if i = j then 1.0 else 0.0)
                       )
                       .ToArray() |]
        Array.transpose (columns model.TransitionOperator) = written.transition
        && Array.transpose (columns model.ObservationOperator) = written.observation
        && model.ProcessNoise.ToMatrix().ToRowArrays() = written.processNoise
        && model.ObservationNoise.ToMatrix().ToRowArrays() = written.observationNoise
        && model.Prior.Mean.ToArray() = written.initialMean
        && model.Prior.Covariance.ToMatrix().ToRowArrays() = written.initialCovariance)
