namespace FunctionalDa.IO

open System
open System.IO
open System.Runtime.InteropServices
open System.Security.Cryptography
open System.Text

/// Writes a checkpoint's fields, all little-endian, and hashes them as they go.
[<Sealed>]
type internal FieldWriter(stream: Stream, hash: IncrementalHash) =
    member _.Bytes(bytes: ReadOnlySpan<byte>) : unit =
        hash.AppendData bytes
        stream.Write bytes

    member this.Integer(value: int64) : unit = this.Bytes(ReadOnlySpan(BitConverter.GetBytes value))
    member this.Count(value: int) : unit = this.Integer(int64 value)
    member this.Number(value: float) : unit = this.Integer(BitConverter.DoubleToInt64Bits value)

    member this.Blob(bytes: byte[]) : unit =
        this.Count bytes.Length
        this.Bytes(ReadOnlySpan bytes)

    member this.Text(text: string) : unit = this.Blob(Encoding.UTF8.GetBytes text)

    member this.Optional(value: 'T option, write: 'T -> unit) : unit =
        this.Count(Option.count value)
        Option.iter write value

    member this.Numbers(values: float[]) : unit =
        this.Count values.Length
        this.Run values

    /// Numbers without their count.
    member this.Run(values: float[]) : unit =
        for start in 0 .. 1 <<< 20 .. values.Length - 1 do
            this.Bytes(MemoryMarshal.AsBytes(ReadOnlySpan(values, start, min (1 <<< 20) (values.Length - start))))

/// Reads fields up to `stop`, and allocates nothing that the bytes before it do not hold.
[<Sealed>]
type internal FieldReader(path: string, stream: Stream, stop: int64) =
    member _.Require(isSound: bool) : unit =
        if not isSound then
            Refuse.file path "the checkpoint's contents make no sense. Restore a copy, or delete it to start afresh."

    member _.IsAtEnd: bool = stream.Position = stop

    member this.Integer() : int64 =
        this.Require(stream.Position + 8L <= stop)
        let bytes = Array.zeroCreate<byte> 8
        stream.ReadExactly(Span bytes)
        BitConverter.ToInt64(bytes, 0)

    /// The count of items to come, each of which takes at least so many bytes.
    member this.Count(bytesEach: int) : int =
        let count = this.Integer()
        this.Require(count >= 0L && count <= Limits.values && count * int64 bytesEach <= stop - stream.Position)
        int count

    member this.Number() : float = BitConverter.Int64BitsToDouble(this.Integer())

    member this.Blob() : byte[] =
        let bytes = Array.zeroCreate<byte>(this.Count 1)
        stream.ReadExactly(Span bytes)
        bytes

    member this.Text() : string = Encoding.UTF8.GetString(this.Blob())

    /// Whether the next text is this one. If not, it is left to be read.
    member this.Takes(text: string) : bool =
        let start = stream.Position
        let isNext = this.Text() = text
        if not isNext then
            stream.Position <- start
        isNext

    member this.Optional(read: unit -> 'T) : 'T option =
        let count = this.Count 0
        this.Require(count <= 1)
        if count = 1 then Some(read ()) else None

    member this.Numbers() : float[] =
        let values = Array.zeroCreate<float>(this.Count 8)
        this.Run values
        values

    /// Fills an array with the next numbers.
    member this.Run(values: float[]) : unit =
        this.Require(stream.Position + 8L * values.LongLength <= stop)
        for start in 0 .. 1 <<< 20 .. values.Length - 1 do
            stream.ReadExactly(MemoryMarshal.AsBytes(Span(values, start, min (1 <<< 20) (values.Length - start))))

/// A checkpoint file: a signature, the format's version, the fields, and the SHA-256 of everything before it.
module internal Envelope =
    let version = 1L
    let private signature = "FDACKPT\n"B
    let private hashBytes = 32

    let private buffering (stream: Stream) : Stream =
        if stream :? MemoryStream then stream else new BufferedStream(stream, 1 <<< 16)

    let write (stream: Stream) (fields: FieldWriter -> unit) : unit =
        use hash = IncrementalHash.CreateHash HashAlgorithmName.SHA256
        let buffered = buffering stream
        let writer = FieldWriter(buffered, hash)
        writer.Bytes(ReadOnlySpan signature)
        writer.Integer version
        fields writer
        buffered.Write(ReadOnlySpan(hash.GetHashAndReset()))
        buffered.Flush()

    let private isIntact (file: Stream) (stop: int64) : bool =
        use hash = IncrementalHash.CreateHash HashAlgorithmName.SHA256
        let buffer = Array.zeroCreate<byte>(int (min file.Length (1L <<< 16)))
        file.Position <- 0L
        while file.Position < stop do
            let piece = Span(buffer, 0, int (min (int64 buffer.Length) (stop - file.Position)))
            file.ReadExactly piece
            hash.AppendData(buffer, 0, piece.Length)
        file.ReadExactly(Span(buffer, 0, hashBytes))
        hash.GetHashAndReset() = Array.take hashBytes buffer

    /// The whole file is verified before any field is believed.
    let readFrom (path: string) (file: Stream) (fields: FieldReader -> 'T) : 'T =
        let stop = file.Length - int64 hashBytes
        let head = Array.zeroCreate<byte> signature.Length
        file.Position <- 0L
        if file.ReadAtLeast(Span head, head.Length, false) < head.Length || head <> signature then
            Refuse.file path "this is not a checkpoint, or its start is damaged. Name another file."
        if stop < 16L || not (isIntact file stop) then
            Refuse.file path "the checkpoint is damaged or cut short. Restore a copy, or delete it to start afresh."
        file.Position <- int64 signature.Length
        let reader = FieldReader(path, buffering file, stop)
        let found = reader.Integer()
        if found <> version then
            Refuse.file path $"the checkpoint has format {found}, and this version reads format {version}. Upgrade it."
        let result = fields reader
        reader.Require reader.IsAtEnd
        result

    let read (path: string) (fields: FieldReader -> 'T) : 'T =
        use file = InputFile.openSeekable path
        readFrom path file fields
