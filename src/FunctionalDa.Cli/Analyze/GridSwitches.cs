using System.CommandLine;
using System.Text.RegularExpressions;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The options that settle how the members' files are read.</summary>
internal sealed partial class GridSwitches
{
    private readonly Option<string[]> variables = Declare.List(
        "--variables", "A,B", "The NetCDF variables to analyse. Default: those that differ between members.");

    private readonly Option<string[]> latitudes =
        Declare.List("--latitude", "A,B", "The variables that hold the latitudes, where the file does not say.");

    private readonly Option<string[]> longitudes =
        Declare.List("--longitude", "C,D", "Those that hold the longitudes. A field takes the pair with its dimensions.");

    private readonly Option<string[]> masks =
        Declare.List("--mask", "A,B", "Variables that are 0 where a field with their dimensions has no value, such as land.");

    private readonly Option<string[]> bounds =
        Declare.List("--bounds", "q=0:,ice=0:1", "Analysed values stay within these. Either end may be left out.");

    private readonly Option<TimeSpan?> window = Declare.Parsed(
        "--time-window", "D", "Accept members and observations within D of the analysis time, such as 3h. Default: 0.",
        "a length of time in s, min, h or d, such as 3h", Duration);

    private readonly Option<string?> memberDimension =
        Declare.Text("--member-dimension", "NAME", "The ensemble is one file, with this dimension.");

    public Option[] All => [variables, latitudes, longitudes, masks, bounds, window, memberDimension];

    public EnsembleOptions Options(Invocation run)
    {
        var (north, east) = (run.Get(latitudes) ?? [], run.Get(longitudes) ?? []);
        if (north.Length != east.Length)
        {
            throw new UsageException("--latitude and --longitude come in pairs. Give as many of one as of the other.");
        }

        var options = EnsembleOptions.Default.WithVariables(run.Get(variables) ?? []).WithPlaces(north, east)
            .WithMasks(run.Get(masks) ?? []).WithTimeWindow(run.Get(window) ?? TimeSpan.Zero);
        options = run.Get(memberDimension) is { } dimension ? options.WithMemberDimension(dimension) : options;
        return (run.Get(bounds) ?? []).Aggregate(options, WithBounds);
    }

    private static EnsembleOptions WithBounds(EnsembleOptions options, string text)
    {
        static double? End(string number, double open) => number.Trim() is "" or "inf" or "-inf" ? open : Declare.Finite(number);

        return text.Split('=') is [{ Length: > 0 } name, var range] && range.Split(':') is [var first, var second]
            && End(first, double.NegativeInfinity) is { } lower && End(second, double.PositiveInfinity) is { } upper
            ? options.WithBounds(name, lower, upper)
            : throw new UsageException($"--bounds takes NAME=LOW:HIGH, such as q=0: or ice=0:1, not '{text}'.");
    }

    private static TimeSpan? Duration(string text)
    {
        var parts = DurationPattern().Match(text);
        var seconds = Declare.Finite(parts.Groups[1].Value) * parts.Groups[2].Value.ToUpperInvariant() switch
        {
            "" => Declare.Finite(text) == 0 ? 0 : double.NaN,
            ['S', ..] => 1,
            ['M', ..] => 60,
            ['H', ..] => 3600,
            _ => 86400,
        };
        return seconds < TimeSpan.MaxValue.TotalSeconds / 2 ? TimeSpan.FromSeconds(seconds.Value) : null;
    }

    [GeneratedRegex("^([0-9.]+) ?(s|sec|seconds?|m|min|minutes?|h|hours?|d|days?)?$", RegexOptions.IgnoreCase)]
    private static partial Regex DurationPattern();
}
