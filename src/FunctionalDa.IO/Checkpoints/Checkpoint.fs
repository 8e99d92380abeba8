namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO
open FunctionalDa

/// The state of one run or several, under the name of their method, with any notes of yours. A run that resumes from
/// it gives the same bits as one that never stopped. docs/checkpoints.md gives the format.
[<Sealed>]
type Checkpoint private (place: string, method: string, notes: Map<string, string>, states: FilterState<IBelief>[]) =
    let at (index: int) : FilterState<IBelief> =
        if index < 0 || index >= states.Length then
            Refuse.file place $"the checkpoint holds {states.Length} states, and none at the index {index}."
        states[index]

    /// A checkpoint with no state yet. `method` names the method and whatever else must be the same to resume.
    new(method: string) =
        Check.notNull "method" method
        Checkpoint("checkpoint", method, Map.empty, [||])

    /// Reads a checkpoint, and refuses one that is damaged or was made with another method.
    static member Load(path: string, method: string) : Checkpoint = Checkpoint.Load(path, method, Beliefs.read)

    static member internal Load(path: string, method: string, readBelief: FieldReader -> IBelief) : Checkpoint =
        Envelope.read path (fun reader ->
            let saved = reader.Text()
            if saved <> method then
                Refuse.file
                    path
                    ($"the checkpoint was made with the method {Refuse.quote saved}, not {Refuse.quote method}. "
                     + "Run as before, or start a new checkpoint.")
            let note _ =
                let name = reader.Text()
                name, reader.Text()
            let notes = Map.ofArray (Array.init (reader.Count 16) note)
            Checkpoint(path, saved, notes, Array.init (reader.Count 40) (fun _ -> States.read readBelief reader)))

    /// Your own notes, by name.
    member _.Notes: IReadOnlyDictionary<string, string> = Dictionary notes

    /// The number of states.
    member _.Count: int = states.Length

    /// This checkpoint with one more state, whose belief is of any of the library's kinds.
    member _.With<'Belief when 'Belief :> IBelief>(state: FilterState<'Belief>) : Checkpoint =
        Check.notNull "state" state
        Beliefs.writerOf state.Belief |> ignore
        let general = States.holding (state.Belief :> IBelief) state
        Checkpoint(place, method, notes, Array.append states [| general |])

    /// This checkpoint with a note, such as how far an input has been read.
    member _.WithNote(name: string, text: string) : Checkpoint =
        Check.notNull "name" name
        Check.notNull "text" text
        Checkpoint(place, method, Map.add name text notes, states)

    /// Whether the state at an index, from 0, has this kind of belief.
    member _.Holds<'Belief when 'Belief :> IBelief>(index: int) : bool = (at index).Belief :? 'Belief

    /// The state at an index, from 0. It is refused unless it has this kind of belief, for a model of `size` variables.
    member _.State<'Belief when 'Belief :> IBelief>(index: int, size: int) : FilterState<'Belief> =
        let state = at index
        let savedSize =
            match state.Belief with
            | :? Ensemble as ensemble -> Rows.stateSize ensemble
            | other -> other.Size
        match state.Belief with
        | :? 'Belief as belief when savedSize = size -> States.holding belief state
        | :? 'Belief -> Refuse.file place $"the checkpoint is for a model of {savedSize} variables, not {size}."
        | other -> Refuse.file place $"the checkpoint holds {other.GetType().Name}, not {typeof<'Belief>.Name}."

    /// Writes the checkpoint to a stream, such as that of an OutputFile.
    member _.Write(stream: Stream) : unit =
        Envelope.write stream (fun writer ->
            writer.Text method
            writer.Count notes.Count
            for note in notes do
                writer.Text note.Key
                writer.Text note.Value
            writer.Count states.Length
            for state in states do
                States.write writer (Beliefs.writerOf state.Belief) state)

    /// Saves the checkpoint, or leaves the previous file whole.
    member this.Save(path: string) : unit =
        use file = OutputFile.Create path
        this.Write file.Stream
        file.Commit()
