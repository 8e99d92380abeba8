using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>The names of the methods, and the ensemble filters that they stand for.</summary>
internal static class Methods
{
    public static readonly string[] All =
    [
        "free", "kalman", "ekf", "second-order", "ukf", "enkf", "denkf", "etkf", "ensrf", "eakf", "letkf", "enkf-n",
        "ienks", "pf", "optimal-pf", "3dvar", "4dvar", "hybrid-3dvar", "hybrid-4dvar", "envar",
    ];

    public static readonly string[] ForEnsembles = ["etkf", "letkf"];

    public static readonly string[] Localized = ["letkf"];

    /// <summary>The method that the user meant, if it is one of those that apply to the command.</summary>
    public static string Choose(string typed, string[] applicable, string command)
    {
        var name = Declare.Choose(typed, All.Contains(typed, StringComparer.OrdinalIgnoreCase) ? All : applicable, "method", "--method");
        return applicable.Contains(name) ? name : throw new UsageException(
            $"{name} does not apply to fda {command}. Use one of {string.Join(", ", applicable)}.");
    }

    public static EnsembleFilter Ensemble(string name, Model model, Localization? localization) => name switch
    {
        "letkf" => EnsembleFilter.Letkf(model, localization!),
        _ => EnsembleFilter.Etkf(model),
    };
}
