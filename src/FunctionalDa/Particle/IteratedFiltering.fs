namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// How much work iterated filtering does, and how its parameters settle.
[<Sealed>]
type IteratedFilteringOptions internal (particles: int, passes: int, cooling: float) =
    /// 1,000 particles and 50 passes, over which the parameters' steps shrink to a tenth.
    static member Default: IteratedFilteringOptions = IteratedFilteringOptions(1000, 50, 0.1)

    member internal _.Particles: int = particles
    member internal _.Passes: int = passes
    member internal _.Cooling: float = cooling

/// Changing the options of iterated filtering.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module IteratedFilteringOptions =
    /// Sets the number of particles.
    let withParticles (count: int) (options: IteratedFilteringOptions) : IteratedFilteringOptions =
        Check.atLeast "count" 2 count
        IteratedFilteringOptions(count, options.Passes, options.Cooling)

    /// Sets the number of passes through the data. With none, the fit only gives the log-likelihood at the start.
    let withPasses (count: int) (options: IteratedFilteringOptions) : IteratedFilteringOptions =
        Check.atLeast "count" 0 count
        IteratedFilteringOptions(options.Particles, count, options.Cooling)

    /// Sets the share of their first size to which the parameters' steps have shrunk by the last pass.
    let withCooling (share: float) (options: IteratedFilteringOptions) : IteratedFilteringOptions =
        Check.positive "share" share
        Check.between "share" 0.0 1.0 share
        IteratedFilteringOptions(options.Particles, options.Passes, share)

/// What iterated filtering found. It has no test of convergence: see whether the path has levelled off.
[<Sealed>]
type IteratedFit internal (path: float[][], heights: float[], logLikelihood: float, error: float) =
    /// The estimates, in the order of the parameters.
    member _.Estimate: Vector<float> = Border.toVector (Array.last path)

    /// The log of the mean likelihood of ten more filters, whose parameters are fixed at the estimates. It is −∞ if
    /// each of them met an observation that no particle could explain.
    member _.LogLikelihood: float = logLikelihood

    /// The standard error of that figure, from the scatter of the ten.
    member _.LogLikelihoodError: float = error

    /// The start, and then the estimates after each pass.
    member _.Path: IReadOnlyList<Vector<float>> = Array.AsReadOnly(Array.map Border.toVector path)

    /// The log-likelihood of each pass, in which the parameters wander.
    member _.PassLogLikelihoods: IReadOnlyList<float> = Array.AsReadOnly heights

    /// The first few estimates, and the log-likelihood.
    override _.ToString() : string =
        $"{Describe.values (Array.last path)}, log-likelihood {Describe.estimates [| logLikelihood |] [| error |]}"

/// Maximum likelihood through a particle filter, by the IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015). Each
/// particle has parameters of its own, which take a random walk and are resampled with its state. Those that end one
/// pass through the data begin the next, with shorter steps, so they gather where the likelihood is greatest.
module IteratedFiltering =
    [<Literal>]
    let private Replicates = 10

    /// One pass. `walk key coordinates` moves the parameters, and `values` gives them in the model's own terms.
    let private pass
        (model: Model, start: float, initial: Key -> float[] -> float[], observations: Observation[])
        (values: Mat -> Mat)
        (walk: Key -> Mat -> Mat)
        (key: Key)
        (swarm: Mat)
        : Mat * float =
        let size, count = model.Size - swarm.Rows, swarm.Columns
        let mutable coordinates = walk (key.Split "first walk") swarm
        let first, starts, keys = values coordinates, Mat.zeros size count, key.Split "initial"
        Likelihood.forEachParticle count (fun j ->
            let state = Border.returned "The initial state" size (initial (keys.Split(int64 j)) (Mat.column j first))
            Mat.setColumn j (Mapping.requireFinite "The initial state" state) starts)
        let mutable states, time, total = starts, start, 0.0
        for k, observation in Array.indexed observations do
            let own = key.Split(int64 k)
            try
                coordinates <- walk (own.Split "walk") coordinates
                let parameters, interval = values coordinates, Interval(time, observation.Time)
                states <- Mat.rowRange 0 size (model.AdvanceMembers(own, interval, 0, Mat.stack states parameters))
                time <- observation.Time
                if not observation.IsEmpty then
                    let whole = Mat.stack states parameters
                    let present = (Particles.reading model (Particles whole) observation).WithoutMissing()
                    let struct (weights, logTotal) = Weights.normalize (Likelihood.ofStates present whole)
                    total <- total + logTotal - log (float count)
                    // Far from the maximum, no particle may explain a value. The later ones can still guide them.
                    if logTotal > -infinity then
                        let parents = Resample.draw Resampling.Systematic (own.Split "resampling") count weights
                        states <- Mat.pickColumns parents states
                        coordinates <- Mat.pickColumns parents coordinates
            with :? AssimilationException as error ->
                raise (Fail.inCycle (int64 k) observation.Time error)
        coordinates, total

    /// The log of the mean of some likelihoods, and its standard error.
    let private pooled (logs: float[]) : float * float =
        let struct (shares, logTotal) = Weights.normalize (Array.copy logs)
        let count = float logs.Length
        if logTotal = -infinity then
            -infinity, nan
        else
            logTotal - log count, sqrt (count / (count - 1.0) * Array.sumBy (fun w -> (w - 1.0 / count) ** 2.0) shares)

    /// Fits the parameters θ that are the last variables of a model of [x; θ], and of its observations.
    /// `initial key θ` draws x at the time `start`. `steps` holds the deviation of each parameter's first steps, one
    /// before each observation: in its own units if it is free, of its logarithm if it has one bound, and of its logit
    /// if two. A step of 0 holds it at its start.
    let fit
        (options: IteratedFilteringOptions)
        (key: Key)
        (parameters: seq<FitParameter>)
        (steps: float[])
        (model: Model)
        (start: float)
        (initial: Key -> float[] -> float[])
        (observations: seq<Observation>)
        : IteratedFit =
        Check.notNull "options" options
        Check.notNull "parameters" parameters
        Check.notNull "steps" steps
        Check.notNull "model" model
        Check.finite "start" start
        Check.notNull "observations" observations
        let each, data = Seq.toArray parameters, Seq.toArray observations
        Check.atLeast "parameters" 1 each.Length
        each |> Array.iter (Check.notNull "parameters")
        Check.size "steps" steps.Length "the number of parameters" each.Length
        steps |> Array.iter (Check.nonNegative "steps")
        if model.Size <= each.Length then
            Check.refuse
                "model"
                $"The model has {model.Size} variables, too few for a state and {each.Length} parameters."
        Check.atLeast "observations" 1 data.Length
        for k, observation in Array.indexed data do
            Check.notNull "observations" observation
            Observation.requireOf model.Size observation
            if observation.Time < (if k = 0 then start else data[k - 1].Time) then
                Check.refuse "observations" $"Observation {k} is earlier than the start, or than the one before it."
        let value (i: int) (u: float) = if steps[i] = 0.0 || options.Passes = 0 then each[i].Start else each[i].Value u
        let values (swarm: Mat) = Mat.init swarm.Rows swarm.Columns (fun i j -> value i swarm[i, j])
        let filter = pass (model, start, initial, data) values
        let at (centre: float[]) = Mat.init each.Length options.Particles (fun i _ -> centre[i])
        let path, heights = ResizeArray [ each |> Array.map _.Start ], ResizeArray()
        let mutable swarm = at (each |> Array.map _.Origin)
        for m in 0 .. options.Passes - 1 do
            let deviations = Vec.scale (options.Cooling ** (float m / float (max 1 (options.Passes - 1)))) steps
            let walk (own: Key) (now: Mat) =
                Mat.add now (Mat.scaleRows deviations (Mat(now.Rows, now.Columns, own.Normals now.Data.Length)))
            let next, height = filter walk (key.Split(int64 m)) swarm
            swarm <- next
            heights.Add height
            path.Add(Array.mapi value (Mat.rowMeans next))
        let best = at (Mat.rowMeans swarm)
        let logs = Array.init Replicates (fun r -> snd (filter (fun _ -> id) (key.Split("check").Split(int64 r)) best))
        let logLikelihood, error = pooled logs
        IteratedFit(path.ToArray(), heights.ToArray(), logLikelihood, error)
