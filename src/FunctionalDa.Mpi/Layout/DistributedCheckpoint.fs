namespace FunctionalDa.Mpi

open System
open FunctionalDa
open FunctionalDa.IO

/// Passes an ensemble between the ranks and a file on rank 0, a band of variables at a time.
module internal Bands =
    /// The first variable of each band, and the number in it.
    let private over (size: int) (count: int) : (int * int) list =
        let height = max 1 ((1 <<< 18) / count)
        [ for top in 0..height .. size - 1 -> top, min height (size - top) ]

    /// `write` is called on rank 0 alone.
    let collect (ensemble: DistributedEnsemble) (write: float[] -> unit) : unit =
        let world = ensemble.World
        for top, height in over ensemble.Size ensemble.Count do
            let wanted = if world.Rank = 0 then [| top .. top + height - 1 |] else Array.empty
            let band = Exchange.fetchRows world (world.Divide ensemble.Size) wanted ensemble.Local.Members
            if world.Rank = 0 then
                write band.Data

    /// `read` fills a band, and is called on rank 0 alone.
    let deal (world: World) (size: int) (count: int) (read: float[] -> unit) : Mat =
        let variables = world.Divide size
        let first, share = variables.Firsts[world.Rank], variables.Counts[world.Rank]
        let own = Mat.Uninitialized(share, count)
        for top, height in over size count do
            let held = Partition(Array.init world.Size (fun rank -> if rank = 0 then height else 0))
            let band = Mat.Uninitialized(held.Counts[world.Rank], count)
            if world.Rank = 0 then
                read band.Data
            let start, stop = max top first, min (top + height) (first + share)
            let rows = Exchange.fetchRows world held [| start - top .. stop - top - 1 |] band
            if start < stop then
                rows.Data.CopyTo(own.Data, (start - first) * count)
        own

/// Checkpoints of a run over MPI. The file is the one that a local run would save, so a run resumes on any number of
/// ranks, or locally. Only rank 0 opens it, and no rank holds more than its share and a band of a few megabytes.
[<AbstractClass; Sealed>]
type DistributedCheckpoint =
    /// Saves the state, or leaves the previous file whole. `method` names the method, and whatever else must be the
    /// same to resume.
    static member Save(path: string, method: string, state: FilterState<DistributedEnsemble>) : unit =
        Check.notNull "state" state
        let ensemble = state.Belief
        let kind = if ensemble.Learnt.IsSome then "inflated ensemble" else "ensemble"
        let write (writer: FieldWriter) =
            writer.Count ensemble.Size
            writer.Count ensemble.Count
            writer.Integer(int64 ensemble.Size * int64 ensemble.Count)
            Bands.collect ensemble writer.Run
            writer.Count ensemble.Size
            writer.Count 1
            ensemble.Learnt |> Option.iter writer.Numbers
        ensemble.World.AsOne(
            "saving a checkpoint",
            fun () ->
                if ensemble.World.Rank = 0 then
                    let streamed = FilterState(state.Key, state.Cycles, state.Time, StreamedBelief(kind, write))
                    Checkpoint(method).With(streamed).Save path
                else
                    Bands.collect ensemble ignore
        )

    /// Reads the state of an ensemble run of a model of `size` variables. It refuses a file that is damaged, or was
    /// made with another method or size.
    static member Load(world: World, path: string, method: string, size: int) : FilterState<DistributedEnsemble> =
        Check.notNull "world" world
        Check.atLeast "size" 1 size
        let step = "loading a checkpoint"
        let fromRoot (values: float[]) = world.Data.Concatenate(world.Together(step, [ int64 size ], fun () -> values))
        // Rank 0 gives what it has read, and the others nothing.
        let deal (count: float[]) (read: float[] -> unit) = Bands.deal world size (int (fromRoot count).[0]) read
        let complete (own: Mat) (factors: float[]) =
            let learnt = Some(fromRoot factors) |> Option.filter (not << Array.isEmpty)
            DistributedEnsemble(world, size, Ensemble own, learnt)
        let place (words: int64[]) (belief: DistributedEnsemble) =
            let words = words |> Array.map BitConverter.Int64BitsToDouble |> fromRoot
            let bits (k: int) = BitConverter.DoubleToInt64Bits words[k]
            FilterState(Key(uint64 (bits 0), uint64 (bits 1)), bits 2, words[3], belief)
        let read (reader: FieldReader) : IBelief =
            let kind = reader.Text()
            if kind <> "ensemble" && kind <> "inflated ensemble" then
                Refuse.file path $"the checkpoint holds a belief of the kind {Refuse.quote kind}, not an ensemble."
            let rows = reader.Count 8
            if rows <> size then
                Refuse.file path $"the checkpoint is for a model of {rows} variables, not {size}."
            let count = reader.Count 8
            reader.Require(count >= 2 && reader.Integer() = int64 size * int64 count)
            let own = deal [| float count |] reader.Run
            reader.Require(reader.Count 0 = size && reader.Count 0 = 1)
            let factors = if kind = "ensemble" then Array.empty else reader.Numbers()
            reader.Require(kind = "ensemble" || factors.Length = 1 || factors.Length = size)
            complete own factors
        world.AsOne(
            step,
            fun () ->
                if world.Rank = 0 then
                    let state = Checkpoint.Load(path, method, read).State<DistributedEnsemble>(0, size)
                    let time = BitConverter.DoubleToInt64Bits state.Time
                    place [| int64 state.Key.High; int64 state.Key.Low; state.Cycles; time |] state.Belief
                else
                    place Array.empty (complete (deal Array.empty ignore) Array.empty)
        )
