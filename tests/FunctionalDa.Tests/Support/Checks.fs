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

/// Every element agrees to `tolerance` times the scale given for it. A scale of zero stands for the least of the others,
/// and if all are zero the tolerance is the bound itself.
let closeOn (scales: seq<float>) (tolerance: float) (what: string) (actual: seq<float>) (expected: seq<float>) =
    let scales, actual, expected = Seq.toArray (Seq.map abs scales), Seq.toArray actual, Seq.toArray expected
    Expect.equal actual.Length expected.Length $"{what}: length"
    let usable = scales |> Array.filter (fun scale -> scale > 0.0 && scale < infinity)
    let least = if usable.Length = 0 then 1.0 else Array.min usable
    for i in 0 .. actual.Length - 1 do
        let bound = tolerance * (if scales[i] > 0.0 && scales[i] < infinity then scales[i] else least)
        if not (actual[i] = expected[i] || abs (actual[i] - expected[i]) <= bound) then
            failtest $"{what}: element {i} is {actual[i]}, expected {expected[i]} within {bound}"

/// Every element agrees to `tolerance` times its own expected value, however small that is beside the others.
let closeAll (tolerance: float) (what: string) (actual: seq<float>) (expected: seq<float>) =
    let expected = Seq.toArray expected
    closeOn expected tolerance what actual expected

/// For values in one unit, of which some may be small by cancellation: all agree to `tolerance` times the largest.
let closeAlike (tolerance: float) (what: string) (actual: seq<float>) (expected: seq<float>) =
    let expected = Seq.toArray expected
    let largest = Array.fold (fun most x -> max most (abs x)) 0.0 expected
    closeOn (Array.create expected.Length largest) tolerance what actual expected

/// Every element agrees to `bound` itself, such as a standard error or the last digit of a printed figure.
let closeWithin (bound: float) (what: string) (actual: seq<float>) (expected: seq<float>) =
    let expected = Seq.toArray expected
    closeOn (Array.create expected.Length 1.0) bound what actual expected

let close tolerance what (actual: float) (expected: float) = closeAll tolerance what [ actual ] [ expected ]

let private closeBy (scale: int -> int -> float) tolerance what (actual: Matrix<float>) (expected: Matrix<float>) =
    Expect.equal (actual.RowCount, actual.ColumnCount) (expected.RowCount, expected.ColumnCount) $"{what}: shape"
    let scales =
        Array.init (expected.RowCount * expected.ColumnCount) (fun k ->
            scale (k % expected.RowCount) (k / expected.RowCount))
    closeOn scales tolerance what (actual.ToColumnMajorArray()) (expected.ToColumnMajorArray())

/// Each row and each column may have a unit of its own. An element's scale is the product of the two.
let closeMatrix tolerance what (actual: Matrix<float>) (expected: Matrix<float>) =
    let rows, columns = expected.RowNorms infinity, expected.ColumnNorms infinity
    let largest = Seq.fold max 0.0 rows
    closeBy (fun i j -> max (abs expected[i, j]) (rows[i] * (columns[j] / largest))) tolerance what actual expected

/// For a variance that cancels to nothing: no variable's scale is below its deviation `before`, such as the prior's.
let closeGaussianFrom
    (before: seq<float>)
    tolerance
    what
    (actual: Gaussian)
    (mean: Vector<float>, covariance: Matrix<float>)
    =
    let deviations = covariance.Diagonal().PointwiseAbs().PointwiseSqrt().PointwiseMaximum(vector before)
    closeOn (deviations.PointwiseMaximum(mean.PointwiseAbs())) tolerance $"{what}: mean" actual.Mean mean
    closeBy
        (fun i j -> deviations[i] * deviations[j])
        tolerance
        $"{what}: covariance"
        (actual.Covariance.ToMatrix())
        covariance

/// A variable's scale is its deviation, and for its mean the mean itself if that is larger.
let closeGaussian tolerance what (actual: Gaussian) (mean: Vector<float>, covariance: Matrix<float>) =
    closeGaussianFrom (Array.zeroCreate mean.Count) tolerance what actual (mean, covariance)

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
