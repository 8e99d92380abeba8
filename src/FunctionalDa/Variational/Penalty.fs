namespace FunctionalDa

open System
open MathNet.Numerics
open MathNet.Numerics.LinearAlgebra

/// An observation's term of the cost at one prediction z, with its curvature as Wᵀ W.
[<AbstractClass>]
type internal Penalty() =
    abstract Cost: float

    /// The gradient of the cost with respect to z.
    abstract Slope: float[]

    /// e with Wᵀ e equal to the slope, which makes a Gauss–Newton step a problem of least squares.
    abstract Residual: float[]

    /// W X
    abstract Weigh: changes: Mat -> Mat

    /// Wᵀ e
    abstract WeighTransposed: weighted: float[] -> float[]

    /// The variance of each value about z.
    abstract ErrorVariances: float[]

/// Which curvature a count y with the rate z is given.
[<RequireQualifiedAccess>]
type internal CountCurvature =
    /// Fisher's information 1/z, which is exact when the rate is the exponential of the unknowns.
    | Expected
    /// y/z², which is exact when the rate is linear in the unknowns. A count of zero gets 1/z instead of nothing.
    | Observed

module internal Penalty =
    /// ½ (y − z)ᵀ R⁻¹ (y − z)
    let private gaussian (observation: Observation) (noise: Covariance) (predicted: float[]) : Penalty =
        let excess = Vec.scale -1.0 (Observation.residual predicted observation)
        let whitened = CovarianceOps.whitenVector noise excess
        { new Penalty() with
            member _.Cost = 0.5 * Vec.dot whitened whitened
            member _.Slope = CovarianceOps.solve noise excess
            member _.Residual = whitened
            member _.Weigh(changes) = CovarianceOps.whiten noise changes
            member _.ErrorVariances = noise.Variances

            member _.WeighTransposed(weighted) =
                match noise.Independent with
                | ValueSome _ -> CovarianceOps.whitenVector noise weighted
                | ValueNone -> CovarianceOps.solve noise (Mat.transposeTimesVector noise.Pivoted.Upper weighted) }

    /// Below this rate, the cost of a positive count goes on along a steep line, which leads back from rates that are
    /// not positive.
    [<Literal>]
    let private LeastRate = 1e-60

    /// The line has the slope that the true cost has at this rate. A steeper one would defeat a line search.
    [<Literal>]
    let private SteepRate = 1e-12

    /// For a count of zero, a parabola of this width stops the rate from falling below zero.
    [<Literal>]
    let private Wall = 1e-6

    /// The cost z − y log z above its value at z = y, with its slope and curvature. It is finite for all z.
    let private count (kind: CountCurvature) (y: float) (z: float) : struct (float * float * float) =
        let deviance (rate: float) = y * (rate / y - 1.0 - log (rate / y))
        if y = 0.0 then
            let below = min z 0.0
            struct (z + 0.5 * below * below / Wall, 1.0 + below / Wall, 1.0 / max z Wall)
        elif z < LeastRate then
            let slope = 1.0 - y / SteepRate
            struct (deviance LeastRate + slope * (z - LeastRate), slope, slope / (z - y))
        else
            struct (deviance z, (z - y) / z, (if kind.IsExpected then 1.0 / z else y / z / z))

    /// Σ log y! + z − y log z. `least` is its value at z = y, kept apart so that large counts lose no digits.
    let private poisson (kind: CountCurvature) (counts: float[]) (least: float) (rates: float[]) : Penalty =
        let terms = Array.map2 (count kind) counts rates
        let slopes = terms |> Array.map (fun (struct (_, slope, _)) -> slope)
        let weights = terms |> Array.map (fun (struct (_, _, curvature)) -> sqrt curvature)
        { new Penalty() with
            member _.Cost = least + (terms |> Array.sumBy (fun (struct (cost, _, _)) -> cost))
            member _.Slope = slopes
            member _.Residual = Array.map2 (/) slopes weights
            member _.Weigh(changes) = Mat.scaleRows weights changes
            member _.WeighTransposed(weighted) = Array.map2 (*) weights weighted
            member _.ErrorVariances = Array.map (max 0.0) rates }

    /// −log p(y | z), with derivatives by finite differences. Negative curvature counts as none.
    let private custom (logDensity: float[] -> float) (predicted: float[]) : Penalty =
        let size = predicted.Length
        let cost = PlainMapping(size, 1, "The log density", fun z -> [| -(logDensity z) |])
        let root =
            lazy
                (let hessian = Mapping.hessiansAlong (Mat.identity size) predicted cost |> Array.exactlyOne
                 Mapping.requireFinite "The log density's curvature" hessian.Data |> ignore
                 let eigen = (Border.toMatrix hessian).Evd Symmetricity.Symmetric
                 Mat.init size size (fun k j -> sqrt (max eigen.EigenValues[k].Real 0.0) * eigen.EigenVectors[j, k]))
        { new Penalty() with
            member _.Cost = -(logDensity predicted)
            member _.Slope = cost.Adjoint(predicted, [| 1.0 |])
            member _.Weigh(changes) = Mat.times root.Value changes
            member _.WeighTransposed(weighted) = Mat.transposeTimesVector root.Value weighted
            member _.ErrorVariances = Array.create size nan

            member _.Residual =
                Check.refuse
                    "observation"
                    "This method needs Gaussian errors or counts. For an error model of your own, use L-BFGS." }

    /// The term of an observation with no missing value, as a function of the prediction.
    let ofObservation (kind: CountCurvature) (observation: Observation) : float[] -> Penalty =
        let values = observation.Parts.Values
        match observation.Parts.Errors with
        | Errors.Gaussian _ -> gaussian observation (WeightSpace.definiteNoise observation)
        | Errors.Custom logDensity -> custom (logDensity values)
        | Errors.Shaped _ -> Check.refuse "observation" "This method does not take errors with parameters."
        | Errors.Poisson ->
            let least (y: float) = if y = 0.0 then 0.0 else SpecialFunctions.GammaLn(y + 1.0) + y - y * Math.Log y
            poisson kind values (Array.sumBy least values)

    /// Whether a positive count has a rate at which its cost is not the true one.
    let isUnexplained (observation: Observation) (rates: float[]) : bool =
        observation.Parts.Errors.IsPoisson
        && Array.exists2 (fun y z -> y > 0.0 && z < LeastRate) observation.Parts.Values rates

    /// What the cost leaves out of −log p(y | z).
    let normalization (observation: Observation) : float =
        match observation.Parts.Errors with
        | Errors.Gaussian _ ->
            0.5
            * (float observation.Size * CovarianceOps.LogTwoPi + CovarianceOps.logDeterminant observation.Noise)
        | _ -> 0.0
