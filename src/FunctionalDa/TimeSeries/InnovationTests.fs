namespace FunctionalDa

open System
open MathNet.Numerics
open MathNet.Numerics.LinearAlgebra

/// Tests of one observed value's innovations, each divided by its expected deviation. Under the right model they are
/// independent, with mean 0 and variance 1. A p-value is the chance of a departure as large under that model, and NaN
/// with too few innovations. Only sums are kept, so a run of any length takes the same memory.
[<Sealed>]
type InnovationTests
    private
    (count: int64, sum: float, squares: float, recent: float[], pairs: float[], ends: float[], products: float[]) =
    let n = float count
    let mean = sum / n

    let correlation (k: int) =
        if pairs[k] = 0.0 then
            nan
        else
            (products[k] - mean * ends[k] + pairs[k] * mean * mean) / (squares - sum * mean)

    /// Those of the lags that the test uses: its law holds only for lags far shorter than the series.
    let tested () = [| 0 .. int (min (int64 pairs.Length) (count / 4L)) - 1 |] |> Array.filter (fun k -> pairs[k] > 0.0)

    let chiSquaredAbove (degrees: float) (x: float) =
        if degrees < 1.0 || Double.IsNaN x then nan
        elif x = infinity then 0.0
        else SpecialFunctions.GammaUpperRegularized(0.5 * degrees, 0.5 * x)

    /// No innovations yet. Autocorrelations will be kept at lags from 1 to `lags`: 10 is usual, or two periods of a season.
    new(lags: int) =
        Check.atLeast "lags" 1 lags
        let zeros = Array.zeroCreate lags
        InnovationTests(0L, 0.0, 0.0, Array.create lags nan, zeros, zeros, zeros)

    /// With more innovations, in deviations and in order. NaN is a step that has none.
    member _.Add(innovations: ReadOnlySpan<float>) : InnovationTests =
        let lags = recent.Length
        let z = Array.append recent (innovations.ToArray())
        let pairs, ends, products = Array.copy pairs, Array.copy ends, Array.copy products
        let mutable count, sum, squares = count, sum, squares
        for t in lags .. z.Length - 1 do
            if not (Double.IsNaN z[t]) then
                count <- count + 1L
                sum <- sum + z[t]
                squares <- squares + z[t] * z[t]
                for k in 0 .. lags - 1 do
                    let earlier = z[t - k - 1]
                    if not (Double.IsNaN earlier) then
                        pairs[k] <- pairs[k] + 1.0
                        ends[k] <- ends[k] + (z[t] + earlier)
                        products[k] <- products[k] + z[t] * earlier
        InnovationTests(count, sum, squares, z[z.Length - lags ..], pairs, ends, products)

    /// The number of innovations.
    member _.Count: int64 = count

    /// Their mean. Above 0, the forecasts are too low.
    member _.Mean: float = mean

    /// Of the mean against 0, on both sides.
    member _.MeanPValue: float = chiSquaredAbove (min n 1.0) (sum * mean)

    /// The mean of their squares. Above 1, the forecasts' intervals are too narrow.
    member _.MeanSquare: float = squares / n

    /// Of the mean square against 1, on both sides.
    member _.SizePValue: float =
        // With many innovations the cube root is normal (Wilson and Hilferty), and the exact series is slow.
        let above =
            if n < 1e5 then
                chiSquaredAbove n squares
            else
                0.5 * SpecialFunctions.Erfc((Math.Cbrt(squares / n) - 1.0 + 2.0 / (9.0 * n)) * 1.5 * sqrt n)
        2.0 * min above (1.0 - above)

    /// At lags 1, 2 and so on. It is NaN where no two innovations lie so far apart.
    member _.Autocorrelations: Vector<float> = Border.toVector (Array.init pairs.Length correlation)

    /// The number of lags in the Ljung–Box test: those asked for, up to a quarter of the count.
    member _.Lags: int = (tested ()).Length

    /// The statistic of Ljung and Box, n (n + 2) Σ rₖ² / nₖ, where nₖ pairs lie k steps apart.
    member _.LjungBox: float =
        match tested () with
        | [||] -> nan
        | lags -> n * (n + 2.0) * (lags |> Array.sumBy (fun k -> correlation k * correlation k / pairs[k]))

    /// Of that statistic, with a degree of freedom for each lag. After a fit it errs on the model's side.
    member this.LjungBoxPValue: float = chiSquaredAbove (float this.Lags) this.LjungBox

    /// The three tests.
    override this.ToString() : string =
        let test (name: string) (value: float) (p: float) =
            FormattableString.Invariant $"{name} {value:G3} (p = {p:G2})"
        String.Join(
            ", ",
            test "mean" mean this.MeanPValue,
            test "mean square" this.MeanSquare this.SizePValue,
            test "Ljung–Box" this.LjungBox this.LjungBoxPValue
        )
