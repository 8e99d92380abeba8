namespace FunctionalDa.IO

open System
open FunctionalDa
open FunctionalDa.IO

/// Reads what each member predicts for each observation.
module internal Predictions =
    /// The members' columns, by the most exact kind of name that tells them apart and that the table uses.
    let private columns (table: Table) (sources: Source[]) : int[] =
        let namings =
            sources
            |> Array.map (_.Names >> List.toArray)
            |> Array.transpose
            |> Array.filter (fun names -> (Array.distinct names).Length = names.Length)
        let found (names: string[]) =
            names |> Array.sumBy (fun name -> min 1 (Spelling.matches name table.Columns).Length)
        match namings |> Array.sortBy (fun names -> names[0].Length) |> Array.rev with
        | [||] -> Refuse.file sources[0].Path "the members' numbers repeat, so no column can be named after each."
        | some -> some |> Array.maxBy found |> Array.map table.IndexOf

    /// A row for each observation and a column for each member, with NaN where a member predicts nothing.
    let read (table: Table) (observations: Table) (sources: Source[]) : Mat =
        let readers = columns table sources |> Array.map table.NumberIn
        if table.RowCount <> observations.RowCount then
            Refuse.file
                table.Path
                $"it has {table.RowCount} rows, but {observations.Path} has {observations.RowCount}. Give one for each observation, in order."
        let values = Mat.Uninitialized(int table.RowCount, sources.Length)
        let largest = Array.create sources.Length nan
        for row, record in Seq.indexed table.Records do
            for m in 0 .. readers.Length - 1 do
                values[row, m] <- readers[m] record
                largest[m] <- Double.MaxNumber(largest[m], abs values[row, m])
        let labels = sources |> Array.map _.Label
        for m in 0 .. labels.Length - 1 do
            if Double.IsNaN largest[m] && values.Rows > 0 then
                Refuse.file labels[m] $"its column in {table.Path} is empty. Leave this member out, or run it again."
        Agreement.checkMagnitudes labels $"its column in {table.Path}" largest
        values
