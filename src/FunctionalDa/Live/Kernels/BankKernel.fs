namespace FunctionalDa

#nowarn "9"

open System
open Microsoft.FSharp.NativeInterop

/// How a bank stores its tracks. A cell holds one number of 16 tracks, a block all their cells, and a page 4 blocks.
/// The cells are the time, which is NaN where there is no track; the mean; and the rows, from the diagonal on, of a
/// unit upper triangular L, with D in place of the diagonal, for P = Lᵀ D L.
module internal Cells =
    [<Literal>]
    let Lanes = 16

    [<Literal>]
    let PerPage = 64

    [<Literal>]
    let MostTracks = 16_777_216

    let count (n: int) : int = 1 + n + n * (n + 1) / 2

    /// Element (k, j) of L is the cell `row n k + j`.
    let inline row (n: int) (k: int) : int = 1 + n + k * n - (k * (k + 1) >>> 1)

    /// The place of a track's first cell in its page.
    let inline place (cells: int) (track: int) : int = (track &&& (PerPage - Lanes)) * cells + (track &&& (Lanes - 1))

    let inline at (p: nativeptr<float>) (cell: int) : nativeptr<float> = p +> cell * Lanes
    let inline set (p: nativeptr<float>) (cell: int) (lane: int) (x: float) : unit = NativePtr.set (at p cell) lane x
    let inline fill (p: nativeptr<float>) (cell: int) (x: float) : unit =
        Span<float>(NativePtr.toVoidPtr (at p cell), Lanes).Fill x

    /// Empties the place of a track. Its numbers stay harmless, since its lane is still computed.
    let vacate (n: int) (page: float[]) (place: int) : unit =
        for cell in 0 .. count n - 1 do
            page[place + cell * Lanes] <- if cell = 0 then nan else 0.0
        for k in 0 .. n - 1 do
            page[place + (row n k + k) * Lanes] <- 1.0

/// Both Kalman steps for the tracks of a block at once, on the factors of Bierman and Thornton. They are as stable as a
/// square root, and take no roots and no branches. A lane that is idle keeps its bits, and no lane affects another.
/// `memory` is zeroed, and has `Length` cells, for n variables and m values.
[<Sealed>]
type internal BankKernel(n: int, m: int, memory: nativeptr<float>) =
    let states, step = n, memory
    let moving = Cells.at step (2 * n * n + n + 1)
    let columns = Cells.at moving 1
    let weights = Cells.at columns (2 * n * n)
    let spare = Cells.at weights (2 * n)
    let sensor = Cells.at spare (3 * n)
    let own = Cells.at sensor (m * (n + m + 1))
    let values = Cells.at own (m * (n + m + 1))
    let present = Cells.at values m
    let variances = Cells.at present m
    let distance = Cells.at variances m

    static member Length(n: int, m: int) : int = 4 * n * n + 6 * n + 2 * m * (n + m + 1) + 3 * m + 3

    /// The step x′ = F x + b with noise w Gᵀ G, for an upper triangular G: F by rows, b, G by rows, and w.
    member _.Step: nativeptr<float> = step

    /// 1 for a lane that takes the step, else 0.
    member _.Moving: nativeptr<float> = moving

    /// For each value: its row of H, its row of R, and its offset.
    member _.Sensor: nativeptr<float> = sensor

    /// The values, finite even where they are missing. They are overwritten.
    member _.Values: nativeptr<float> = values

    /// For each value, 1 or 0.
    member _.Present: nativeptr<float> = present

    /// The variance of each value, given those before it.
    member _.Variances: nativeptr<float> = variances

    /// The square of the Mahalanobis distance.
    member _.Distance: nativeptr<float> = distance

    /// Moves the lanes from `first` on, by weighted Gram–Schmidt on the columns of [L Fᵀ; G]. `used` lists the columns
    /// of each row of F that may not be zero.
    member _.Forecast<'V when 'V :> ISimd<'V>>(block: nativeptr<float>, first: int, used: int[][]) : unit =
        let n = states
        let track, step, columns, weights = block +> first, step +> first, columns +> first, weights +> first
        let weighted, mean = spare +> first, Cells.at spare (2 * n) +> first
        let inline get p cell = 'V.Load(Cells.at p cell)
        let inline put p cell (x: 'V) = 'V.Store(Cells.at p cell, x)
        for j in 0 .. n - 1 do
            let column, inputs = Cells.at columns (2 * n * j), used[j]
            let mutable x = get step (n * n + j)
            for k in 0 .. n - 1 do
                put column k ('V.Splat 0.0)
            for i in inputs do
                let f = get step (j * n + i)
                x <- 'V.Fma(f, get track (1 + i), x)
                for k in 0 .. i - 1 do
                    put column k ('V.Fma(f, get track (Cells.row n k + i), get column k))
                put column i ('V.Add(f, get column i))
            for k in 0..j do
                put column (n + k) (get step (n * n + n + k * n + j))
            put mean j x
            put weights j (get track (Cells.row n j + j))
            put weights (n + j) (get step (2 * n * n + n))
        let take = 'V.Load(moving +> first)
        let leave = 'V.Sub('V.Splat 1.0, take)
        // Adding zero leaves no −0, whose sign a later idle step could change.
        let inline keep cell (x: 'V) = put track cell ('V.Fma(take, x, 'V.Fma(leave, get track cell, 'V.Splat 0.0)))
        for k in 0 .. n - 1 do
            let column, row = Cells.at columns (2 * n * k), Cells.row n k
            let mutable d = 'V.Splat 0.0
            for i in 0 .. n + k do
                let element = get column i
                let v = 'V.Mul(get weights i, element)
                put weighted i v
                d <- 'V.Fma(v, element, d)
            keep (1 + k) (get mean k)
            keep (row + k) d
            let mutable vanished = 'V.Exceeds('V.Splat(Roundoff.Underflow * Roundoff.Underflow), d)
            if vanished <> 0u then
                put mean k d
                while vanished <> 0u do
                    Cells.set mean k (Numerics.BitOperations.TrailingZeroCount vanished) infinity
                    vanished <- vanished &&& (vanished - 1u)
                d <- get mean k
            let inverse = 'V.Div('V.Splat -1.0, d)
            for j in k + 1 .. n - 1 do
                let other = Cells.at columns (2 * n * j)
                let mutable cross = 'V.Splat 0.0
                for i in 0 .. n + k do
                    cross <- 'V.Fma(get weighted i, get other i, cross)
                let minus = 'V.Mul(cross, inverse)
                for i in 0 .. n + k do
                    put other i ('V.Fma(minus, get column i, get other i))
                keep (row + j) ('V.Sub('V.Splat 0.0, minus))

    /// Makes each lane's errors independent, by elimination among the values that it has, and gives the new sensor.
    member private _.Decorrelate<'V when 'V :> ISimd<'V>>(first: int) : nativeptr<float> =
        let width, given, own, values = n + m + 1, sensor +> first, own +> first, values +> first
        let inline get p cell = 'V.Load(Cells.at p cell)
        let inline put p cell (x: 'V) = 'V.Store(Cells.at p cell, x)
        for cell in 0 .. m * width - 1 do
            put own cell (get given cell)
        for j in 0 .. m - 1 do
            let inverse = 'V.Div('V.Sub('V.Splat 0.0, get (present +> first) j), get own (j * width + n + j))
            for i in j + 1 .. m - 1 do
                let factor = 'V.Mul(inverse, get own (j * width + n + i))
                for k in 0 .. n + m - 1 do
                    put own (i * width + k) ('V.Fma(factor, get own (j * width + k), get own (i * width + k)))
                put values i ('V.Fma(factor, get values j, get values i))
        own

    /// Conditions the lanes from `first` on, a value at a time. Value j reads no variable after `last[j]`. It returns
    /// a bit for each lane that is no longer finite.
    member this.Analyse<'V when 'V :> ISimd<'V>>
        (block: nativeptr<float>, first: int, last: int[], correlated: bool)
        : uint32 =
        let n, width = n, n + m + 1
        let track, values = block +> first, values +> first
        let cross, shift = spare +> first, Cells.at spare n +> first
        let inline get p cell = 'V.Load(Cells.at p cell)
        let inline put p cell (x: 'V) = 'V.Store(Cells.at p cell, x)
        for j in 0 .. m - 1 do
            let h = Cells.at sensor (j * width) +> first
            let mutable predicted = get h (width - 1)
            for i in 0 .. last[j] do
                predicted <- 'V.Fma(get h i, get track (1 + i), predicted)
            put values j ('V.Sub(get values j, predicted))
        let rows = if correlated then this.Decorrelate<'V> first else sensor +> first
        let mutable squares = 'V.Splat 0.0
        for i in 0 .. n - 1 do
            put shift i squares
        for j in 0 .. m - 1 do
            let h, seen, top = Cells.at rows (j * width), get (present +> first) j, last[j]
            let mutable total = get h (n + j)
            let mutable inverse = 'V.Div('V.Splat 1.0, total)
            let mutable residual = get values j
            for i in top + 1 .. n - 1 do
                put cross i ('V.Splat 0.0)
            for k in top .. -1 .. 0 do
                let row = Cells.at track (Cells.row n k)
                let mutable f = get h k
                residual <- 'V.Sub(residual, 'V.Mul(f, get shift k))
                for i in k + 1 .. top do
                    f <- 'V.Fma(get row i, get h i, f)
                f <- 'V.Mul(f, seen)
                let v, pull = 'V.Mul(get row k, f), 'V.Mul(f, inverse)
                let before = 'V.Mul(total, seen)
                total <- 'V.Fma(v, f, total)
                inverse <- 'V.Div('V.Splat 1.0, total)
                put row k ('V.Mul(get row k, 'V.Fma(before, inverse, 'V.Sub('V.Splat 1.0, seen))))
                for i in k + 1 .. n - 1 do
                    let element, sum = get row i, get cross i
                    put row i ('V.Sub(element, 'V.Mul(pull, sum)))
                    put cross i ('V.Fma(v, element, sum))
                put cross k v
            residual <- 'V.Mul(residual, seen)
            let gain = 'V.Mul(residual, inverse)
            squares <- 'V.Fma(gain, residual, squares)
            put (variances +> first) j total
            for i in 0 .. n - 1 do
                put shift i ('V.Fma(gain, get cross i, get shift i))
        'V.Store(distance +> first, squares)
        let mutable size = 'V.Splat 0.0
        for i in 0 .. n - 1 do
            let x = 'V.Add(get track (1 + i), get shift i)
            put track (1 + i) x
            size <- 'V.Add(size, 'V.Add('V.Abs x, get track (Cells.row n i + i)))
        'V.Exceeds(size, 'V.Splat Double.MaxValue) <<< first

    /// Takes the step in every lane that is moving.
    member this.Forecast(block: nativeptr<float>, used: int[][]) : unit =
        if fitsWide Cells.Lanes then
            this.Forecast<Twice<Wide>>(block, 0, used)
        else
            for first in 0 .. 2 * Numerics.Vector<float>.Count .. Cells.Lanes - 1 do
                this.Forecast<Twice<Narrow>>(block, first, used)

    /// Analyses every lane, and returns a bit for each that is no longer finite.
    member this.Analyse(block: nativeptr<float>, last: int[], correlated: bool) : uint32 =
        if fitsWide Cells.Lanes then
            this.Analyse<Twice<Wide>>(block, 0, last, correlated)
        else
            let mutable failed = 0u
            for first in 0 .. 2 * Numerics.Vector<float>.Count .. Cells.Lanes - 1 do
                failed <- failed ||| this.Analyse<Twice<Narrow>>(block, first, last, correlated)
            failed
