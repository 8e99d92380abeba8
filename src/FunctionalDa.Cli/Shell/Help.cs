using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;
using System.CommandLine.Parsing;

namespace FunctionalDa.Cli;

/// <summary>Examples under the help, and advice for a command line that does not parse.</summary>
internal static class Help
{
    public static void AddExamples(RootCommand root)
    {
        var help = root.Options.OfType<HelpOption>().Single();
        help.Action = new WithExamples((HelpAction)help.Action!);
    }

    public static void RefuseMistakes(ParseResult parsed, Terminal terminal)
    {
        var command = parsed.CommandResult.Command;
        if (parsed.Action is WithExamples)
        {
            return;
        }

        if (parsed.Tokens.Count == 0)
        {
            command.Parse("--help").Invoke(new InvocationConfiguration { Output = terminal.Error });
            throw new UsageException("give one of the commands above.");
        }

        // An option that lacks its value otherwise takes the next option for it.
        foreach (var option in parsed.CommandResult.Children.OfType<OptionResult>())
        {
            if (option.Tokens.FirstOrDefault(token => token.Value is "-h" or ['-', '-', >= 'a' and <= 'z', ..]) is { Value: var next })
            {
                throw new UsageException($"{option.Option.Name} needs a value, but '{next}' follows it. For a file of that name, write ./{next}.");
            }
        }

        // A mistyped option is otherwise taken for a file name.
        var loose = parsed.CommandResult.Children.OfType<ArgumentResult>()
            .SelectMany(argument => argument.Tokens.Select(token => token.Value)).Concat(parsed.UnmatchedTokens);
        foreach (var word in loose)
        {
            if (command is RootCommand)
            {
                Declare.Choose(word, [.. command.Subcommands.Select(known => known.Name)], "command", "usage");
            }
            else if (word.Length > 1 && word[0] == '-' && !File.Exists(word))
            {
                var meant = Declare.Choose(
                    word.Split('=')[0], [.. command.Options.Select(known => known.Name)], "option", command.Name);
                throw new UsageException($"cannot read '{word}' there. Write '{meant}' after '{command.Name}'.");
            }
        }

        if (parsed.Errors.Count > 0)
        {
            var topic = command is RootCommand ? "fda" : $"fda {command.Name}";
            throw new UsageException($"{parsed.Errors[0].Message} See '{topic} --help'.");
        }
    }

    private sealed class WithExamples(HelpAction standard) : SynchronousCommandLineAction
    {
        public override bool ClearsParseErrors => true;

        public override int Invoke(ParseResult parseResult)
        {
            var code = standard.Invoke(parseResult);
            var command = parseResult.CommandResult.Command;
            var examples = command is FdaCommand one
                ? one.Examples
                : command.Subcommands.OfType<FdaCommand>().Select(each => each.Examples[0]);
            var output = parseResult.InvocationConfiguration.Output;
            output.WriteLine("Examples:");
            foreach (var (purpose, line) in examples)
            {
                output.WriteLine($"  # {purpose}");
                output.WriteLine($"  {line}");
            }

            return code;
        }
    }
}
