namespace FunctionalDa.Cli;

/// <summary>Where results and notes go, and whether a person is watching the notes.</summary>
internal sealed record Terminal(TextWriter Output, TextWriter Error, bool IsInteractive = false);
