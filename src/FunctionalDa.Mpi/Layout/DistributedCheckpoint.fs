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
        if ensemble.Learnt.IsSome then
            Check.refuse "state" "A checkpoint cannot hold adaptive inflation."
        let write (writer: FieldWriter) =
            writer.Count ensemble.Size
            writer.Count ensemble.Count
            writer.Integer(int64 ensemble.Size * int64 ensemble.Count)
            Bands.collect ensemble writer.Run
            writer.Count ensemble.Size
            writer.Count 1
        ensemble.World.AsOne(
            "saving a checkpoint",
            fun () ->
                if ensemble.World.Rank = 0 then
                    let streamed = FilterState(state.Key, state.Cycles, state.Time, StreamedBelief("ensemble", write))
                    Checkpoint(method).With(streamed).Save path
                else
                    Bands.collect ensemble ignore
        )

    /// Reads the state of an ensemble run of a model of `size` variables. It refuses a file that is damaged, or was
    /// made with another method or size.
    static member Load(world: World, path: string, method: string, size: int) : FilterState<DistributedEnsemble> =
        Check.notNull "world" world
        Check.atLeast "size" 1 size
        let fromRoot (values: unit -> int64[]) : int64[] =
            world.Together("loading a checkpoint", [ int64 size ], fun () -> if world.Rank = 0 then values () else [||])
            |> Array.map BitConverter.Int64BitsToDouble
            |> world.Data.Concatenate
            |> Array.map BitConverter.DoubleToInt64Bits
        let receive (count: unit -> int) (read: float[] -> unit) : DistributedEnsemble =
            let members = int (fromRoot(fun () -> [| int64 (count ()) |])[0])
            DistributedEnsemble(world, size, Ensemble(Bands.deal world size members read))
        let read (reader: FieldReader) : IBelief =
            let count () =
                let kind = reader.Text()
                if kind <> "ensemble" then
                    Refuse.file path $"the checkpoint holds a belief of the kind {Refuse.quote kind}, not an ensemble."
                let rows = reader.Count 8
                if rows <> size then
                    Refuse.file path $"the checkpoint is for a model of {rows} variables, not {size}."
                let members = reader.Count 8
                reader.Require(members >= 2 && reader.Integer() = int64 size * int64 members)
                members
            let ensemble = receive count reader.Run
            if reader.Count 0 <> size || reader.Count 0 <> 1 then
                Refuse.file path "the checkpoint holds a smoother's states, which cannot be divided among ranks."
            ensemble
        let placed (place: unit -> int64[]) (belief: DistributedEnsemble) =
            let fields = fromRoot place
            let key = Key(uint64 fields[0], uint64 fields[1])
            FilterState(key, fields[2], BitConverter.Int64BitsToDouble fields[3], belief)
        world.AsOne(
            "loading a checkpoint",
            fun () ->
                if world.Rank = 0 then
                    let state = Checkpoint.Load(path, method, read).State<DistributedEnsemble>(0, size)
                    let time = BitConverter.DoubleToInt64Bits state.Time
                    placed (fun () -> [| int64 state.Key.High; int64 state.Key.Low; state.Cycles; time |]) state.Belief
                else
                    placed (fun () -> [||]) (receive (fun () -> 0) ignore)
        )
