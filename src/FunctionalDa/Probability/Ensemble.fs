namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// Members that are still to be made, as `Recombine Weights`. Until then, whatever treats each row alike and is linear,
/// as inflation and rotation do, can act on the small matrix of weights instead.
[<NoEquality; NoComparison>]
type internal Pending = { Weights: Mat; Recombine: Mat -> Mat }

/// Equally likely states, at least two, that stand for a distribution. Sample moments divide by Count − 1.
[<Sealed>]
type Ensemble
    private (given: Mat, pending: Pending option, layout: Layout, defers: bool, failures: AssimilationException[]) =
    do
        if given.Columns < 2 then
            Check.refuse "members" $"An ensemble needs at least 2 members to have a spread, but has {given.Columns}."

    // A race makes the same members twice.
    let mutable made: Mat = if pending.IsSome then null else given

    internal new(members: Mat, layout: Layout) = Ensemble(members, None, layout, false, Array.empty)
    internal new(members: Mat) = Ensemble(members, Layout.State)

    /// From a matrix with one member in each column.
    new(members: Matrix<float>) = Ensemble(Border.ofMatrix "members" members)

    /// From the state of each member.
    new(members: IEnumerable<float[]>) =
        Check.notNull "members" members
        let states = Seq.toArray members
        for j in 0 .. states.Length - 1 do
            Check.allFinite $"members[{j}]" states[j]
            Check.atLeast $"members[{j}].Length" 1 states[j].Length
            Check.size $"members[{j}]" states[j].Length "the first member's" states[0].Length
        Ensemble(Mat.ofColumns (if states.Length = 0 then 0 else states[0].Length) states)

    /// `count` independent draws from a Gaussian. Member j is the same whatever the count.
    static member Sample(key: Key, count: int, gaussian: Gaussian) : Ensemble =
        Check.notNull "gaussian" gaussian
        Check.atLeast "count" 2 count
        let draws = CovarianceOps.sample key 0 count gaussian.Covariance
        Ensemble(Mat.affineRowsInPlace (fun _ -> 1.0) (fun i -> gaussian.Centre[i]) draws)

    /// Size × Count, so that the members of one variable lie together in SIMD lanes. Not to be changed.
    member internal _.Members: Mat =
        if isNull made then
            made <- pending.Value.Recombine pending.Value.Weights
        made

    member internal _.Layout: Layout = layout

    /// Other members, laid out as these are.
    member internal _.With(others: Mat) : Ensemble = Ensemble(others, None, layout, defers, failures)

    /// The same members, for a caller that will make those of an analysis when it has done with them.
    member internal this.Deferring: Ensemble =
        Ensemble(this.Members, None, layout, layout.IsState || layout.IsShare, failures)

    /// An analysis of these members.
    member internal _.Recombined(next: Pending) : Ensemble =
        if defers then
            Ensemble(given, Some next, Layout.State, false, Array.empty)
        else
            Ensemble(next.Recombine next.Weights)

    /// The members after a change that is linear, keeps the mean, and is the same for every row.
    member internal this.MapLinear(change: Mat -> Mat) : Ensemble =
        match pending with
        | Some next -> Ensemble(given, Some { next with Weights = change next.Weights }, layout, false, failures)
        | None -> Ensemble(change this.Members)

    /// The same ensemble, with nothing left to make and no hold on its prior.
    member internal this.Made: Ensemble = if pending.IsSome || defers then Ensemble(this.Members, layout) else this

    member internal this.Failing(lost: AssimilationException[]) : Ensemble =
        Ensemble(this.Members, None, layout, false, lost)

    /// Why each member failed that the forecast which made this ensemble dropped or replaced.
    member _.Failures: IReadOnlyList<AssimilationException> = Array.AsReadOnly failures

    /// The number of state variables.
    member _.Size: int = given.Rows

    /// The number of members.
    member _.Count: int = given.Columns

    /// The sample mean.
    member this.Mean: Vector<float> = Double.DenseVector(Mat.rowMeans this.Members)

    member internal this.Variances: float[] =
        let members, anomalies = this.Members, Vec.uninitialized given.Columns
        Array.init members.Rows (fun i ->
            Vec.affineSpan (members.Row i) (Vec.meanSpan (members.Row i)) 1.0 0.0 (Span anomalies)
            Vec.dot anomalies anomalies / float (members.Columns - 1))

    /// The sample variance of each variable.
    member this.Variance: Vector<float> = Double.DenseVector this.Variances

    /// The root of the mean variance.
    member this.Spread: float = sqrt (Array.average this.Variances)

    /// The state of one member, counted from 0.
    member this.Member(index: int) : Vector<float> =
        Check.index "index" given.Columns index
        Double.DenseVector(Mat.column index this.Members)

    /// Every member's value of one variable, without a copy.
    member this.Variable(index: int) : ReadOnlySpan<float> =
        Check.index "index" given.Rows index
        this.Members.Row index

    /// The members, one in each column.
    member this.ToMatrix() : Matrix<float> = Border.toMatrix this.Members

    /// The Gaussian with the sample mean and covariance, which stays in low-rank form.
    member this.ToGaussian() : Gaussian =
        let members = this.Members
        let root = Mat.centreRows members |> Mat.transpose |> Mat.scale (1.0 / sqrt (float (members.Columns - 1)))
        Gaussian(Covariance.OfRows root, Mat.rowMeans members)

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = $"{this.Count} members {Describe.estimates this.Mean this.Deviation}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// An ensemble that is divided among processes by variable.
type internal IDivided =
    /// This process's variables.
    abstract Own: Ensemble
