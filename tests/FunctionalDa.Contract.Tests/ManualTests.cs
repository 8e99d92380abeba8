using System.Reflection;
using System.Text.RegularExpressions;

namespace FunctionalDa.Contract.Tests;

/// <summary>Compiles and runs the code in the README and the docs.</summary>
public sealed partial class ManualTests : IDisposable
{
    private static readonly string[] Pages = Manual.Pages(Checkout.Root);

    private readonly DirectoryInfo _scratch = Directory.CreateTempSubdirectory("fda-manual");

    public static TheoryData<string> CSharpPages =>
        [.. Pages.Where(page => Manual.Blocks(page, "csharp").Count > 0).Select(page => Path.GetRelativePath(Checkout.Root, page))];

    [Theory]
    [MemberData(nameof(CSharpPages))]
    public async Task CSharpExamplesRun(string page)
    {
        var blocks = Manual.Blocks(Path.Combine(Checkout.Root, page), "csharp");
        using var image = new MemoryStream();
        var problems = Manual.CompileCSharp(blocks, image);
        Assert.True(problems.Count == 0, string.Join("\n", problems));
        if (!Manual.NeedsLauncher(blocks))
        {
            Directory.SetCurrentDirectory(_scratch.FullName);
            var main = Assembly.Load(image.ToArray()).EntryPoint!;
            await Task.Run(() => main.Invoke(null, [Array.Empty<string>()]));
        }
    }

    [Fact]
    public async Task FSharpExamplesRun()
    {
        var (_, output) = await Manual.InterpretFSharp(Pages, _scratch.FullName);
        Assert.True(output.Split('\n').Any(line => line.TrimEnd() == "all ran"), output);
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

    [GeneratedRegex(@"\]\((?!https?:|#)([\w./-]+)(#[^)]*)?\)")]
    private static partial Regex Link();
}
