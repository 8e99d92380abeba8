namespace FunctionalDa.Testing

open System
open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

module internal Keyed =
    /// Values that are drawn from a key, and shrunk.
    let arbitrary (draw: Key -> 'T) (shrink: 'T -> seq<'T>) : Arbitrary<'T> =
        Arb.fromGenShrink (Gen.choose (0, Int32.MaxValue) |> Gen.map (uint64 >> Key.ofSeed >> draw), shrink)

    let systems (conditioning: Conditioning) (draw: Key -> Problem) : Arbitrary<LinearSystem> =
        arbitrary (draw >> LinearSystem.OfPlan) (fun system ->
            Option.toList system.Plan
            |> Seq.collect (Blueprint.shrink conditioning)
            |> Seq.map LinearSystem.OfPlan)

/// FsCheck generators for properties of your own. Values shrink toward fewer variables, identity covariances and
/// round numbers. A size that you give is kept, and so is singularity.
[<AbstractClass; Sealed>]
type Generators =
    static member private Require(size: int, conditioning: Conditioning) : unit =
        ArgumentOutOfRangeException.ThrowIfLessThan(size, 1, "size")
        if not (Enum.IsDefined conditioning) then
            raise (ArgumentException($"There is no conditioning {conditioning}.", "conditioning"))

    /// Covariances of `size` variables.
    static member Covariances(size: int, conditioning: Conditioning) : Arbitrary<Covariance> =
        Generators.Require(size, conditioning)
        Keyed.arbitrary
            (fun key -> Draw.covariance conditioning key size)
            (Shrink.covariance conditioning >> Seq.ofList)

    /// Covariances of 1 to 6 variables.
    static member Covariances(conditioning: Conditioning) : Arbitrary<Covariance> =
        Generators.Require(1, conditioning)
        Keyed.arbitrary (fun key -> Draw.covariance conditioning key (Draw.integer (key.Split "size") 1 6)) (fun p ->
            [ for kept in Shrink.omissions p.Size -> Shrink.marginal kept p ] @ Shrink.covariance conditioning p
            |> Seq.filter (Shrink.suits conditioning))

    /// Gaussians of `size` variables.
    static member Gaussians(size: int, conditioning: Conditioning) : Arbitrary<Gaussian> =
        Generators.Require(size, conditioning)
        Keyed.arbitrary (fun key -> Draw.gaussian conditioning key size) (Shrink.gaussian conditioning >> Seq.ofList)

    /// Ensembles of `size` variables, with 2 to 12 members.
    static member Ensembles(size: int) : Arbitrary<Ensemble> =
        Generators.Require(size, Conditioning.Good)
        let draw (key: Key) =
            Ensemble.Sample(
                key.Split "members",
                Draw.integer (key.Split "count") 2 12,
                Draw.gaussian Conditioning.Good key size
            )
        Keyed.arbitrary draw (fun ensemble ->
            let members = ensemble.ToMatrix()
            [ for kept in Shrink.omissions ensemble.Count -> Shrink.columns kept members ]
            @ Shrink.matrix members
            |> Seq.filter (fun simpler -> simpler.ColumnCount > 1)
            |> Seq.map Ensemble)

    /// Linear observations at time 0 of a state of `size` variables, with 1 to 6 values. The conditioning is the noise's.
    static member Observations(size: int, conditioning: Conditioning) : Arbitrary<Observation> =
        Generators.Require(size, conditioning)
        let plain (reading: Reading) = Observation(0.0, reading.Values, Operator.Linear reading.H, reading.Noise)
        let draw (key: Key) = plain (Blueprint.reading conditioning key size (Draw.integer (key.Split "size") 1 6))
        Keyed.arbitrary draw (fun observation ->
            { H = observation.Operator.Jacobian(Array.zeroCreate size)
              Offset = CreateVector.Dense observation.Size
              Noise = observation.Noise
              Values = observation.Values
              Places = Array.zeroCreate observation.Size }
            |> Blueprint.shrinkReading conditioning
            |> Seq.map plain)

    /// Systems of 1 to 4 variables, observed at the times 1, 2 and perhaps 3. The conditioning is that of the prior
    /// and of the model's noise.
    static member LinearSystems(conditioning: Conditioning) : Arbitrary<LinearSystem> =
        Generators.Require(1, conditioning)
        Keyed.systems conditioning (Blueprint.plain 1 3 conditioning)

    /// Systems of 1 to 4 variables, observed 2 to 4 times, with irregular and repeated times, controls, offsets, matrices
    /// that change and unequal errors. The conditioning is that of the prior and of the model's noise.
    static member GeneralSystems(conditioning: Conditioning) : Arbitrary<LinearSystem> =
        Generators.Require(1, conditioning)
        Keyed.systems conditioning (Blueprint.general conditioning)
