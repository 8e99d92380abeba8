using System.Reflection;

namespace FunctionalDa.Contract.Tests;

/// <summary>The source tree that the tests were built from, and its libraries.</summary>
internal static class Checkout
{
    public static string Root { get; } = FindRoot(new DirectoryInfo(AppContext.BaseDirectory));

    public static Assembly[] Libraries { get; } =
    [
        .. Directory.GetDirectories(Path.Combine(Root, "src")).Select(folder => Path.GetFileName(folder))
            .Where(name => name != "FunctionalDa.Cli").Order(StringComparer.Ordinal).Select(name => Assembly.Load(name)),
    ];

    public static Assembly Library(string name) => Libraries.Single(library => library.GetName().Name == name);

    /// <summary>Whether a type is what the F# compiler makes of a module.</summary>
    public static bool IsModule(this Type type) =>
        type.GetCustomAttribute<Microsoft.FSharp.Core.CompilationMappingAttribute>()?.SourceConstructFlags
            == Microsoft.FSharp.Core.SourceConstructFlags.Module;

    private static string FindRoot(DirectoryInfo folder) =>
        File.Exists(Path.Combine(folder.FullName, "FunctionalDa.sln"))
            ? folder.FullName
            : FindRoot(folder.Parent ?? throw new InvalidOperationException("These tests need the checkout."));
}
