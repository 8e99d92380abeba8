namespace FunctionalDa

open System
open System.Collections.Generic

[<NoEquality; NoComparison>]
type internal EsMdaSettings =
    {
        /// The factor on R in each step. Their reciprocals sum to 1.
        Coefficients: float[]
        Update: EnkfOptions
        Limits: Bounds option
        FewestMembers: int option
        Watch: SolverOptions
    }

/// The choices in ES-MDA.
[<Sealed>]
type EsMdaOptions internal (settings: EsMdaSettings) =
    /// Four equal steps, without localization or bounds. A member that fails stops the calibration.
    static member Default: EsMdaOptions =
        EsMdaOptions
            { Coefficients = Array.create 4 4.0
              Update = EnkfOptions.Default
              Limits = None
              FewestMembers = None
              Watch = SolverOptions.Default }

    member internal _.Settings: EsMdaSettings = settings

/// Setting the options of ES-MDA, from `EsMdaOptions.Default`.
module EsMdaOptions =
    /// One step for each coefficient, which multiplies R there. They are scaled so that their reciprocals sum to 1.
    let withCoefficients (coefficients: float[]) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "coefficients" coefficients
        Check.atLeast "coefficients" 1 coefficients.Length
        coefficients |> Array.iter (Check.positive "coefficients")
        let total = coefficients |> Array.sumBy (fun alpha -> 1.0 / alpha)
        EsMdaOptions { options.Settings with Coefficients = Vec.scale total coefficients }

    /// `count` equal steps. One step is the plain ensemble smoother.
    let withSteps (count: int) (options: EsMdaOptions) : EsMdaOptions =
        Check.atLeast "count" 1 count
        withCoefficients (Array.create count 1.0) options

    /// Tapers the sample covariances in each step's gain.
    let withLocalization (localization: Localization) (options: EsMdaOptions) : EsMdaOptions =
        EsMdaOptions
            { options.Settings with
                Update = EnkfOptions.withLocalization localization options.Settings.Update }

    /// Updates in unbounded coordinates, so that the simulator only ever sees values within the bounds.
    let withBounds (bounds: Bounds) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "bounds" bounds
        EsMdaOptions { options.Settings with Limits = Some bounds }

    /// Goes on without the members for which the simulator throws or gives NaN, while at least `count` remain.
    let withMinimumMembers (count: int) (options: EsMdaOptions) : EsMdaOptions =
        Check.atLeast "count" 2 count
        EsMdaOptions { options.Settings with FewestMembers = Some count }

    /// Takes the progress report and the cancellation of `solver`. Each run of the members reports the steps done and
    /// the misfit. The number of steps is fixed, so the tolerance and the limit play no part.
    let withSolver (solver: SolverOptions) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "solver" solver
        EsMdaOptions { options.Settings with Watch = solver }

/// The result of ES-MDA.
[<Sealed>]
type Calibration
    internal (posterior: Ensemble, predictions: Ensemble, misfits: float[], survivors: int[], status: Convergence) =
    /// The calibrated members.
    member _.Posterior: Ensemble = posterior

    /// What each calibrated member predicts for the values that are not missing.
    member _.Predictions: Ensemble = predictions

    /// The members' mean squared misfit per value, in units of the errors: of the prior, then after each step. Near 1
    /// is a good fit.
    member _.Misfits: IReadOnlyList<float> = Array.AsReadOnly misfits

    /// For each calibrated member, its place in the prior.
    member _.Survivors: IReadOnlyList<int> = Array.AsReadOnly survivors

    /// Whether the linear solves of a large localized problem converged.
    member _.Status: Convergence = status

/// The ensemble smoother with multiple data assimilation of Emerick and Reynolds (2013). It uses the same values in
/// several stochastic EnKF analyses, with the errors αₖ R, where Σ 1 / αₖ = 1. On a linear problem that equals one
/// analysis; on a nonlinear one, the small steps follow the simulator better.
module EsMda =
    /// The columns that ran, with their predictions. A failure names the first member at fault, so the members before
    /// and after it are run apart.
    let rec private survive (mapping: Mapping) (members: Mat) (columns: int[]) : (int * float[])[] =
        try
            if columns.Length = 0 then
                Array.empty
            else
                let predicted = mapping.ApplyColumns(Mat.pickColumns columns members)
                columns
                |> Array.mapi (fun k j -> j, Mat.column k predicted)
                |> Array.filter (fun (_, values) -> Vec.firstNonFinite values < 0)
        with :? AssimilationException as error when error.Member.HasValue ->
            let failed = error.Member.Value
            Array.append
                (survive mapping members columns[.. failed - 1])
                (survive mapping members columns[failed + 1 ..])

    /// The members that the simulator ran for, and their predictions.
    let private simulate (fewest: int option) (observation: Observation) (members: Mat) : int[] * Mat =
        let all = Array.init members.Columns id
        match fewest with
        | None -> all, Observation.predict members observation
        | Some least ->
            let ran, predictions = Array.unzip (survive observation.Parts.Mapping members all)
            if ran.Length < least then
                Fail.because $"The simulator ran for only {ran.Length} members, and at least {least} are needed."
            let asGiven = Observation { observation.Parts with Mapping = Mapping.identity observation.Size }
            ran, Observation.predict (Mat.ofColumns observation.Size predictions) asGiven

    let private misfit (observation: Observation) (predicted: Mat) : float =
        let seen = WeightSpace.whiten (Mat.copy predicted) observation
        let spread = Vec.dot seen.Anomalies.Data seen.Anomalies.Data * (1.0 - 1.0 / float predicted.Columns)
        (Vec.dot seen.Innovation seen.Innovation + spread) / float observation.Size

    /// Calibrates the members of `prior`, which are the inputs of the observation's operator: the simulator. That runs
    /// for every member once in each step, and once more for the result, on several threads.
    let calibrate (options: EsMdaOptions) (key: Key) (observation: Observation) (prior: Ensemble) : Calibration =
        Check.notNull "options" options
        Check.notNull "observation" observation
        Check.notNull "prior" prior
        Check.size "prior" prior.Size "the inputs of the observation's operator" observation.Parts.Mapping.Inputs
        let settings, present = options.Settings, observation.WithoutMissing()
        let noise = WeightSpace.definiteNoise present
        settings.Update.Settings.Localization
        |> Option.iter (fun localization ->
            Stacked.requireOn localization prior
            localization.Domain.Locate present |> ignore)
        settings.FewestMembers |> Option.iter (fun least -> Check.atLeast "prior.Count" least prior.Count)
        let free, confine =
            match settings.Limits with
            | Some bounds -> bounds.ToUnbounded, bounds.ToBounded
            | None -> id, id
        let rec run (step: int) (current: Ensemble) (places: int[]) (misfits: float list) (status: Convergence) =
            settings.Watch.Cancellation.ThrowIfCancellationRequested()
            let ran, predicted =
                Threads.costly (fun () -> simulate settings.FewestMembers present (confine current).Members)
            let kept, places = Ensemble(Mat.pickColumns ran current.Members), Vec.pick ran places
            let misfits = misfit present predicted :: misfits
            settings.Watch.Report(step, misfits.Head)
            if step = settings.Coefficients.Length then
                Calibration(confine kept, Ensemble predicted, List.toArray (List.rev misfits), places, status)
            else
                let errors = noise.Scale settings.Coefficients[step]
                let update =
                    Enkf.perturbed settings.Update.Settings (key.Split(int64 step)) present (predicted, errors) kept
                    |> Gain.update present kept
                run (step + 1) update.Posterior places misfits (max status update.Diagnostics.Status)
        run 0 (free prior) (Array.init prior.Count id) [] Convergence.Converged
