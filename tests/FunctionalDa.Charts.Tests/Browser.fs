/// Opens pages in headless Chromium, offline, and tells what they did. CHROMIUM names the browser if it is not on the
/// PATH, and SCREENSHOTS a folder that gets a picture of each page.
module FunctionalDa.Charts.Tests.Browser

open System
open System.Collections.Concurrent
open System.IO
open Expecto
open PuppeteerSharp

type Visit =
    {
        /// For each plot, how many lines, points, bars and images it drew.
        Marks: int[]
        Errors: string list
        /// Whatever the page asked for besides itself.
        Requests: string list
        /// The text that a reader sees, in the plots too.
        Text: string
    }

let private setting name = Environment.GetEnvironmentVariable name |> Option.ofObj

let private executable =
    let onPath =
        [ for folder in (defaultArg (setting "PATH") "").Split Path.PathSeparator do
              for name in [ "chromium"; "chromium-browser"; "google-chrome" ] -> Path.Combine(folder, name) ]

    Option.toList (setting "CHROMIUM") @ onPath |> List.tryFind File.Exists

let private browser =
    lazy
        let flags =
            [| "--disable-gpu"
               "--disable-quic"
               "--disable-background-networking"
               "--disable-component-update"
               "--host-resolver-rules=\"MAP * ~NOTFOUND\""
               // Chromium refuses to start as root with its sandbox on.
               if Environment.IsPrivilegedProcess then
                   "--no-sandbox" |]

        Puppeteer.LaunchAsync(LaunchOptions(ExecutablePath = executable.Value, Args = flags, Timeout = 120_000)).Result

let close () =
    if browser.IsValueCreated then
        browser.Value.Dispose()

[<Literal>]
let private CountMarks =
    """[...document.querySelectorAll('.js-plotly-plot')]
           .map(plot => plot.querySelectorAll('.plot .js-line, .plot .point, .plot image').length)"""

let private load (path: string) : Visit =
    task {
        let address = Uri(path).AbsoluteUri
        let errors = ConcurrentQueue()
        let requests = ConcurrentQueue()
        use! page = browser.Value.NewPageAsync()
        page.PageError.Add(fun event -> errors.Enqueue event.Message)
        page.Console.Add(fun event ->
            if event.Message.Type = ConsoleType.Error then
                errors.Enqueue event.Message.Text)
        page.Request.Add(fun event -> requests.Enqueue event.Request.Url)
        do! page.SetOfflineModeAsync true
        do! page.SetViewportAsync(ViewPortOptions(Width = 1280, Height = 800))
        let! _ = page.GoToAsync(address, Nullable 120_000, [| WaitUntilNavigation.Networkidle0 |])
        let! marks = page.EvaluateExpressionAsync<int[]> CountMarks
        let! text = page.EvaluateExpressionAsync<string> "document.body.innerText"

        match setting "SCREENSHOTS" with
        | Some folder ->
            let picture = Path.Combine(folder, Path.GetFileNameWithoutExtension path + ".png")
            do! page.ScreenshotAsync(picture, ScreenshotOptions(FullPage = true))
        | None -> ()

        let outside (url: string) = url <> address && not (url.StartsWith("data:", StringComparison.Ordinal))

        return
            { Marks = marks
              Errors = List.ofSeq errors
              Requests = requests |> Seq.filter outside |> List.ofSeq
              Text = text }
    }
    |> _.GetAwaiter().GetResult()

let private turn = obj ()

/// One page at a time: a tab in the background is never painted.
let visit (path: string) : Visit =
    if executable.IsNone then
        skiptest "Chromium is not installed."
    lock turn (fun () -> load path)

let expectDrawn (plots: int) (page: Visit) =
    Expect.equal page.Errors [] "script errors"
    Expect.equal page.Requests [] "requests"
    Expect.equal page.Marks.Length plots "plots"
    Expect.all page.Marks (fun marks -> marks > 0) "every plot draws something"

let inFolder (test: string -> unit) =
    let folder = Directory.CreateTempSubdirectory "fda-charts"

    try
        test folder.FullName
    finally
        folder.Delete true
