namespace FunctionalDa.Testing

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// y = H x + Offset + v, with v ~ N(0, Noise).
[<NoEquality; NoComparison>]
type internal Reading =
    {
        H: Matrix<float>
        Offset: Vector<float>
        Noise: Covariance
        Values: Vector<float>
        /// Where each value lies on the line of the variables.
        Places: int[]
    }

/// x′ = M x + Control + w, with w ~ N(0, Q), in one unit of time.
[<NoEquality; NoComparison>]
type internal Dynamics = { M: Matrix<float>; Control: Vector<float>; Q: Covariance }

/// A reading, and the dynamics since the one before.
[<NoEquality; NoComparison>]
type internal Step = { Time: float; Dynamics: Dynamics; Reading: Reading }

/// A prior at time 0, and what follows it.
[<NoEquality; NoComparison>]
type internal Problem =
    {
        Prior: Gaussian
        Steps: Step list
        /// If the first variable and each reading's first value are angles, their period.
        Period: float option
    }

module internal Written =
    let isZero (x: Vector<float>) : bool = x.AbsoluteMaximum() = 0.0
    let isDiagonal (p: Covariance) : bool = p.ToMatrix().StrictlyUpperTriangle().Enumerate() |> Seq.forall ((=) 0.0)

    /// In one of the two forms that are printed without loss. Independent variables are diagonal, however they were made.
    let covariance (p: Covariance) : Covariance =
        if isDiagonal p then Covariance.Diagonal(p.Variance.ToArray()) else Covariance.FromRoot(p.ToRoot())

    let operator (a: Matrix<float>) (b: Vector<float>) : Operator =
        if isZero b then Operator.Linear a else Operator.Linear(a, b)

    /// An angle within half a period of zero.
    let wrap (period: float option) (index: int) (value: float) : float =
        if index = 0 && period.IsSome then Math.IEEERemainder(value, period.Value) else value

module internal Reading =
    let pick (indices: int[]) (reading: Reading) : Reading =
        { H = Shrink.rows indices reading.H
          Offset = Shrink.elements indices reading.Offset
          Noise = Shrink.marginal indices reading.Noise
          Values = Shrink.elements indices reading.Values
          Places = indices |> Array.map (Array.get reading.Places) }

    let observation (time: float) (reading: Reading) : Observation =
        Observation(time, reading.Values, Written.operator reading.H reading.Offset, reading.Noise)
        |> Observation.withPositions (
            reading.Places |> Array.map (fun place -> [| float (min place (reading.H.ColumnCount - 1)) |])
        )

module internal Dynamics =
    /// The change, the control and the variance of the noise are all in proportion to the time.
    let over (duration: float) (dynamics: Dynamics) : Dynamics =
        if duration = 1.0 then
            dynamics
        else
            { M = duration * dynamics.M + (1.0 - duration) * CreateMatrix.DenseIdentity dynamics.M.RowCount
              Control = duration * dynamics.Control
              Q = dynamics.Q.Scale duration }

    let areSame (a: Dynamics) (b: Dynamics) : bool =
        a.M.Equals b.M && a.Control.Equals b.Control && a.Q.ToMatrix().Equals(b.Q.ToMatrix())

/// What is known just after one reading.
[<NoEquality; NoComparison>]
type internal Answer =
    {
        /// The step, with the values that were used.
        Step: Step
        /// The belief at each time so far. The last is the filter's.
        Beliefs: Lazy<Gaussian list>
        LogLikelihood: float
    }

module internal Problem =
    let mapSteps (change: Step -> Step) (problem: Problem) : Problem =
        { problem with Steps = List.map change problem.Steps }

    let mapReadings (change: Reading -> Reading) : Problem -> Problem =
        mapSteps (fun step -> { step with Reading = change step.Reading })

    let mapDynamics (change: Dynamics -> Dynamics) : Problem -> Problem =
        mapSteps (fun step -> { step with Dynamics = change step.Dynamics })

    /// The time before each step.
    let gaps (problem: Problem) : float list =
        0.0 :: List.map _.Time problem.Steps
        |> List.pairwise
        |> List.map (fun (before, time) -> time - before)

    let withGaps (gaps: float list) (problem: Problem) : Problem =
        let times = List.scan (+) 0.0 gaps |> List.tail
        { problem with
            Steps = List.map2 (fun time step -> { step with Time = time }) times problem.Steps }

    /// The first reading alone, with no forecast before it.
    let firstAnalysis (problem: Problem) : Problem = { problem with Steps = [ { problem.Steps.Head with Time = 0.0 } ] }

    let written (problem: Problem) : Problem =
        { problem with
            Prior = Gaussian(problem.Prior.Mean, Written.covariance problem.Prior.Covariance) }
        |> mapReadings (fun reading -> { reading with Noise = Written.covariance reading.Noise })
        |> mapDynamics (fun dynamics -> { dynamics with Q = Written.covariance dynamics.Q })

    let model (problem: Problem) : Model =
        let transition (dynamics: Dynamics) = Transition(Written.operator dynamics.M dynamics.Control, dynamics.Q)
        let over (interval: Interval) =
            let step = problem.Steps |> List.tryFind (fun step -> step.Time > interval.Start)
            transition (Dynamics.over interval.Duration (defaultArg step (List.last problem.Steps)).Dynamics)
        let first = problem.Steps.Head.Dynamics
        let isSteady =
            problem.Steps |> List.forall (_.Dynamics >> Dynamics.areSame first)
            && gaps problem |> List.forall (fun gap -> gap = 0.0 || gap = 1.0)
        let model = if isSteady then Model.Discrete(1.0, transition first) else Model.Varying(problem.Prior.Size, over)
        Option.foldBack (fun period -> Model.withAngles period [| 0 |]) problem.Period model

    let observations (problem: Problem) : Observation list =
        [ for step in problem.Steps ->
              Reading.observation step.Time step.Reading
              |> Option.foldBack (fun period -> Observation.withAngles period [| 0 |]) problem.Period ]

    /// The textbook Kalman filter in Joseph's form, on the states at all times stacked, so that it smooths too. It is in
    /// Math.NET alone, and shares no code with the filters that it judges. `observe` gives the values of a reading, from
    /// their prediction and the root of its covariance.
    let solveBy (observe: Reading -> Vector<float> -> Matrix<float> -> Vector<float>) (problem: Problem) : Answer list =
        let n = problem.Prior.Size
        let forecast (gap: float) (dynamics: Dynamics) (x: Vector<float>, root: Matrix<float>) =
            let step = Dynamics.over gap dynamics
            let noise = step.Q.ToRoot()
            CreateVector.DenseOfEnumerable(Seq.append x (step.M * x.SubVector(x.Count - n, n) + step.Control)),
            root
                .Append(CreateMatrix.Dense(x.Count, noise.ColumnCount))
                .Stack((step.M * root.SubMatrix(x.Count - n, n, 0, root.ColumnCount)).Append noise)
        let analyse (reading: Reading) (x: Vector<float>, root: Matrix<float>) =
            let h = CreateMatrix.Dense<float>(reading.H.RowCount, x.Count - n).Append reading.H
            let seen, predicted = h * root, h * x + reading.Offset
            let s = (seen.TransposeAndMultiply seen + reading.Noise.ToMatrix()).Cholesky()
            let values, gain = observe reading predicted s.Factor, s.Solve(seen.TransposeAndMultiply root).Transpose()
            let d = (values - predicted).MapIndexed(Written.wrap problem.Period)
            values,
            -0.5 * (float d.Count * log Math.Tau + s.DeterminantLn + d * s.Solve d),
            (x + gain * d, (root - gain * seen).Append(gain * reading.Noise.ToRoot()))
        let cycle (before: Vector<float> * Matrix<float>) (gap: float, step: Step) =
            let prior, values = forecast gap step.Dynamics before, step.Reading.Values.Clone()
            let present = [| 0 .. values.Count - 1 |] |> Array.filter (fun i -> not (Double.IsNaN values[i]))
            let used, logLikelihood, (x, root) =
                if present.Length = 0 then values, 0.0, prior else analyse (Reading.pick present step.Reading) prior
            present |> Array.iteri (fun k i -> values[i] <- Written.wrap problem.Period i used[k])
            let at (first: int) =
                Gaussian(x.SubVector(first, n), Covariance.FromRoot(root.SubMatrix(first, n, 0, root.ColumnCount)))
            { Step = { step with Step.Reading.Values = values }
              Beliefs = lazy (List.map at [ n..n .. x.Count - 1 ])
              LogLikelihood = logLikelihood },
            (x, root)
        List.zip (gaps problem) problem.Steps
        |> List.mapFold cycle (problem.Prior.Mean, problem.Prior.Covariance.ToRoot())
        |> fst

    let solve: Problem -> Answer list = solveBy (fun reading _ _ -> reading.Values)
