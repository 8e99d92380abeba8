/// Assertions, and seeded properties.
[<AutoOpen>]
module FunctionalDa.Tests.Checks

open System
open Expecto
open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let vector (values: seq<float>) = Vector<float>.Build.DenseOfEnumerable values
let matrix (rows: float list list) = Matrix<float>.Build.DenseOfRows(rows |> List.map Seq.ofList)
let eye (size: int) = Matrix<float>.Build.DenseIdentity size

/// Every element agrees to `tolerance` times the largest expected one, or times 1 if that is smaller.
let closeAll (tolerance: float) (what: string) (actual: seq<float>) (expected: seq<float>) =
    let actual, expected = Seq.toArray actual, Seq.toArray expected
    Expect.equal actual.Length expected.Length $"{what}: length"
    let bound = tolerance * Array.fold (fun most x -> max most (abs x)) 1.0 expected
    for i in 0 .. actual.Length - 1 do
        if not (abs (actual[i] - expected[i]) <= bound) then
            failtest $"{what}: element {i} is {actual[i]}, expected {expected[i]} within {bound}"

let close tolerance what (actual: float) (expected: float) = closeAll tolerance what [ actual ] [ expected ]

let closeMatrix tolerance what (actual: Matrix<float>) (expected: Matrix<float>) =
    Expect.equal (actual.RowCount, actual.ColumnCount) (expected.RowCount, expected.ColumnCount) $"{what}: shape"
    closeAll tolerance what (actual.ToColumnMajorArray()) (expected.ToColumnMajorArray())

let closeGaussian tolerance what (actual: Gaussian) (mean: Vector<float>, covariance: Matrix<float>) =
    closeAll tolerance $"{what}: mean" actual.Mean mean
    closeMatrix tolerance $"{what}: covariance" (actual.Covariance.ToMatrix()) covariance

let sameBits what (actual: Ensemble) (expected: Ensemble) =
    closeMatrix 0.0 what (actual.ToMatrix()) (expected.ToMatrix())

/// The exception that `work` raises, whose message must hold each of `words`.
let raised<'E when 'E :> exn> (words: string list) (work: unit -> obj) : 'E =
    match
        (try
            Ok(work ())
         with :? 'E as error ->
             Error error)
    with
    | Ok _ -> failtest $"expected {typeof<'E>.Name} about {words}"
    | Error error ->
        for word in words do
            Expect.stringContains error.Message word "the message names the cause"
        error

let refuses words (work: unit -> 'T) = raised<ArgumentException> words (work >> box) |> ignore
let fails words (work: unit -> 'T) = raised<AssimilationException> words (work >> box)

/// A seeded FsCheck property over `count` values of a generator.
let forAll (count: int) (name: string) (arbitrary: Arbitrary<'T>) (check: 'T -> unit) =
    let config =
        { FsCheckConfig.defaultConfig with
            maxTest = count
            replay = Some(1UL, 3UL, None) }
    testPropertyWithConfig config name (Prop.forAll arbitrary check)

/// A seeded property whose case is built from a key.
let property (count: int) (name: string) (check: Key -> unit) =
    forAll count name (Arb.fromGen (Gen.choose (0, Int32.MaxValue))) (uint64 >> Key.ofSeed >> check)
