namespace FunctionalDa

open System.Threading

/// A value that the driver hands to everything below one call, on whichever threads that runs. It passes through
/// forecasts and wrappers that know nothing of it, a user's among them, and is gone when the call returns.
[<Sealed>]
type internal Ambient<'T>() =
    let slot = AsyncLocal<'T>()

    /// The default of its type, outside any call that sets it.
    member _.Value: 'T = slot.Value

    member _.Within(value: 'T, work: unit -> 'Result) : 'Result =
        let outer = slot.Value
        slot.Value <- value
        try
            work ()
        finally
            slot.Value <- outer

module internal Ambient =
    /// Checked before each of a model's steps, and each item of a loop that threads may share.
    let cancellation: Ambient<CancellationToken> = Ambient()

    /// The names of the state's variables, or null.
    let names: Ambient<string[]> = Ambient()

    /// A variable's index, with its name if the state in hand, of `size` variables, has names.
    let variable (size: int) (index: int) : string =
        match names.Value with
        | known when not (isNull known) && known.Length = size -> $"{index} ({known[index]})"
        | _ -> string index
