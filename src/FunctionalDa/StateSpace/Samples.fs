namespace FunctionalDa

open System
open System.Collections.Generic
open System.Collections.Immutable

/// Samples of what drives a model, such as odometry, a current or rain. Each holds from its time until the next one's,
/// and the last holds for ever.
[<Sealed>]
type Inputs private (times: ImmutableList<float>, values: ImmutableList<float[]>) =
    static let empty = Inputs(ImmutableList<float>.Empty, ImmutableList<float[]>.Empty)
    static let inForce = Ambient<Inputs>()

    /// One array of values for each time. The times are in order; of equal ones the last counts.
    new(times: float[], values: float[][]) =
        Check.notNull "times" times
        Check.notNull "values" values
        Check.size "values" values.Length "that of times" times.Length
        let all = Array.fold2 (fun (sofar: Inputs) time u -> sofar.Add(time, u)) Inputs.Empty times values
        Inputs(all.TimeList, all.ValueList)

    /// No samples yet.
    static member Empty: Inputs = empty

    /// Those of the cycle that is running, or null.
    static member internal InForce: Ambient<Inputs> = inForce

    /// How far apart two times near this one may lie by rounding alone.
    static member internal Slack(time: float) : float = 4.0 * Vec.Epsilon * abs time

    member private _.TimeList: ImmutableList<float> = times
    member private _.ValueList: ImmutableList<float[]> = values

    /// The number of samples.
    member _.Count: int = times.Count

    /// The number of values in each sample, or 0 if there is none.
    member _.Size: int = if values.IsEmpty then 0 else values[0].Length

    /// When each sample starts to hold.
    member _.Times: IReadOnlyList<float> = times

    /// The values of a sample. Not to be changed.
    member internal _.Sample(index: int) : float[] = values[index]

    /// The last sample at or before a time, or −1.
    member internal _.Last(time: float) : int =
        let found = times.BinarySearch time
        if found >= 0 then found else ~~~found - 1

    /// The sample that holds at a time, which may come `slack` later.
    member internal this.Holding(time: float, slack: float) : int =
        match this.Last(time + slack) with
        | -1 ->
            let first = if times.IsEmpty then "there are no samples" else $"the first sample is at {times[0]}"
            Check.refuse "inputs" $"No input holds at time {time}: {first}."
        | index -> index

    /// These samples and one more, which is no earlier than the last. At the same time it takes that one's place.
    member this.Add(time: float, sample: float[]) : Inputs =
        Check.finite "time" time
        Check.notNull "sample" sample
        Check.atLeast "sample" 1 sample.Length
        if Vec.firstNonFinite sample >= 0 then
            Check.refuse
                "sample"
                $"The input at time {time} is {Describe.values sample}, but must be finite. Leave out a sample that is missing."
        let last = times.Count - 1
        if last >= 0 then
            Check.size "sample" sample.Length "that of the earlier samples" this.Size
            if time < times[last] then
                Check.refuse "time" $"Inputs must come in order of time, but {time} follows {times[last]}."
        if last >= 0 && time = times[last] then
            Inputs(times, values.SetItem(last, Array.copy sample))
        else
            Inputs(times.Add time, values.Add(Array.copy sample))

    /// A copy of the values that hold at a time.
    member this.At(time: float) : float[] =
        Check.finite "time" time
        Array.copy values[this.Holding(time, Inputs.Slack time)]

    /// Without the samples that have ceased to hold by a time.
    member this.Since(time: float) : Inputs =
        Check.finite "time" time
        match this.Last time with
        | first when first > 0 -> Inputs(times.RemoveRange(0, first), values.RemoveRange(0, first))
        | _ -> this

    /// The number of samples, and their span.
    override _.ToString() : string =
        if times.IsEmpty then
            "No inputs"
        else
            $"{times.Count} inputs from {Describe.time times[0]} to {Describe.time times[times.Count - 1]}"

/// A belief whose filter runs the model again from before the belief's time, and so needs the inputs from there on.
type internal IReachesBack =
    abstract Earliest: float
