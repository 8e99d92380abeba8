namespace FunctionalDa.Testing

open System
open System.Collections.Generic
open FunctionalDa

module internal Statements =
    let private exactly, statistically, no = Holds.Exactly, Holds.Statistically, Holds.NotAtAll
    let private always = List.replicate 5 exactly
    let private ifConsistent = [ exactly; exactly; statistically; no; no ]
    let private overCycles = [ exactly; statistically; statistically; no; no ]

    let private plain (first: int) (cycles: int) (_: SubjectParts) (worst: Conditioning) =
        worst, Blueprint.plain first cycles worst

    /// Conditioning has laws of its own, and would only blur those on the inputs.
    let private easy (draw: Conditioning -> Key -> Problem) (_: SubjectParts) (_: Conditioning) =
        Conditioning.Good, draw Conditioning.Good

    let private asOffered (subject: SubjectParts) : Conditioning -> Key -> Problem =
        if (Offers.inputsOf Offers.everyInput subject).IsNone then
            Blueprint.general
        else
            Blueprint.plain 1 3

    let private ofCycles (name: string) (holds: Holds list) departures : Statement =
        { Name = name
          Holds = holds
          Excuse = fun _ -> None
          Problems = plain 1 3
          Variants = fun _ system -> [ system ]
          Departures = departures
          Runs = 32
          IsOneSided = false }

    /// A law of one analysis with no forecast.
    let private ofAnalysis (name: string) (holds: Holds list) departures : Statement =
        { ofCycles name holds departures with
            Problems = plain 0 1
            Variants = fun _ system -> [ LinearSystem.Of(Problem.firstAnalysis system.Problem) ] }

    /// A law that two analyses agree. A system that it has restated already is taken as it stands.
    let private invariance (name: string) (restate: SubjectParts -> Key -> Restated -> Restated) : Statement =
        let variant (subject: SubjectParts) (system: LinearSystem) =
            let first = Problem.firstAnalysis system.Problem
            let step = first.Steps.Head
            // The restatement belongs to the case, so that all runs of it share one.
            let key = Key(subject.Seed).Split(BitConverter.DoubleToInt64Bits step.Reading.H[0, 0])
            let other = restate subject key (Restatement.none first.Prior step.Reading)
            LinearSystem.Restating(
                { first with
                    Prior = other.Prior
                    Steps = [ { step with Reading = other.Reading } ] },
                { Law = name; Problem = first; Units = other.Units; Origin = other.Origin }
            )
        { ofAnalysis name [ exactly; exactly; statistically; exactly; no ] Departures.fromOriginal with
            Variants =
                fun subject system ->
                    [ if system.Original |> Option.exists (fun original -> original.Law = name) then
                          system
                      else
                          variant subject system ] }

    let kalmanAnalysis = Law(ofAnalysis "KalmanAnalysis" ifConsistent Departures.fromKalman)
    let kalmanFilter = Law(ofCycles "KalmanFilter" overCycles Departures.fromKalman)

    let validCovariance =
        Law
            { ofCycles "ValidCovariance" always Departures.fromValid with
                Problems = plain 0 3
                Variants =
                    fun subject system ->
                        [ system
                          if subject.Worst <> Conditioning.Good && subject.Given.IsNone then
                              LinearSystem.Of(Restatement.sharpened 1e6 system.Problem) ] }

    let neverGrows =
        Law
            { ofAnalysis "NeverGrows" ifConsistent Departures.growth with
                IsOneSided = true }
    let units = Law(invariance "Units" (fun _ -> Restatement.units))
    let origin = Law(invariance "Origin" (fun _ -> Restatement.origin))
    let order = Law(invariance "Order" (fun _ -> Restatement.order))
    let repetition = Law(invariance "Repetition" (fun _ -> Restatement.repetition))

    let missingValues =
        let restate (subject: SubjectParts) (key: Key) (first: Restated) =
            { first with
                Reading = Restatement.withMissing subject.NeedsIndependentErrors key first.Reading }
        Law { invariance "MissingValues" restate with Excuse = Offers.missingValues }

    let purity = Law(ofCycles "Purity" always Departures.fromRepeatable)

    let calibration =
        Law
            { ofCycles "Calibration" [ statistically; statistically; statistically; no; no ] Departures.fromCalibrated with
                Runs = 300 }

    let private needing (inputs: string list) (draw: Conditioning -> Key -> Problem) (statement: Statement) : Law =
        Law { statement with Excuse = Offers.inputsOf inputs; Problems = easy draw }

    let offsets =
        invariance "Offsets" (fun _ -> Restatement.offset)
        |> needing [ Offers.offsets ] (Blueprint.plain 0 1)

    /// A filter for steps of 1 alone reads its model once, so it is spared a control that changes.
    let controls =
        ofCycles "Controls" overCycles Departures.fromKalman
        |> needing [ Offers.controls; Offers.intervals ] (fun conditioning key ->
            Blueprint.plain 1 3 conditioning key |> Blueprint.withControls key)

    let intervals =
        ofCycles "Intervals" overCycles Departures.fromKalman |> needing Offers.everyInput Blueprint.general

    /// Members have the prior's moments only until their first forecast, so they are given one analysis.
    let likelihood =
        let suited (subject: SubjectParts) = if subject.Kind = MethodKind.Exact then id else Problem.firstAnalysis
        let variants (subject: SubjectParts) (system: LinearSystem) =
            let problem = suited subject system.Problem
            let gapped = Restatement.withMissing subject.NeedsIndependentErrors (Key subject.Seed)
            [ LinearSystem.Of problem
              if not subject.NeedsAllValues && subject.Given.IsNone then
                  LinearSystem.Of(Problem.mapReadings gapped problem) ]
        Law
            { ofCycles "Likelihood" ifConsistent Departures.fromLikelihood with
                Excuse = Offers.likelihood
                Problems = fun subject -> easy (asOffered subject) subject
                Variants = variants }

    let smoother =
        Law
            { ofCycles "Smoother" overCycles Departures.fromSmoothed with
                Excuse = Offers.smoother
                Problems =
                    fun subject ->
                        easy (if subject.IsGeneral = Some false then Blueprint.plain 1 3 else Blueprint.general) subject }

    let angles (period: float) : Law =
        Law
            { ofCycles "Angles" overCycles Departures.fromKalman with
                Problems = easy (Blueprint.circular period) }

/// The laws of filters and analyses. `HoldsFor` says how each holds for each kind of method.
[<AbstractClass; Sealed>]
type Laws =
    /// One analysis gives the Kalman filter's mean and covariance.
    static member KalmanAnalysis: Law = Statements.kalmanAnalysis

    /// Every cycle gives the Kalman filter's mean and covariance, with a model noise that is full and not small.
    static member KalmanFilter: Law = Statements.kalmanFilter

    /// The covariance stays finite, symmetric and positive semidefinite, from a singular prior too, and from a huge
    /// one with a tiny R.
    static member ValidCovariance: Law = Statements.validCovariance

    /// An analysis raises the variance in no direction.
    static member NeverGrows: Law = Statements.neverGrows

    /// Other units for the variables and the values, by factors from 10⁻⁶ to 10⁶, change nothing else.
    static member Units: Law = Statements.units

    /// Moving the origin of the state by about 10⁶ changes nothing else.
    static member Origin: Law = Statements.origin

    /// The order of an observation's values does not matter.
    static member Order: Law = Statements.order

    /// Each value given twice, with twice the error variance, is worth the same.
    static member Repetition: Law = Statements.repetition

    /// A value of NaN is as if it were not there, though its error be correlated with the others'.
    static member MissingValues: Law = Statements.missingValues

    /// The same key gives the same bits: again, on one thread, and beside another run.
    static member Purity: Law = Statements.purity

    /// Against a simulated truth, the errors have no bias and are as large as the method says.
    static member Calibration: Law = Statements.calibration

    /// A sensor's offset, added to its values too, changes nothing.
    static member Offsets: Law = Statements.offsets

    /// Every cycle gives the Kalman filter's mean and covariance, under a control that changes.
    static member Controls: Law = Statements.controls

    /// Every cycle gives the Kalman filter's mean and covariance at irregular and repeated times, with controls, offsets,
    /// matrices that change and unequal errors.
    static member Intervals: Law = Statements.intervals

    /// The log-likelihood in the diagnostics, if they carry one, is the log density of the values that are present.
    static member Likelihood: Law = Statements.likelihood

    /// The subject's smoother gives the mean and covariance at each time, given all the observations.
    static member Smoother: Law = Statements.smoother

    /// Every cycle gives the Kalman filter's mean and covariance, up to whole turns, when the first variable and each
    /// observation's first value are angles that cross the cut at half of `period`.
    static member Angles(period: float) : Law =
        if not (period > 0.0 && Double.IsFinite period) then
            raise (ArgumentException($"The period must be positive and finite, but is {period}.", "period"))
        Statements.angles period

    /// Every law but `Smoother` and `Angles`, which you ask for by name.
    static member All: IReadOnlyList<Law> =
        [| Laws.KalmanAnalysis
           Laws.KalmanFilter
           Laws.ValidCovariance
           Laws.NeverGrows
           Laws.Units
           Laws.Origin
           Laws.Order
           Laws.Repetition
           Laws.MissingValues
           Laws.Purity
           Laws.Calibration
           Laws.Offsets
           Laws.Controls
           Laws.Intervals
           Laws.Likelihood |]

    /// The laws that hold for a kind of method, exactly or statistically.
    static member For(kind: MethodKind) : IReadOnlyList<Law> =
        [| for law in Laws.All do
               if law.HoldsFor kind <> Holds.NotAtAll then
                   law |]
