namespace FunctionalDa

open MathNet.Numerics.LinearAlgebra

/// How a system passes between its modes. In each matrix the row is the mode that it leaves, and the column the mode
/// that it enters.
[<Sealed>]
type Switching private (count: int, over: float -> Mat) =
    static let square (name: string) (a: Mat) : Mat =
        Check.atLeast name 1 a.Rows
        Check.size name a.Columns "in columns its rows" a.Rows
        a

    static let stochastic (a: Mat) : Mat = Mat.scaleRows (Array.init a.Rows (fun i -> 1.0 / Array.sum (Mat.row i a))) a

    static let perCycle (given: Mat) : Switching =
        let n = (square "probabilities" given).Rows
        let row i =
            Mixing.probabilities "probabilities" $"The chances in row {i}, of leaving mode {i}," (Mat.row i given)
        let matrix = Mat(n, n, Array.collect row [| 0 .. n - 1 |])
        Switching(n, fun _ -> matrix)

    /// exp(A t), by a series in A + λ I and then by squaring. No term is negative, so a small chance keeps its digits.
    static let atRates (given: Mat) : Switching =
        let n = (square "rates" given).Rows
        let between = Mat.init n n (fun i j -> if i = j then 0.0 else given[i, j])
        between.Data |> Array.iter (Check.nonNegative "rates")
        let leaving = Array.init n (fun i -> Array.sum (Mat.row i between))
        for i in 0 .. n - 1 do
            if given[i, i] <> 0.0 && abs (given[i, i] + leaving[i]) > 1e-6 * leaving[i] then
                Check.refuse
                    "rates"
                    $"The diagonal must be 0 or minus the sum of its row's rates, but is {given[i, i]} in row {i}. For probabilities, use Switching.PerCycle."
        let fastest = Array.max leaving
        let shifted = Mat.add between (Mat.ofDiagonal (leaving |> Array.map (fun rate -> fastest - rate)))
        let rec over (duration: float) : Mat =
            if fastest * duration > 0.5 then
                let half = over (0.5 * duration)
                stochastic (Mat.times half half)
            else
                let horner k sum = Mat.addToDiagonal 1.0 (Mat.scale (duration / float k) (Mat.times shifted sum))
                stochastic (List.foldBack horner [ 1 .. 14 + n ] (Mat.identity n))
        Switching(n, over)

    /// The chances in each forecast, however long it is. Each row sums to 1.
    static member PerCycle(probabilities: float[,]) : Switching =
        perCycle (Border.ofArray2D "probabilities" probabilities)

    /// The chances in each forecast, however long it is. Each row sums to 1.
    static member PerCycle(probabilities: Matrix<float>) : Switching =
        perCycle (Border.ofMatrix "probabilities" probabilities)

    /// The switches per unit of time, for irregular intervals. A mode that lasts τ on average is left at the rate 1/τ.
    /// The diagonal may be 0.
    static member AtRates(rates: float[,]) : Switching = atRates (Border.ofArray2D "rates" rates)

    /// The switches per unit of time, for irregular intervals. The diagonal may be 0.
    static member AtRates(rates: Matrix<float>) : Switching = atRates (Border.ofMatrix "rates" rates)

    /// The number of modes.
    member _.Count: int = count

    /// The chances over a time. Not to be changed.
    member internal _.Over(duration: float) : Mat = over duration
