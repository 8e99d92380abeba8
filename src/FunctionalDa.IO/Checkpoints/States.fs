namespace FunctionalDa.IO

open System
open FunctionalDa

/// The fields of a filter's state, around those of its belief.
module internal States =
    /// `belief` is the name of the belief's kind, and what writes its fields.
    let write (writer: FieldWriter) (belief: string * (FieldWriter -> unit)) (state: FilterState<'Belief>) : unit =
        writer.Integer(int64 state.Key.High)
        writer.Integer(int64 state.Key.Low)
        writer.Integer state.Cycles
        writer.Number state.Time
        if state.Inputs.Count > 0 then
            writer.Text "inputs"
            writer.Numbers(Seq.toArray state.Inputs.Times)
            for index in 0 .. state.Inputs.Count - 1 do
                writer.Numbers(state.Inputs.Sample index)
        writer.Text(fst belief)
        snd belief writer

    let private readInputs (reader: FieldReader) : Inputs =
        let times = reader.Numbers()
        try
            Inputs(times, times |> Array.map (fun _ -> reader.Numbers()))
        with :? ArgumentException ->
            reader.Require false
            Inputs.Empty

    let read (readBelief: FieldReader -> 'Belief) (reader: FieldReader) : FilterState<'Belief> =
        let high = uint64 (reader.Integer())
        let low = uint64 (reader.Integer())
        let cycles = reader.Integer()
        let time = reader.Number()
        reader.Require(cycles >= 0L && Double.IsFinite time)
        let carried = if reader.Takes "inputs" then Carried.WithInputs(null, readInputs reader) else null
        FilterState(Key(high, low), cycles, time, readBelief reader, carried)

    /// The same state, with its belief as another type.
    let holding (belief: 'Other) (state: FilterState<'Belief>) : FilterState<'Other> =
        FilterState(state.Key, state.Cycles, state.Time, belief, state.Carried)
