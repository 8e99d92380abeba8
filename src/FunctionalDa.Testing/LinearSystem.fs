namespace FunctionalDa.Testing

open System
open System.Collections.Generic
open System.Globalization
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// y = H x + v, with v ~ N(0, Noise).
[<NoEquality; NoComparison>]
type internal Reading =
    {
        H: Matrix<float>
        Noise: Covariance
        Values: Vector<float>
        /// Where each value lies on the line of the variables.
        Places: int[]
    }

module internal Reading =
    let draw (conditioning: Conditioning) (key: Key) (states: int) (size: int) : Reading =
        { H = Draw.matrix (key.Split "H") size states / sqrt (float states)
          Noise = Draw.covariance conditioning (key.Split "R") size
          Values = (Draw.vector (key.Split "y") size).Map(fun v -> Math.Clamp(v, -1.5, 1.5))
          Places = Array.init size (fun i -> Draw.integer (key.Split(int64 i)) 0 (states - 1)) }

    let uncorrelated (reading: Reading) : Reading =
        { reading with Noise = Covariance.Diagonal(reading.Noise.Variance.ToArray()) }

    /// Independent errors are handed over as a diagonal covariance, however they were made.
    let observation (time: float) (reading: Reading) : Observation =
        let diagonal, r = (uncorrelated reading).Noise, reading.Noise.ToMatrix()
        let isDiagonal = r.StrictlyUpperTriangle().FrobeniusNorm() = 0.0
        Observation(time, reading.Values, Operator.Linear reading.H, (if isDiagonal then diagonal else reading.Noise))
        |> Observation.withPositions (
            reading.Places |> Array.map (fun place -> [| float (min place (reading.H.ColumnCount - 1)) |])
        )

    let pick (indices: int[]) (reading: Reading) : Reading =
        { H = Shrink.rows indices reading.H
          Noise = Shrink.marginal indices reading.Noise
          Values = Shrink.elements indices reading.Values
          Places = indices |> Array.map (Array.get reading.Places) }

    let shrink (conditioning: Conditioning) (reading: Reading) : Reading list =
        [ for kept in Shrink.omissions reading.H.RowCount -> pick kept reading
          for noise in Shrink.covariance conditioning reading.Noise -> { reading with Noise = noise }
          for h in Shrink.matrix reading.H -> { reading with H = h }
          for values in Shrink.vector reading.Values -> { reading with Values = values } ]
        |> List.filter (fun simpler -> Shrink.suits conditioning simpler.Noise)

/// A linear system, in which each reading's values are its whitened innovations. So the observations that are made
/// from it stay plausible however it is shrunk.
[<NoEquality; NoComparison>]
type internal Blueprint =
    {
        M: Matrix<float>
        Q: Covariance
        Prior: Gaussian
        Readings: Reading list
        /// The time of the first observation: 0 for an analysis with no forecast, or 1.
        First: int
    }

module internal Blueprint =
    let draw (conditioning: Conditioning) (first: int) (cycles: int) (key: Key) : Blueprint =
        let n = Draw.integer (key.Split "states") 1 4
        let reading (k: int) =
            let own = key.Split(int64 k)
            Reading.draw Conditioning.Good own n (Draw.integer (own.Split "size") 1 3)
        { M = Draw.matrix (key.Split "M") n n * (0.7 / sqrt (float n))
          Q = Draw.covariance conditioning (key.Split "Q") n
          Prior = Draw.gaussian conditioning (key.Split "prior") n
          Readings = List.init (Draw.integer (key.Split "cycles") (min 2 cycles) cycles) reading
          First = first }

    let private restricted (kept: int[]) (plan: Blueprint) : Blueprint =
        { plan with
            M = plan.M |> Shrink.rows kept |> Shrink.columns kept
            Q = Shrink.marginal kept plan.Q
            Prior = Gaussian(Shrink.elements kept plan.Prior.Mean, Shrink.marginal kept plan.Prior.Covariance)
            Readings = plan.Readings |> List.map (fun reading -> { reading with H = Shrink.columns kept reading.H }) }

    let shrink (conditioning: Conditioning) (plan: Blueprint) : seq<Blueprint> =
        seq {
            for kept in Shrink.omissions plan.Readings.Length do
                { plan with Readings = [ for k in kept -> plan.Readings[k] ] }
            for kept in Shrink.omissions plan.Prior.Size do
                restricted kept plan
            for k, reading in List.indexed plan.Readings do
                for simpler in Reading.shrink Conditioning.Good reading do
                    { plan with Readings = List.updateAt k simpler plan.Readings }
            for prior in Shrink.gaussian conditioning plan.Prior do
                { plan with Prior = prior }
            for q in Shrink.covariance conditioning plan.Q do
                { plan with Q = q }
            for m in Shrink.matrix plan.M do
                { plan with M = m }
        }
        |> Seq.filter (fun simpler -> List.forall (Shrink.suits conditioning) [ simpler.Q; simpler.Prior.Covariance ])

    /// The readings with their values, each with the posterior. This is the textbook Kalman filter in Joseph's form,
    /// in Math.NET alone, so that it shares no code with the filters that it judges.
    let solve (plan: Blueprint) : (Reading * Gaussian) list =
        let cycle (x: Vector<float>, root: Matrix<float>) (k: int, reading: Reading) =
            let x, root = if k + plan.First = 0 then x, root else plan.M * x, (plan.M * root).Append(plan.Q.ToRoot())
            let h, p = reading.H, root.TransposeAndMultiply root
            let s = (h * p * h.Transpose() + reading.Noise.ToMatrix()).Cholesky()
            let gain, innovation = s.Solve(h * p).Transpose(), s.Factor * reading.Values
            let mean, next = x + gain * innovation, (root - gain * h * root).Append(gain * reading.Noise.ToRoot())
            ({ reading with Values = h * x + innovation }, Gaussian(mean, Covariance.FromRoot next)), (mean, next)
        plan.Readings
        |> List.indexed
        |> List.mapFold cycle (plan.Prior.Mean, plan.Prior.Covariance.ToRoot())
        |> fst

/// A linear model with Gaussian noise, a prior at time 0, observations of it, and the exact answer.
[<Sealed>]
type LinearSystem internal (plan: Blueprint) =
    let readings, posteriors = List.unzip (Blueprint.solve plan)

    member internal _.Plan: Blueprint = plan
    member internal _.Readings: Reading list = readings

    /// x′ = M x + w, in steps of 1.
    member val Model: Model = Model.Discrete(1.0, Transition(Operator.Linear plan.M, plan.Q))

    /// The belief at time 0.
    member _.Prior: Gaussian = plan.Prior

    /// One for each step, each with its own operator and noise. Their positions lie on `Domain.Line` of the state.
    member val Observations: IReadOnlyList<Observation> =
        Array.AsReadOnly
            [| for k, reading in List.indexed readings -> Reading.observation (float (k + plan.First)) reading |]

    /// The exact posterior after each observation.
    member val Posteriors: IReadOnlyList<Gaussian> = Array.AsReadOnly(Array.ofList posteriors)

    /// Every matrix and value, by rows.
    override _.ToString() : string =
        let list (items: seq<string>) = "[" + String.Join(", ", items) + "]"
        let row (x: Vector<float>) =
            list (x |> Seq.map (fun v -> (v + 0.0).ToString("G6", CultureInfo.InvariantCulture)))
        let grid (a: Matrix<float>) = list (a.EnumerateRows() |> Seq.map row)
        [ $"prior: mean {row plan.Prior.Mean}, covariance {grid (plan.Prior.Covariance.ToMatrix())}"
          if plan.First + readings.Length > 1 then
              $"model: M {grid plan.M}, Q {grid (plan.Q.ToMatrix())}"
          for k, reading in List.indexed readings do
              $"time {k + plan.First}: y {row reading.Values}, H {grid reading.H}, R {grid (reading.Noise.ToMatrix())}" ]
        |> String.concat "\n"
