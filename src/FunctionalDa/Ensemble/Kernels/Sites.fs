namespace FunctionalDa

open System
open System.Collections.Generic

/// The variables first .. first + count − 1 of a domain, grouped by position. One local analysis serves a whole group.
[<Sealed>]
type internal Sites(positions: Mat, first: int, count: int) =
    /// The same for −0 and 0, and for every NaN.
    let bits (row: int) (axis: int) : int64 =
        let x = positions[row, axis]
        if Double.IsNaN x then -1L else BitConverter.DoubleToInt64Bits(x + 0.0)

    let starts, rows, depths =
        let samePlace =
            { new IEqualityComparer<int> with
                member _.Equals(a, b) =
                    let mutable same = true
                    for axis in 0 .. positions.Columns - 1 do
                        same <- same && bits a axis = bits b axis
                    same

                member _.GetHashCode(row) =
                    let mutable hash = 0UL
                    for axis in 0 .. positions.Columns - 1 do
                        hash <- Bits.mix (hash + Bits.Golden + uint64 (bits row axis))
                    int hash }
        let known, sizes = Dictionary<int, int>(samePlace), ResizeArray<int>()
        let siteOf = Array.zeroCreate count
        for i in 0 .. count - 1 do
            if not (known.TryGetValue(first + i, &siteOf[i])) then
                siteOf[i] <- sizes.Count
                known[first + i] <- sizes.Count
                sizes.Add 0
            sizes[siteOf[i]] <- sizes[siteOf[i]] + 1
        let depths = sizes.ToArray()
        let starts = Array.scan (+) 0 depths
        let rows, next = Array.zeroCreate count, Array.copy starts
        for i in 0 .. count - 1 do
            rows[next[siteOf[i]]] <- i
            next[siteOf[i]] <- next[siteOf[i]] + 1
        let mutable site = 0
        for row in 0 .. positions.Rows - 1 do
            if (row < first || row >= first + count) && known.TryGetValue(row, &site) then
                depths[site] <- depths[site] + 1
        starts, rows, depths

    member _.Count: int = depths.Length

    /// The variables, counted from `first`, site by site.
    member _.Rows: int[] = rows

    /// Where a site's variables begin in `Rows`.
    member _.Start(site: int) : int = starts[site]

    /// How many of a site's variables are in `Rows`.
    member _.Size(site: int) : int = starts[site + 1] - starts[site]

    /// How many variables of the whole domain lie at a site. It is the same however the domain is divided.
    member _.Depth(site: int) : int = depths[site]

    member _.Position(site: int) : ReadOnlySpan<float> = positions.Row(first + rows[starts[site]])
