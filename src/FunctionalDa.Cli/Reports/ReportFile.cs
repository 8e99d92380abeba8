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

    public static void Write(this OutputFile file, Report report, CancellationToken cancellation) =>
        new Outlet(file.Stream.Write, cancellation).Write(Encoding.UTF8.GetBytes(report.ToHtml()));
}
