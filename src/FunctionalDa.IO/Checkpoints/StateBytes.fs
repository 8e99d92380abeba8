namespace FunctionalDa.IO

open System
open System.Collections.Immutable
open System.IO
open System.Runtime.CompilerServices
open FunctionalDa

/// How the beliefs in some bytes are written and read.
module internal BeliefBytes =
    let place = "the stored bytes"

    let ours (belief: 'Belief) : string * (FieldWriter -> unit) = Beliefs.writerOf belief

    let own (write: Func<'Belief, byte[]>) (belief: 'Belief) : string * (FieldWriter -> unit) =
        Check.notNull "write" write
        let bytes = write.Invoke belief
        Check.notNull "write" bytes
        "own", (fun writer -> writer.Blob bytes)

    let readOurs (reader: FieldReader) : 'Belief =
        if reader.Takes "own" then
            Refuse.file place "they hold a belief of your own. Give the function that reads it."
        match box (Beliefs.read reader) with
        | :? 'Belief as belief -> belief
        | other -> Refuse.file place $"they hold {other.GetType().Name}, not {typeof<'Belief>.Name}."

    let readOwn (read: Func<byte[], 'Belief>) (reader: FieldReader) : 'Belief =
        Check.notNull "read" read
        if not (reader.Takes "own") then
            Refuse.file place "they hold one of the library's beliefs. Read them without a function."
        let belief = read.Invoke(reader.Blob())
        Check.notNull "read" belief
        belief

/// A live run as bytes, for a database or a message, and back. The run goes on with the same bits. Bytes that are
/// damaged, or that hold something else, raise an InputException.
[<AbstractClass; Sealed; Extension>]
type StateBytes private () =
    static let seal (what: string) (subject: obj) (fields: FieldWriter -> unit) : byte[] =
        Check.notNull what subject
        use stream = new MemoryStream()
        Envelope.write stream (fun writer ->
            writer.Text $"stored {what}"
            fields writer)
        stream.ToArray()

    static let unseal (what: string) (bytes: byte[]) (fields: FieldReader -> 'T) : 'T =
        Check.notNull "bytes" bytes
        use stream = new MemoryStream(bytes, false)
        Envelope.readFrom BeliefBytes.place stream (fun reader ->
            match reader.Text() with
            | found when found = $"stored {what}" -> fields reader
            | found -> Refuse.file BeliefBytes.place $"they hold a {Refuse.quote found}, not a stored {what}.")

    static let checkSensors (sensors: Observation[]) : unit =
        Check.notNull "sensors" sensors
        sensors |> Array.iter (Check.notNull "sensors")

    static let ofTimeline belief (sensors: Observation[]) (timeline: Timeline<'Belief>) : byte[] =
        checkSensors sensors
        seal "timeline" timeline (fun writer ->
            writer.Number timeline.Delay
            writer.Integer timeline.TooLate
            States.write writer (belief timeline.Settled.Belief) timeline.Settled
            writer.Count timeline.Pending.Count
            for each in timeline.Pending do
                Observations.write sensors writer each.Observation
                States.write writer (belief each.After.Belief) each.After)

    static let toTimeline (belief: FieldReader -> 'Belief) (sensors: Observation[]) (bytes: byte[]) =
        checkSensors sensors
        unseal "timeline" bytes (fun reader ->
            let delay, tooLate, settled = reader.Number(), reader.Integer(), States.read belief reader
            reader.Require(delay >= 0.0 && delay < infinity && tooLate >= 0L)
            let pending _ : Pending<'Belief> =
                let observation = Observations.read sensors reader
                { Observation = observation; After = States.read belief reader }
            Timeline<'Belief>(delay, settled, ImmutableList.CreateRange(Array.init (reader.Count 40) pending), tooLate))

    /// A state whose belief is of any of the library's kinds.
    [<Extension>]
    static member ToBytes<'Belief>(state: FilterState<'Belief>) : byte[] =
        seal "state" state (fun writer -> States.write writer (BeliefBytes.ours state.Belief) state)

    /// A state whose belief is your own, and is turned into bytes by `write`.
    [<Extension>]
    static member ToBytes<'Belief>(state: FilterState<'Belief>, write: Func<'Belief, byte[]>) : byte[] =
        seal "state" state (fun writer -> States.write writer (BeliefBytes.own write state.Belief) state)

    /// A timeline. Its observations with a matrix or a selection, and Gaussian errors, are stored whole. Any other must
    /// have the operator of one of `sensors`, as when made from it by `At`.
    [<Extension>]
    static member ToBytes<'Belief>(timeline: Timeline<'Belief>, [<ParamArray>] sensors: Observation[]) : byte[] =
        ofTimeline BeliefBytes.ours sensors timeline

    /// A timeline whose beliefs are your own.
    [<Extension>]
    static member ToBytes<'Belief>
        (timeline: Timeline<'Belief>, write: Func<'Belief, byte[]>, [<ParamArray>] sensors: Observation[])
        : byte[] =
        ofTimeline (BeliefBytes.own write) sensors timeline

    /// A bank's tracks, without its model.
    [<Extension>]
    static member ToBytes(bank: TrackBank) : byte[] =
        seal "bank" bank (fun writer ->
            writer.Count bank.Size
            writer.Count bank.Count
            for track in bank.Tracks do
                writer.Count track
                writer.Run(Array.init (Cells.count bank.Size) (fun cell -> bank.Cell(track, cell))))

    /// The state that `ToBytes` stored.
    static member ReadState<'Belief>(bytes: byte[]) : FilterState<'Belief> =
        unseal "state" bytes (States.read BeliefBytes.readOurs)

    /// The state that `ToBytes` stored with a belief of your own. `read` gets only bytes that are undamaged.
    static member ReadState<'Belief>(bytes: byte[], read: Func<byte[], 'Belief>) : FilterState<'Belief> =
        unseal "state" bytes (States.read (BeliefBytes.readOwn read))

    /// The timeline that `ToBytes` stored, given the same sensors in the same order.
    static member ReadTimeline<'Belief>(bytes: byte[], [<ParamArray>] sensors: Observation[]) : Timeline<'Belief> =
        toTimeline BeliefBytes.readOurs sensors bytes

    /// The timeline that `ToBytes` stored with beliefs of your own.
    static member ReadTimeline<'Belief>
        (bytes: byte[], read: Func<byte[], 'Belief>, [<ParamArray>] sensors: Observation[])
        : Timeline<'Belief> =
        toTimeline (BeliefBytes.readOwn read) sensors bytes

    /// The bank that `ToBytes` stored, going on with `model`.
    static member ReadBank(bytes: byte[], model: Model) : TrackBank =
        let empty = TrackBank model
        unseal "bank" bytes (fun reader ->
            let size, cells = reader.Count 0, Array.zeroCreate<float>(Cells.count model.Size)
            if size <> model.Size then
                Refuse.file BeliefBytes.place $"the bank is for a model of {size} variables, not {model.Size}."
            let readTrack _ =
                let track = reader.Count 0
                reader.Run cells
                reader.Require(track < Cells.MostTracks && Vec.firstNonFinite cells < 0)
                track, Array.copy cells
            let stored = dict (Array.init (reader.Count(8 * cells.Length)) readTrack)
            let write (track: int) (page: float[]) (place: int) =
                stored[track] |> Array.iteri (fun cell x -> page[place + cell * Cells.Lanes] <- x)
            empty.Changing(Seq.toArray stored.Keys, write))
