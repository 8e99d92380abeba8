namespace FunctionalDa.CSharp;

/// <summary>
/// Estimating parameters θ with the state x, by filtering the vector [x; θ], and filtering in coordinates that have no
/// bounds. Every filter takes the results.
/// </summary>
public static class Augmentation
{
    /// <summary>The model dx/dt = f(t, [x; θ]), in which <paramref name="f"/> reads the parameters after the state.</summary>
    public static Model Ode(int size, int count, double step, IField f) => Parameters.ode(size, count, step, f);

    /// <summary>The model x′ = f(t, [x; θ]), in which <paramref name="f"/> reads the parameters after the state.</summary>
    public static Model Discrete(int size, int count, double step, IField f) => Parameters.discrete(size, count, step, f);

    /// <summary>The model of [x; θ], from any model of x. Its derivatives are finite differences.</summary>
    /// <param name="typical">Parameters that show the size, the step and whether there is noise, which θ must not change.</param>
    /// <param name="build">Makes the model of x for some θ. It is called for each member and step.</param>
    public static Model FromBuilder(double[] typical, Func<double[], Model> build) =>
        Parameters.augment(typical, build.Curried());

    /// <summary>Lets the last variables take a random walk, with <paramref name="drift"/> as its covariance per unit of time.</summary>
    public static Model WithParameterDrift(this Model model, Covariance drift) => Parameters.withDrift(drift, model);

    /// <summary>The prior of [x; θ], in which the state and the parameters are independent.</summary>
    public static Gaussian WithParameters(this Gaussian state, Gaussian parameters) => Parameters.prior(state, parameters);

    /// <summary>An observation of the state, as one of the state followed by <paramref name="count"/> parameters.</summary>
    public static Observation WithParameters(this Observation observation, int count) =>
        Parameters.observation(count, observation);

    /// <summary>The model in unbounded coordinates. Noise that is added afterwards cannot break the bounds.</summary>
    public static Model InUnboundedCoordinates(this Model model, Bounds bounds) => BoundsModule.model(bounds, model);

    /// <summary>An observation of the state, as one of its unbounded coordinates.</summary>
    public static Observation InUnboundedCoordinates(this Observation observation, Bounds bounds) =>
        BoundsModule.observation(bounds, observation);
}
