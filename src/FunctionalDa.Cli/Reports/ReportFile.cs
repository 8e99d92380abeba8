using System.CommandLine;
using System.Text;
using FunctionalDa.Charts;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The <c>--report</c> option, and the file that it names.</summary>
internal static class ReportFile
{
    public static Option<string?> Option() =>
        Declare.Text("--report", "FILE.html", "Also write the results and their charts as one page that opens offline.");

    /// <summary>Starts the file, if one was asked for, so that a wrong path shows before the work.</summary>
    public static OutputFile? Open(string? path) => path is null ? null : OutputFile.Create(path);

    public static void Save(this OutputFile file, Report report)
    {
        file.Stream.Write(Encoding.UTF8.GetBytes(report.ToHtml()));
        file.Commit();
    }
}
