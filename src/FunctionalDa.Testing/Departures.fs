namespace FunctionalDa.Testing

open System.Threading.Tasks
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// What each law measures. Every function takes a subject, a count of members and a system, and then a key for each run.
module internal Departures =
    /// The unit of each variable: its deviation, but never so small that rounding would count.
    let private units (belief: Gaussian) : Vector<float> = belief.Variance.PointwiseSqrt().PointwiseMaximum 0.05

    let private between (time: float) (unit: Vector<float>) (actual: Gaussian) (expected: Gaussian) : Departure[] =
        let mean, covariance =
            actual.Mean - expected.Mean, actual.Covariance.ToMatrix() - expected.Covariance.ToMatrix()
        [| for i in 0 .. unit.Count - 1 do
               { Figure = lazy $"At time {time}, the mean of variable {i}"
                 Size = mean[i] / unit[i] }
               for j in 0..i do
                   { Figure = lazy $"At time {time}, the covariance ({i}, {j})"
                     Size = covariance[i, j] / unit[i] / unit[j] } |]

    let private whether (figure: string) (isTrue: bool) : Departure =
        { Figure = lazy figure; Size = (if isTrue then 0.0 else 1.0) }

    let fromKalman (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let filter = subject.Filter system.Model
        fun key ->
            filter key members system.Prior system.Observations
            |> Array.mapi (fun k actual ->
                between system.Observations[k].Time (units system.Posteriors[k]) actual system.Posteriors[k])
            |> Array.concat

    /// A Covariance is checked when it is built, so an invalid one shows as an exception or as a figure that is not finite.
    let fromValid (subject: SubjectParts) (members: int) (system: LinearSystem) (key: Key) : Departure[] =
        let sharpened (factor: float) =
            let prior = Gaussian(system.Prior.Mean, system.Prior.Covariance.Scale factor)
            system.Readings
            |> Seq.mapi (fun k reading ->
                Reading.observation (float k) { reading with Noise = reading.Noise.Scale(1.0 / factor) })
            |> subject.Filter system.Model key members prior
            |> Array.map (fun posterior ->
                Seq.append posterior.Mean (posterior.Covariance.ToMatrix().Enumerate())
                |> Seq.forall System.Double.IsFinite
                |> whether $"With the prior's covariance times {factor} and R over it, the finiteness of the posterior")
        Array.collect sharpened (if subject.Worst = Conditioning.Good then [| 1.0 |] else [| 1.0; 1e6 |])

    /// The growth of the variance along each axis, and along the eigenvectors of the change, in which an exact method's
    /// would show. A sampled one's are those of its noise, so there the exact change's serve.
    let growth (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let filter, before = subject.Filter system.Model, system.Prior.Covariance.ToMatrix()
        fun key ->
            let after = (filter key members system.Prior system.Observations).[0].Covariance.ToMatrix()
            let guide =
                if subject.Kind = MethodKind.Stochastic then system.Posteriors[0].Covariance.ToMatrix() else after
            (guide - before)
                .Evd(Symmetricity.Symmetric)
                .EigenVectors.Append(CreateMatrix.DenseIdentity before.RowCount)
                .EnumerateColumns()
            |> Seq.map (fun v ->
                { Figure = lazy $"""The variance along [{v |> Seq.map (sprintf "%.3g") |> String.concat ", "}]"""
                  Size = v * ((after - before) * v) / max 0.0025 (v * (before * v)) })
            |> Seq.toArray

    /// Compares two analyses that must agree. `restate` gives the second's prior and reading, and the way back.
    let private invariance
        (restate: Key -> Gaussian -> Reading -> Gaussian * Reading * (Gaussian -> Gaussian))
        (subject: SubjectParts)
        (members: int)
        (system: LinearSystem)
        : Key -> Departure[] =
        let filter, reading = subject.Filter system.Model, system.Readings.Head
        // The restatement belongs to the case, so that all runs of it share one.
        let prior, other, back =
            restate
                (Key(subject.Seed).Split(System.BitConverter.DoubleToInt64Bits reading.H[0, 0]))
                system.Prior
                reading
        let first, second = [ Reading.observation 0.0 reading ], [ Reading.observation 0.0 other ]
        fun key ->
            between
                0.0
                (units system.Prior)
                (back (filter key members prior second).[0])
                (filter key members system.Prior first).[0]

    let private decades (key: Key) (size: int) : Matrix<float> =
        CreateMatrix.DenseOfDiagonalArray(key.Uniforms size |> Array.map (fun u -> 10.0 ** (12.0 * u - 6.0)))

    let underUnits: SubjectParts -> int -> LinearSystem -> Key -> Departure[] =
        invariance (fun key prior reading ->
            let state, sensor = decades (key.Split "state") prior.Size, decades (key.Split "values") reading.H.RowCount
            let zero = CreateVector.Dense<float> prior.Size
            Gaussian.affine state zero prior,
            { reading with
                H = sensor * reading.H * state.Inverse()
                Noise = reading.Noise.Transform sensor
                Values = sensor * reading.Values },
            Gaussian.affine (state.Inverse()) zero)

    let underOrigin: SubjectParts -> int -> LinearSystem -> Key -> Departure[] =
        invariance (fun key prior reading ->
            let shift = 1e6 * Draw.vector key prior.Size
            Gaussian(prior.Mean + shift, prior.Covariance),
            { reading with Values = reading.Values + reading.H * shift },
            fun posterior -> Gaussian(posterior.Mean - shift, posterior.Covariance))

    let underOrder: SubjectParts -> int -> LinearSystem -> Key -> Departure[] =
        invariance (fun _ prior reading -> prior, Reading.pick [| reading.H.RowCount - 1 .. -1 .. 0 |] reading, id)

    let underRepetition: SubjectParts -> int -> LinearSystem -> Key -> Departure[] =
        invariance (fun _ prior reading ->
            let all, root = [| 0 .. reading.H.RowCount - 1 |], reading.Noise.Scale(2.0).ToRoot()
            prior,
            { Reading.pick (Array.append all all) reading with
                Noise = Covariance.FromRoot(root.DiagonalStack root) },
            id)

    /// One more value, which is missing, and whose error may be correlated with the others'.
    let underMissing (subject: SubjectParts) : int -> LinearSystem -> Key -> Departure[] =
        subject
        |> invariance (fun key prior reading ->
            let root = reading.Noise.ToRoot()
            let wider = CreateMatrix.DenseIdentity<float>(1).DiagonalStack root
            if not subject.NeedsIndependentErrors then
                wider.SetRow(0, Draw.vector key wider.ColumnCount)
            let longer = Reading.pick [| 0; yield! seq { 0 .. reading.H.RowCount - 1 } |] reading
            prior,
            { longer with
                Noise = Covariance.FromRoot wider
                Values = longer.Values.MapIndexed(fun i v -> if i = 0 then nan else v) },
            id)

    let fromRepeatable (subject: SubjectParts) (members: int) (system: LinearSystem) (key: Key) : Departure[] =
        let filter = subject.Filter system.Model
        let run (own: Key) =
            filter own members system.Prior system.Observations
            |> Array.collect (fun belief ->
                Array.append (belief.Mean.ToArray()) (belief.Covariance.ToMatrix().ToColumnMajorArray()))
        let first = run key
        run (key.Split "between") |> ignore
        let again, alone = run key, Threads.limit 1 (fun () -> run key)
        let elsewhere = Task.Run(fun () -> run key)
        let here = run key
        [| whether "A second run with the same key" (again = first)
           whether "A run on one thread" (alone = first)
           whether "One of two runs at once" (elsewhere.GetAwaiter().GetResult() = first && here = first) |]

    /// E min(z², 4) for a standard normal z. The cap keeps one wild run from deciding.
    let private cappedSquare: float =
        let inside = MathNet.Numerics.SpecialFunctions.Erf(sqrt 2.0)
        inside - 4.0 * exp -2.0 / sqrt System.Math.Tau + 4.0 * (1.0 - inside)

    /// Simulates a truth and its observations, and measures the last error in the method's own deviations.
    let fromCalibrated (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let filter = subject.Filter system.Model
        fun key ->
            let observe (state: float[]) (template: Observation) =
                let own = key.Split(int64 template.Time)
                let next = system.Model.Simulate(own.Split "model", Interval(template.Time - 1.0, template.Time), state)
                let values =
                    Gaussian.sample (own.Split "error") (Gaussian(template.Operator.Apply next, template.Noise))
                template.At(template.Time, values.ToArray()), next
            let start = (Gaussian.sample (key.Split "truth") system.Prior).ToArray()
            let observations, truth = Seq.mapFold observe start system.Observations
            let last = Array.last (filter key members system.Prior observations)
            let errors = (last.Mean - CreateVector.Dense truth).PointwiseDivide(last.Variance.PointwiseSqrt())
            [| for i, z in Seq.indexed errors do
                   { Figure = lazy $"The error of variable {i}, in its stated deviations,"
                     Size = max -2.0 (min 2.0 z) }
               { Figure = lazy "The squared error, over the stated variance,"
                 Size = Seq.averageBy (fun z -> min 4.0 (z * z)) errors - cappedSquare } |]
