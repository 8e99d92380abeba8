using System.Diagnostics;
using System.Text.Json.Nodes;
using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

/// <summary>What a command line printed.</summary>
public sealed record Outcome(int Code, string Output, string Error)
{
    public JsonNode Json => JsonNode.Parse(Succeeded().Output)!;

    public string[] Lines => Succeeded().Output.Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public Outcome Succeeded()
    {
        Assert.True(Code == 0, Error);
        return this;
    }

    /// <summary>A column of the CSV on standard output.</summary>
    public double[] Column(string name)
    {
        var index = Array.IndexOf(Lines[0].Split(','), name);
        return [.. Lines.Skip(1).Select(line => double.Parse(line.Split(',')[index]))];
    }

    public void Refused(params string[] parts)
    {
        Assert.Equal((2, ""), (Code, Output));
        Assert.All(parts, part => Assert.Contains(part, Error));
    }
}

/// <summary>A test that is skipped without the reference data, the NetCDF tools or the system that it needs.</summary>
public sealed class NeedsAttribute : FactAttribute
{
    public NeedsAttribute(bool reference = false, bool netCdf = false, bool linux = false)
    {
        var folders = Environment.GetEnvironmentVariable("PATH")!.Split(Path.PathSeparator);
        if (reference && CommandTest.Reference is null)
        {
            Skip = "shared/reference is not beside the checkout";
        }
        else if (linux && !OperatingSystem.IsLinux())
        {
            Skip = "it needs Linux's signals or devices";
        }
        else if (netCdf && !(NetCdfFile.IsAvailable && folders.Any(folder => File.Exists(Path.Combine(folder, "ncgen")))))
        {
            Skip = "libnetcdf and its tools are not installed";
        }
    }
}

/// <summary>Runs fda on files in a folder of the test's own.</summary>
public abstract class CommandTest : IDisposable
{
    protected string Folder { get; } = Directory.CreateTempSubdirectory("fda-tests-").FullName;

    internal static string? Reference { get; } = FindReference(new DirectoryInfo(AppContext.BaseDirectory));

    public void Dispose()
    {
        Directory.Delete(Folder, recursive: true);
        GC.SuppressFinalize(this);
    }

    protected static Process Start(string program, IEnumerable<string> arguments, string? library = null) =>
        Process.Start(new ProcessStartInfo(program, arguments)
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            Environment = { ["FDA_NETCDF_LIBRARY"] = library },
        })!;

    protected static Outcome Finish(Process process)
    {
        using (process)
        {
            var error = process.StandardError.ReadToEndAsync();
            var output = process.StandardOutput.ReadToEnd();
            process.WaitForExit();
            return new Outcome(process.ExitCode, output, error.Result);
        }
    }

    protected static void Close(IEnumerable<double> expected, IEnumerable<double> actual, double tolerance) =>
        Assert.Equal(expected, actual, (a, b) => a.Equals(b) || Math.Abs(a - b) <= tolerance);

    /// <summary>In a command line, ~/ stands for the test's folder and @/ for the reference data.</summary>
    protected Outcome Fda(string line, CancellationToken cancellation = default)
    {
        using StringWriter output = new(), error = new();
        var code = Program.Run(Arguments(line), new Terminal(output, error), cancellation);
        return new Outcome(code, output.ToString(), error.ToString());
    }

    protected Process StartFda(string line, string? library = null) =>
        Start("dotnet", [typeof(Program).Assembly.Location, .. Arguments(line)], library);

    protected string At(string name) => Path.Combine(Folder, name);

    protected void Write(string name, string text) => File.WriteAllText(At(name), text);

    private static string? FindReference(DirectoryInfo? folder) =>
        folder is null ? null
        : Path.Combine(folder.FullName, "shared", "reference") is var path && Directory.Exists(path) ? path
        : FindReference(folder.Parent);

    protected string[] Arguments(string line) =>
        [.. line.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(word => word.Replace("~/", Folder + "/").Replace("@/", Reference + "/"))];
}
