namespace FunctionalDa.Mpi

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// An ensemble of which each rank holds every member's values of some consecutive variables. Whatever speaks of the
/// whole state, such as the mean, is gathered from the ranks, so all of them must read it.
[<Sealed>]
type DistributedEnsemble internal (world: World, size: int, own: Ensemble, learnt: float[] option) =
    let local = RankShare(world, size).Holding own.Members
    let variables = world.Divide size
    do Check.size "ensemble" local.Size "this rank's share of the variables" variables.Counts[world.Rank]

    let gather (what: string) (index: int) (part: unit -> float[]) : float[] =
        world.Data.Gather(variables, world.Together($"reading {what}", [ int64 size; int64 index ], part))

    internal new(world: World, size: int, own: Ensemble) = DistributedEnsemble(world, size, own, None)

    /// `count` independent draws from a Gaussian: the same members that `Ensemble.Sample` draws.
    static member Sample(world: World, key: Key, count: int, gaussian: Gaussian) : DistributedEnsemble =
        Check.notNull "gaussian" gaussian
        let arguments = [ Digest.ofKey key; Digest.ofValues gaussian.Centre ]
        DistributedEnsemble.Build(
            world,
            gaussian.Size,
            count,
            arguments,
            fun first share ->
                CovarianceOps.sample key first share gaussian.Covariance |> Mat.addToColumns gaussian.Centre
        )

    /// From the state of each of `count` members, such as a file's. `state` is called for each on one rank only.
    static member FromMembers(world: World, size: int, count: int, state: Func<int, float[]>) : DistributedEnsemble =
        Check.atLeast "size" 1 size
        Check.notNull "state" state
        let read (first: int) (share: int) =
            let members = Mat.Uninitialized(size, share)
            for j in first .. first + share - 1 do
                let values = state.Invoke j
                Check.allFinite $"state({j})" values
                Check.size $"state({j})" values.Length "the size given" size
                Mat.setColumn (j - first) values members
            members
        DistributedEnsemble.Build(world, size, count, [], read)

    static member private Build
        (world: World, size: int, count: int, arguments: int64 list, members: int -> int -> Mat)
        : DistributedEnsemble =
        Check.notNull "world" world
        Check.atLeast "count" 2 count
        let own = ByMember.compute world ("making an ensemble", arguments) size count members
        DistributedEnsemble(world, size, Ensemble(Exchange.toRows world count own))

    member internal _.World: World = world

    /// What adaptive inflation has learnt, if the run has it: one factor, or one for each variable of the whole state.
    member internal _.Learnt: float[] option = learnt

    /// This rank's variables, with what has been learnt.
    member internal _.Inflated: InflatedEnsemble = InflatedEnsemble(defaultArg learnt [| 1.0 |], local)

    /// For each variable, what adaptive inflation will multiply its anomalies by. Without it, they are all 1.
    member this.InflationFactors: Vector<float> = Double.DenseVector(Array.init size this.Inflated.Factor)

    /// The number of state variables, on all ranks together.
    member _.Size: int = size

    /// The number of members.
    member _.Count: int = local.Count

    /// The variables that this rank holds, from `FirstLocal` on. Reading them involves no other rank.
    member _.Local: Ensemble = local

    /// The index in the whole state of the first variable of `Local`.
    member _.FirstLocal: int = variables.Firsts[world.Rank]

    /// The sample mean.
    member _.Mean: Vector<float> = Double.DenseVector(gather "a mean" 0 (fun () -> Mat.rowMeans local.Members))

    member private _.Variances: float[] = gather "a variance" 0 (fun () -> local.Variances)

    /// The sample variance of each variable.
    member this.Variance: Vector<float> = Double.DenseVector this.Variances

    /// The root of the mean variance.
    member this.Spread: float = sqrt (Array.average this.Variances)

    /// The state of one member, counted from 0.
    member _.Member(index: int) : Vector<float> =
        Check.index "index" local.Count index
        Double.DenseVector(gather "a member" index (fun () -> Mat.column index local.Members))

    /// Every member's value of one variable.
    member this.Variable(index: int) : float[] =
        Check.index "index" size index
        let part () =
            if variables.Holds(world.Rank, index) then
                Mat.row (index - this.FirstLocal) local.Members
            else
                Array.empty
        world.Data.Concatenate(world.Together("reading a variable", [ int64 size; int64 index ], part))

    interface IDivided with
        member _.Own = local

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance
