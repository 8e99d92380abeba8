namespace FunctionalDa.IO

open System.IO

/// Checks that a classic, 64-bit-offset or CDF-5 file holds what its header claims. libnetcdf does not: it allocates
/// whatever the header asks for, and reads zeros past the end of a truncated file. The grammar is in the NetCDF
/// User's Guide, "File Format Specifications".
module internal ClassicHeader =
    /// Where a variable's data start, and their size: that of one record, if it has records.
    type private Extent = { IsRecord: bool; Bytes: float; Start: float }

    let check (path: string) (file: FileStream) : unit =
        let length = float file.Length
        let damaged () = Refuse.file path "the NetCDF header is damaged or cut short. Copy the file again."
        file.Position <- 3L
        let stream = new BufferedStream(file)
        // Sizes are floats, so that no product of them can overflow.
        let number (bytes: int) =
            let mutable value = 0.0
            for _ in 1..bytes do
                match stream.ReadByte() with
                | -1 -> damaged ()
                | next -> value <- 256.0 * value + float next
            value
        let version = number 1
        let size () = number (if version = 5.0 then 8 else 4)
        let padded (bytes: float) = 4.0 * ceil (bytes / 4.0)
        let skip (bytes: float) =
            if float stream.Position + padded bytes > length then
                damaged ()
            stream.Seek(int64 (padded bytes), SeekOrigin.Current) |> ignore
        let repeat (item: unit -> 'T) : 'T[] =
            let count = size ()
            if 4.0 * count > length then
                damaged ()
            [| for _ in 1L .. int64 count -> item () |]
        let namedList (item: unit -> 'T) : 'T[] =
            skip 4.0
            repeat (fun () ->
                let nameLength = size ()
                if nameLength >= float LibNetCdf.nameBytes then
                    damaged ()
                skip nameLength
                item ())
        let typeSize () =
            let sizes = [| 1.0; 1.0; 2.0; 4.0; 4.0; 8.0; 1.0; 2.0; 4.0; 8.0; 8.0 |]
            let kind = number 4
            if kind < 1.0 || kind > 11.0 then damaged () else sizes[int kind - 1]
        let attributes () = namedList (fun () -> skip (typeSize () * size ())) |> ignore
        let records = size ()
        let dimensions = namedList size
        attributes ()
        let variables =
            namedList (fun () ->
                let shape =
                    repeat size
                    |> Array.map (fun id -> if id < dimensions.Length then dimensions[int id] else damaged ())
                if shape.Length > LibNetCdf.maxRank then
                    damaged ()
                attributes ()
                let bytes = shape |> Array.filter ((<>) 0.0) |> Array.fold (*) (typeSize ())
                size () |> ignore
                { IsRecord = Array.contains 0.0 shape
                  Bytes = bytes
                  Start = number (if version = 1.0 then 4 else 8) })
        let recordSize =
            match variables |> Array.filter _.IsRecord with
            | [| only |] -> only.Bytes
            | several -> several |> Array.sumBy (_.Bytes >> padded)
        for variable in variables do
            let copies = if variable.IsRecord then records else 1.0
            let needed = variable.Start + (copies - 1.0) * recordSize + variable.Bytes
            if copies > 0.0 && not (needed <= length) then
                Refuse.file
                    path
                    $"the file is cut short: it has %.0f{length} bytes, and its header claims %.0f{needed}."
