namespace FunctionalDa.IO

open System
open System.Text.RegularExpressions

/// The text of a units attribute. Nothing is converted; units are only recognized and compared.
module internal Units =
    let private synonyms =
        [ "k", "kelvins?|deg(rees?)?_?k(elvin)?"
          "degc", "celsius|°c|c|deg(rees?)?_?c(elsius|entigrade)?"
          "m", "met(er|re)s?"
          "km", "kilomet(er|re)s?"
          "cm", "centimet(er|re)s?"
          "mm", "millimet(er|re)s?"
          "ft", "foot|feet"
          "hpa", "mb|mbar|millibars?"
          "s", "sec(ond)?s?"
          "min", "minutes?|mins"
          "h", "hours?|hrs?"
          "d", "days?"
          "1", "psu|pss-78|1e-3|0\\.001|none|nondimensional|dimensionless" ]
        |> List.map (fun (name, pattern) -> name, Regex $"^({pattern})$")

    /// One spelling for the common ways to write the same units.
    let normal (units: string) : string =
        let word (text: string) =
            synonyms
            |> List.tryFind (fun (_, pattern) -> pattern.IsMatch text)
            |> Option.fold (fun _ -> fst) text
        let plain = units.Trim().ToLowerInvariant().Replace("**", "").Replace("^", "")
        let joined = Regex.Replace(plain, "(?<=degrees?) ", "_")
        let powers = Regex.Replace(Regex.Replace(joined, " ?/ ?([a-z]+)([0-9])", " $1-$2"), " ?/ ?([a-z]+)", " $1-1")
        Regex.Replace(word powers, "[a-z_]{2,}", fun (found: Match) -> word found.Value)

    /// Units that are not given agree with any.
    let agree (a: string) (b: string) : bool = a = b || a = "" || b = "" || normal a = normal b

    /// The length of a unit of time in seconds, or NaN.
    let seconds (units: string) : float =
        match normal units with
        | "milliseconds" -> 1e-3
        | "microseconds" -> 1e-6
        | "nanoseconds" -> 1e-9
        | "s" -> 1.0
        | "min" -> 60.0
        | "h" -> 3600.0
        | "d" -> 86400.0
        | _ -> nan

    /// A unit of length in metres, or NaN.
    let metres (units: string) : float =
        match normal units with
        | "mm" -> 1e-3
        | "cm" -> 1e-2
        | "ft" -> 0.3048
        | "m" -> 1.0
        | "km" -> 1e3
        | _ -> nan

    let areRadians (units: string) : bool = units.StartsWith("rad", StringComparison.OrdinalIgnoreCase)

    let mayBeDegrees (units: string) : bool = units = "" || units.StartsWith("deg", StringComparison.OrdinalIgnoreCase)
