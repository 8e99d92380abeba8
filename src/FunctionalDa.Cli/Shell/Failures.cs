using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The user asked for something that cannot be done. The message gives the cause and the fix.</summary>
internal sealed class UsageException(string message) : Exception(message);

/// <summary>The request was sound, but the run did not reach a result.</summary>
internal sealed class RunFailedException(string message) : Exception(message);

/// <summary>Turns exceptions into one message and an exit code.</summary>
internal static class Failures
{
    public const int RunFailed = 1;
    public const int BadUsage = 2;
    public const int Interrupted = 130;

    public static int Report(Terminal terminal, Func<int> run)
    {
        try
        {
            return run();
        }
        catch (Exception error)
        {
            var (code, message) = Describe(error);
            try
            {
                terminal.Error.WriteLine(
                    code != BadUsage && terminal.Stakes.Aftermath is { } files ? $"fda: {message.TrimEnd('.')}. {files}" : $"fda: {message}");
                if (Environment.GetEnvironmentVariable("FDA_TRACE") is "1")
                {
                    terminal.Error.WriteLine(error);
                }
            }
            catch (OperationCanceledException)
            {
                // Standard error is blocked, and the user has stopped the run.
            }

            return code;
        }
    }

    private static (int Code, string Message) Describe(Exception error) => error switch
    {
        AggregateException { InnerException: { } first } => Describe(first),
        OperationCanceledException => (Interrupted, "stopped."),
        // This is how .NET reports a write past the file system's or the shell's limit on a file's size.
        ArgumentOutOfRangeException when error.Message.Contains("file length") =>
            (RunFailed, "an output is larger than the file system allows."),
        // The name of a library's parameter means nothing on the command line.
        ArgumentException { ParamName: { } name } => (BadUsage, error.Message.Replace($" (Parameter '{name}')", "")),
        UsageException or InputException or ArgumentException or UnauthorizedAccessException =>
            (BadUsage, error.Message),
        OutOfMemoryException => (RunFailed, "there is not enough memory. Use fewer members or a smaller problem."),
        _ => (RunFailed, error.Message),
    };
}
