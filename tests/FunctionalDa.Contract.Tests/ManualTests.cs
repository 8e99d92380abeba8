using System.Diagnostics;
using System.Reflection;
using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace FunctionalDa.Contract.Tests;

/// <summary>
/// Compiles and runs the code in the README and the docs. The blocks of one page and language are one program, in
/// order. A program with a block marked <c>mpi</c> needs a launcher, so it is only compiled.
/// </summary>
public sealed partial class ManualTests : IDisposable
{
    private static readonly string[] Pages =
        [Path.Combine(Checkout.Root, "README.md"), .. Directory.GetFiles(Path.Combine(Checkout.Root, "docs"), "*.md")];

    private static readonly string[] Assemblies = ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")!).Split(Path.PathSeparator);

    private static readonly MetadataReference[] References = [.. Assemblies.Select(path => MetadataReference.CreateFromFile(path))];

    private readonly DirectoryInfo _scratch = Directory.CreateTempSubdirectory("fda-manual");

    public static TheoryData<string> CSharpPages =>
        [.. Pages.Where(page => Blocks(page, "csharp").Count > 0).Select(page => Path.GetRelativePath(Checkout.Root, page))];

    [Theory]
    [MemberData(nameof(CSharpPages))]
    public async Task CSharpExamplesRun(string page)
    {
        var blocks = Blocks(Path.Combine(Checkout.Root, page), "csharp");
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
        using var image = new MemoryStream();
        var result = CSharpCompilation.Create("Example", [CSharpSyntaxTree.ParseText(source)], References, options).Emit(image);
        var problems = result.Diagnostics.Where(diagnostic => diagnostic.Severity >= DiagnosticSeverity.Warning).ToList();
        Assert.True(problems.Count == 0, string.Join("\n", problems));
        if (!NeedsLauncher(blocks))
        {
            Directory.SetCurrentDirectory(_scratch.FullName);
            var main = Assembly.Load(image.ToArray()).EntryPoint!;
            await Task.Run(() => main.Invoke(null, [Array.Empty<string>()]));
        }
    }

    [Fact]
    public async Task FSharpExamplesRun()
    {
        string[] wanted = ["FunctionalDa", "MathNet", "Plotly", "DynamicObj", "Giraffe", "FsCheck", "Sep"];
        var references = Directory.GetFiles(AppContext.BaseDirectory, "*.dll")
            .Where(path => wanted.Any(name => Path.GetFileName(path).StartsWith(name, StringComparison.Ordinal)));
        var script = references.Select(path => $"#r @\"{path}\"").ToList();
        foreach (var (page, index) in Pages.Select((page, index) => (page, index)))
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

        await File.WriteAllLinesAsync(Path.Combine(_scratch.FullName, "manual.fsx"), script.Append("printfn \"all ran\""));
        using var fsi = Process.Start(new ProcessStartInfo("dotnet", ["fsi", "--warnaserror", "manual.fsx"])
        {
            WorkingDirectory = _scratch.FullName,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        var output = await Task.WhenAll(fsi.StandardOutput.ReadToEndAsync(), fsi.StandardError.ReadToEndAsync());
        var places = ScriptLine().Matches(output[1]).Select(place => script[int.Parse(place.Groups[1].ValueSpan, provider: null) - 1]);
        Assert.True(output[0].Contains("all ran", StringComparison.Ordinal), string.Join("\n", output.Concat(places)));
    }

    [Fact]
    public void EveryLinkLeadsToAFile() => Assert.Empty(
        from page in Pages
        from link in Link().Matches(File.ReadAllText(page))
        where !Path.Exists(Path.Combine(Path.GetDirectoryName(page)!, link.Groups[1].Value))
        select $"{Path.GetFileName(page)}: {link.Value}");

    public void Dispose()
    {
        Directory.SetCurrentDirectory(AppContext.BaseDirectory);
        _scratch.Delete(recursive: true);
    }

    private static string Indent(string line) => "    " + line;

    private static bool NeedsLauncher(List<Match> blocks) => blocks.Exists(block => block.Groups["mpi"].Success);

    private static List<Match> Blocks(string page, string language) =>
        [.. Fence().Matches(File.ReadAllText(page).ReplaceLineEndings("\n")).Where(block => block.Groups["language"].Value == language)];

    [GeneratedRegex(@"^```(?<language>\w+)(?<mpi> mpi)?\n(?<code>.*?)^```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex Fence();

    [GeneratedRegex(@"\]\((?!https?:|#)([\w./-]+)(#[^)]*)?\)")]
    private static partial Regex Link();

    [GeneratedRegex(@"manual\.fsx\((\d+),")]
    private static partial Regex ScriptLine();
}
