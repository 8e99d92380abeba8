namespace FunctionalDa.Samples.Tests;

/// <summary>A test that is skipped without the reference data.</summary>
public sealed class NeedsReferenceAttribute : FactAttribute
{
    public NeedsReferenceAttribute() => Skip = Folder is null ? "shared/reference is not beside the checkout" : null;

    internal static string? Folder { get; } = Above(AppContext.BaseDirectory)
        .Select(folder => Path.Combine(folder, "shared", "reference")).FirstOrDefault(Directory.Exists);

    private static IEnumerable<string> Above(string? folder) => folder is null ? [] : [folder, .. Above(Path.GetDirectoryName(folder))];
}
