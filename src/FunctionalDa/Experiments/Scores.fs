namespace FunctionalDa

open System
open MathNet.Numerics

/// How well a belief describes a known truth. Ensembles and particles are scored as the samples that they are, and any
/// other belief as a Gaussian of its mean and variance. Variables beyond the truth's, such as parameters, are left out.
module Scores =
    let private check (truth: float[]) (belief: IBelief) : unit =
        Check.allFinite "truth" truth
        Check.atLeast "truth.Length" 1 truth.Length
        Check.notNull "belief" belief
        if belief.Size < truth.Length then
            Check.size "belief" belief.Size "the truth's" truth.Length

    let private leading (count: int) (values: LinearAlgebra.Vector<float>) : float[] =
        let all =
            match values.AsArray() with
            | null -> values.ToArray()
            | own -> own
        if all.Length = count then all else Array.truncate count all

    /// The root of the mean of the first `count` variances.
    let internal leadingSpread (count: int) (belief: IBelief) : float =
        sqrt (Vec.meanSpan (ReadOnlySpan(leading count belief.Variance)))

    /// The root mean square, over the variables, of the mean's error.
    let rmse (truth: float[]) (belief: IBelief) : float =
        check truth belief
        Vec.norm (Vec.sub (leading truth.Length belief.Mean) truth) / sqrt (float truth.Length)

    /// The root of the mean variance. For a well-tuned filter it is close to the RMSE.
    let spread (belief: IBelief) : float =
        Check.notNull "belief" belief
        leadingSpread belief.Size belief

    /// For each variable, `sampled i errors weights` of the members' errors, or else `normal error deviation`.
    let private byVariable
        (truth: float[])
        (belief: IBelief)
        (sampled: int -> float[] -> float[] -> float)
        (normal: float -> float -> float)
        : float[] =
        check truth belief
        let ofSamples (first: int) (states: Mat) (weights: float[]) =
            Array.init (Math.Clamp(truth.Length - first, 0, states.Rows)) (fun i ->
                let errors = Vec.uninitialized states.Columns
                Vec.affineSpan (states.Row i) truth[first + i] 1.0 0.0 (Span errors)
                sampled (first + i) errors weights)
        match belief with
        | :? Ensemble as members -> ofSamples 0 members.Members (Particles members).Shares
        | :? IDivided as divided ->
            let own = divided.Own
            Rows.join own (ofSamples (Rows.first own) own.Members (Particles own).Shares)
        | :? Particles as particles -> ofSamples 0 particles.States particles.Shares
        | _ ->
            let mean, variance = belief.Mean, belief.Variance
            Array.init truth.Length (fun i -> normal (mean[i] - truth[i]) (sqrt variance[i]))

    /// The continuous ranked probability score, E|X − truth| − ½ E|X − X′|, averaged over the variables. It rewards
    /// both accuracy and an honest spread, in the units of the state; lower is better.
    let crps (truth: float[]) (belief: IBelief) : float =
        let sampled _ (errors: float[]) (weights: float[]) =
            let shares = Array.copy weights
            Array.Sort(errors, shares)
            let mutable below = 0.0
            let mutable score = 0.0
            for j in 0 .. errors.Length - 1 do
                score <- score + shares[j] * (abs errors[j] - errors[j] * (2.0 * below + shares[j] - 1.0))
                below <- below + shares[j]
            score
        let normal (error: float) (deviation: float) =
            if deviation = 0.0 then
                abs error
            else
                let z = error / (deviation * Constants.Sqrt2)
                error * SpecialFunctions.Erf z
                + deviation * (Constants.Sqrt2 * exp (-z * z) - 1.0) / Constants.SqrtPi
        Array.average (byVariable truth belief sampled normal)

    /// For each variable, the probability that the belief puts below the truth. These are uniform on [0, 1] if the
    /// belief is calibrated. Among N members, a truth of rank r lies in [r, r + 1] / (N + 1). The key breaks ties.
    let ranks (key: Key) (truth: float[]) (belief: IBelief) : float[] =
        let draws = key.Draws()
        let ties = lazy (key.Uniforms truth.Length)
        let sampled (i: int) (errors: float[]) (weights: float[]) =
            let mutable below = 0.0
            let mutable tied = 0.0
            for j in 0 .. errors.Length - 1 do
                if errors[j] < 0.0 then
                    below <- below + weights[j]
                elif errors[j] = 0.0 then
                    tied <- tied + weights[j]
            let own = Vec.dot weights weights
            (below + ties.Value[i] * (tied + own)) / (1.0 + own)
        let normal (error: float) (deviation: float) =
            if error = 0.0 && deviation = 0.0 then
                draws.Uniform()
            else
                0.5 * SpecialFunctions.Erfc(error / (deviation * Constants.Sqrt2))
        byVariable truth belief sampled normal

    /// Each innovation over its expected standard deviation, or NaN where it was not used. They have mean 0 and variance
    /// 1 in a well-tuned filter, and need no truth.
    let normalizedInnovations (diagnostics: Diagnostics) : float[] =
        Check.notNull "diagnostics" diagnostics
        let misfit = diagnostics.Misfit.Value
        Array.map2 (fun innovation variance -> innovation / sqrt variance) misfit.Innovation misfit.Variances
