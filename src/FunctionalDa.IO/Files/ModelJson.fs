namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.Text.Json

/// The numbers of a JSON model, with their shapes checked.
type internal ModelNumbers =
    {
        States: string[]
        Transition: float[,]
        Observation: float[,]
        ProcessNoise: float[,]
        ObservationNoise: float[,]
        /// The mean and covariance; none for a diffuse start.
        Initial: (float[] * float[,]) option
        StateOffset: float[]
        ObservationOffset: float[]
    }

module internal ModelJson =
    let private keys =
        [ "transition"
          "observation"
          "processNoise"
          "observationNoise"
          "initialMean"
          "initialCovariance"
          "stateOffset"
          "observationOffset"
          "states" ]

    let private document (path: string) : JsonDocument =
        use source = TextSource.Open path
        if source.Length > Limits.modelBytes then
            Refuse.file path $"the file is larger than the limit of {Limits.modelBytes} bytes for a model."
        let text = source.ReadAll()
        if String.IsNullOrWhiteSpace text then
            Refuse.file path "the file is empty."
        try
            let lenient = JsonDocumentOptions(AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip)
            JsonDocument.Parse(text.ReplaceLineEndings "\n", lenient)
        with :? JsonException as error ->
            let cause = error.Message.Split(" LineNumber:")[0]
            Refuse.line path (error.LineNumber.GetValueOrDefault() + 1L) $"this is not valid JSON. {cause}"

    /// A JSON escape can spell half of a character, which no string holds.
    let private text (path: string) (get: unit -> string) : string =
        try
            get ()
        with :? InvalidOperationException ->
            Refuse.file path "a name has a broken \\u escape. Write the character itself."

    let private entries (path: string) (root: JsonElement) : Dictionary<string, JsonElement> =
        if root.ValueKind <> JsonValueKind.Object then
            Refuse.file path $"a model is one JSON object, with the keys {Spelling.list keys}."
        let found = Dictionary()
        for entry in root.EnumerateObject() do
            let name = text path (fun () -> entry.Name)
            if not (List.contains name keys) then
                Refuse.file path (Spelling.unknown "key" name keys)
            if not (found.TryAdd(name, entry.Value)) then
                Refuse.file path $"the key '{name}' appears twice. Keep one."
        found

    let private items (path: string) (place: string) (example: string) (element: JsonElement) : JsonElement[] =
        if element.ValueKind <> JsonValueKind.Array || element.GetArrayLength() = 0 then
            Refuse.file path $"{place} must be an array such as {example}, not {Refuse.quote (element.GetRawText())}."
        if element.GetArrayLength() > Limits.modelStates then
            Refuse.file path $"{place} has {element.GetArrayLength()} entries, and the limit is {Limits.modelStates}."
        [| for item in element.EnumerateArray() -> item |]

    let private numbers (path: string) (place: string) (element: JsonElement) : float[] =
        items path place "[1, 0]" element
        |> Array.mapi (fun i item ->
            match (if item.ValueKind = JsonValueKind.Number then item.GetDouble() else nan) with
            | value when Double.IsFinite value -> value
            | _ ->
                let found = Refuse.quote (item.GetRawText())
                Refuse.file path $"entry {i + 1} of {place} must be a finite number without quotes, not {found}.")

    let private matrix (path: string) (key: string) (element: JsonElement) : float[,] =
        let rows =
            items path $"'{key}'" "[[1, 0], [0, 1]], of rows" element
            |> Array.mapi (fun i row -> numbers path $"row {i + 1} of '{key}'" row)
        for i in Option.toList (rows |> Array.tryFindIndex (fun row -> row.Length <> rows[0].Length)) do
            Refuse.file path $"row {i + 1} of '{key}' has {rows[i].Length} numbers, but row 1 has {rows[0].Length}."
        array2D rows

    let private stateNames (path: string) (count: int) (element: JsonElement) : string[] =
        let names =
            items path "'states'" """["level", "slope"]""" element
            |> Array.map (fun item -> if item.ValueKind = JsonValueKind.String then text path item.GetString else "")
        if Array.exists String.IsNullOrWhiteSpace names then
            Refuse.file path "each entry of 'states' must be a name in quotes."
        if names.Length <> count then
            Refuse.file path $"'states' has {names.Length} names, but 'transition' has {count} states."
        for name, _ in names |> Array.countBy id |> Array.filter (fun (_, uses) -> uses > 1) do
            Refuse.file path $"'states' has {Refuse.quote name} twice. Give each state its own name."
        names

    let read (path: string) : ModelNumbers =
        use json = document path
        let found = entries path json.RootElement
        let optional (key: string) =
            match found.TryGetValue key with
            | true, element when element.ValueKind <> JsonValueKind.Null -> Some element
            | _ -> None
        let required (key: string) =
            optional key
            |> Option.defaultWith (fun () -> Refuse.file path $"the key '{key}' is missing. Add it.")
        let n = (matrix path "transition" (required "transition")).GetLength 0
        let p = (matrix path "observation" (required "observation")).GetLength 0
        let sizes = $"{n} states (the rows of 'transition') and {p} observed values (the rows of 'observation')"
        let shaped (key: string) (rows: int) (columns: int) =
            let values = matrix path key (required key)
            if values.GetLength 0 <> rows || values.GetLength 1 <> columns then
                let shape = $"{values.GetLength 0} x {values.GetLength 1}"
                Refuse.file path $"'{key}' is {shape}, but must be {rows} x {columns} for {sizes}."
            values
        let vector (key: string) (length: int) (element: JsonElement) =
            let values = numbers path $"'{key}'" element
            if values.Length <> length then
                Refuse.file path $"'{key}' has {values.Length} numbers, but must have {length} for {sizes}."
            values
        let offset (key: string) (length: int) =
            optional key |> Option.map (vector key length) |> Option.defaultValue (Array.zeroCreate length)
        let start = required "initialCovariance"
        let isDiffuse =
            start.ValueKind = JsonValueKind.String
            && Spelling.find path "'initialCovariance' named" (text path start.GetString) [| "diffuse" |] = 0
        if isDiffuse && (optional "initialMean").IsSome then
            Refuse.file
                path
                "a diffuse start has no mean. Remove 'initialMean', or give 'initialCovariance' as a matrix."
        { Transition = shaped "transition" n n
          Observation = shaped "observation" p n
          ProcessNoise = shaped "processNoise" n n
          ObservationNoise = shaped "observationNoise" p p
          Initial =
            if isDiffuse then
                None
            else
                Some(vector "initialMean" n (required "initialMean"), shaped "initialCovariance" n n)
          StateOffset = offset "stateOffset" n
          ObservationOffset = offset "observationOffset" p
          States =
            match optional "states" with
            | Some names -> stateNames path n names
            | None -> Array.init n (fun i -> $"x{i + 1}") }
