namespace FunctionalDa.CSharp;

/// <summary>
/// Models x′ = f(x, u, t) and sensors y = h(x, u), whose inputs u arrive as data. Both are written for the vector
/// [x; u], and become ordinary ones of x, which every method takes.
/// </summary>
public static class InputExtensions
{
    /// <summary>From any model of [x; u], the model of x that is driven by its last <paramref name="count"/> variables.</summary>
    public static Model DrivenBy(this Model model, int count) => InputsModule.drive(count, model);

    /// <summary>
    /// From any model of [x; u], the model of x that is driven by inputs with errors. Each sample has one draw of
    /// <paramref name="noise"/>, which holds as long as it does.
    /// </summary>
    public static Model DrivenBy(this Model model, Covariance noise) => InputsModule.driveWithNoise(noise, model);

    /// <summary>A driven model with its inputs, for any method. A filter can instead take them from its state.</summary>
    public static Model WithInputs(this Model model, Inputs inputs) => InputsModule.model(inputs, model);

    /// <summary>From an observation of [x; u], the observation of x under the sample that holds at its time.</summary>
    public static Observation WithInputs(this Observation observation, Inputs inputs) =>
        InputsModule.observation(inputs, observation);
}
