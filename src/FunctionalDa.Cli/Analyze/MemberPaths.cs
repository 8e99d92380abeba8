namespace FunctionalDa.Cli;

/// <summary>The members' paths, from what the user typed.</summary>
internal static class MemberPaths
{
    /// <summary>Expands each pattern with * or ? that the shell left, in order of name.</summary>
    public static string[] Expand(IEnumerable<string> typed) => [.. typed.SelectMany(path =>
        !IsPattern(path) || File.Exists(path) ? [path]
        : Matches(path, isFolder: false).ToArray() is { Length: > 0 } found ? found
        : throw new UsageException($"{path}: no such file: nothing matches this pattern."))];

    private static bool IsPattern(string path) => path.AsSpan().ContainsAny('*', '?');

    private static IEnumerable<string> Matches(string pattern, bool isFolder)
    {
        var (parent, name) = (Path.GetDirectoryName(pattern) ?? "", Path.GetFileName(pattern));
        var folders = IsPattern(parent) ? Matches(parent, isFolder: true) : [parent];
        return folders.SelectMany(folder => Entries(folder, name).Select(entry => Path.Combine(folder, entry)))
            .Where(isFolder ? Directory.Exists : File.Exists);
    }

    private static IEnumerable<string> Entries(string folder, string name) =>
        !IsPattern(name) ? [name]
        : new DirectoryInfo(folder.Length == 0 ? "." : folder) is { Exists: true } listed
            ? listed.EnumerateFileSystemInfos(name, new EnumerationOptions()).Select(entry => entry.Name).Order(StringComparer.Ordinal)
            : [];
}
