/// Outside data with known answers, kept in shared/reference beside the checkout.
module FunctionalDa.Tests.Reference

open System
open System.Globalization
open System.IO

/// The path of a reference file. Without the folder, the test is skipped.
let path (name: string) =
    let rec search (folder: DirectoryInfo) =
        if isNull folder then
            Expecto.Tests.skiptest "shared/reference is absent"
        let candidate = Path.Combine(folder.FullName, "shared", "reference")
        if Directory.Exists candidate then Path.Combine(candidate, name) else search folder.Parent
    search (DirectoryInfo AppContext.BaseDirectory)

let private number (text: string) =
    match Double.TryParse(text, CultureInfo.InvariantCulture) with
    | true, value -> value
    | _ -> nan

/// The columns of a CSV file by name. What is not a number is NaN.
let table (name: string) : Map<string, float[]> =
    let lines = File.ReadAllLines(path name) |> Array.filter ((<>) "") |> Array.map _.Split(',')
    lines[0]
    |> Array.mapi (fun j title -> title.Trim '"', lines[1..] |> Array.map (fun row -> number row[j]))
    |> Map

/// All the numbers in a file of numbers and white space.
let numbers (name: string) =
    File.ReadAllText(path name).Split([| ' '; '\n'; '\r' |], StringSplitOptions.RemoveEmptyEntries)
    |> Array.map number

/// One folder of PDAF's 8 members, each an 18 × 36 grid by rows.
let pdafMembers (folder: string) = FunctionalDa.Ensemble([ for j in 1..8 -> numbers $"pdaf/{folder}/ens_{j}.txt" ])

/// PDAF's observations of that grid.
let pdafObservation () =
    let columns = table "pdaf/observations.csv"
    let indices =
        Array.map2 (fun row column -> int (row - 1.0) * 36 + int column - 1) columns["row"] columns["column"]
    let noise = FunctionalDa.Covariance.Diagonal(columns["sd"] |> Array.map (fun sd -> sd * sd))
    FunctionalDa.Observation(0.0, columns["value"], FunctionalDa.Operator.Selection(648, indices), noise)
