namespace FunctionalDa.IO

open System
open System.Collections.Generic

module internal Spelling =
    /// The fewest insertions, deletions, substitutions and swaps of neighbours that turn one name into the other.
    let private distance (a: string) (b: string) : int =
        let cost = Array2D.init (a.Length + 1) (b.Length + 1) (+)
        for i in 1 .. a.Length do
            for j in 1 .. b.Length do
                let substitute = cost[i - 1, j - 1] + (if a[i - 1] = b[j - 1] then 0 else 1)
                cost[i, j] <- min substitute (1 + min cost[i - 1, j] cost[i, j - 1])
                if i > 1 && j > 1 && a[i - 1] = b[j - 2] && a[i - 2] = b[j - 1] then
                    cost[i, j] <- min cost[i, j] (cost[i - 2, j - 2] + 1)
        cost[a.Length, b.Length]

    let private nearest (name: string) (known: string seq) : string option =
        let folded (text: string) = text.Substring(0, min text.Length 64).ToLowerInvariant().TrimStart '-'
        let typed = folded name
        known
        |> Seq.map (fun candidate -> candidate, distance typed (folded candidate))
        |> Seq.filter (fun (candidate, edits) ->
            edits <= max 1 (typed.Length / 3)
            || (typed.Length >= 3 && (folded candidate).StartsWith(typed, StringComparison.Ordinal)))
        |> Seq.sortBy snd
        |> Seq.tryHead
        |> Option.map fst

    let list (names: string seq) : string =
        let shown = names |> Seq.truncate 41 |> Seq.map Refuse.quote |> Seq.toArray
        String.Join(", ", Array.truncate 40 shown) + (if shown.Length > 40 then ", ..." else "")

    let unknown (kind: string) (name: string) (known: string seq) : string =
        let hint =
            match nearest name known with
            | Some candidate -> $" Did you mean {Refuse.quote candidate}?"
            | None -> ""
        $"there is no {kind} {Refuse.quote name}.{hint} The choices are {list known}."

    /// The places of a name: those spelt exactly so, or else those that differ in case only.
    let matches (name: string) (known: IReadOnlyList<string>) : int list =
        let wanted = name.Trim()
        let by (comparison: StringComparison) =
            [ for i in 0 .. known.Count - 1 do
                  if String.Equals(known[i], wanted, comparison) then
                      i ]
        match by StringComparison.Ordinal with
        | [] -> by StringComparison.OrdinalIgnoreCase
        | exact -> exact

    let find (place: string) (kind: string) (name: string) (known: IReadOnlyList<string>) : int =
        match matches name known with
        | [ index ] -> index
        | [] -> Refuse.file place (unknown kind name known)
        | _ -> Refuse.file place $"more than one {kind} is named {Refuse.quote name}. Rename one of them."

/// Looks up names that a person typed.
[<AbstractClass; Sealed>]
type Names =
    /// The index of a name among the known ones, in any case. Otherwise an InputException suggests the nearest, as in
    /// "PLACE: there is no KIND 'x'. Did you mean 'y'?"
    static member IndexOf(name: string, known: IReadOnlyList<string>, kind: string, place: string) : int =
        Spelling.find place kind name known
