namespace FunctionalDa.CSharp;

public static partial class Models
{
    /// <summary>A level that gains noise of variance <paramref name="levelVariance"/> × Δt over a time Δt.</summary>
    public static Model LocalLevel(double levelVariance) => FunctionalDa.LocalLevel.model(levelVariance);

    /// <summary>
    /// A level and a slope. Over a time Δt the level gains slope × Δt, and each gains independent noise of its
    /// variance × Δt.
    /// </summary>
    public static Model LocalTrend(double levelVariance, double slopeVariance) =>
        FunctionalDa.LocalTrend.model(levelVariance, slopeVariance);

    /// <summary>
    /// The position and the velocity along each axis in turn: x, ẋ, y, ẏ and so on. Over a time Δt each pair gains
    /// noise of covariance <paramref name="accelerationVariance"/> × [Δt³/3, Δt²/2; Δt²/2, Δt].
    /// </summary>
    public static Model ConstantVelocity(int axes, double accelerationVariance) =>
        FunctionalDa.ConstantVelocity.model(axes, accelerationVariance);

    /// <summary>
    /// Marks the variables at <paramref name="indices"/> as angles that wrap at <paramref name="period"/>. Estimates
    /// lie about zero, within half a period. Mark the observations of them as angles too.
    /// </summary>
    public static Model WithAngles(this Model model, double period, params int[] indices) =>
        ModelModule.withAngles(period, indices, model.NotNull());
}
