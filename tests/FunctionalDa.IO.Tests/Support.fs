[<AutoOpen>]
module FunctionalDa.IO.Tests.Support

open System
open System.Diagnostics
open System.IO
open Expecto
open FunctionalDa.IO

let private scratch =
    let folder = Directory.CreateTempSubdirectory("fda-io-tests-").FullName
    AppDomain.CurrentDomain.ProcessExit.Add(fun _ -> Directory.Delete(folder, true))
    folder

let newFolder () = Directory.CreateDirectory(Path.Combine(scratch, Guid.NewGuid().ToString "N")).FullName
let newPath () = Path.Combine(scratch, Guid.NewGuid().ToString "N")

let fileOfBytes (bytes: byte[]) =
    let path = newPath ()
    File.WriteAllBytes(path, bytes)
    path

let fileOf (text: string) = fileOfBytes (Text.Encoding.UTF8.GetBytes text)

let seeded name law =
    testPropertyWithConfig { FsCheckConfig.defaultConfig with replay = Some(7UL, 11UL, None) } name law

/// Expects an InputException whose message has each of the parts.
let refused (parts: string list) (action: unit -> 'T) =
    let message =
        try
            failtestf "accepted, as %A" (action ())
        with :? InputException as error ->
            error.Message
    for part in parts do
        Expect.stringContains message part "the message"

let bits (values: float seq) = [ for x in values -> BitConverter.DoubleToInt64Bits(if Double.IsNaN x then nan else x) ]

let reference (name: string) =
    DirectoryInfo AppContext.BaseDirectory
    |> Seq.unfold (fun folder -> if isNull folder then None else Some(folder.FullName, folder.Parent))
    |> Seq.map (fun folder -> Path.Combine(folder, "shared", "reference", name))
    |> Seq.tryFind Path.Exists
    |> Option.defaultWith (fun () -> skiptest "shared/reference is not beside the checkout")

/// Runs one of the NetCDF utilities, or skips the test without them.
let netCdfTool (tool: string) (arguments: string list) =
    if not NetCdfFile.IsAvailable then
        skiptest "libnetcdf is not installed"
    try
        use run = Process.Start(ProcessStartInfo(tool, arguments, RedirectStandardOutput = true))
        let output = run.StandardOutput.ReadToEnd()
        run.WaitForExit()
        Expect.equal run.ExitCode 0 tool
        output
    with :? ComponentModel.Win32Exception ->
        skiptest $"{tool} is not installed"

let netCdfOf (kind: string) (body: string) =
    let path = newPath ()
    netCdfTool "ncgen" [ "-k"; kind; "-o"; path; fileOf ("netcdf test { " + body + " }") ] |> ignore
    path

/// The rows of a table whose first column is time and whose other numeric columns are values.
let seriesIn (options: TableOptions) (path: string) =
    use table = Table.Open(path, options)
    let columns =
        [| for i in 1 .. table.Columns.Count - 1 do
               if table.ColumnKinds[i] = ColumnKind.Number then
                   table.Columns[i] |]
    let series = table.Series(table.Columns[0], columns)
    List.ofSeq series.Columns, List.ofSeq series

let rowsOf (options: TableOptions) (text: string) = snd (seriesIn options (fileOf text))
