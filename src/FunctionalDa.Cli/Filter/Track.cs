using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>One part's filter as it runs through the rows, whatever its kind of belief.</summary>
internal abstract class Track
{
    /// <summary>Whether the method itself has started, which it does once the state is no longer diffuse.</summary>
    public abstract bool HasStarted { get; }

    /// <summary>The time of the latest belief.</summary>
    public abstract double Time { get; }

    public abstract (IBelief Prior, IBelief Posterior, Diagnostics Diagnostics) Step(Observation observation);

    /// <summary>The forecasts for later times, in order. They do not move the track.</summary>
    public abstract IEnumerable<IBelief> Forecast(IEnumerable<double> times);

    /// <summary>The estimate at each row so far, given all of them.</summary>
    public abstract IReadOnlyList<IBelief> Smooth();

    /// <summary>What adds the state of this moment to a checkpoint.</summary>
    public abstract Func<Checkpoint, Checkpoint> Snapshot();

    public abstract void Start(Key key, double time, Gaussian prior);

    public abstract void Resume(Checkpoint checkpoint, int index);
}

/// <summary>
/// No members can be drawn from a diffuse state, so the exact Kalman filter runs until the rows determine it. The
/// method goes on from what <paramref name="draw"/> makes of that.
/// </summary>
internal sealed class Track<TBelief>(Model model, StateFilter<TBelief> method, Func<Key, Gaussian, TBelief> draw, bool keepsCycles)
    : Track
    where TBelief : IBelief
{
    private readonly GaussianFilter exact = GaussianFilter.Kalman(model);
    private readonly List<Cycle<Gaussian>> cycles = [];
    private FilterState<Gaussian>? diffuse;
    private FilterState<TBelief>? state;

    public override bool HasStarted => state is not null;

    public override double Time => state?.Time ?? diffuse!.Time;

    public override void Start(Key key, double time, Gaussian prior) => Adopt(new FilterState<Gaussian>(key, time, prior));

    public override (IBelief Prior, IBelief Posterior, Diagnostics Diagnostics) Step(Observation observation)
    {
        if (state is null)
        {
            var opening = Kept(exact.Step(diffuse!, observation));
            Adopt(opening.State);
            return (opening.Prior, opening.Posterior, opening.Diagnostics);
        }

        var cycle = Kept(method.Step(state, observation));
        state = cycle.State;
        return (cycle.Prior, cycle.Posterior, cycle.Diagnostics);
    }

    public override IEnumerable<IBelief> Forecast(IEnumerable<double> times) =>
        state is null ? Ahead(exact, diffuse!, times) : Ahead(method, state, times);

    public override IReadOnlyList<IBelief> Smooth() => [.. exact.Smooth(cycles)];

    public override Func<Checkpoint, Checkpoint> Snapshot()
    {
        var (opening, started) = (diffuse, state);
        return checkpoint => started is null ? checkpoint.With(opening!) : checkpoint.With(started);
    }

    public override void Resume(Checkpoint checkpoint, int index)
    {
        if (checkpoint.Holds<Gaussian>(index))
        {
            Adopt(checkpoint.State<Gaussian>(index, model.Size));
        }
        else
        {
            state = checkpoint.State<TBelief>(index, model.Size);
        }
    }

    private static IEnumerable<IBelief> Ahead<T>(StateFilter<T> filter, FilterState<T> from, IEnumerable<double> times)
        where T : IBelief
    {
        foreach (var time in times)
        {
            from = filter.Forecast(from, time);
            yield return from.Belief;
        }
    }

    private void Adopt(FilterState<Gaussian> next)
    {
        diffuse = next;
        state = next.Belief.IsDiffuse ? null
            : next as FilterState<TBelief> ?? new(next.Key.Split("method"), next.Time, draw(next.Key.Split("prior"), next.Belief));
    }

    private Cycle<T> Kept<T>(Cycle<T> cycle)
    {
        if (keepsCycles && cycle is Cycle<Gaussian> gaussian)
        {
            cycles.Add(gaussian);
        }

        return cycle;
    }
}
