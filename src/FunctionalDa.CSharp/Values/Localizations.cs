namespace FunctionalDa.CSharp;

/// <summary>The tapers that make a <see cref="Localization"/>.</summary>
public static class Localizations
{
    /// <summary>The smooth taper of Gaspari and Cohn, which falls from 1 to zero at <paramref name="cutoff"/>.</summary>
    public static Localization GaspariCohn(double cutoff, Domain domain) => LocalizationModule.gaspariCohn(cutoff, domain);

    /// <summary>Weight 1 up to and including <paramref name="cutoff"/>, and zero beyond.</summary>
    public static Localization Step(double cutoff, Domain domain) => LocalizationModule.step(cutoff, domain);

    /// <summary>
    /// Multiplies the weight by the same taper of the difference of levels, which is zero beyond <paramref name="cutoff"/>.
    /// The domain must have levels.
    /// </summary>
    public static Localization WithVerticalCutoff(this Localization localization, double cutoff) =>
        LocalizationModule.withVerticalCutoff(cutoff, localization.NotNull());
}
