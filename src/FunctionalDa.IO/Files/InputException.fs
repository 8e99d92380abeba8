namespace FunctionalDa.IO

open System

/// A file, or a name given for something in one, cannot be used. The message gives the place, the cause and the fix.
[<Sealed>]
type InputException(message: string) =
    inherit Exception(message)

/// Raises InputException with the place in front of the cause.
module internal Refuse =
    let file (path: string) (cause: string) : 'T = raise (InputException $"{path}: {cause}")

    let line (path: string) (line: int64) (cause: string) : 'T = file $"{path}, line {line}" cause

    /// A user's text in quotes, shortened, and without characters that would act on a terminal.
    let quote (text: string) : string =
        let short = if text.Length > 60 then text.Substring(0, 57) + "..." else text
        "'" + String.map (fun c -> if Char.IsControl c then '?' else c) short + "'"

    let cell (path: string) (line: int64) (column: string) (cause: string) : 'T =
        file $"{path}, line {line}, column {quote column}" cause

module internal Disposal =
    /// Runs something that takes over a resource, and releases the resource if it fails.
    let onFailure (resource: IDisposable) (take: unit -> 'T) : 'T =
        try
            take ()
        with _ ->
            resource.Dispose()
            reraise ()

/// The sizes past which input is refused. docs/file-formats.md states them.
module internal Limits =
    let lineLength = 8_000_000
    let columns = 100_000
    let linesInCell = 1_000
    let modelBytes = 256L * 1024L * 1024L
    let modelStates = 5_000

    /// Numbers held at once: one variable, or all members together.
    let values = 2_000_000_000L

    /// Refuses before allocating when `copies` arrays of `count` numbers pass the limit or this machine's memory.
    let checkValues (path: string) (what: string) (count: float) (copies: int) : unit =
        let memory = float (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes)
        let most = min values (int64 (memory / (8.0 * float copies)))
        if count > float most then
            Refuse.file path $"{what} would take %.0f{count} numbers, and the limit on this machine is {most}."
