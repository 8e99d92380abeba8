// Finds the source breaks that ApiCompat does not, between a release and the libraries beside this program.
// .ci/released gives it a folder with the release's README.md, docs and lib.
using FunctionalDa.Contract.Tests;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

var release = Path.GetFullPath(args[0]);
var pages = Manual.Pages(release);
var fsharp = Manual.InterpretFSharp(pages, release, "--typecheck-only");

var breaks = new List<string>();
foreach (var page in pages)
{
    if (Manual.Blocks(page, "csharp") is { Count: > 0 } blocks)
    {
        breaks.AddRange(Manual.CompileCSharp(blocks, new MemoryStream()).Select(problem => $"The released {Path.GetFileName(page)}: {problem}"));
    }
}

foreach (var library in Directory.GetFiles(Path.Combine(release, "lib"), "*.dll"))
{
    var current = Conveniences(Path.Combine(AppContext.BaseDirectory, Path.GetFileName(library)));
    breaks.AddRange(Conveniences(library).Except(current).Select(lost => $"The release has, and this build lacks: {lost}"));
}

if (await fsharp is (not 0, var output))
{
    breaks.Add($"The released F# examples: {output}");
}

breaks.ForEach(found => Console.Error.WriteLine($"error: {found}"));
return breaks.Count == 0 ? 0 : 1;

// What a caller may leave out or write otherwise: default values, params, and the receiver of an extension.
static IEnumerable<string> Conveniences(string path)
{
    var library = MetadataReference.CreateFromFile(path);
    var runtime = Directory.GetFiles(Path.GetDirectoryName(typeof(object).Assembly.Location)!, "System.*.dll")
        .Select(file => MetadataReference.CreateFromFile(file));
    var assembly = (IAssemblySymbol)CSharpCompilation.Create(null, [], [library, .. runtime]).GetAssemblyOrModuleSymbol(library)!;
    return
        from method in Methods(assembly.GlobalNamespace)
        from parameter in method.Parameters
        from convenience in new[]
        {
            parameter.IsOptional ? $"defaults to {(parameter.HasExplicitDefaultValue ? parameter.ExplicitDefaultValue : null) ?? "nothing"}" : null,
            parameter.IsParams ? "is params" : null,
            method.IsExtensionMethod && parameter.Ordinal == 0 ? "is the receiver" : null,
        }
        where convenience is not null
        select $"{parameter.Name} {convenience} in {method.GetDocumentationCommentId()}";
}

static IEnumerable<IMethodSymbol> Methods(INamespaceOrTypeSymbol owner) =>
    owner.GetMembers().Where(member => member.DeclaredAccessibility == Accessibility.Public).SelectMany(member => member switch
    {
        INamespaceOrTypeSymbol inner => Methods(inner),
        IMethodSymbol method => [method],
        _ => [],
    });
