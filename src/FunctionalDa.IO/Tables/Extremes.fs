namespace FunctionalDa.IO

/// The least value of a column, how often it comes, and the next one above it. Loggers mark a gap by repeating a value
/// that lies far from all the others. The greatest value is the least of the negatives.
[<Sealed>]
type internal Extreme() =
    let mutable value = infinity
    let mutable next = infinity
    let mutable repeats = 0L
    let mutable line = 0L
    let mutable text = ""

    member _.Value: float = value

    member _.Add(number: float, cellLine: int64, cellText: string) : unit =
        if number < value then
            next <- value
            value <- number
            repeats <- 1L
            line <- cellLine
            text <- cellText
        elif number = value then
            repeats <- repeats + 1L
        elif number < next then
            next <- number

    /// Its first line and its text, if it is repeated, and stands off from at least three other values, which reach to
    /// `far`, by half their range. A tenth is enough if it is −9 or less, and it alone is negative.
    member _.Marker(count: int64, far: float, isLeast: bool) : (int64 * string) option =
        let share = if isLeast && value <= -9.0 && next >= 0.0 then 0.1 else 0.5
        if repeats > 1L && count - repeats >= 3L && far > next && next - value > share * (far - next) then
            Some(line, text)
        else
            None
