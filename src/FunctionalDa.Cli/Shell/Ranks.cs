using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>Runs a command on every rank of an MPI job.</summary>
internal static class Ranks
{
    /// <summary>Only rank 0 writes results and notes. A failure is reported once, by the rank that had it.</summary>
    public static int Run(Terminal terminal, Action<Terminal> command)
    {
        try
        {
            return World.Run(
                world => command(world.Rank == 0
                    ? terminal with { World = world, IsInteractive = false }
                    : new Terminal(TextWriter.Null, TextWriter.Null) { World = world }),
                error => Failures.Report(terminal, () => throw new AggregateException(error)));
        }
        catch (MpiException error)
        {
            throw new UsageException(error.Message);
        }
    }
}
