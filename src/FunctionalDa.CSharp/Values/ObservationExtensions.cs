namespace FunctionalDa.CSharp;

/// <summary>Errors, positions and angles for an observation.</summary>
public static class ObservationExtensions
{
    /// <summary>The same observation with added errors of this covariance in place of its own, as when fitting R.</summary>
    public static Observation WithNoise(this Observation observation, Covariance noise) =>
        ObservationModule.withNoise(noise, observation.NotNull());

    /// <summary>
    /// Where each value was measured, for localization: one array of coordinates for each value, in the domain's
    /// units. Values that an identity or a selection picks need none.
    /// </summary>
    public static Observation WithPositions(this Observation observation, double[][] positions) =>
        ObservationModule.withPositions(positions, observation.NotNull());

    /// <summary>Marks the values at <paramref name="indices"/> as angles that wrap at <paramref name="period"/>.</summary>
    public static Observation WithAngles(this Observation observation, double period, params int[] indices) =>
        ObservationModule.withAngles(period, indices, observation.NotNull());
}
