namespace FunctionalDa

open System
open MathNet.Numerics.Distributions

/// The truth at one time, and what the sensors made of it.
[<Sealed>]
type SimulatedCycle internal (truth: float[], observation: Observation) =
    member internal _.State: float[] = truth

    /// The observation's time.
    member _.Time: float = observation.Time

    /// A copy of the true state, in the filters' variables.
    member _.Truth: float[] = Array.copy truth

    /// The simulated observation.
    member _.Observation: Observation = observation

/// The world of a twin experiment.
[<NoEquality; NoComparison>]
type internal TwinWorld =
    {
        Model: Model
        Initial: Gaussian
        Start: float
        Times: float[]
        /// The sensors of each time, as an observation whose values only mark what is missing.
        Sensors: int -> Observation
        /// From the true state to the filters' variables, where they differ.
        Projection: Mapping option
        /// What the sensors read from the true state, where that is not their operator on its projection.
        Reading: Mapping option
    }

module internal Simulation =
    let private count (random: Random) (rate: float) : float =
        if not (rate >= 0.0 && rate < 1e9) then
            Fail.because $"The rate of a simulated count must lie between 0 and 10⁹, but is {rate}."
        if rate = 0.0 then 0.0 else float (Poisson.Sample(random, rate))

    /// A negative binomial count is a Poisson one whose rate has a gamma distribution.
    let private scatter (family: ErrorFamily) (random: Random) (mean: float) (parameter: float) : float =
        if not (parameter > 0.0 && parameter < infinity) then
            Fail.because $"The deviation or dispersion of a simulated value must be positive, but is {parameter}."
        if family.IsNormal then
            Normal.Sample(random, mean, parameter)
        else
            count random (mean * Gamma.Sample(random, parameter, parameter))

    /// A draw of what the sensors report of a state, which they read through `mapping`. The parameters of their errors
    /// are read from `truth`, in the filters' variables.
    let private observe
        (key: Key)
        (time: float)
        (sensors: Observation)
        (mapping: Mapping)
        (state: float[])
        (truth: float[])
        =
        let values =
            match sensors.Parts.Errors with
            | Errors.Gaussian noise -> (Noise.simulate key 0 mapping noise (Mat.ofColumn state)).Data
            | Errors.Poisson -> mapping.Apply state |> Array.map (count (key.ToRandom()))
            | Errors.Custom _
            | Errors.Shaped(ErrorFamily.Own _, _) ->
                Check.refuse
                    "sensors"
                    "Errors given by a log density cannot be drawn. Simulate Gaussian ones, or counts."
            | Errors.Shaped(family, parameters) ->
                Array.map2 (scatter family (key.ToRandom())) (mapping.Apply state) (parameters.Apply truth)
            |> Mapping.requireFinite "The truth's operator"
        if sensors.Missing = 0 then
            sensors.At(time, values)
        else
            sensors.At(time, sensors.Spread(sensors.PresentIndices, Vec.pick sensors.PresentIndices values))

    /// One truth and its observations, lazily and in constant memory.
    let run (key: Key) (world: TwinWorld) : seq<SimulatedCycle> =
        let advance (k: int) (state: float[]) : float[] * SimulatedCycle =
            let time, cycleKey, sensors = world.Times[k], key.Split(int64 k), world.Sensors k
            try
                let interval = Interval((if k = 0 then world.Start else world.Times[k - 1]), time)
                let next = world.Model.Simulate(cycleKey.Split 0L, interval, state)
                let truth = world.Projection |> Option.fold (fun x projection -> projection.Apply x) next
                let mapping, source =
                    match world.Reading with
                    | Some reading -> reading, next
                    | None -> sensors.Parts.Mapping, truth
                next, SimulatedCycle(truth, observe (cycleKey.Split 1L) time sensors mapping source truth)
            with :? AssimilationException as error ->
                let cause = $"The truth could not be simulated. {error.Cause}"
                raise (AssimilationException(cause, Nullable(int64 k), Nullable time, Nullable(), error.InnerException))
        seq {
            let deviation = CovarianceOps.sample (key.Split "start") 0 1 world.Initial.Covariance
            let mutable state = Vec.add world.Initial.Centre deviation.Data
            for k in 0 .. world.Times.Length - 1 do
                let next, cycle = advance k state
                state <- next
                yield cycle
        }
