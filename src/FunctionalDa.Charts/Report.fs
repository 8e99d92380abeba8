namespace FunctionalDa.Charts

open System
open System.IO
open System.Net
open System.Reflection
open System.Text
open Plotly.NET

type internal Block =
    | Markup of html: string
    | Drawing of json: string * caption: string

module internal Page =
    let private resource (assembly: Assembly) (ending: string) : string =
        let name = assembly.GetManifestResourceNames() |> Array.find _.EndsWith(ending, StringComparison.Ordinal)
        use reader = new StreamReader(assembly.GetManifestResourceStream name)
        reader.ReadToEnd()

    let encode (argument: string) (text: string) : string =
        ArgumentNullException.ThrowIfNull(text, argument)
        WebUtility.HtmlEncode text

    /// In JSON, `<` can only be inside a string. Escaped, no label can end the script that holds it.
    let json (chart: GenericChart) : string =
        ArgumentNullException.ThrowIfNull(chart, nameof chart)
        (GenericChart.toJson chart).Replace("<", "\\u003c")

    /// The browser itself refuses whatever is not in the file.
    [<Literal>]
    let private Policy =
        "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"

    let render (title: string) (blocks: Block list) : string =
        let page = StringBuilder()
        let write (line: string) = page.Append(line).Append('\n') |> ignore
        write "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">"
        write "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">"
        write $"<meta http-equiv=\"Content-Security-Policy\" content=\"{Policy}\">"
        write $"""<title>{title}</title><style>{resource typeof<Block>.Assembly "Report.css"}</style>"""
        write $"</head>\n<body>\n<h1>{title}</h1>"
        let drawings = ResizeArray()
        let mutable inRow = false

        for block in blocks do
            if block.IsDrawing <> inRow then
                write (if inRow then "</div>" else "<div class=\"figures\">")
                inRow <- block.IsDrawing

            match block with
            | Markup html -> write html
            | Drawing(json, caption) ->
                write $"<figure><div id=\"chart{drawings.Count}\"></div><figcaption>{caption}</figcaption></figure>"
                drawings.Add $"<script>Plotly.newPlot(\"chart{drawings.Count}\", {json});</script>"

        if inRow then
            write "</div>"

        if drawings.Count > 0 then
            write $"""<!-- {resource typeof<GenericChart>.Assembly ".min.js.LICENSE.txt"} -->"""
            write $"""<script>{resource typeof<GenericChart>.Assembly ".min.js"}</script>"""
            Seq.iter write drawings

        write "</body>\n</html>"
        page.ToString()

/// <summary>
/// A page of text, tables and charts, as one HTML file that opens offline. A report is immutable: each <c>Add</c>
/// returns a longer one. All text is shown as it is given, and never read as markup.
/// </summary>
[<Sealed>]
type Report private (title: string, newestFirst: Block list) =
    /// An empty report under this title.
    new(title: string) = Report(Page.encode (nameof title) title, [])

    member private _.Add(block: Block) : Report = Report(title, block :: newestFirst)

    /// Starts a section.
    member this.AddHeading(text: string) : Report = this.Add(Markup $"<h2>{Page.encode (nameof text) text}</h2>")

    /// Adds a paragraph.
    member this.AddText(text: string) : Report = this.Add(Markup $"<p>{Page.encode (nameof text) text}</p>")

    /// Adds a table, with its columns of numbers set to the right. Every row needs a cell for each heading.
    member this.AddTable<'Row when 'Row :> seq<string>>(headings: seq<string>, rows: seq<'Row>) : Report =
        let names = Series.read (nameof headings) headings

        let cells = Series.collect (nameof rows) (fun (row: 'Row) -> Series.read (nameof rows) row) rows
        for row in cells |> Array.filter (fun row -> row.Length <> names.Length) do
            invalidArg (nameof rows) $"A row has {row.Length} cells, but there are {names.Length} headings."
        let isNumber (cell: string) =
            cell = "-" || fst (Double.TryParse(cell, Globalization.CultureInfo.InvariantCulture))
        let styles =
            Array.init names.Length (fun k ->
                if cells |> Array.forall (fun row -> isNumber row[k]) then "number" else "text")
        let line (tag: string) (argument: string) (row: string[]) =
            let html =
                row
                |> Array.mapi (fun k cell -> $"<{tag} class=\"{styles[k]}\">{Page.encode argument cell}</{tag}>")
            $"<tr>{String.Concat html}</tr>\n"
        let head = line "th" (nameof headings) names
        let body = Array.map (line "td" (nameof rows)) cells
        this.Add(Markup $"<div class=\"table\"><table>\n{head}{String.Concat body}</table></div>")

    /// Adds any Plotly.NET chart, with a caption under it. Charts added in a row stand side by side where they fit.
    member this.AddChart(chart: GenericChart, caption: string) : Report =
        this.Add(Drawing(Page.json chart, Page.encode (nameof caption) caption))

    /// Adds any Plotly.NET chart. Charts added in a row stand side by side where they fit.
    member this.AddChart(chart: GenericChart) : Report = this.AddChart(chart, "")

    /// The whole page, with plotly.js inside it.
    member _.ToHtml() : string = Page.render title (List.rev newestFirst)

    /// Writes the page aside and moves it into place, so that a failure leaves an earlier file whole.
    member this.Save(path: string) : unit =
        ArgumentException.ThrowIfNullOrWhiteSpace(path, nameof path)
        let folder = Path.GetDirectoryName(Path.GetFullPath path)

        if not (Directory.Exists folder) then
            raise (DirectoryNotFoundException $"Cannot save '{path}': the folder '{folder}' does not exist.")

        let aside = Path.Combine(folder, $".{Guid.NewGuid():N}.tmp")

        try
            File.WriteAllText(aside, this.ToHtml())
            File.Move(aside, path, overwrite = true)
        finally
            File.Delete aside
