namespace FunctionalDa

open System
open System.Text.Json
open System.Text.Json.Serialization

/// Tells a user of JsonSerializer how a value is stored.
[<Sealed>]
type internal JsonRefusal<'T>() =
    inherit JsonConverter<'T>()

    static let refusal () =
        NotSupportedException(
            $"JSON cannot hold a {typeof<'T>.Name} exactly. Store the byte array from ToBytes(), and restore it with StateBytes; both are in FunctionalDa.IO."
        )

    override _.Read(_, _, _) = raise (refusal ())
    override _.Write(_, _, _) = raise (refusal ())

/// Refuses the library's own types, unless the caller has a converter for them. Any other type is left to its own.
[<Sealed>]
type internal JsonGate() =
    inherit JsonConverterFactory()
    override _.CanConvert(_) = true

    override _.CreateConverter(kind, options) =
        if
            kind.Assembly = typeof<JsonGate>.Assembly
            && not (options.Converters |> Seq.exists _.CanConvert(kind))
        then
            Activator.CreateInstance(typedefof<JsonRefusal<_>>.MakeGenericType kind, true) :?> JsonConverter
        else
            options.GetConverter kind

/// Marks what goes to bytes and back, and not through JSON.
[<Sealed; AttributeUsage(AttributeTargets.Class ||| AttributeTargets.Property)>]
type internal StoredAsBytesAttribute() =
    inherit JsonConverterAttribute()
    override _.CreateConverter(_) = JsonGate()
