namespace FunctionalDa

/// How a correlation falls with r, the distance in correlation lengths.
type CorrelationShape =
    /// exp(−r²/2), for very smooth errors.
    | Gaussian = 0
    /// exp(−r), for rough errors.
    | Exponential = 1
    /// (1 + r) exp(−r), the second-order autoregressive function, which lies between the two.
    | Soar = 2

/// Background covariances for regular grids, as square-root operators whose memory and time grow with the grid's size
/// alone. The correlation of two points is the product of their correlations along each axis.
[<AbstractClass; Sealed>]
type GridCovariance =
    static member private Axis(correlation: CorrelationShape, length: int, wraps: bool, scale: float) : AxisRoot =
        Check.atLeast "shape" 1 length
        Check.positive "lengths" scale
        if scale > 100.0 * float length then
            Check.refuse "lengths" $"A correlation length of {scale} points is far beyond its axis of {length}."
        let falloff, reach =
            match correlation with
            | CorrelationShape.Gaussian -> (fun r -> exp (-0.5 * r * r)), 9.0
            | CorrelationShape.Exponential -> (fun r -> exp -r), 37.0
            | CorrelationShape.Soar -> (fun r -> (1.0 + r) * exp -r), 41.0
            | _ -> Check.refuse "correlation" $"{correlation} is not a correlation shape."
        AxisRoot.create (fun distance -> falloff (distance / scale)) (reach * scale) length wraps

    static member private Count(shape: int[]) : int =
        Check.notNull "shape" shape
        Check.atLeast "shape" 1 shape.Length
        shape |> Array.iter (Check.atLeast "shape" 1)
        shape |> Array.reduce (fun count length -> Mat.Length(count, length))

    /// A grid whose last axis varies fastest in the state, as in `Domain.Grid`, with a variance for each point.
    /// `lengths` holds each axis's correlation length, in points. A periodic axis adds up the correlations of both
    /// ways round, which matters only for a length near the period.
    static member Create
        (correlation: CorrelationShape, shape: int[], periodic: bool[], lengths: float[], variances: float[])
        : Covariance =
        let size = GridCovariance.Count shape
        Check.notNull "periodic" periodic
        Check.notNull "lengths" lengths
        Check.size "periodic" periodic.Length "that of shape" shape.Length
        Check.size "lengths" lengths.Length "that of shape" shape.Length
        let own = Covariance.Diagonal(variances).Variances
        Check.size "variances" own.Length "the number of points" size
        let deviations = Array.map sqrt own
        let roots =
            shape
            |> Array.mapi (fun k length -> GridCovariance.Axis(correlation, length, periodic[k], lengths[k]))
        let rank = GridCovariance.Count(Array.map AxisRoot.inputs roots)
        let times = AxisRoot.applyAll false roots >> Mat.scaleRows deviations
        let transposed (x: float[]) = (AxisRoot.applyAll true roots (Mat.ofColumn (Array.map2 (*) deviations x))).Data
        Covariance(size, CovarianceForm.Implicit(ProductMapping(rank, size, times, transposed), lazy own))

    /// The same, with one variance for every point.
    static member Create
        (correlation: CorrelationShape, shape: int[], periodic: bool[], lengths: float[], variance: float)
        : Covariance =
        Check.nonNegative "variance" variance
        GridCovariance.Create(correlation, shape, periodic, lengths, Array.create (GridCovariance.Count shape) variance)
