namespace FunctionalDa.Mpi

/// Consecutive items divided among the ranks, in order. A rank may have none.
[<Sealed>]
type internal Partition(counts: int[]) =
    let bounds = Array.scan Checked.(+) 0 counts

    /// Whole blocks of items, as evenly as they go. The last block may be short.
    static member OfBlocks(total: int, block: int, ranks: int) : Partition =
        let blocks = (int64 total + int64 block - 1L) / int64 block
        let bound (rank: int) =
            int (min (int64 total) ((blocks * int64 rank + int64 ranks - 1L) / int64 ranks * int64 block))
        Partition(Array.init ranks (fun rank -> bound (rank + 1) - bound rank))

    static member Even(total: int, ranks: int) : Partition = Partition.OfBlocks(total, 1, ranks)

    member _.Total: int = bounds[counts.Length]
    member _.Counts: int[] = counts

    /// Each rank's first item, and then the total.
    member _.Firsts: int[] = bounds

    member _.Items(rank: int) : int[] = Array.init counts[rank] (fun i -> bounds[rank] + i)
    member _.Holds(rank: int, item: int) : bool = bounds[rank] <= item && item < bounds[rank + 1]

    member _.Owner(item: int) : int =
        let rec search (low: int) (high: int) =
            let middle = (low + high + 1) / 2
            if low = high then low
            elif bounds[middle] <= item then search middle high
            else search low (middle - 1)
        search 0 (counts.Length - 1)

    /// The same division, with `width` elements for each item.
    member _.Times(width: int) : Partition = Partition(counts |> Array.map (Checked.(*) width))
