using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>The method of <c>fda filter</c>, with its settings.</summary>
internal sealed record FilterMethod(string Name, int? Members, double? Gate, bool Smooths)
{
    public static readonly string[] Gaussians = ["kalman", "ekf", "second-order", "ukf", "free"];

    public static readonly string[] Particles = ["pf", "optimal-pf"];

    public static readonly string[] All = [.. Gaussians, .. Methods.ForEnsembles.Except(["letkf"]), "ienks", .. Particles];

    /// <summary>What a checkpoint must have been made with.</summary>
    public string Identity => Members is null ? Name : $"{Name} with {Members} members";

    /// <summary>Whether it runs the model alone, and uses no observation.</summary>
    public bool IsFree => Name == "free";

    public static FilterMethod Of(string? typed, int? members, double? gate, bool smooths)
    {
        var name = Methods.Choose(typed ?? "kalman", All, "filter");
        if (Gaussians.Contains(name))
        {
            return members is null
                ? new(name, null, gate, smooths)
                : throw new UsageException($"{name} has no members. Leave out --members, or give --method etkf, enkf or pf.");
        }

        return smooths
            ? throw new UsageException($"--smooth does not apply to {name}. These models are linear, so --method kalman smooths them exactly.")
            : new(name, members ?? (Particles.Contains(name) ? 1000 : 40), gate, false);
    }

    public Track Follow(Model model)
    {
        if (Members is not { } count)
        {
            var gaussian = Name switch
            {
                "ekf" => GaussianFilter.Ekf(model),
                "second-order" => GaussianFilter.SecondOrder(model),
                "ukf" => GaussianFilter.Ukf(model),
                _ => GaussianFilter.Kalman(model),
            };
            return new Track<Gaussian>(model, Gate is null ? gaussian : gaussian.WithGate(Gate.Value), (_, prior) => prior, Smooths);
        }

        if (Particles.Contains(Name))
        {
            var particle = Name == "pf" ? ParticleFilter.Bootstrap(model) : ParticleFilter.OptimalProposal(model);
            return new Track<Particles>(
                model, Gate is null ? particle : particle.WithGate(Gate.Value), (key, prior) => FunctionalDa.Particles.Sample(key, count, prior), false);
        }

        var chosen = Name == "ienks" ? EnsembleFilter.Ienks(model) : Methods.Ensemble(Name, model, null);
        var ensemble = Gate is null ? chosen : chosen.WithGate(Gate.Value);
        return Name == "ienks"
            ? new Track<WindowEnsemble>(model, ensemble.OverWindow(1), (key, prior) => new(Ensemble.Sample(key, count, prior)), false)
            : new Track<Ensemble>(model, ensemble, (key, prior) => Ensemble.Sample(key, count, prior), false);
    }
}
