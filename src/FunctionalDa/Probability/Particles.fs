namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// What a filter knows of some particles, beside their states and weights.
[<NoEquality; NoComparison>]
type internal ParticleNotes =
    {
        /// For each variable, the period at which it wraps, or infinity.
        Periods: float[] option
        /// The effective size when copies of one particle count once.
        Worth: float
        Failures: AssimilationException[]
    }

    static member None: ParticleNotes = { Periods = None; Worth = infinity; Failures = Array.empty }

/// Weighted states, at least two, that stand for a distribution of any shape. The weights sum to 1 and are kept as
/// logarithms, so none is lost to underflow. Moments are those of the weighted states, with no correction for bias.
[<Sealed; StoredAsBytes>]
type Particles internal (states: Mat, logWeights: float[], weights: float[], notes: ParticleNotes) =
    do
        if states.Columns < 2 then
            Check.refuse "states" $"A particle filter needs at least 2 particles, but has {states.Columns}."

    internal new(states: Mat, logWeights: float[], weights: float[]) =
        Particles(states, logWeights, weights, ParticleNotes.None)

    /// Equally likely states.
    internal new(states: Mat) =
        let count = states.Columns
        Particles(states, Array.create count -(log (float count)), Array.create count (1.0 / float count))

    /// The members of an ensemble, equally likely.
    new(ensemble: Ensemble) =
        Check.notNull "ensemble" ensemble
        Particles ensemble.Members

    /// One particle in each column, with weights that need not sum to 1.
    new(states: Matrix<float>, weights: float[]) =
        Check.notNull "weights" weights
        weights |> Array.iter (Check.nonNegative "weights")
        let made: Particles = Particles.Checked("weights", states, Array.map log weights)
        Particles(made.States, made.Logs, made.Shares)

    static member private Checked(name: string, states: Matrix<float>, logs: float[]) : Particles =
        let own = Border.ofMatrix "states" states
        Check.size name logs.Length "the number of particles" own.Columns
        if logs |> Array.exists (fun value -> not (value < infinity)) then
            Check.refuse name "A log weight must be a number below infinity."
        let struct (shares, logTotal) = Weights.normalize logs
        if logTotal = -infinity then
            Check.refuse name "Every weight is zero."
        Particles(own, logs, shares)

    /// One particle in each column, with the logarithms of weights that need not sum to 1.
    static member FromLogWeights(states: Matrix<float>, logWeights: float[]) : Particles =
        Check.notNull "logWeights" logWeights
        Particles.Checked("logWeights", states, Array.copy logWeights)

    /// `count` independent draws from a Gaussian. Particle j is the same whatever the count.
    static member Sample(key: Key, count: int, gaussian: Gaussian) : Particles =
        Particles(Ensemble.Sample(key, count, gaussian))

    /// Size × Count. Not to be changed.
    member internal _.States: Mat = states

    /// The log weights themselves. Not to be changed.
    member internal _.Logs: float[] = logWeights

    /// The weights themselves. Not to be changed.
    member internal _.Shares: float[] = weights

    /// Other states with the same weights.
    member internal _.MovedTo(moved: Mat) : Particles = Particles(moved, logWeights, weights, notes)

    member internal _.Notes: ParticleNotes = notes
    member internal _.Noting(others: ParticleNotes) : Particles = Particles(states, logWeights, weights, others)

    /// Why each particle failed that the forecast which made these dropped or replaced.
    member _.Failures: IReadOnlyList<AssimilationException> = Array.AsReadOnly notes.Failures

    /// The number of state variables.
    member _.Size: int = states.Rows

    /// The number of particles.
    member _.Count: int = states.Columns

    /// The weight of each particle.
    member _.Weights: ReadOnlySpan<float> = ReadOnlySpan weights

    /// The logarithm of each weight.
    member _.LogWeights: ReadOnlySpan<float> = ReadOnlySpan logWeights

    /// 1 / Σ w², which says when to resample.
    member internal _.Evenness: float = Math.Clamp(1.0 / Vec.dot weights weights, 1.0, float weights.Length)

    /// 1 / Σ w²: the number of equally likely particles that would be worth as much, from 1 to Count. Copies that a
    /// progressive correction made, and could not part, count as one particle.
    member this.EffectiveSize: float = min this.Evenness notes.Worth

    /// The weighted mean.
    member _.Mean: Vector<float> = Double.DenseVector(Weights.rowMeans weights states)

    member internal _.Variances: float[] = Mat.rowSquares (Weights.anomalies weights states)

    /// The weighted variance of each variable.
    member this.Variance: Vector<float> = Double.DenseVector this.Variances

    /// The root of the mean variance.
    member this.Spread: float = sqrt (Array.average this.Variances)

    /// The state of one particle, counted from 0.
    member _.Particle(index: int) : Vector<float> =
        Check.index "index" states.Columns index
        Double.DenseVector(Mat.column index states)

    /// Every particle's value of one variable, without a copy.
    member _.Variable(index: int) : ReadOnlySpan<float> =
        Check.index "index" states.Rows index
        states.Row index

    /// The least value of one variable at or below which lies the given probability.
    member this.Quantile(index: int, probability: float) : float =
        Check.between "probability" 0.0 1.0 probability
        let values, shares = this.Variable(index).ToArray(), Array.copy weights
        Array.Sort(values, shares)
        values[Weights.locate shares [| probability * (1.0 - 1e-12) |] |> Array.head]

    /// The particles, one in each column.
    member _.ToMatrix() : Matrix<float> = Border.toMatrix states

    /// The Gaussian with the weighted mean and covariance, which stays in low-rank form.
    member _.ToGaussian() : Gaussian =
        Gaussian(Covariance.OfRows(Mat.transpose (Weights.anomalies weights states)), Weights.rowMeans weights states)

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = $"{this.Count} particles {Describe.estimates this.Mean this.Deviation}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance
