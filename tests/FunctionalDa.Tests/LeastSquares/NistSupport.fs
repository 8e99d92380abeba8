/// NIST's Statistical Reference Datasets: their files, and their models.
module FunctionalDa.Tests.Nist

open System
open System.Globalization
open System.IO
open System.Text.RegularExpressions
open FunctionalDa

let private numbers (text: string) =
    text.Split(' ', StringSplitOptions.RemoveEmptyEntries)
    |> Array.map (fun word -> Double.Parse(word, CultureInfo.InvariantCulture))

/// The figures beside each parameter's name, and the rows of data, whose first column is the response.
let read (name: string) =
    let lines = File.ReadAllLines(Reference.path $"nist/{name}.dat")
    let parameters =
        lines[30..59]
        |> Array.map (fun line -> Regex.Match(line, @"^\s*(?:B\d+|b\d+\s*=)\s(.*)$"))
        |> Array.filter _.Success
    parameters |> Array.map (fun found -> numbers found.Groups[1].Value),
    lines[60..] |> Array.map numbers |> Array.filter (Array.isEmpty >> not)

/// The fewest correct digits among the values.
let digits (actual: seq<float>) (certified: seq<float>) =
    Seq.map2 (fun a c -> -log10(max 1e-15 (abs (a - c) / (if c = 0.0 then 1.0 else abs c)))) actual certified
    |> Seq.reduce min

let private curve<'T when 'T :> IMode<'T>> (name: string) (b: Real<'T>[]) (row: float[]) : Real<'T> =
    let x = row[1]
    let decay k = b[k] * exp (-b[k + 1] * x)
    let peak k = b[k] * exp (-Real.Pow((x - b[k + 1]) / b[k + 2], 2.0))
    let polynomial (terms: Real<'T>[]) = terms |> Array.reduceBack (fun term rest -> term + rest * x)
    let wave (period: Real<'T>) k = b[k] * cos (Math.Tau * x / period) + b[k + 1] * sin (Math.Tau * x / period)
    match name with
    | "BoxBOD"
    | "Misra1a" -> b[0] - decay 0
    | "Misra1b" -> b[0] * (1.0 - (1.0 + b[1] * x / 2.0) ** -2.0)
    | "Misra1c" -> b[0] * (1.0 - (1.0 + 2.0 * b[1] * x) ** -0.5)
    | "Misra1d" -> b[0] * b[1] * x / (1.0 + b[1] * x)
    | "Chwirut2" -> exp (-b[0] * x) / (b[1] + b[2] * x)
    | "DanWood" -> b[0] * exp (b[1] * log x)
    | "ENSO" -> b[0] + wave (Real.Of<'T> 12.0) 1 + wave b[3] 4 + wave b[6] 7
    | "Eckerle4" -> b[0] / b[1] * exp (-0.5 * ((x - b[2]) / b[1]) ** 2.0)
    | "Gauss1"
    | "Gauss3" -> decay 0 + peak 2 + peak 5
    | "Hahn1"
    | "Kirby2"
    | "Thurber" -> polynomial b[.. b.Length / 2] / (1.0 + x * polynomial b[b.Length / 2 + 1 ..])
    | "Lanczos1"
    | "Lanczos3" -> decay 0 + decay 2 + decay 4
    | "MGH09" -> b[0] * (x * x + x * b[1]) / (x * x + x * b[2] + b[3])
    | "MGH10" -> b[0] * exp (b[1] / (x + b[2]))
    | "MGH17" -> b[0] + b[1] * exp (-x * b[3]) + b[2] * exp (-x * b[4])
    | "Nelson" -> b[0] - b[1] * x * exp (-b[2] * row[2])
    | "Bennett5" -> b[0] * Real.Pow(b[1] + x, -1.0 / b[2])
    | "Rat42" -> b[0] / (1.0 + exp (b[1] - b[2] * x))
    | "Rat43" -> b[0] / Real.Pow(1.0 + exp (b[1] - b[2] * x), 1.0 / b[3])
    | "Roszman1" -> b[0] - b[1] * x - atan (b[2] / (x - b[3])) / Math.PI
    | _ -> failwith $"no model {name}"

/// A model at the rows of its data, with exact derivatives.
let operator (name: string) (size: int) (rows: float[][]) =
    let f =
        { new IFunction with
            member _.Eval(b, y) =
                let parameters = b.ToArray()
                for i in 0 .. rows.Length - 1 do
                    y[i] <- curve name parameters rows[i] }
    Operator.FromFunction(size, rows.Length, f)

/// The same values from a plain function, so that derivatives are finite differences.
let plain (exact: Operator) =
    Operator.FromFunction(exact.Inputs, exact.Outputs, Func<float[], float[]> exact.Mapping.Apply)

let nonlinearFiles =
    "BoxBOD Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss3 Hahn1 Kirby2 Lanczos1 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1c Nelson Thurber"
        .Split
        ' '

/// A nonlinear file's operator, values, and columns of two starts, certified values and deviations.
let nonlinear (name: string) =
    let parameters, rows = read name
    let values = rows |> Array.map (fun row -> if name = "Nelson" then log row[0] else row[0])
    operator name parameters.Length rows, values, Array.transpose parameters

/// A linear file's problem, and columns of certified values and deviations.
let linear (name: string) =
    let parameters, rows = read name
    let term i j =
        if name <> "Longley" then Math.Pow(rows[i][1], float j)
        elif j = 0 then 1.0
        else rows[i][j]
    LeastSquaresProblem(Array2D.init rows.Length parameters.Length term, rows |> Array.map Array.head),
    Array.transpose parameters

/// Curves of NIST's other files, with rounded parameters, far starts and even abscissae. Their data are made here.
let madeUp =
    let spaced count low high = Array.init count (fun i -> [| 0.0; low + (high - low) * float i / float (count - 1) |])
    [ "Bennett5",
      spaced 154 7.447 12.27,
      0.002,
      [| -2523.5; 46.74; 0.9322 |],
      [ [| -2000.0; 50.0; 0.8 |]; [| -1500.0; 45.0; 0.85 |] ]
      "Rat42", spaced 9 9.0 79.0, 1.0, [| 72.46; 2.618; 0.0674 |], [ [| 100.0; 1.0; 0.1 |]; [| 75.0; 2.5; 0.07 |] ]
      "Rat43",
      spaced 15 1.0 15.0,
      20.0,
      [| 699.6; 5.277; 0.7596; 1.279 |],
      [ [| 100.0; 10.0; 1.0; 1.0 |]; [| 700.0; 5.0; 0.75; 1.3 |] ]
      "Roszman1",
      spaced 25 -4868.0 -464.0,
      0.005,
      [| 0.202; -6.2e-6; 1204.0; -181.3 |],
      [ [| 0.1; -1e-5; 1000.0; -100.0 |]; [| 0.2; -5e-6; 1200.0; -150.0 |] ]
      "Misra1b", spaced 14 77.6 760.0, 0.08, [| 338.0; 3.9e-4 |], [ [| 500.0; 1e-4 |]; [| 300.0; 2e-4 |] ]
      "Misra1d", spaced 14 77.6 760.0, 0.07, [| 437.4; 3.02e-4 |], [ [| 500.0; 1e-4 |]; [| 450.0; 3e-4 |] ] ]
