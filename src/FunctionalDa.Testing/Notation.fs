namespace FunctionalDa.Testing

open System
open System.Globalization
open System.Text.RegularExpressions
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// A problem as text that reads back to the same bits. Each line is a heading, a colon, and named lists of numbers.
module internal Notation =
    let private number (value: float) : string = (value + 0.0).ToString("R", CultureInfo.InvariantCulture)
    let private list (items: seq<string>) : string = "[" + String.Join(", ", items) + "]"
    let private row (x: seq<float>) : string = list (Seq.map number x)
    let private grid (a: Matrix<float>) : string = list (a.EnumerateRows() |> Seq.map row)
    let private unlessZero (name: string) (x: Vector<float>) : string =
        if Written.isZero x then "" else $", {name} {row x}"

    let private spread (name: string) (p: Covariance) : string =
        if Written.isDiagonal p then $"{name} {grid (p.ToMatrix())}" else $"{name} root {grid (p.ToRoot())}"

    let private lines (problem: Problem) : string list =
        [ $"""prior: mean {row problem.Prior.Mean}, {spread "covariance" problem.Prior.Covariance}"""
          for period in Option.toList problem.Period do
              $"angles: period {row [ period ]}"
          for k, { Time = time; Dynamics = d; Reading = r } in List.indexed problem.Steps do
              if k = 0 || not (Dynamics.areSame d problem.Steps[k - 1].Dynamics) then
                  $"""model: M {grid d.M}, {spread "Q" d.Q}{unlessZero "control" d.Control}"""
              let places = CreateVector.Dense [| for place in r.Places -> float (min place (r.H.ColumnCount - 1)) |]
              $"""time {number time}: y {row r.Values}, H {grid r.H}, {spread "R" r.Noise}"""
              + unlessZero "offset" r.Offset
              + unlessZero "places" places ]

    let print (problem: Problem) (original: Original option) : string =
        [ yield! lines problem
          for first in Option.toList original do
              $"restated by {first.Law} from: units {row first.Units}, origin {row first.Origin}"
              yield! lines first.Problem ]
        |> String.concat "\n"

    let private refuse (reason: string) : 'T = raise (ArgumentException(reason, "text"))

    let private parseNumber (text: string) : float =
        match Double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, value -> value
        | _ -> refuse $"'{text.Trim()}' is not a number."

    let private fieldPattern: string = @"(\w+(?: root)?) (\[\[.*?\]\]|\[[^\[\]]*\])"

    type private Line(heading: string, body: string) =
        let fields =
            Map [ for field in Regex.Matches(body, fieldPattern) -> field.Groups[1].Value, field.Groups[2].Value ]

        let rows (name: string) (width: int option) : float[][] =
            let text =
                fields.TryFind name |> Option.defaultWith (fun () -> refuse $"The line '{heading}' has no {name}.")
            let all =
                [| for row in Regex.Matches(text, @"[^\[\],\s][^\[\]]*") -> row.Value.Split ',' |> Array.map parseNumber |]
            if all.Length = 0 || all |> Array.exists (fun row -> row.Length <> defaultArg width all[0].Length) then
                refuse $"In the line '{heading}', the size of {name} does not fit the rest."
            all

        member _.Heading: string = heading

        /// Refuses anything but these names, since a misspelt one would be dropped unseen.
        member _.Allow(names: string list) : unit =
            let unknown = fields.Keys |> Seq.filter (fun name -> not (List.contains (name.Replace(" root", "")) names))
            let rest = String.Join(" ", unknown) + Regex.Replace(body, fieldPattern, "").Trim(',', ' ')
            if rest <> "" then
                refuse $"In the line '{heading}', '{rest}' is not understood."

        member _.Matrix(name: string, height: int, width: int option) : Matrix<float> =
            let all = rows name width
            if all.Length <> height then
                refuse $"In the line '{heading}', {name} has {all.Length} rows, not {height}."
            CreateMatrix.DenseOfRowArrays all

        member this.Vector(name: string, size: int option) : Vector<float> = this.Matrix(name, 1, size).Row 0

        member this.VectorOrZero(name: string, size: int) : Vector<float> =
            if fields.ContainsKey name then this.Vector(name, Some size) else CreateVector.Dense size

        member this.Covariance(name: string, size: int) : Covariance =
            if fields.ContainsKey $"{name} root" then
                Covariance.FromRoot(this.Matrix($"{name} root", size, None))
            else
                Covariance.Dense(this.Matrix(name, size, Some size))

    let private parseStep (n: int) (model: Line) (line: Line) : Step =
        model.Allow [ "M"; "Q"; "control" ]
        line.Allow [ "y"; "H"; "R"; "offset"; "places" ]
        let values = line.Vector("y", None)
        { Time = parseNumber (line.Heading.Substring "time".Length)
          Dynamics =
            { M = model.Matrix("M", n, Some n)
              Control = model.VectorOrZero("control", n)
              Q = model.Covariance("Q", n) }
          Reading =
            { H = line.Matrix("H", values.Count, Some n)
              Offset = line.VectorOrZero("offset", values.Count)
              Noise = line.Covariance("R", values.Count)
              Values = values
              Places = line.VectorOrZero("places", values.Count).ToArray() |> Array.map int } }

    let private parseProblem (lines: Line list) : Problem =
        let latest (heading: string) (count: int) =
            List.take count lines |> List.tryFindBack (fun line -> line.Heading = heading)
        let first =
            latest "prior" lines.Length
            |> Option.defaultWith (fun () -> refuse "There is no line for the prior.")
        let mean = first.Vector("mean", None)
        let steps =
            [ for k, line in List.indexed lines do
                  if line.Heading.StartsWith("time", StringComparison.Ordinal) then
                      let model =
                          latest "model" k
                          |> Option.defaultWith (fun () -> refuse $"No model comes before '{line.Heading}'.")
                      parseStep mean.Count model line ]
        let problem: Problem =
            { Prior = Gaussian(mean, first.Covariance("covariance", mean.Count))
              Steps = steps
              Period = latest "angles" lines.Length |> Option.map (fun line -> line.Vector("period", Some 1)[0]) }
        if steps.IsEmpty || Problem.gaps problem |> List.exists (fun gap -> not (gap >= 0.0)) then
            refuse "There must be at least one time, and the times must run forward from 0."
        problem

    /// What comes before the prior, such as the reason for a failure, is passed over.
    let parse (text: string) : Problem * Original option =
        let line (text: string) =
            let found = Regex.Match(text, @"^(prior|angles|model|time \S+|restated by \w+ from): (.*)$")
            if found.Success then
                Line(found.Groups[1].Value, found.Groups[2].Value)
            else
                refuse $"The line '{text}' is not understood."
        let lines =
            text.Split('\n', StringSplitOptions.TrimEntries ||| StringSplitOptions.RemoveEmptyEntries)
            |> Seq.skipWhile (fun text -> not (text.StartsWith("prior:", StringComparison.Ordinal)))
            |> Seq.map line
            |> List.ofSeq
        match lines |> List.tryFindIndex _.Heading.StartsWith("restated", StringComparison.Ordinal) with
        | None -> parseProblem lines, None
        | Some k ->
            let problem = parseProblem lines[.. k - 1]
            problem,
            Some
                { Law = lines[k].Heading.Split(' ')[2]
                  Problem = parseProblem lines[k + 1 ..]
                  Units = lines[k].Vector("units", Some problem.Prior.Size)
                  Origin = lines[k].Vector("origin", Some problem.Prior.Size) }
