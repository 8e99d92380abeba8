namespace FunctionalDa

/// A diffuse start while the data determine it badly, after de Jong (1991): x = Centre + Aᵀ δ + N(0, Finite), where
/// nothing is known of δ but `Evidence`. The mean and covariance of x may then be so large, as when a few days must
/// tell yearly harmonics apart, that a filter which carried them would lose every digit. These parts stay moderate.
[<NoEquality; NoComparison>]
type internal DiffuseStart =
    {
        Centre: float[]
        Finite: Covariance
        /// A, with a row for each element of δ.
        Loadings: Mat
        /// The largest terms that have gone into each element of A.
        Sizes: Mat
        Evidence: Echelon
        /// For each element of δ, the deviations by which it moved the last values that saw it; 0 if none has.
        Reach: float[]
        /// The forecasts and analyses so far, as far as they matter to rounding.
        Steps: int
    }

/// What a Gaussian keeps of how it was made. Most have none.
[<Sealed; AllowNullLiteral>]
type internal Lineage(directions: Mat, inflation: float, start: DiffuseStart option, magnitudes: float[]) =
    /// Independent rows along which nothing is known, or null.
    member _.Directions: Mat = if isNull directions || directions.Rows = 0 then null else directions

    /// The factor by which the forecast inflated each step. The smoother retraces it.
    member _.Inflation: float = inflation

    /// The parts from which a linear filter goes on, if the moments would lose digits.
    member _.Start: DiffuseStart option = start

    /// Once something is known exactly, the largest terms that have gone into each element of the mean; else null.
    /// They tell a contradiction from rounding.
    member _.Magnitudes: float[] = magnitudes
