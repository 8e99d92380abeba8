namespace FunctionalDa

open MathNet.Numerics

/// Which curvature a minimizer gives to a count y with the rate z.
[<RequireQualifiedAccess>]
type internal CountCurvature =
    /// Fisher's information 1/z, which is exact when the rate is the exponential of the unknowns.
    | Expected
    /// y/z², which is exact when the rate is linear in the unknowns. A count of zero gets 1/z instead of nothing.
    | Observed

/// −log p(y) for one count, with its derivatives. It is made finite for every rate, so that a minimizer can return
/// from those that are not positive.
module internal CountCost =
    /// Below this rate, the cost of a positive count goes on along a steep line.
    [<Literal>]
    let LeastRate = 1e-60

    /// The line has the slope that the true cost has at this rate. A steeper one would defeat a line search.
    [<Literal>]
    let private SteepRate = 1e-12

    /// For a count of zero, a parabola of this width stops the rate from falling below zero.
    [<Literal>]
    let private Wall = 1e-6

    /// The parabola's cost and slope.
    let wall (z: float) : struct (float * float) =
        let below = min z 0.0
        struct (0.5 * below * below / Wall, below / Wall)

    /// Poisson's cost z − y log z above its value at z = y, with its slope and the curvature for a minimizer.
    let poisson (kind: CountCurvature) (y: float) (z: float) : struct (float * float * float) =
        let deviance (rate: float) = y * (rate / y - 1.0 - log (rate / y))
        if y = 0.0 then
            let struct (cost, slope) = wall z
            struct (z + cost, 1.0 + slope, 1.0 / max z Wall)
        elif z < LeastRate then
            let slope = 1.0 - y / SteepRate
            struct (deviance LeastRate + slope * (z - LeastRate), slope, slope / (z - y))
        else
            struct (deviance z, (z - y) / z, (if kind.IsExpected then 1.0 / z else y / z / z))

    /// log y! + z − y log z at z = y. It is kept apart so that large counts lose no digits.
    let leastPoisson (y: float) : float = if y = 0.0 then 0.0 else SpecialFunctions.GammaLn(y + 1.0) + y - y * log y

    /// The rate at which the true cost is taken.
    let admitted (y: float) (z: float) : float = max z (if y = 0.0 then 0.0 else LeastRate)

    /// The same three for a negative binomial count, with the whole cost.
    let negativeBinomial
        (kind: CountCurvature)
        (y: float)
        (z: float)
        (dispersion: float)
        : struct (float * float * float) =
        let mean = admitted y z
        let struct (cost, slope, curvature), struct (inside, _, _) = poisson kind y z, poisson kind y mean
        let share = dispersion / (dispersion + mean)
        struct (cost - inside - ErrorFamily.negativeBinomial y mean dispersion, share * slope, share * curvature)

    /// ψ(x + y) − ψ(x) and ψ′(x + y) − ψ′(x), by the recurrence and then the asymptotic series.
    let rec private digammaRise (y: float) (x: float) : struct (float * float) =
        if x < 20.0 then
            let struct (first, second) = digammaRise y (x + 1.0)
            struct (first + y / (x * (x + y)), second + 1.0 / (x + y) / (x + y) - 1.0 / x / x)
        else
            let rise (series: float[]) =
                Polynomial.Evaluate(1.0 / (x + y), series) - Polynomial.Evaluate(1.0 / x, series)
            struct (SpecialFunctions.Log1p(y / x)
                    + rise [| 0.0; -0.5; -1.0 / 12.0; 0.0; 1.0 / 120.0; 0.0; -1.0 / 252.0 |],
                    rise [| 0.0; 1.0; 0.5; 1.0 / 6.0; 0.0; -1.0 / 30.0; 0.0; 1.0 / 42.0 |])

    /// The first and second derivatives of the negative binomial cost by its dispersion.
    let byDispersion (y: float) (mean: float) (dispersion: float) : struct (float * float) =
        let struct (first, second), sum = digammaRise y dispersion, mean + dispersion
        struct (SpecialFunctions.Log1p(mean / dispersion) - first + (y - mean) / sum,
                -second - mean / (dispersion * sum) - (y - mean) / sum / sum)
