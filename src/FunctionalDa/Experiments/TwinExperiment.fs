namespace FunctionalDa

open System
open System.Collections.Generic

[<NoEquality; NoComparison>]
type internal TwinSettings =
    {
        World: TwinWorld
        Prior: Gaussian
        /// The periods of the angles among the filters' variables.
        Periods: float[] option
        /// The number of cycles in the burn-in.
        Skipped: int
        Runs: int
        Probabilistic: bool
        Recorded: int
        Tracked: int option
        Progress: unit -> unit
        /// `count run` gives `run 0` to `run (count − 1)`, wherever they are computed. Their lengths may differ.
        MapRuns: int -> (int -> float[]) -> float[][]
    }

/// A test of methods where the truth is known: a model makes a truth, sensors observe it with errors, and each method
/// is scored on how well it recovers it. Unless it is given a start of its own, the truth is a draw from the prior.
[<Sealed>]
type TwinExperiment internal (settings: TwinSettings) =
    static let create (model: Model) (prior: Gaussian) (start: float) (times: float[]) (sensors: int -> Observation) =
        Check.notNull "model" model
        Check.notNull "prior" prior
        Check.size "prior" prior.Size "the model's" model.Size
        for k in 0 .. times.Length - 1 do
            Check.size "prior" prior.Size "the inputs of the sensors' operator" (sensors k).Parts.Mapping.Inputs
            Interval((if k = 0 then start else times[k - 1]), times[k]) |> ignore
        { World =
            { Model = model
              Initial = prior
              Start = start
              Times = times
              Sensors = sensors
              Projection = None
              Reading = None }
          Prior = prior
          Periods = model.Periods
          Skipped = 0
          Runs = 1
          Probabilistic = true
          Recorded = 100
          Tracked = None
          Progress = ignore
          MapRuns = Threads.init }

    /// From the prior at time 0, observes y = operator(x) + N(0, noise) after each of `cycles` equal intervals.
    new(model: Model, prior: Gaussian, operator: Operator, noise: Covariance, interval: float, cycles: int) =
        Check.notNull "operator" operator
        Check.positive "interval" interval
        Check.atLeast "cycles" 1 cycles
        let sensors = Observation(0.0, Array.zeroCreate<float> operator.Outputs, operator, noise)
        TwinExperiment(
            create model prior 0.0 (Array.init cycles (fun k -> float (k + 1) * interval)) (fun _ -> sensors)
        )

    /// From the prior at `start`, observes at the times of `sensors`, each with its own operator, positions and errors
    /// (Gaussian or counts). Their values are replaced by simulated ones, except that a missing one stays missing.
    new(model: Model, prior: Gaussian, start: float, sensors: IEnumerable<Observation>) =
        Check.notNull "sensors" sensors
        let all = Seq.toArray sensors
        Check.atLeast "sensors" 1 all.Length
        all |> Array.iter (Check.notNull "sensors")
        TwinExperiment(create model prior start (all |> Array.map _.Time) (Array.get all))

    member internal _.Settings: TwinSettings = settings

    /// What the methods know at the start.
    member _.Prior: Gaussian = settings.Prior

    /// The number of observation times, burn-in included.
    member _.Cycles: int = settings.World.Times.Length

    /// The number of Monte Carlo runs.
    member _.Runs: int = settings.Runs

/// Setting up and running a twin experiment.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module TwinExperiment =
    /// Repeats it with independent truths, observations and draws. The runs share the threads. The default is 1.
    let withRuns (count: int) (experiment: TwinExperiment) : TwinExperiment =
        Check.atLeast "count" 1 count
        TwinExperiment { experiment.Settings with Runs = count }

    /// Leaves the cycles up to and including `time` out of the averages.
    let withBurnIn (time: float) (experiment: TwinExperiment) : TwinExperiment =
        Check.finite "time" time
        let times = experiment.Settings.World.Times
        match times |> Array.tryFindIndex (fun t -> t > time + 8.0 * Vec.Epsilon * abs time) with
        | Some first -> TwinExperiment { experiment.Settings with Skipped = first }
        | None ->
            Check.refuse "time" $"A burn-in to {time} leaves nothing to score: the last cycle is at {Array.last times}."

    /// Makes the truth with another model, from a draw of `start`. `projection` takes its state to the filters'
    /// variables, where it is scored and observed.
    let withTruth
        (model: Model)
        (start: Gaussian)
        (projection: Operator)
        (experiment: TwinExperiment)
        : TwinExperiment =
        Check.notNull "model" model
        Check.notNull "start" start
        Check.notNull "projection" projection
        Check.size "start" start.Size "the model's" model.Size
        Check.size "projection" projection.Inputs "in inputs the model's size" model.Size
        Check.size "projection" projection.Outputs "in outputs the prior's size" experiment.Prior.Size
        let settings = experiment.Settings
        settings.World.Reading
        |> Option.iter (fun reading ->
            Check.size "model" model.Size "the inputs of the truth's operator" reading.Inputs)
        let world =
            { settings.World with
                Model = model
                Initial = start
                Projection = Some projection.Mapping }
        TwinExperiment { settings with World = world }

    /// Makes the observations by applying `operator` to the truth's own state, as on a finer grid. The methods are
    /// still given the sensors' operator.
    let withTruthOperator (operator: Operator) (experiment: TwinExperiment) : TwinExperiment =
        Check.notNull "operator" operator
        let world = experiment.Settings.World
        Check.size "operator" operator.Inputs "in inputs the size of the truth's model" world.Model.Size
        for sensors in Seq.init experiment.Cycles world.Sensors do
            Check.size "operator" operator.Outputs "in outputs the size of each observation" sensors.Size
            match sensors.Parts.Errors with
            | Errors.Gaussian(Noise.Inside _) ->
                Check.refuse "operator" "The sensors' noise is inside their operator, so no other can take its place."
            | _ -> ()
        TwinExperiment
            { experiment.Settings with
                World = { world with Reading = Some operator.Mapping } }

    /// Whether to compute the CRPS, the rank histogram and the normalized innovations, as by default. They can cost
    /// more than a fast filter does.
    let withProbabilisticScores (wanted: bool) (experiment: TwinExperiment) : TwinExperiment =
        TwinExperiment { experiment.Settings with Probabilistic = wanted }

    /// Keeps the first run's history of this many leading variables and observed values. The default is 100.
    let withRecorded (count: int) (experiment: TwinExperiment) : TwinExperiment =
        Check.atLeast "count" 0 count
        TwinExperiment { experiment.Settings with Recorded = count }

    /// Follows one variable through every run, for the `Tracked` series of each method's scores.
    let withTracked (variable: int) (experiment: TwinExperiment) : TwinExperiment =
        Check.index "variable" experiment.Prior.Size variable
        TwinExperiment { experiment.Settings with Tracked = Some variable }

    /// Calls `report` after each cycle of each run, from any thread. What it throws ends the experiment.
    let withProgress (report: unit -> unit) (experiment: TwinExperiment) : TwinExperiment =
        TwinExperiment { experiment.Settings with Progress = report }

    let private truthOf (key: Key) (run: int) (settings: TwinSettings) : seq<SimulatedCycle> =
        Simulation.run (key.Split(int64 run).Split "truth") settings.World

    /// A truth and its observations, lazily: those of the first run of `compare` with the same key.
    let simulate (key: Key) (experiment: TwinExperiment) : seq<SimulatedCycle> = truthOf key 0 experiment.Settings

    /// Runs the contenders on the same truths and observations. A method's scores depend on the key, but not on the
    /// threads or on the other contenders. The states of past cycles are not kept.
    let compare (key: Key) (contenders: seq<Contender>) (experiment: TwinExperiment) : TwinResult =
        Check.notNull "contenders" contenders
        let settings, field = experiment.Settings, Seq.toArray contenders
        Check.atLeast "contenders" 1 field.Length
        field |> Array.iter (Check.notNull "contenders")
        if (field |> Array.distinctBy _.Name).Length < field.Length then
            Check.refuse "contenders" "Each contender needs a name of its own."
        let scoring =
            { Cycles = experiment.Cycles
              Skipped = settings.Skipped
              Periods = settings.Periods
              Probabilistic = settings.Probabilistic
              Recorded = min settings.Recorded settings.Prior.Size
              Tracked = settings.Tracked }
        let once (run: int) : float[] =
            let runKey, kept = key.Split(int64 run), if run = 0 then scoring else { scoring with Recorded = 0 }
            let enter (contender: Contender) =
                let step = contender.Launch(runKey.Split "method", settings.World.Start, settings.Prior)
                Scorer(kept, runKey.Split "ranks", step)
            let scorers = Array.map enter field
            truthOf key run settings
            |> Seq.iteri (fun k cycle ->
                for scorer in scorers do
                    scorer.Score(k, cycle)
                settings.Progress())
            Scorecard.pack (scorers |> Array.map _.Card)
        let mapRuns = if field |> Array.exists _.IsDivided then Array.init else settings.MapRuns
        let runs = mapRuns settings.Runs once |> Array.map Scorecard.unpack
        let scores i (contender: Contender) = MethodScores(contender.Name, scoring, runs |> Array.map (Array.item i))
        let recorded (cycle: SimulatedCycle) =
            Array.truncate settings.Recorded cycle.State,
            Array.truncate settings.Recorded cycle.Observation.Parts.Values
        let sample = lazy (truthOf key 0 settings |> Seq.map recorded |> Seq.toArray)
        TwinResult(settings.World.Times, settings.Skipped, Array.mapi scores field, sample)
