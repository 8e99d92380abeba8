using System.Security.Cryptography;
using System.Text;

namespace FunctionalDa.Cli.Tests;

/// <summary>
/// Damaged files go through the whole command, which must end soon, with a result or with one of its own messages.
/// FDA_MUTATIONS sets the trials of each case, and FDA_MUTATION_SEED their seed.
/// </summary>
public sealed class MutationTests : CommandTest
{
    private const string Level = "--model local-level --observation-variance 1 --level-variance 2";
    private const string Analyze = "analyze ~/a.txt ~/b.txt --observations ~/obs.csv --out ~/out";

    private static readonly string[] Words =
    [
        .. "\",;\t \r\n#.-+:/eE019[]{}\\TZ\0\u001B".Select(c => $"{c}"), "NaN", "null", "1e308", "-1e308", "1e-320", "1e999", "2147483648",
        "9223372036854775807", "9999-12-31", "0001-01-01", "24:00", "+14:00", "\uFEFF", "\uFFFF", "[]", "true", "\"\"", "-1", "0",
    ];

    private static readonly Dictionary<string, string> Files = new()
    {
        ["plain.csv"] = "Title\n# note\ntime,\"a\",b\n1,1.5,NA\n2,2e3,\"4\"\n4,3,1\n5,2,2",
        ["iso.csv"] = "t,a\n2024-01-31T00:00:00.5+01:00,1\n2024-02-29T12:00Z,2\n2024-03-31T23:59-03:30,3\n",
        ["european.csv"] = "t;a\n19580329;1.234,5\n19580405;2,5\n19580412;\n",
        ["clocks.csv"] = "# d c a\n13/01/2024 23:00 1\n13/01/2024 24:00 2\n14/01/2024 01:30 4\n",
        ["months.csv"] = "t\ta\nunits\tm/s\n2020-Q1\t1\n2020-Q2\t2\n2020-Q4\t3\n",
        ["model.json"] = """
            {"transition":[[1,1],[0,1]],"observation":[[1,0],[1,1]],"processNoise":[[1,0.5],[0.5,1]],"observationNoise":[[2,0],[0,1]],
             "initialMean":[0,0],"initialCovariance":[[1,0],[0,1]],"stateOffset":[1,0],"states":["a","\u0062"]}
            """,
        ["a.txt"] = "# grid\n1.5 2 3\n4 NaN 6e-1\n",
        ["b.txt"] = "2 1 5\n3 NaN 1\n",
        ["obs.csv"] = "row,column,value,sd\n1,1.5,2,0.5\n2,1,3,1\n2,2,0,1\n",
    };

    [Theory]
    [InlineData("plain.csv", $"filter ~/plain.csv {Level} --forecast 2")]
    [InlineData("iso.csv", $"filter ~/iso.csv {Level} --forecast 2")]
    [InlineData("european.csv", $"filter ~/european.csv {Level} --sort --forecast 2")]
    [InlineData("clocks.csv", $"filter ~/clocks.csv {Level} --smooth --forecast 2")]
    [InlineData("months.csv", $"filter ~/months.csv {Level} --forecast 2")]
    [InlineData("model.json", "filter ~/plain.csv --model ~/model.json")]
    [InlineData("a.txt", Analyze)]
    [InlineData("obs.csv", $"{Analyze} --cutoff 2")]
    [InlineData("plain.csv", $"filter ~/plain.csv {Level} --checkpoint ~/run.ckpt")]
    [InlineData("run.ckpt", $"filter ~/iso.csv {Level} --checkpoint ~/run.ckpt --forecast 1")]
    [InlineData("run.ckpt", "filter ~/plain.csv --model ~/model.json --checkpoint ~/run.ckpt")]
    [InlineData("run.ckpt", $"filter ~/plain.csv {Level} --method pf --members 4 --checkpoint ~/run.ckpt")]
    [InlineData("run.ckpt", $"filter ~/plain.csv {Level} --method ienks --members 3 --checkpoint ~/run.ckpt")]
    public async Task DamageIsReadOrRefused(string name, string line)
    {
        Files.ToList().ForEach(file => Write(file.Key, file.Value));
        Fda(line).Succeeded();
        var (original, saved) = (File.ReadAllBytes(At(name)), File.Exists(At("run.ckpt")) ? File.ReadAllBytes(At("run.ckpt")) : null);
        if (name == "run.ckpt")
        {
            Write("plain.csv", Files["plain.csv"] + "5\n6,1,1\n");
            Write("iso.csv", Files["iso.csv"] + "2024-05-01T00:00Z,4\n");
        }

        var random = new Random(Setting("FDA_MUTATION_SEED", 1));
        var (faults, refusals) = (new Dictionary<string, string>(), 0);
        for (var trial = Setting("FDA_MUTATIONS", 25); trial > 0; trial--)
        {
            var bytes = name == "run.ckpt" ? Resealed(random, original) : Mutated(random, original);
            File.WriteAllBytes(At("run.ckpt"), saved ?? []);
            File.WriteAllBytes(At(name), bytes);
            var error = await Task.Run(() => FailureOf(line)).WaitAsync(TimeSpan.FromSeconds(30));
            refusals += error is null ? 0 : 1;

            // The library itself refuses a saved state whose time does not fit.
            var isOutOfStep = name == "run.ckpt" && error?.GetType() == typeof(ArgumentException) && error.Source == "FunctionalDa";
            if (!isOutOfStep && error is not (null or IO.InputException or UsageException or RunFailedException or AssimilationException))
            {
                var place = string.Join('\n', error.StackTrace!.Split('\n').Where(frame => frame.Contains("FunctionalDa")).Take(3));
                faults.TryAdd(place, $"{error.GetType().Name}: {error.Message}\n{place}\nfrom {(name == "run.ckpt" ? $"trial {trial}" : Encoding.Latin1.GetString(bytes))}");
            }
        }

        Assert.True(faults.Count == 0, string.Join("\n\n", faults.Values));
        Assert.NotEqual(0, refusals);
    }

    [Fact]
    public void ATimeSoFarOffThatTheNoiseOverflowsIsNamed()
    {
        Write("far.csv", "t,y\n1,2\n1e308,3\n");
        var outcome = Fda($"filter ~/far.csv {Level}");
        Assert.Equal(1, outcome.Code);
        Assert.Contains("line 3. The model's noise overflows", outcome.Error);
    }

    private static int Setting(string name, int usual) => int.TryParse(Environment.GetEnvironmentVariable(name), out var value) ? value : usual;

    private static byte[] Mutated(Random random, byte[] original)
    {
        var bytes = original.ToList();
        for (var edits = 1 + random.Next(3); edits > 0 && bytes.Count > 0; edits--)
        {
            var at = random.Next(bytes.Count);
            var (kind, word) = (random.Next(8), Encoding.UTF8.GetBytes(Words[random.Next(Words.Length)]));
            var number = bytes.Skip(at).TakeWhile(b => char.IsAsciiDigit((char)b) || b is (byte)'.' or (byte)'-').Count();
            var (removed, added) = kind switch
            {
                0 => (1, [(byte)random.Next(256)]),
                1 => (1 + random.Next(Math.Min(12, bytes.Count - at)), []),
                2 => (random.Next(4) == 0 ? bytes.Count - at : 0, []),
                3 => (0, [.. bytes.Skip(random.Next(bytes.Count)).Take(random.Next(30))]),
                4 or 5 => (number, word),
                _ => (0, word),
            };
            bytes.RemoveRange(at, removed);
            bytes.InsertRange(at, added);
        }

        return [.. bytes];
    }

    // The checksum is made right again, so that the damage reaches the fields: the note's JSON, or a word of a state.
    private static byte[] Resealed(Random random, byte[] original)
    {
        var start = Array.IndexOf(original, (byte)'{', original.AsSpan().IndexOf("fda filter"u8) + 18);
        var end = start + (int)BitConverter.ToInt64(original, start - 8);
        var (note, states) = (original[start..end], original[end..^32]);
        if (random.Next(2) == 0)
        {
            note = Mutated(random, note);
        }
        else
        {
            double[] numbers = [0, double.Epsilon, 2 * double.Epsilon, 1e-314, -1, 1e308, double.NaN, double.NegativeInfinity];
            BitConverter.GetBytes(numbers[random.Next(numbers.Length)]).CopyTo(states, random.Next(states.Length - 7));
        }

        byte[] body = [.. original[..(start - 8)], .. BitConverter.GetBytes((long)note.Length), .. note, .. states];
        return [.. body, .. SHA256.HashData(body)];
    }

    private Exception? FailureOf(string line) =>
        Record.Exception(() => Program.Execute(Arguments(line), new Terminal(TextWriter.Null, TextWriter.Null), default));
}
