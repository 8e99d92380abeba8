namespace FunctionalDa

open MathNet.Numerics

/// A density of observed values y about their predictions z, whose parameters θ may depend on the state too.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal ErrorFamily =
    /// Each value is normal, and θ holds its standard deviation.
    | Normal
    /// Each value is a count with the mean z and the variance z + z²/θ.
    | NegativeBinomial
    /// y → z → θ → log density
    | Own of logDensity: (float[] -> float[] -> float[] -> float)

module internal ErrorFamily =
    /// log Γ(y + φ) − log Γ(φ) − y log φ. Stirling's series keeps its digits as a large φ takes it to zero.
    let private rising (y: float) (dispersion: float) : float =
        if dispersion < 1e3 then
            SpecialFunctions.GammaLn(y + dispersion) - SpecialFunctions.GammaLn dispersion - y * log dispersion
        else
            (y + dispersion - 0.5) * SpecialFunctions.Log1p(y / dispersion)
            - y
            - y / (12.0 * dispersion * (y + dispersion))

    /// log p(y) for a negative binomial count. A negative mean explains no count.
    let negativeBinomial (y: float) (mean: float) (dispersion: float) : float =
        if mean < 0.0 || dispersion <= 0.0 then
            -infinity
        else
            rising y dispersion - SpecialFunctions.GammaLn(y + 1.0) + (if y = 0.0 then 0.0 else y * log mean)
            - (y + dispersion) * SpecialFunctions.Log1p(mean / dispersion)

    /// log p(y | z, θ), which is −∞ for a deviation or a dispersion that is not positive.
    let logDensity (family: ErrorFamily) (periods: float[] option) (y: float[]) (z: float[]) (theta: float[]) : float =
        let normal (i: int) =
            let misfit = Angle.wrapAt periods i (y[i] - z[i]) / theta[i]
            if theta[i] > 0.0 then
                -0.5 * (CovarianceOps.LogTwoPi + misfit * misfit) - log theta[i]
            else
                -infinity
        match family with
        | ErrorFamily.Normal -> Array.sum (Array.init y.Length normal)
        | ErrorFamily.NegativeBinomial -> Array.sum (Array.map3 negativeBinomial y z theta)
        | ErrorFamily.Own density -> density y z theta

    /// The variance of a value about its prediction, for a family of ours.
    let variance (family: ErrorFamily) (z: float) (theta: float) : float =
        if family.IsNormal then theta * theta else max z 0.0 * (1.0 + z / theta)
