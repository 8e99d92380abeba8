namespace FunctionalDa.Mpi

open System
open System.Runtime.InteropServices
open FunctionalDa

/// Digests of the arguments on which the ranks must agree.
module internal Digest =
    let ofKey (key: Key) : int64 = int64 (key.High ^^^ key.Low)

    let ofValues (values: float[]) : int64 =
        let bits = MemoryMarshal.Cast<float, uint64>(ReadOnlySpan values)
        let mutable digest = uint64 values.Length
        for i in 0 .. bits.Length - 1 do
            digest <- Numerics.BitOperations.RotateLeft((digest ^^^ bits[i]) * Bits.Golden, 29)
        int64 digest

/// Work on whole states, which is divided by member.
module internal ByMember =
    /// `work first share` gives the `rows` results of each of this rank's members, out of `count`. Some have none.
    let computeIn
        (manner: Manner)
        (world: World)
        (step: string, arguments: int64 list)
        (rows: int)
        (count: int)
        (work: int -> int -> Mat)
        =
        let members = world.Divide count
        let first, share = members.Firsts[world.Rank], members.Counts[world.Rank]
        world.Together(
            step,
            int64 rows :: int64 count :: arguments,
            manner,
            fun () -> if share = 0 then Mat.zeros rows 0 else work first share
        )

    let compute: World -> string * int64 list -> int -> int -> (int -> int -> Mat) -> Mat = computeIn Manner.Prompt

    /// Runs work on the members from `first` on, so that a failure names the member's place in the whole ensemble.
    let numberedFrom (first: int) (work: unit -> Mat) : Mat =
        try
            work ()
        with :? AssimilationException as error when error.Member.HasValue ->
            raise (Fail.inMember (first + error.Member.Value) error)

/// This rank's variables, of `size` in all.
[<Sealed>]
type internal RankShare(world: World, size: int) =
    /// Some members of these variables, as an ensemble that knows its place.
    member this.Holding(members: Mat) : Ensemble = Ensemble(members, Layout.Share this)

    interface IShare with
        member _.First = world.Divide(size).Firsts[world.Rank]
        member _.WholeSize = size

        member _.OfMembers(count, make) =
            ByMember.compute world ("drawing members", []) size count make |> Exchange.toRows world count

        member _.Join(values) =
            world.Data.Concatenate(world.Together("joining values", [ int64 size ], fun () -> values))

/// A mapping of members that every rank holds. Each maps its share, and all get every result.
[<Sealed>]
type internal DividedMapping(world: World, inner: Mapping) =
    inherit Mapping(inner.Inputs, inner.Outputs)

    override _.IsLinear = inner.IsLinear
    override _.IsDifferenced = inner.IsDifferenced
    override _.IsPlain = false
    override _.Picked = inner.Picked
    override _.Sites = inner.Sites
    override _.Apply(x) = inner.Apply x
    override _.Tangent(x, directions) = inner.Tangent(x, directions)
    override _.Jacobian(x) = inner.Jacobian x
    override _.Adjoint(x, weights) = inner.Adjoint(x, weights)
    override _.Curvature(x, first, second) = inner.Curvature(x, first, second)

    override _.ApplyColumns(members) =
        // Single members are run from many threads, as when a failed one is sought.
        if members.Columns = 1 then
            inner.ApplyColumns members
        else
            let step = "running the members", [ Digest.ofValues members.Data ]
            ByMember.computeIn Manner.Patient world step inner.Outputs members.Columns (fun first share ->
                let own () = inner.ApplyColumns(Mat.columnRange first share members)
                let number = Noise.firstMember.Value |> Option.map ((+) first)
                ByMember.numberedFrom first (fun () -> Noise.firstMember.Within(number, own)))
            |> Mat.transpose
            |> Exchange.allRows world
            |> Mat.transpose
