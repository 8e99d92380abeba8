module FunctionalDa.IO.Tests.NetCdfTests

open System
open System.IO
open Expecto
open FsCheck
open FunctionalDa.IO

let sample =
    """dimensions: time = UNLIMITED; x = 3;
       variables:
         float filled(x); filled:_FillValue = -1.f;
         float marked(time, x); marked:missing_value = 1.e20, -9.;
         double unwritten(x);
         short packed(time, x); packed:scale_factor = 0.5; packed:add_offset = 10.; packed:_FillValue = -32767s;
         byte octets(x); octets:_Unsigned = "true"; octets:scale_factor = 2.f; octets:_FillValue = -1b;
       data:
         filled = 1, -1, 3; marked = 1e20, 2, -9, 4, 5, 6; unwritten = 1, _, NaN;
         packed = 2, _, -4, 0, 0, 0; octets = 1, -56, -1;"""

let private read (path: string) (name: string) =
    use file = NetCdfFile.Open path
    bits (file.Read name)

let private copyWith (path: string) (name: string) (values: float[]) =
    let target = newPath ()
    use file = NetCdfMember.asMember path
    target, file.WriteCopy(target, [ name, values ])

let private dumped (path: string) (name: string) =
    let text = netCdfTool "ncdump" [ "-p"; "9,17"; "-v"; name; path ]
    let data = text.Substring(text.LastIndexOf '=' + 1).Split(';').[0]
    [| for cell in data.Split(',', StringSplitOptions.TrimEntries) -> if cell = "_" then nan else float cell |]

let private doubles = lazy (netCdfOf "nc4" "dimensions: x = 2; variables: double v(x); data: v = 1, 2;")

[<Tests>]
let tests =
    testList
        "NetCDF"
        [ for name, variable, round in
              [ "pmo_input_member_0001.nc", "state", id
                "sqgRestart.nc", "theta", float32 >> float
                "V2020336.L3m_DAY_SNPP_CHL_chlor_a_4km.nc", "chlor_a", float32 >> float ] do
              test $"{variable} equals what ncdump prints" {
                  let path = reference $"netcdf/{name}"
                  let expected = bits (Array.map round (dumped path variable))
                  Expect.isTrue (read path variable = expected) "values"
              }
          for kind in [ "classic"; "64-bit-offset"; "cdf5"; "nc4" ] do
              test $"masks and packing in {kind}" {
                  let path = netCdfOf kind sample
                  Expect.equal (read path "filled") (bits [ 1.0; nan; 3.0 ]) "_FillValue"
                  Expect.equal (read path "marked") (bits [ nan; 2.0; nan; 4.0; 5.0; 6.0 ]) "missing_value"
                  Expect.equal (read path "unwritten") (bits [ 1.0; nan; nan ]) "the default fill"
                  Expect.equal (read path "packed") (bits [ 11.0; nan; 8.0; 10.0; 10.0; 10.0 ]) "packed"
                  Expect.equal (read path "octets") (bits [ 2.0; 400.0; nan ]) "_Unsigned"
              }
              test $"a truncated {kind} file is refused" {
                  let bytes = File.ReadAllBytes(netCdfOf kind sample)
                  for length in [ 40; bytes.Length / 2; bytes.Length - 4 ] do
                      refused [ "cut short" ] (fun () -> read (fileOfBytes bytes[.. length - 1]) "packed")
              }

          test "packing rounds to the nearest, and clips short of the fill value" {
              let copy, clipped = copyWith (netCdfOf "classic" sample) "packed" [| 11.4; nan; 8.6; -1e9; 1e9; 10.0 |]
              Expect.equal (bits (dumped copy "packed")) (bits [ 3.0; nan; -3.0; -32766.0; 32767.0; 0.0 ]) "stored"
              Expect.equal clipped 2 "clipped"
          }
          test "a value that equals the fill value does not become a gap" {
              let copy, _ = copyWith (netCdfOf "classic" sample) "filled" [| -1.0; nan; 3.0 |]
              Expect.floatClose Accuracy.medium (dumped copy "filled").[0] -1.0 "the value"
          }
          test "a packed variable's valid range is as stored, unless it has a floating-point type" {
              for range, expected in [ "0s, 100s", (280.0, 330.0); "150.f, 350.f", (150.0, 350.0) ] do
                  let packed = "variables: short v; v:scale_factor = 0.5f; v:add_offset = 280.f;"
                  use file = NetCdfMember.asMember (netCdfOf "classic" $"{packed} v:valid_range = {range};")
                  Expect.equal (file.ValidRange "v") expected range
          }
          test "a variable in a group is found" {
              let path = netCdfOf "nc4" "dimensions: x = 2; group: sea { variables: double v(x); data: v = 1, 2; }"
              Expect.equal (read path "sea/v") (bits [ 1.0; 2.0 ]) "values"
          }
          test "a huge variable that was never written is refused without allocating" {
              let path = netCdfOf "nc4" "dimensions: x = 1000000; variables: double v(x, x);"
              refused [ "limit" ] (fun () -> read path "v")
          }
          testCase "written values read back with the same bits" (fun () ->
              let path = doubles.Value
              let law (NormalFloat a) (NormalFloat b) = read (fst (copyWith path "v" [| a; b |])) "v" = bits [ a; b ]
              Check.One(Config.QuickThrowOnFailure.WithReplay(7UL, 11UL).WithMaxTest(30).WithQuietOnSuccess true, law)) ]
