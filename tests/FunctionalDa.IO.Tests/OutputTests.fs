module FunctionalDa.IO.Tests.OutputTests

open System.IO
open Expecto
open FunctionalDa.IO

let private contents (folder: string) =
    [ for entry in Array.sort (Directory.GetFileSystemEntries folder) ->
          Path.GetFileName entry, (if File.Exists entry then File.ReadAllText entry else "folder") ]

let private writeSet (folder: string) (text: string) (failAt: int) =
    OutputSet.write folder [| "a"; "b" |] (fun index path ->
        if index = failAt then
            raise (IOException "No space left on device")
        else
            File.WriteAllText(path, text))

[<Tests>]
let tests =
    testList
        "outputs"
        [ test "the previous file stays until the commit, and nothing is left aside" {
              let folder = newFolder ()
              let path = Path.Combine(folder, "out")
              OutputFile.WriteAllText(path, "old")
              using (OutputFile.Create path) (fun file -> file.Stream.WriteByte 65uy)
              Expect.equal (contents folder) [ "out", "old" ] "abandoned"
              OutputFile.WriteAllText(path, "new")
              Expect.equal (contents folder) [ "out", "new" ] "committed"
          }
          test "an input is recognized through a link to its folder" {
              let folder, link = newFolder (), newPath ()
              Directory.CreateSymbolicLink(link, folder) |> ignore
              refused [ "also an input" ] (fun () ->
                  OutputFile.CheckDistinct([ Path.Combine(link, "x") ], [ Path.Combine(folder, ".", "x") ]))
          }
          test "a set that fails half way leaves no folder" {
              let parent = newFolder ()
              Expect.throwsT<IOException> (fun () -> writeSet (Path.Combine(parent, "out")) "new" 1) "the failure"
              Expect.isEmpty (contents parent) "the parent"
          }
          test "a set replaces the previous one whole or not at all, and spares other files" {
              let folder = newFolder ()
              File.WriteAllText(Path.Combine(folder, "notes"), "mine")
              writeSet folder "old" -1
              Expect.throwsT<IOException> (fun () -> writeSet folder "new" 1) "the failure"
              Expect.equal (contents folder) [ "a", "old"; "b", "old"; "notes", "mine" ] "after the failure"
              writeSet folder "new" -1
              Expect.equal (contents folder) [ "a", "new"; "b", "new"; "notes", "mine" ] "after the success"
          }
          test "a move that fails puts the previous files back" {
              let folder = newFolder ()
              File.WriteAllText(Path.Combine(folder, "a"), "old")
              Directory.CreateDirectory(Path.Combine(folder, "b")) |> ignore
              Expect.throwsT<IOException> (fun () -> writeSet folder "new" -1) "the failure"
              Expect.equal (contents folder) [ "a", "old"; "b", "folder" ] "the folder"
          } ]
