namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// Equally likely states, at least two, that stand for a distribution. Sample moments divide by Count − 1.
[<Sealed>]
type Ensemble internal (members: Mat, stateSize: int, states: int, share: IShare) =
    do
        if members.Columns < 2 then
            Check.refuse "members" $"An ensemble needs at least 2 members to have a spread, but has {members.Columns}."

    internal new(members: Mat, stateSize: int, states: int) = Ensemble(members, stateSize, states, null)
    internal new(members: Mat) = Ensemble(members, members.Rows, 1)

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
    member internal _.Members: Mat = members

    /// In a smoother's stack of states, the size of one.
    member internal _.StateSize: int = stateSize

    /// The number of states in the stack; 1 in a filter.
    member internal _.States: int = states

    /// Other members, stacked and shared as these are.
    member internal _.With(others: Mat) : Ensemble = Ensemble(others, stateSize, states, share)

    /// Where these variables lie in a state that is divided among processes; null if the state is whole.
    member internal _.Share: IShare = share

    member internal _.First: int = if isNull share then 0 else share.First
    member internal _.WholeSize: int = if isNull share then stateSize else share.WholeSize

    /// The number of state variables.
    member _.Size: int = members.Rows

    /// The number of members.
    member _.Count: int = members.Columns

    /// The sample mean.
    member _.Mean: Vector<float> = Double.DenseVector(Mat.rowMeans members)

    member internal _.Variances: float[] =
        let anomalies = Vec.uninitialized members.Columns
        Array.init members.Rows (fun i ->
            Vec.affineSpan (members.Row i) (Vec.meanSpan (members.Row i)) 1.0 0.0 (Span anomalies)
            Vec.dot anomalies anomalies / float (members.Columns - 1))

    /// The sample variance of each variable.
    member this.Variance: Vector<float> = Double.DenseVector this.Variances

    /// The root of the mean variance.
    member this.Spread: float = sqrt (Array.average this.Variances)

    /// The state of one member, counted from 0.
    member _.Member(index: int) : Vector<float> =
        Check.index "index" members.Columns index
        Double.DenseVector(Mat.column index members)

    /// Every member's value of one variable, without a copy.
    member _.Variable(index: int) : ReadOnlySpan<float> =
        Check.index "index" members.Rows index
        members.Row index

    /// The members, one in each column.
    member _.ToMatrix() : Matrix<float> = Border.toMatrix members

    /// The Gaussian with the sample mean and covariance, which stays in low-rank form.
    member _.ToGaussian() : Gaussian =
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
