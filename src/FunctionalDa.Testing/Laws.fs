namespace FunctionalDa.Testing

open System.Collections.Generic

module internal Statements =
    let private exactly, statistically, no = Holds.Exactly, Holds.Statistically, Holds.NotAtAll

    /// A law of one analysis with no forecast.
    let private ofAnalysis (name: string) (holds: Holds list) departures : Statement =
        { Name = name
          Holds = holds
          First = 0
          Cycles = 1
          Departures = departures
          Runs = 32
          IsOneSided = false }

    let private ofCycles (name: string) (holds: Holds list) departures : Statement =
        { ofAnalysis name holds departures with First = 1; Cycles = 3 }

    let private invariance (name: string) departures : Law =
        Law(ofAnalysis name [ exactly; exactly; statistically; exactly; no ] departures)

    let private always = List.replicate 5 exactly
    let private ifConsistent = [ exactly; exactly; statistically; no; no ]

    let kalmanAnalysis = Law(ofAnalysis "KalmanAnalysis" ifConsistent Departures.fromKalman)
    let kalmanFilter =
        Law(ofCycles "KalmanFilter" [ exactly; statistically; statistically; no; no ] Departures.fromKalman)

    let validCovariance = Law { ofAnalysis "ValidCovariance" always Departures.fromValid with Cycles = 3 }

    let neverGrows =
        Law
            { ofAnalysis "NeverGrows" ifConsistent Departures.growth with
                IsOneSided = true }
    let units = invariance "Units" Departures.underUnits
    let origin = invariance "Origin" Departures.underOrigin
    let order = invariance "Order" Departures.underOrder
    let repetition = invariance "Repetition" Departures.underRepetition
    let missingValues = invariance "MissingValues" Departures.underMissing
    let purity = Law(ofCycles "Purity" always Departures.fromRepeatable)

    let calibration =
        Law
            { ofCycles "Calibration" [ statistically; statistically; statistically; no; no ] Departures.fromCalibrated with
                Runs = 300 }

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

    /// Every law.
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
           Laws.Calibration |]

    /// The laws that hold for a kind of method, exactly or statistically.
    static member For(kind: MethodKind) : IReadOnlyList<Law> =
        [| for law in Laws.All do
               if law.HoldsFor kind <> Holds.NotAtAll then
                   law |]
