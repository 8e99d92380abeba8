namespace FunctionalDa

open System

/// How N particles are drawn from weighted ones. Under each, a particle of weight w has N w copies on average.
type Resampling =
    /// One random offset for an even comb: N w copies, rounded up or down. It is usually the least noisy.
    | Systematic = 0
    /// One independent draw in each of N equal strata.
    | Stratified = 1
    /// ⌊N w⌋ copies for certain, and independent draws for the rest.
    | Residual = 2
    /// N independent draws.
    | Multinomial = 3

/// The resamplers. Each takes time in proportion to the number of particles.
module Resample =
    let internal check (scheme: Resampling) : unit =
        if not (Enum.IsDefined scheme) then
            Check.refuse "scheme" $"{scheme} is not a resampling scheme."

    /// (k + offset k) / count
    let inline private comb (count: int) ([<InlineIfLambda>] offset: unit -> float) : float[] =
        let points, spacing = Vec.uninitialized count, 1.0 / float count
        for k in 0 .. count - 1 do
            points[k] <- (float k + offset ()) * spacing
        points

    /// Independent uniform draws in ascending order: the partial sums of exponential gaps, over their total.
    let private sortedUniforms (draws: Draws) (count: int) : float[] =
        let sums = Vec.uninitialized count
        let mutable sum = 0.0
        for k in 0 .. count - 1 do
            sum <- sum - log (draws.Uniform())
            sums[k] <- sum
        Vec.scale (1.0 / (sum - log (draws.Uniform()))) sums

    let private residual (draws: Draws) (count: int) (weights: float[]) : int[] =
        let expected = Vec.scale (float count) weights
        // Rounding must not turn exactly one copy into none.
        let copies = expected |> Array.map (fun mean -> int (mean * (1.0 + 1e-12)))
        let rest = Array.map2 (fun mean certain -> max 0.0 (mean - float certain)) expected copies
        for i in Weights.locate rest (sortedUniforms draws (count - Array.sum copies)) do
            copies[i] <- copies[i] + 1
        let parents = ResizeArray count
        for i in 0 .. copies.Length - 1 do
            for _ in 1 .. copies[i] do
                parents.Add i
        parents.ToArray()

    /// For weights that sum to 1.
    let internal draw (scheme: Resampling) (key: Key) (count: int) (weights: float[]) : int[] =
        let draws = key.Draws()
        match scheme with
        | Resampling.Systematic ->
            let offset = draws.Uniform()
            Weights.locate weights (comb count (fun () -> offset))
        | Resampling.Stratified -> Weights.locate weights (comb count (fun () -> draws.Uniform()))
        | Resampling.Residual -> residual draws count weights
        | _ -> Weights.locate weights (sortedUniforms draws count)

    /// The indices of `count` draws from weights that need not sum to 1, in ascending order. A weight of zero is
    /// never drawn.
    let indices (scheme: Resampling) (key: Key) (count: int) (weights: float[]) : int[] =
        check scheme
        Check.atLeast "count" 1 count
        Check.notNull "weights" weights
        weights |> Array.iter (Check.nonNegative "weights")
        let most = Vec.maxAbs weights
        if most = 0.0 then
            Check.refuse "weights" "At least one weight must be above zero."
        let relative = weights |> Array.map (fun weight -> weight / most)
        draw scheme key count (Vec.scale (1.0 / Array.sum relative) relative)
