namespace FunctionalDa.Testing

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// A blueprint is a problem in which each reading's values are its whitened innovations. So the observations that are
/// made from it stay plausible however it is shrunk.
module internal Blueprint =
    let realize (plan: Problem) : Problem =
        let answers = plan |> Problem.solveBy (fun reading predicted root -> predicted + root * reading.Values)
        { plan with Steps = List.map _.Step answers }

    let reading (conditioning: Conditioning) (key: Key) (states: int) (size: int) : Reading =
        { H = Draw.matrix (key.Split "H") size states / sqrt (float states)
          Offset = CreateVector.Dense size
          Noise = Draw.covariance conditioning (key.Split "R") size
          Values = (Draw.vector (key.Split "y") size).Map(fun v -> Math.Clamp(v, -1.5, 1.5))
          Places = Array.init size (fun i -> Draw.integer (key.Split(int64 i)) 0 (states - 1)) }

    let private dynamics (conditioning: Conditioning) (key: Key) (n: int) : Dynamics =
        { M = Draw.matrix (key.Split "M") n n * (0.7 / sqrt (float n))
          Control = CreateVector.Dense n
          Q = Draw.covariance conditioning (key.Split "Q") n }

    /// x′ = M x + w and y = H x + v, in steps of 1 from the time `first`, with at most `cycles` readings.
    let plain (first: int) (cycles: int) (conditioning: Conditioning) (key: Key) : Problem =
        let n = Draw.integer (key.Split "states") 1 4
        let steady = dynamics conditioning key n
        let step (k: int) =
            let own = key.Split(int64 k)
            { Time = float (first + k)
              Dynamics = steady
              Reading = reading Conditioning.Good own n (Draw.integer (own.Split "size") 1 3) }
        { Prior = Draw.gaussian conditioning (key.Split "prior") n
          Steps = List.init (Draw.integer (key.Split "cycles") (min 2 cycles) cycles) step
          Period = None }

    let private eachStep (key: Key) (change: Key -> Step -> Step) (plan: Problem) : Problem =
        { plan with
            Steps = plan.Steps |> List.mapi (fun k -> change (key.Split(int64 k))) }

    let withControls (key: Key) (plan: Problem) : Problem =
        plan
        |> eachStep (key.Split "controls") (fun own step ->
            { step with Step.Dynamics.Control = 2.0 * Draw.vector own plan.Prior.Size })

    /// Irregular and repeated times, controls, offsets, matrices that change, and errors of unequal size.
    let general (conditioning: Conditioning) (key: Key) : Problem =
        let plan = plain 1 4 conditioning key
        let gap (k: int) = float (max 0 (Draw.integer (key.Split("gaps").Split(int64 k)) -3 14)) / 8.0
        plan
        |> Problem.withGaps (List.init plan.Steps.Length gap)
        |> eachStep (key.Split "changes") (fun own step ->
            let size = step.Reading.H.RowCount
            let widths = (own.Split "widths").Uniforms size |> Array.map (fun u -> 4.0 ** u)
            { step with
                Dynamics = dynamics conditioning own plan.Prior.Size
                Reading =
                    { step.Reading with
                        Offset = 2.0 * Draw.vector (own.Split "offset") size
                        Noise = step.Reading.Noise.Transform(CreateMatrix.DenseOfDiagonalArray widths) } })
        |> withControls key

    /// The first variable is an angle that starts at the cut and is known to a hundredth of a turn. Each reading's
    /// first value is that angle. Nothing else depends on it, so whole turns cannot matter.
    let circular (period: float) (conditioning: Conditioning) (key: Key) : Problem =
        let plan, share = plain 1 3 conditioning key, period / 100.0
        let scale (size: int) = CreateMatrix.DenseDiagonal(size, size, fun i -> if i = 0 then share else 1.0)
        let n, mean = plan.Prior.Size, plan.Prior.Mean
        let carry (byOthers: float) (a: Matrix<float>) =
            let element (i: int) (j: int) (v: float) =
                match i, j with
                | 0, 0 -> 1.0
                | _, 0 -> 0.0
                | 0, _ -> byOthers * v
                | _ -> v
            a.MapIndexed element
        mean[0] <- Written.wrap (Some period) 0 (0.5 * period + 0.3 * share * mean[0])
        { plan with
            Prior = Gaussian(mean, plan.Prior.Covariance.Transform(scale n))
            Period = Some period }
        |> Problem.mapDynamics (fun d -> { d with M = carry share d.M; Q = d.Q.Transform(scale n) })
        |> Problem.mapReadings (fun r -> { r with H = carry 0.0 r.H; Noise = r.Noise.Transform(scale r.H.RowCount) })

    let uncorrelated: Problem -> Problem =
        Problem.mapReadings (fun reading ->
            { reading with Noise = Covariance.Diagonal(reading.Noise.Variance.ToArray()) })

    let private omitValues (reading: Reading) : Reading list =
        [ for kept in Shrink.omissions reading.H.RowCount -> Reading.pick kept reading ]

    let shrinkReading (conditioning: Conditioning) (reading: Reading) : Reading list =
        [ yield! omitValues reading
          for noise in Shrink.covariance conditioning reading.Noise -> { reading with Noise = noise }
          for h in Shrink.matrix reading.H -> { reading with H = h }
          for offset in Shrink.vector reading.Offset -> { reading with Offset = offset }
          for values in Shrink.vector reading.Values -> { reading with Values = values } ]
        |> List.filter (fun simpler -> Shrink.suits conditioning simpler.Noise)

    let private restricted (kept: int[]) (plan: Problem) : Problem =
        { plan with
            Prior = Gaussian(Shrink.elements kept plan.Prior.Mean, Shrink.marginal kept plan.Prior.Covariance) }
        |> Problem.mapReadings (fun reading -> { reading with H = Shrink.columns kept reading.H })
        |> Problem.mapDynamics (fun d ->
            { M = d.M |> Shrink.rows kept |> Shrink.columns kept
              Control = Shrink.elements kept d.Control
              Q = Shrink.marginal kept d.Q })

    /// Steps that share their dynamics go on sharing them.
    let private shrinkDynamics (conditioning: Conditioning) (plan: Problem) : seq<Problem> =
        let all = List.map _.Dynamics plan.Steps
        seq {
            if not (List.forall (Dynamics.areSame all.Head) all) then
                Problem.mapDynamics (fun _ -> all.Head) plan
            for k, d in List.indexed all do
                if List.findIndex (Dynamics.areSame d) all = k then
                    for simpler in
                        [ for control in Shrink.vector d.Control -> { d with Control = control }
                          for q in Shrink.covariance conditioning d.Q -> { d with Q = q }
                          for m in Shrink.matrix d.M -> { d with M = m } ] do
                        plan |> Problem.mapDynamics (fun other -> if Dynamics.areSame d other then simpler else other)
        }

    /// A problem of angles only loses parts, since rounder numbers would not keep it narrow beside its period.
    let shrink (conditioning: Conditioning) (plan: Problem) : seq<Problem> =
        let gaps, isLinear = Problem.gaps plan, plan.Period.IsNone
        let shrinkValues (reading: Reading) =
            if isLinear then
                shrinkReading Conditioning.Good reading
            else
                List.truncate (reading.H.RowCount - 1) (omitValues reading)
        seq {
            for kept in Shrink.omissions plan.Steps.Length do
                { plan with Steps = [ for k in kept -> plan.Steps[k] ] }
                |> Problem.withGaps [ for k in kept -> gaps[k] ]
            for kept in Shrink.omissions plan.Prior.Size do
                if isLinear || kept[0] = 0 then
                    restricted kept plan
            for k, step in List.indexed plan.Steps do
                for simpler in shrinkValues step.Reading do
                    { plan with Steps = List.updateAt k { step with Reading = simpler } plan.Steps }
                if gaps[k] <> 0.0 && gaps[k] <> 1.0 then
                    Problem.withGaps (List.updateAt k 1.0 gaps) plan
            if isLinear then
                for prior in Shrink.gaussian conditioning plan.Prior do
                    { plan with Prior = prior }
                yield! shrinkDynamics conditioning plan
        }
        |> Seq.filter (fun simpler ->
            simpler.Prior.Covariance :: List.map _.Dynamics.Q simpler.Steps
            |> List.forall (Shrink.suits conditioning))
