namespace FunctionalDa

open System
open System.Collections.Generic

/// The result of ES-MDA.
[<Sealed>]
type Calibration
    internal
    (
        posterior: Ensemble,
        predictions: Ensemble,
        misfits: float[],
        survivors: int[],
        failures: AssimilationException[],
        status: Convergence
    ) =
    /// The calibrated members.
    member _.Posterior: Ensemble = posterior

    /// What each calibrated member predicts for the values that are not missing.
    member _.Predictions: Ensemble = predictions

    /// The members' mean squared misfit per value, in units of the errors: of the prior, then after each step. Near 1
    /// is a good fit.
    member _.Misfits: IReadOnlyList<float> = Array.AsReadOnly misfits

    /// For each calibrated member, its place in the prior.
    member _.Survivors: IReadOnlyList<int> = Array.AsReadOnly survivors

    /// Why each of the other members failed, with its place in the prior.
    member _.Failures: IReadOnlyList<AssimilationException> = Array.AsReadOnly failures

    /// `Stalled` if the last misfit is more than the errors explain, so that the members' spread means little: take more
    /// steps, or doubt the simulator or R. Otherwise, whether the linear solves of a large localized problem converged.
    member _.Status: Convergence = status

/// The ensemble smoother with multiple data assimilation of Emerick and Reynolds (2013). It uses the same values in
/// several stochastic EnKF analyses, with the errors αₖ R, where Σ 1 / αₖ = 1. On a linear problem that equals one
/// analysis; on a nonlinear one, the small steps follow the simulator better.
module EsMda =
    /// Runs the simulator for each member, which is number `places[j]` in the prior.
    let private simulate (fewest: int option) (observation: Observation) (places: int[]) (members: Mat) : Survivors =
        let h = observation.Parts.Mapping
        let run _ (some: Mat) = h.ApplyColumns some |> Mapping.requireFiniteColumns "The operator"
        let ran =
            match fewest with
            | None ->
                { Places = Array.init members.Columns id
                  Results = run 0 members
                  Failures = Array.empty }
            | Some _ -> Survivors.ofRuns h.IsPlain run members
        let named =
            { ran with
                Failures = ran.Failures |> Array.map (fun error -> Fail.inMember places[error.Member.Value] error) }
        if ran.Places.Length < defaultArg fewest 0 then
            Survivors.giveUp $"at least {fewest.Value} are needed" named
        Observation.gather ran.Results observation
        named

    let private misfit (observation: Observation) (predicted: Mat) : float =
        let seen = WeightSpace.whiten (Mat.copy predicted) observation
        let spread = Vec.dot seen.Anomalies.Data seen.Anomalies.Data * (1.0 - 1.0 / float predicted.Columns)
        (Vec.dot seen.Innovation seen.Innovation + spread) / float observation.Size

    /// A good member's misfit is χ² / m for m values. This allows for an R that is half what it should be.
    let private isPoor (values: int) (misfit: float) : bool = misfit > 2.0 + 5.0 * sqrt (2.0 / float values)

    /// One step with the errors of `tempered`, in unbounded coordinates. If it throws a bounded variable far beyond all
    /// the members, more runs of the simulator straighten it.
    let private advance
        (settings: EsMdaSettings)
        (key: Key)
        (tempered: Observation)
        (predicted: Mat)
        (current: Ensemble)
        : Update<Ensemble> =
        let update = Enkf.perturbed settings.Update.Settings key tempered predicted current
        let strays (bounds: Bounds) (i: int) =
            let before, after = Mat.row i current.Members, Mat.row i update.Posterior.Members
            bounds.Limits i
            && max (Array.max after - Array.max before) (Array.min before - Array.min after) > 2.0
        match settings.Limits with
        | Some bounds when Seq.exists (strays bounds) (seq { 0 .. current.Size - 1 }) ->
            try
                Coordinates.straightened
                    bounds
                    (Enkf.analysis settings.Update)
                    key
                    (Composition.observe bounds.Confine tempered)
                    current
            with :? AssimilationException when settings.FewestMembers.IsSome ->
                update
        | _ -> update

    /// The members between two steps, in unbounded coordinates.
    [<NoEquality; NoComparison>]
    type private Course =
        { Current: Ensemble
          Places: int[]
          Misfits: float list
          Failures: AssimilationException[]
          Status: Convergence }

    /// `revise step course` may change the members after each step.
    let private run
        (settings: EsMdaSettings)
        (key: Key)
        (present: Observation)
        (revise: int -> Course -> Ensemble)
        (prior: Ensemble)
        : Calibration =
        let confine (ensemble: Ensemble) =
            settings.Limits |> Option.fold (fun members bounds -> bounds.ToBounded members) ensemble
        let rec from (step: int) (course: Course) : Calibration =
            settings.Watch.Cancellation.ThrowIfCancellationRequested()
            let ran = simulate settings.FewestMembers present course.Places (confine course.Current).Members
            let kept =
                { course with
                    Current = Ensemble(Mat.pickColumns ran.Places course.Current.Members)
                    Places = Vec.pick ran.Places course.Places
                    Misfits = misfit present ran.Results :: course.Misfits
                    Failures = Array.append course.Failures ran.Failures }
            settings.Watch.Report(step, kept.Misfits.Head)
            if step = settings.Coefficients.Length then
                let status = if isPoor present.Size kept.Misfits.Head then Convergence.Stalled else kept.Status
                Calibration(
                    confine kept.Current,
                    Ensemble ran.Results,
                    List.toArray (List.rev kept.Misfits),
                    kept.Places,
                    kept.Failures,
                    status
                )
            else
                let tempered = Observation.withNoise (present.Noise.Scale settings.Coefficients[step]) present
                let update = advance settings (key.Split(int64 step)) tempered ran.Results kept.Current
                let next =
                    { kept with
                        Current = update.Posterior
                        Status = max kept.Status update.Diagnostics.Status }
                from (step + 1) { next with Current = revise step next }
        { Current = settings.Limits |> Option.fold (fun members bounds -> bounds.ToUnbounded members) prior
          Places = Array.init prior.Count id
          Misfits = []
          Failures = Array.empty
          Status = Convergence.Converged }
        |> from 0

    /// After a step, the taper has kept most of each value's news from the other places, so the next step would tell it
    /// to the variables that lie nowhere again. They follow a calibration without the taper instead.
    let private followingGlobals
        (settings: EsMdaSettings)
        (key: Key)
        (present: Observation)
        (rows: int[])
        (prior: Ensemble)
        : int -> Course -> Ensemble =
        let steps = ResizeArray<Course>()
        let record _ (course: Course) =
            steps.Add course
            course.Current
        run
            { settings with
                Update = EnkfOptions.Default
                Watch = SolverOptions.withCancellation settings.Watch.Cancellation SolverOptions.Default }
            key
            present
            record
            prior
        |> ignore
        fun step course ->
            let members, whole = Mat.copy course.Current.Members, steps[step]
            for j, place in Seq.indexed course.Places do
                match Array.BinarySearch(whole.Places, place) with
                | k when k >= 0 -> rows |> Array.iter (fun i -> members[i, j] <- whole.Current.Members[i, k])
                | _ -> ()
            Ensemble members

    /// Calibrates the members of `prior`, which are the inputs of the observation's operator: the simulator. That runs
    /// for every member once in each step, and once more for the result, on several threads. A localization with
    /// global variables doubles the runs.
    let calibrate (options: EsMdaOptions) (key: Key) (observation: Observation) (prior: Ensemble) : Calibration =
        Check.notNull "options" options
        Check.notNull "observation" observation
        Check.notNull "prior" prior
        Check.size "prior" prior.Size "the inputs of the observation's operator" observation.Parts.Mapping.Inputs
        let settings, present = options.Settings, observation.WithoutMissing()
        WeightSpace.definiteNoise present |> ignore
        settings.FewestMembers |> Option.iter (fun least -> Check.atLeast "prior.Count" least prior.Count)
        let globals =
            match settings.Update.Settings.Localization with
            | Some localization ->
                TaperedGain.requireOn localization prior
                localization.Domain.Locate present |> ignore
                fst (TaperedGain.byPlace localization.Domain.Coordinates)
            | None -> Array.empty
        if globals.Length = 0 || settings.Coefficients.Length = 1 then
            run settings key present (fun _ course -> course.Current) prior
        else
            run settings key present (followingGlobals settings key present globals prior) prior
