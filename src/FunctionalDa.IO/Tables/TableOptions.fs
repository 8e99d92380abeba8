namespace FunctionalDa.IO

open System
open System.Threading

type internal TableSettings =
    { Separator: char option
      Decimal: char option
      Missing: string list
      HeaderLine: int option
      TimeFormat: string option
      Sort: bool
      FinishedLinesOnly: bool
      Cancellation: CancellationToken }

/// Settles what a table or a text grid leaves open. Each option has the name that messages give it: --header-line
/// is WithHeaderLine.
[<Sealed>]
type TableOptions private (settings: TableSettings) =
    /// Detects everything, and refuses what is ambiguous.
    static member Default: TableOptions =
        TableOptions
            { Separator = None
              Decimal = None
              Missing = []
              HeaderLine = None
              TimeFormat = None
              Sort = false
              FinishedLinesOnly = false
              Cancellation = CancellationToken.None }

    member internal _.Settings: TableSettings = settings

    /// The character between cells: a comma, semicolon, tab or bar, or a space for any run of spaces and tabs.
    member _.WithSeparator(separator: char) : TableOptions =
        if not (",;\t| ".Contains separator) then
            invalidArg (nameof separator) "The separator must be a comma, semicolon, tab, bar or space."
        TableOptions { settings with Separator = Some separator }

    /// The decimal mark, a point or a comma. The other one may then group thousands.
    member _.WithDecimal(mark: char) : TableOptions =
        if mark <> '.' && mark <> ',' then
            invalidArg (nameof mark) "The decimal mark must be a point or a comma."
        TableOptions { settings with Decimal = Some mark }

    /// More ways to write a missing value, such as -999, beside the empty cell, NA, N/A, NaN and null.
    member _.WithMissing([<ParamArray>] markers: string[]) : TableOptions =
        TableOptions
            { settings with
                Missing = settings.Missing @ [ for marker in markers -> marker.Trim() ] }

    /// The line, from 1, that holds the names of the columns.
    member _.WithHeaderLine(line: int) : TableOptions =
        ArgumentOutOfRangeException.ThrowIfLessThan(line, 1, nameof line)
        TableOptions { settings with HeaderLine = Some line }

    /// How times are written: "number", "dmy", "mdy", or a .NET date pattern such as "dd/MM/yy HH:mm".
    member _.WithTimeFormat(format: string) : TableOptions =
        ArgumentException.ThrowIfNullOrWhiteSpace(format, nameof format)
        TableOptions { settings with TimeFormat = Some format }

    /// Puts rows in order of time, keeping the order of equal times. Rows that need it are held in memory.
    member _.WithSort() : TableOptions = TableOptions { settings with Sort = true }

    /// Leaves out a table's last line if it has no line ending, as when a logger is still writing it.
    member _.WithFinishedLinesOnly() : TableOptions = TableOptions { settings with FinishedLinesOnly = true }

    /// Stops any reading when the token is cancelled.
    member _.WithCancellation(cancellation: CancellationToken) : TableOptions =
        TableOptions { settings with Cancellation = cancellation }
