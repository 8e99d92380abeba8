using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>Where results and notes go, and whether a person is watching the notes.</summary>
internal sealed record Terminal(TextWriter Output, TextWriter Error, bool IsInteractive = false)
{
    /// <summary>The MPI job of which this process is a rank, if the command was given --mpi.</summary>
    public World? World { get; init; }
}
