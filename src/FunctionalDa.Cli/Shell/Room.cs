namespace FunctionalDa.Cli;

/// <summary>Refuses at once a request that could only end in a lack of memory or of patience.</summary>
internal static class Room
{
    /// <param name="what">What would be held, in words.</param>
    /// <param name="numbers">The size of one such array.</param>
    /// <param name="copies">The fewest of them that are held at once.</param>
    /// <param name="options">The options that set that size.</param>
    public static void Require(string what, double numbers, double copies, string options)
    {
        var (needed, memory) = (8e-9 * numbers * copies, 1e-9 * GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);
        if (needed > memory || numbers > Array.MaxLength)
        {
            var cause = needed > memory
                ? $"at least {needed:0.#} GB of memory, and there is {memory:0.#} GB"
                : $"{numbers:G3} numbers, and an array holds {(double)Array.MaxLength:G3}";
            throw new UsageException($"{what} would take {cause}. Give a smaller {options}.");
        }
    }

    /// <summary>Warns of work that must take hours, and refuses work that must take more than a week.</summary>
    public static void RequireTime(Invocation run, string what, double operations, string options)
    {
        const double PerCoreHour = 1e9 * 3600;
        var hours = operations / (PerCoreHour * Environment.ProcessorCount * (run.World?.Size ?? 1));
        if (hours > 7 * 24)
        {
            throw new UsageException($"{what} would take some {hours / 24:0} days or more. Give a smaller {options}.");
        }

        run.Notes(hours > 1 ? [$"Warning: {what} will take hours. Ctrl-C stops it, and a smaller {options} is quicker."] : []);
    }
}
