using System.Diagnostics;
using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace FunctionalDa.Contract.Tests;

/// <summary>
/// The code in a README and its docs, as programs against the libraries beside this one. The blocks of one page and
/// language are one program, in order. A program with a block marked <c>mpi</c> needs a launcher, so it is never run.
/// </summary>
internal static partial class Manual
{
    private static readonly MetadataReference[] References =
    [
        .. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")!).Split(Path.PathSeparator)
            .Select(path => MetadataReference.CreateFromFile(path)),
    ];

    public static string[] Pages(string root) =>
        [Path.Combine(root, "README.md"), .. Directory.GetFiles(Path.Combine(root, "docs"), "*.md", SearchOption.AllDirectories)];

    public static List<Match> Blocks(string page, string language) =>
        [.. Fence().Matches(File.ReadAllText(page).ReplaceLineEndings("\n")).Where(block => block.Groups["language"].Value == language)];

    public static bool NeedsLauncher(List<Match> blocks) => blocks.Exists(block => block.Groups["mpi"].Success);

    /// <summary>Compiles a page's C# into <paramref name="image"/>, and gives the errors and warnings.</summary>
    public static List<Diagnostic> CompileCSharp(List<Match> blocks, Stream image)
    {
        var units = blocks.Select(block => SyntaxFactory.ParseCompilationUnit(block.Groups["code"].Value)).ToList();
        // C# wants its using lines first and its type declarations last.
        var members = units.SelectMany(unit => unit.Members).OrderBy(member => !member.IsKind(SyntaxKind.GlobalStatement));
        var source = "using System; using System.Collections.Generic; using System.IO; using System.Linq; "
            + "using System.Threading; using System.Threading.Tasks;\n"
            + string.Concat(units.SelectMany(unit => unit.Usings).Select(line => line.ToFullString()))
            + string.Concat(members.Select(member => member.ToFullString()));
        var options = new CSharpCompilationOptions(
            OutputKind.ConsoleApplication, optimizationLevel: OptimizationLevel.Release,
            nullableContextOptions: NullableContextOptions.Enable);
        var result = CSharpCompilation.Create("Example", [CSharpSyntaxTree.ParseText(source)], References, options).Emit(image);
        return [.. result.Diagnostics.Where(diagnostic => diagnostic.Severity >= DiagnosticSeverity.Warning)];
    }

    /// <summary>Gives the pages' F# to the interpreter in <paramref name="folder"/>. The script ends by printing "all ran".</summary>
    public static async Task<(int Status, string Output)> InterpretFSharp(IEnumerable<string> pages, string folder, params string[] options)
    {
        string[] wanted = ["FunctionalDa", "MathNet", "Plotly", "DynamicObj", "Giraffe", "FsCheck", "Sep"];
        var references = Directory.GetFiles(AppContext.BaseDirectory, "*.dll")
            .Where(path => wanted.Any(name => Path.GetFileName(path).StartsWith(name, StringComparison.Ordinal)));
        var script = references.Select(path => $"#r @\"{path}\"").ToList();
        foreach (var (page, index) in pages.Select((page, index) => (page, index)))
        {
            var blocks = Blocks(page, "fsharp");
            var lines = blocks.SelectMany(block => block.Groups["code"].Value.Split('\n')).ToList();
            if (NeedsLauncher(blocks))
            {
                var opens = lines.Where(line => line.StartsWith("open ", StringComparison.Ordinal)).ToList();
                lines = [.. opens, "let neverRun () =", .. lines.Where(line => !opens.Contains(line)).Append("()").Select(Indent)];
            }

            script.AddRange([$"module Page{index} =", Indent($"printfn \"{Path.GetFileName(page)}\""), .. lines.Select(Indent)]);
        }

        await File.WriteAllLinesAsync(Path.Combine(folder, "manual.fsx"), script.Append("printfn \"all ran\""));
        using var fsi = Process.Start(new ProcessStartInfo("dotnet", ["fsi", "--warnaserror", .. options, "manual.fsx"])
        {
            WorkingDirectory = folder,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        var output = await Task.WhenAll(fsi.StandardOutput.ReadToEndAsync(), fsi.StandardError.ReadToEndAsync());
        await fsi.WaitForExitAsync();
        var places = ScriptLine().Matches(output[1]).Select(place => script[int.Parse(place.Groups[1].ValueSpan, provider: null) - 1]);
        return (fsi.ExitCode, string.Join("\n", output.Concat(places)));
    }

    private static string Indent(string line) => "    " + line;

    [GeneratedRegex(@"^```(?<language>\w+)(?<mpi> mpi)?\n(?<code>.*?)^```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex Fence();

    [GeneratedRegex(@"manual\.fsx\((\d+),")]
    private static partial Regex ScriptLine();
}
