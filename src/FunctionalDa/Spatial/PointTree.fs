namespace FunctionalDa

open System
open System.Runtime.CompilerServices

/// The points that a search found, with a number for each. One is reused for many searches.
[<Sealed>]
type internal Hits() =
    member val Count: int = 0 with get, set
    member val Indices: int[] = Array.zeroCreate 64 with get, set
    member val Values: float[] = Array.zeroCreate 64 with get, set

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Add(index: int, value: float) : unit =
        if this.Count = this.Indices.Length then
            this.Grow()
        this.Indices[this.Count] <- index
        this.Values[this.Count] <- value
        this.Count <- this.Count + 1

    member private this.Grow() : unit =
        this.Indices <- Array.append this.Indices this.Indices
        this.Values <- Array.append this.Values this.Values

/// A k-d tree over some rows of `points`, for finding all within a distance. An axis with a finite period wraps.
/// Columns beyond those that have a period are ignored.
[<Sealed>]
type internal PointTree(points: Mat, rows: int[], periods: float[]) =
    let dimensions = periods.Length
    let order = Array.copy rows
    let leaf = 16
    let nodes =
        2
        * int (Numerics.BitOperations.RoundUpToPowerOf2(uint32 (max 1 ((order.Length + leaf - 1) / leaf))))
    let centres, reaches = Array.zeroCreate<float>(nodes * dimensions), Array.zeroCreate<float>(nodes * dimensions)

    let rec build (keys: float[]) (node: int) (first: int) (count: int) : unit =
        let mutable widest = 0
        for axis in 0 .. dimensions - 1 do
            let mutable low, high = infinity, -infinity
            for k in first .. first + count - 1 do
                low <- min low points[order[k], axis]
                high <- max high points[order[k], axis]
            centres[node * dimensions + axis] <- low / 2.0 + high / 2.0
            reaches[node * dimensions + axis] <- (high - low) / 2.0 + 4.0 * Vec.Epsilon * max (abs low) (abs high)
            if reaches[node * dimensions + axis] > reaches[node * dimensions + widest] then
                widest <- axis
        if count > leaf then
            let mutable sorted = true
            for k in first .. first + count - 1 do
                keys[k] <- points[order[k], widest]
                sorted <- sorted && (k = first || keys[k - 1] <= keys[k])
            if not sorted then
                Array.Sort(keys, order, first, count)
            build keys (2 * node) first (count / 2)
            build keys (2 * node + 1) (first + count / 2) (count - count / 2)

    do
        if order.Length > 0 then
            build (Vec.uninitialized order.Length) 1 0 order.Length

    let ordered = (Mat.init order.Length dimensions (fun k axis -> points[order[k], axis])).Data

    /// The distance along one axis.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Gap(a: float, b: float, period: float) : float =
        let gap = abs (a - b)
        if gap <= 0.5 * period then gap else abs (gap - period * Math.Round(gap / period))

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.SquareToBox(node: int, x: ReadOnlySpan<float>) : float =
        let mutable toBox = 0.0
        for axis in 0 .. dimensions - 1 do
            let k = node * dimensions + axis
            let gap = PointTree.Gap(x[axis], centres[k], periods[axis]) - reaches[k]
            if gap > 0.0 then
                toBox <- toBox + gap * gap
        toBox

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.SquareTo(k: int, x: ReadOnlySpan<float>) : float =
        let mutable square = 0.0
        for axis in 0 .. dimensions - 1 do
            let gap = PointTree.Gap(x[axis], ordered[k * dimensions + axis], periods[axis])
            square <- square + gap * gap
        square

    member private this.Search(node: int, first: int, count: int, x: ReadOnlySpan<float>, limit: float, hits: Hits) =
        if this.SquareToBox(node, x) <= limit then
            if count > leaf then
                this.Search(2 * node, first, count / 2, x, limit, hits)
                this.Search(2 * node + 1, first + count / 2, count - count / 2, x, limit, hits)
            else
                for k in first .. first + count - 1 do
                    let square = this.SquareTo(k, x)
                    if square <= limit then
                        hits.Add(order[k], square)

    member private this.Least(node: int, first: int, count: int, x: ReadOnlySpan<float>, known: float) : float =
        let half = count / 2
        if this.SquareToBox(node, x) >= known then
            known
        elif count <= leaf then
            let mutable least = known
            for k in first .. first + count - 1 do
                least <- min least (this.SquareTo(k, x))
            least
        elif this.SquareToBox(2 * node, x) <= this.SquareToBox(2 * node + 1, x) then
            this.Least(2 * node + 1, first + half, count - half, x, this.Least(2 * node, first, half, x, known))
        else
            this.Least(2 * node, first, half, x, this.Least(2 * node + 1, first + half, count - half, x, known))

    /// The distance from x to the nearest row; infinite if there is none.
    member this.DistanceToNearest(x: ReadOnlySpan<float>) : float =
        if order.Length = 0 then infinity else sqrt (this.Least(1, 0, order.Length, x, infinity))

    /// Adds to `hits` the rows within `radius` of x, in no particular order, each with its squared distance.
    member this.Find(x: ReadOnlySpan<float>, radius: float, hits: Hits) : unit =
        if order.Length > 0 then
            this.Search(1, 0, order.Length, x, radius * radius, hits)
