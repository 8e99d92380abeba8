namespace FunctionalDa

open System
open MathNet.Numerics
open MathNet.Numerics.LinearAlgebra

/// The distribution of each value that some sensors would read, their noise included.
[<Sealed>]
type Prediction internal (mean: float[], variance: float[], quantile: float -> int -> float) =
    /// The number of values.
    member _.Size: int = mean.Length

    /// The expected values. One whose variance is infinite is unknown, and NaN.
    member _.Mean: Vector<float> = Border.toVector mean

    /// The variance of each value: infinite for one that depends on a part of the state that is still diffuse.
    member _.Variance: Vector<float> = Border.toVector variance

    /// The standard deviation of each value.
    member _.Deviation: Vector<float> = Border.toVector (Array.map sqrt variance)

    /// For each value, the level that it stays at or below with this probability. Those of 0.025 and 0.975 bound a
    /// 95% interval. From members, particles or counts they follow the distribution's own shape.
    member _.Quantile(probability: float) : Vector<float> =
        if not (probability > 0.0 && probability < 1.0) then
            Check.refuse "probability" $"probability must lie strictly between 0 and 1, but is {probability}."
        Border.toVector (Array.init mean.Length (quantile probability))

    /// The first few values, with their standard deviations.
    override this.ToString() : string = $"Prediction {Describe.estimates mean this.Deviation}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// Forecasts of observed values.
module Prediction =
    /// The least number of draws that stand for a distribution with no closed form.
    [<Literal>]
    let private Draws = 10_000

    let private normal (mean: float[]) (variance: float[]) : Prediction =
        let quantile (probability: float) (i: int) =
            if variance[i] = infinity then
                Math.CopySign(infinity, probability - 0.5)
            else
                mean[i] + sqrt variance[i] * Distributions.Normal.InvCDF(0.0, 1.0, probability)
        Prediction(Array.map2 (fun m v -> if v = infinity then nan else m) mean variance, variance, quantile)

    /// The least x from `low` to `high` at which a distribution function reaches `probability`.
    let rec private invert (cdf: float -> float) (probability: float) (left: int) (low: float) (high: float) : float =
        let middle = 0.5 * (low + high)
        if left = 0 || middle <= low || middle >= high then high
        elif cdf middle >= probability then invert cdf probability (left - 1) low middle
        else invert cdf probability (left - 1) middle high

    /// Each row of `centres` is a value, and each column a member. About its centre a value has the variance
    /// `scatter i centre`, and is at most x with the probability `below i centre x`.
    let private mixture (weights: float[]) (centres: Mat) scatter below (tidy: float -> float) : Prediction =
        let expected (i: int) (f: float -> float) = Vec.dot weights (Array.map f (Mat.row i centres))
        let mean = Weights.rowMeans weights centres
        let variance = mean |> Array.mapi (fun i m -> expected i (fun c -> (c - m) * (c - m) + scatter i c))
        let quantile (probability: float) (i: int) =
            // Chebyshev's inequality brackets it.
            let reach = 2.0 * sqrt (variance[i] / min probability (1.0 - probability))
            invert (fun x -> expected i (fun c -> below i c x)) probability 80 (mean[i] - reach) (mean[i] + reach)
            |> tidy
        Prediction(mean, variance, quantile)

    let private normalMixture (weights: float[]) (centres: Mat) (variances: float[]) : Prediction =
        let below (i: int) (centre: float) (x: float) =
            if variances[i] > 0.0 then 0.5 * SpecialFunctions.Erfc((centre - x) / sqrt (2.0 * variances[i]))
            elif centre <= x then 1.0
            else 0.0
        mixture weights centres (fun i _ -> variances[i]) below id

    let private poissonMixture (weights: float[]) (rates: Mat) : Prediction =
        let below _ (rate: float) (x: float) =
            if x < 0.0 then 0.0
            elif rate = 0.0 then 1.0
            else SpecialFunctions.GammaUpperRegularized(floor x + 1.0, rate)
        mixture weights (Mat(rates.Rows, rates.Columns, Array.map (max 0.0) rates.Data)) (fun _ -> id) below floor

    /// The members' anomalies are multiplied by `stretch`.
    let private ofMembers (key: Key) (sensors: Observation) (stretch: float) (weights: float[]) (members: Mat) =
        match sensors.Parts.Errors with
        | Errors.Gaussian(Noise.Added noise) ->
            let centres = Observation.predict members sensors
            let mean = Weights.rowMeans weights centres
            normalMixture
                weights
                (Mat.affineRows (Array.get mean) (fun _ -> stretch) (Array.get mean) centres)
                noise.Variances
        | Errors.Gaussian noise ->
            let copies = 1 + (Draws - 1) / members.Columns
            let picks = Array.init (copies * members.Columns) (fun j -> j / copies)
            let values =
                Noise.simulate key 0 sensors.Parts.Mapping noise (Mat.pickColumns picks members)
                |> Mapping.requireFiniteColumns "The operator"
                |> Angle.gathered sensors.Parts.Periods
            normalMixture
                (Vec.scale (1.0 / float copies) (Vec.pick picks weights))
                values
                (Array.zeroCreate sensors.Size)
        | Errors.Poisson -> poissonMixture weights (Observation.predict members sensors)
        | _ ->
            Check.refuse
                "sensors"
                "Values can be predicted with Gaussian errors or as Poisson counts. Give these sensors a Gaussian noise, which may be 0."

    let private ofEnsemble (key: Key) (sensors: Observation) (ensemble: Ensemble) : Prediction =
        let count = float ensemble.Count
        ofMembers
            key
            sensors
            (sqrt (count / (count - 1.0)))
            (Array.create ensemble.Count (1.0 / count))
            ensemble.Members

    let private ofGaussian (key: Key) (sensors: Observation) (belief: Gaussian) : Prediction =
        let h = sensors.Parts.Mapping
        match sensors.Parts.Errors with
        | Errors.Gaussian noise when h.IsLinear && not noise.IsInside ->
            let finite = Mat.columnSquares (h.TangentRows(belief.Centre, belief.Finite.Upper))
            let unknown = Diffuse.images h belief
            Vec.add finite sensors.Noise.Variances
            |> Array.mapi (fun j variance -> if Vec.maxAbs (Mat.column j unknown) > 0.0 then infinity else variance)
            |> normal (h.Apply belief.Centre)
        | _ -> ofEnsemble (key.Split "noise") sensors (Ensemble.Sample(key.Split "state", Draws, belief))

    /// What `sensors` would read, given a belief of any filter: a cycle's prior, or a forecast. The sensors' own values
    /// and time are ignored. The key is used only where 10,000 draws stand in for a closed form: for a Gaussian seen
    /// through a nonlinear operator or as counts, and for noise that is not additive.
    let ofBelief (key: Key) (sensors: Observation) (belief: IBelief) : Prediction =
        Check.notNull "sensors" sensors
        Check.notNull "belief" belief
        Observation.requireOf belief.Size sensors
        match belief, sensors.Parts.Mapping.Picked with
        | :? Gaussian as gaussian, _ -> ofGaussian key sensors gaussian
        | :? Particles as particles, _ -> ofMembers key sensors 1.0 particles.Shares particles.States
        | :? Ensemble as ensemble, _ -> ofEnsemble key sensors ensemble
        | :? WindowEnsemble as window, _ -> ofEnsemble key sensors window.Current
        | :? LaggedEnsemble as lagged, _ -> ofEnsemble key sensors lagged.Current
        | :? SmoothedEnsemble as smoothed, _ -> ofEnsemble key sensors smoothed.Ensemble
        | :? InflatedEnsemble as inflated, _ -> ofEnsemble key sensors inflated.Ensemble
        | :? Information as information, None -> ofGaussian key sensors (information.ToGaussian())
        | _, Some picked ->
            let variances = Vec.pick picked (belief.Variance.ToArray())
            normal (Vec.pick picked (belief.Mean.ToArray())) (Vec.add variances sensors.Noise.Variances)
        | _ ->
            Check.refuse
                "belief"
                $"A {belief.GetType().Name} gives only means and variances, too little for an operator that is not a selection. Give its Gaussian, members or particles."
