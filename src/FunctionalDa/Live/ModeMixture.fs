namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

module internal Mixing =
    /// The index of the largest weight.
    let heaviest (weights: float[]) : int = Array.IndexOf(weights, Array.max weights)

    /// The Gaussian with the mean and covariance of a mixture. It works on differences from the heaviest part, so a far
    /// origin costs no digits, and angles are mixed on one turn.
    let moments (periods: float[] option) (weights: float[]) (parts: Gaussian[]) : Gaussian =
        let origin = parts[heaviest weights]
        match Array.zip weights parts |> Array.filter (fun (weight, _) -> weight > 0.0) with
        | [| _ |] -> origin
        | present ->
            let known = origin.Finite.Variances
            let gap (part: Gaussian) =
                Array.init origin.Size (fun i ->
                    let x, y = part.Centre[i], origin.Centre[i]
                    // Rounding must not give a variance to what is known exactly.
                    Angle.wrapAt periods i (if known[i] = 0.0 then Roundoff.sum Roundoff.Stored x -y else x - y))
            let shift = present |> Array.map (fun (weight, part) -> Vec.scale weight (gap part)) |> Array.reduce Vec.add
            let rows (weight: float, part: Gaussian) =
                Mat.stack part.Finite.Upper (Mat(1, origin.Size, Vec.sub (gap part) shift))
                |> Mat.scale (sqrt weight)
            let covariance = SquareRoot.propagate (present |> Array.map rows |> Array.reduce Mat.stack) ValueNone
            let mixed = Gaussian(covariance, Angle.wrapAll periods (Vec.add origin.Centre shift))
            present |> Array.fold (fun (sum: Gaussian) (_, part) -> sum.Recalling part.Magnitudes) mixed

    /// Probabilities that a caller gave, with the rounding taken out of their sum.
    let probabilities (name: string) (what: string) (values: float[]) : float[] =
        Check.allFinite name values
        values |> Array.iter (Check.between name 0.0 1.0)
        let total = Array.sum values
        if abs (total - 1.0) > 1e-6 then
            Check.refuse name $"{what} must sum to 1, but sum to {total}."
        Vec.scale (1.0 / total) values

/// A Gaussian for each mode that a system may be in, with the probability of each.
[<Sealed>]
type ModeMixture internal (periods: float[] option, logs: float[], modes: Gaussian[]) =
    let probabilities = Array.map exp logs
    let combined = lazy (Mixing.moments periods probabilities modes)

    /// A belief for each mode. They describe the same variables, and none is diffuse.
    new(modes: IEnumerable<Gaussian>, probabilities: float[]) =
        Check.notNull "modes" modes
        let own, shares = Seq.toArray modes, Mixing.probabilities "probabilities" "The probabilities" probabilities
        Check.size "probabilities" shares.Length "the number of modes" own.Length
        for mode in own do
            Check.notNull "modes" mode
            Check.size "modes" mode.Size "the first mode's" own[0].Size
            if mode.IsDiffuse then
                Check.refuse "modes" "A diffuse belief has no likelihood by which to weigh modes. Give a finite prior."
        ModeMixture(None, Array.map log shares, own)

    /// The same belief in every mode.
    new(prior: Gaussian, probabilities: float[]) =
        Check.notNull "probabilities" probabilities
        ModeMixture(Array.create probabilities.Length prior, probabilities)

    member internal _.Periods: float[] option = periods

    /// The logarithms of the probabilities, from which a mode can return however unlikely it has been.
    member internal _.Logs: float[] = logs

    member internal _.Parts: Gaussian[] = modes

    /// The belief if the system is in each mode.
    member _.Modes: IReadOnlyList<Gaussian> = Array.AsReadOnly modes

    /// The probability of each mode.
    member _.Probabilities: Vector<float> = Border.toVector probabilities

    /// The Gaussian with the mixture's mean and covariance, which counts the spread between the modes.
    member _.Combined: Gaussian = combined.Value

    /// The number of state variables.
    member _.Size: int = modes[0].Size

    /// The mean over the modes.
    member this.Mean: Vector<float> = this.Combined.Mean

    /// The variance of each variable, within the modes and between them.
    member this.Variance: Vector<float> = this.Combined.Variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Combined.Deviation

    /// The probabilities and the combined estimate.
    override this.ToString() : string = $"Modes {Describe.values probabilities} of {this.Combined}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance
