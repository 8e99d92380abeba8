namespace FunctionalDa.Mpi

open System
open System.IO
open FunctionalDa
open FunctionalDa.IO

/// Marks an exception as the copy of one that another rank raised.
[<Sealed>]
type internal RelayedException(rank: int) =
    inherit Exception($"The failure happened on rank {rank}.")

/// Carries a failure from the rank that had it to the others, so that all raise the same.
module internal Relay =
    let encode (error: exn) : byte[] =
        let kind, message, index =
            match error with
            | :? AssimilationException as known -> "run", known.Cause, known.Member.GetValueOrDefault -1
            | :? ArgumentException -> "argument", error.Message, -1
            | :? OperationCanceledException -> "cancelled", error.Message, -1
            | :? InputException -> "input", error.Message, -1
            | :? IOException -> "file", error.Message, -1
            | _ -> "run", $"{error.GetType().Name}: {error.Message}", -1
        Text.Encoding.UTF8.GetBytes $"{kind} {index} {message}"

    let decode (rank: int) (bytes: byte[]) : exn =
        let fields, origin = Text.Encoding.UTF8.GetString(bytes).Split(' ', 3), RelayedException rank
        let index, message = int fields[1], fields[2]
        match fields[0] with
        | "argument" -> ArgumentException(message, origin)
        | "cancelled" -> OperationCanceledException(message, origin)
        | "input" -> InputException message
        | "file" -> IOException(message, origin)
        | _ ->
            AssimilationException(
                message,
                Nullable(),
                Nullable(),
                (if index < 0 then Nullable() else Nullable index),
                origin
            )

    let rec isCopy (error: exn) : bool =
        not (isNull error) && (error :? RelayedException || isCopy error.InnerException)
