using System.CommandLine;
using System.Runtime.InteropServices;

namespace FunctionalDa.Cli;

internal static class Program
{
    private static FdaCommand[] Commands() =>
    [
        new TwinCommand(),
        new FilterCommand(),
        new AnalyzeCommand(),
    ];

    /// <summary>Runs one command line and returns its exit code.</summary>
    public static int Run(string[] arguments, Terminal terminal, CancellationToken cancellation = default) =>
        Failures.Report(terminal, () => TwinCommand.WantsMpi(arguments)
            ? Ranks.Run(terminal, own => Execute(arguments, own, cancellation))
            : Execute(arguments, terminal, cancellation));

    internal static int Execute(string[] arguments, Terminal terminal, CancellationToken cancellation)
    {
        var root = new RootCommand("Data assimilation: combine a model with observations, and know how sure you are.");
        foreach (var command in Commands())
        {
            command.SetAction(parsed => command.Invoke(parsed, terminal, cancellation));
            root.Subcommands.Add(command);
        }

        Help.AddExamples(root);
        var parsed = root.Parse(arguments, new ParserConfiguration { ResponseFileTokenReplacer = null });
        Help.RefuseMistakes(parsed, terminal);
        var code = parsed.Invoke(new InvocationConfiguration
        {
            Output = terminal.Output,
            Error = terminal.Error,
            EnableDefaultExceptionHandler = false,
        });
        terminal.Output.Flush();
        return code;
    }

    private static int Main(string[] arguments)
    {
        using var stop = new CancellationTokenSource();
        using var interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
        using var terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
        return Run(arguments, Terminal.OfProcess(stop.Token), stop.Token);

        // The first signal asks the command to stop and tidy up. A second ends the process at once.
        void Stop(PosixSignalContext signal)
        {
            signal.Cancel = !stop.IsCancellationRequested;
            stop.Cancel();
        }
    }
}
