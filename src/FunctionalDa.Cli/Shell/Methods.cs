using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>The names of the methods, and the ensemble filters that they stand for.</summary>
internal static class Methods
{
    public static readonly string[] All =
    [
        "free", "kalman", "ekf", "second-order", "ukf", "enkf", "denkf", "etkf", "ensrf", "eakf", "letkf", "enkf-n",
        "ienks", "rhf", "lnetf", "pf", "optimal-pf", "3dvar", "4dvar", "hybrid-3dvar", "hybrid-4dvar", "envar",
    ];

    public static readonly string[] ForEnsembles = ["etkf", "letkf", "enkf", "denkf", "ensrf", "eakf", "enkf-n"];

    public static readonly string[] ForAnalyses = [.. ForEnsembles, "rhf", "lnetf"];

    public static readonly string[] Localized = ["letkf", "eakf", "enkf", "denkf", "rhf", "lnetf"];

    /// <summary>The method that the user meant, if it is one of those that apply to the command.</summary>
    public static string Choose(string typed, string[] applicable, string command)
    {
        var name = Declare.Choose(typed, All.Contains(typed, StringComparer.OrdinalIgnoreCase) ? All : applicable, "method", "--method");
        return applicable.Contains(name) ? name : throw new UsageException(
            $"{name} does not apply to fda {command}, whose inputs do not give what it needs. "
            + $"Use one of {string.Join(", ", applicable)}.");
    }

    public static EnsembleFilter Ensemble(string name, Model model, Localization? localization) => (name, localization) switch
    {
        ("etkf", null) => EnsembleFilter.Etkf(model),
        ("letkf", { } near) => EnsembleFilter.Letkf(model, near),
        ("enkf", null) => EnsembleFilter.Enkf(model),
        ("enkf", { } near) => EnsembleFilter.Enkf(model, EnkfOptions.Default.WithLocalization(near)),
        ("denkf", null) => EnsembleFilter.Denkf(model),
        ("denkf", { } near) => EnsembleFilter.Denkf(model, near),
        ("eakf", null) => EnsembleFilter.Eakf(model),
        ("eakf", { } near) => EnsembleFilter.Eakf(model, near),
        ("rhf", null) => EnsembleFilter.Rhf(model),
        ("rhf", { } near) => EnsembleFilter.Rhf(model, near),
        ("lnetf", null) => EnsembleFilter.Netf(model),
        ("lnetf", { } near) => EnsembleFilter.Lnetf(model, near),
        ("ensrf", null) => EnsembleFilter.Ensrf(model),
        ("enkf-n", null) => EnsembleFilter.EnkfN(model),
        _ => throw new UsageException($"{name} cannot be used {(localization is null ? "without" : "with")} a cutoff."),
    };
}
