namespace FunctionalDa.IO

open System
open System.IO
open System.Text

/// Reads each byte that is not valid UTF-8 as Windows-1252, so that one pass decodes either encoding.
type internal Windows1252Fallback() =
    inherit DecoderFallback()

    static let legacy = CodePagesEncodingProvider.Instance.GetEncoding 1252

    override _.MaxCharCount = 4

    override _.CreateFallbackBuffer() =
        let decoded = ref ""
        let next = ref 0
        { new DecoderFallbackBuffer() with
            member _.Fallback(bytes, _) =
                decoded.Value <- legacy.GetString bytes
                next.Value <- 0
                true

            member _.Remaining = decoded.Value.Length - next.Value

            member this.GetNextChar() =
                if this.Remaining = 0 then
                    '\000'
                else
                    next.Value <- next.Value + 1
                    decoded.Value[next.Value - 1]

            member _.MovePrevious() =
                let moved = next.Value > 0
                next.Value <- max 0 (next.Value - 1)
                moved }

module internal InputFile =
    let openRead (path: string) : FileStream =
        if Directory.Exists(Paths.resolve path) then
            Refuse.file path "this is a folder. Give the name of a file."
        try
            new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite ||| FileShare.Delete, 0)
        with
        | :? FileNotFoundException
        | :? DirectoryNotFoundException -> Refuse.file path "there is no such file. Check its name and folder."
        | :? UnauthorizedAccessException -> Refuse.file path "you may not read this file. Check its permissions."

    /// A pipe can be read only once, so it is first copied to a file that disappears when closed.
    let openSeekable (path: string) : FileStream =
        let stream = openRead path
        if stream.CanSeek then
            stream
        else
            use pipe = stream
            let copy = File.Create(Path.GetTempFileName(), 1, FileOptions.DeleteOnClose)
            pipe.CopyTo copy
            copy

    let head (stream: FileStream) (count: int) : byte[] =
        let bytes = Array.zeroCreate<byte> count
        Array.truncate (RandomAccess.Read(stream.SafeFileHandle, Span bytes, 0L)) bytes

    let startsWith (prefix: byte[]) (bytes: byte[]) : bool = ReadOnlySpan(bytes).StartsWith(ReadOnlySpan prefix)

/// A text file that can be read many times. Each reading ends where the file ended when it was opened, so a logger
/// may go on appending.
[<Sealed>]
type internal TextSource
    private (path: string, file: FileStream, encoding: Encoding, markLength: int, finishedOnly: bool) =
    let length = file.Length
    let mutable unfinished = 0L

    static let utf8OrLegacy = Encoding.GetEncoding(65001, EncoderFallback.ReplacementFallback, Windows1252Fallback())

    static let detect (path: string) (head: byte[]) : Encoding * int =
        let marked =
            [ Encoding.UTF32; Encoding.UTF8; Encoding.Unicode; Encoding.BigEndianUnicode ]
            |> List.tryFind (fun encoding -> InputFile.startsWith (encoding.GetPreamble()) head)
        let zeros (parity: int) =
            Seq.length
                [ for i in parity..2 .. head.Length - 1 do
                      if head[i] = 0uy then
                          i ]
        let begins (bytes: byte[]) = InputFile.startsWith bytes head
        match marked with
        | Some encoding -> (if encoding.CodePage = 65001 then utf8OrLegacy else encoding), encoding.GetPreamble().Length
        | None when begins "PK\003\004"B || begins [| 0xD0uy; 0xCFuy; 0x11uy |] ->
            Refuse.file path "this is a workbook or an archive, not text. Save it as CSV."
        | None when begins [| 0x1Fuy; 0x8Buy |] -> Refuse.file path "this file is compressed. Unpack it with gunzip."
        | None when 4 * zeros 1 > head.Length && 16 * zeros 0 < head.Length -> Encoding.Unicode, 0
        | None when 4 * zeros 0 > head.Length && 16 * zeros 1 < head.Length -> Encoding.BigEndianUnicode, 0
        | None -> utf8OrLegacy, 0

    static member Open(path: string) : TextSource = TextSource.Open(path, false)

    /// With `finishedOnly`, Lines leaves out a last line that has no ending.
    static member Open(path: string, finishedOnly: bool) : TextSource =
        let file = InputFile.openSeekable path
        let encoding, markLength = Disposal.onFailure file (fun () -> detect path (InputFile.head file 512))
        new TextSource(path, file, encoding, markLength, finishedOnly)

    member _.Path: string = path
    member _.Length: int64 = length

    /// The number of a last line that has no ending, or 0. It is known once Lines has been read to its end.
    member _.Unfinished: int64 = unfinished

    /// Writes text as this file has it, but for Windows-1252, which becomes UTF-8.
    member _.Encoding: Encoding =
        match encoding.CodePage with
        | 65001 -> UTF8Encoding(markLength > 0)
        | _ -> encoding

    /// Calls for the next piece of text, which is null at the end.
    member private _.Pieces() : unit -> string =
        let bytes = Array.zeroCreate<byte> 16384
        let chars = Array.zeroCreate<char>(bytes.Length + 16)
        let decoder = encoding.GetDecoder()
        let position = ref (int64 markLength)
        fun () ->
            let wanted = int (min (int64 bytes.Length) (length - position.Value))
            if wanted <= 0 then
                null
            else
                let count = RandomAccess.Read(file.SafeFileHandle, Span(bytes, 0, wanted), position.Value)
                if count = 0 then
                    Refuse.file path "the file shrank while it was being read. Try again once it is written."
                position.Value <- position.Value + int64 count
                String(chars, 0, decoder.GetChars(bytes, 0, count, chars, 0, position.Value >= length))

    member private this.Texts: string seq =
        let next = this.Pieces()
        Seq.initInfinite (fun _ -> next ()) |> Seq.takeWhile (isNull >> not)

    member this.LineEnd: string =
        match this.Texts |> Seq.tryFind (fun piece -> piece.Contains '\n') with
        | Some piece when piece.Contains "\r\n" -> "\r\n"
        | _ -> "\n"

    member this.ReadAll() : string = String.Concat this.Texts

    /// The lines, ended by LF, CRLF or CR.
    member this.Lines: string seq =
        seq {
            let next = this.Pieces()
            let partial = StringBuilder()
            let mutable piece = next ()
            let mutable number = 1L
            let mutable afterReturn = false
            while not (isNull piece) do
                let mutable start = if afterReturn && piece.StartsWith '\n' then 1 else 0
                while start < piece.Length do
                    let found = piece.AsSpan(start).IndexOfAny('\n', '\r', '\000')
                    let stop = if found < 0 then piece.Length else start + found
                    if partial.Length + stop - start > Limits.lineLength then
                        Refuse.line path number $"the line is longer than the limit of {Limits.lineLength} characters."
                    if found < 0 then
                        partial.Append(piece, start, stop - start) |> ignore
                    elif piece[stop] = '\000' then
                        Refuse.line path number "this is binary data, not text. Save the file as UTF-8 text."
                    else
                        let tail = piece.Substring(start, stop - start)
                        yield (if partial.Length = 0 then tail else partial.Append(tail).ToString())
                        partial.Clear() |> ignore
                        number <- number + 1L
                    let pair = stop + 1 < piece.Length && piece[stop] = '\r' && piece[stop + 1] = '\n'
                    start <- stop + (if pair then 2 else 1)
                afterReturn <- piece.EndsWith '\r'
                piece <- next ()
            if partial.Length > 0 then
                unfinished <- number
                if not finishedOnly then
                    yield partial.ToString()
        }

    interface IDisposable with
        member _.Dispose() = file.Dispose()
