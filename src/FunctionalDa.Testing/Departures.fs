namespace FunctionalDa.Testing

open System.Threading.Tasks
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// What each law measures. Every function takes a subject, a count of members and a system, and then a key for each run.
module internal Departures =
    /// The unit of each variable: its deviation, but never so small that rounding would count.
    let private units (belief: Gaussian) : Vector<float> = belief.Variance.PointwiseSqrt().PointwiseMaximum 0.05

    let private between
        (system: LinearSystem)
        (k: int)
        (unit: Vector<float>)
        (actual: Gaussian)
        (expected: Gaussian)
        : Departure[] =
        let mean = (actual.Mean - expected.Mean).MapIndexed(Written.wrap system.Problem.Period)
        let time, covariance =
            system.Observations[k].Time, actual.Covariance.ToMatrix() - expected.Covariance.ToMatrix()
        [| for i in 0 .. unit.Count - 1 do
               { Figure = lazy $"At time {time}, the mean of variable {i}"
                 Size = mean[i] / unit[i] }
               for j in 0..i do
                   { Figure = lazy $"At time {time}, the covariance ({i}, {j})"
                     Size = covariance[i, j] / unit[i] / unit[j] } |]

    let private along (system: LinearSystem) (expected: seq<Gaussian>) (actual: seq<Gaussian>) : Departure[] =
        let beliefs = Array.ofSeq actual
        if beliefs.Length <> system.Observations.Count then
            invalidOp $"There are {beliefs.Length} beliefs for {system.Observations.Count} observations."
        expected
        |> Seq.mapi (fun k exact -> between system k (units exact) beliefs[k] exact)
        |> Array.concat

    let private whether (figure: string) (isTrue: bool) : Departure =
        { Figure = lazy figure; Size = (if isTrue then 0.0 else 1.0) }

    let fromKalman (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let filter = subject.Filter system.Model
        fun key -> filter key members system.Prior system.Observations |> along system system.Posteriors

    let fromSmoothed (subject: SubjectParts) (_: int) (system: LinearSystem) (key: Key) : Departure[] =
        subject.Smoother.Value system.Model key system.Prior system.Observations
        |> along system (List.last system.Answers).Beliefs.Value

    /// NaN says that a cycle has no such figure, unless the subject is held to everything.
    let fromLikelihood (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let run = subject.Run system.Model
        let compare (answer: Answer) (update: Update<Gaussian>) =
            let found = update.Diagnostics.LogLikelihood
            { Figure = lazy $"At time {answer.Step.Time}, the log-likelihood"
              Size =
                if System.Double.IsNaN found && subject.IsGeneral <> Some true then
                    0.0
                else
                    found - answer.LogLikelihood }
        fun key -> run key members system.Prior system.Observations |> Array.map2 compare (Array.ofList system.Answers)

    /// A Covariance is checked when it is built, so an invalid one shows as an exception or as a figure that is not finite.
    let fromValid (subject: SubjectParts) (members: int) (system: LinearSystem) (key: Key) : Departure[] =
        subject.Filter system.Model key members system.Prior system.Observations
        |> Array.map (fun posterior ->
            Seq.append posterior.Mean (posterior.Covariance.ToMatrix().Enumerate())
            |> Seq.forall System.Double.IsFinite
            |> whether "The finiteness of the posterior")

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

    /// Compares the analysis of a restated system, taken back to the first units and origin, with that of the original.
    let fromOriginal (subject: SubjectParts) (members: int) (system: LinearSystem) : Key -> Departure[] =
        let original = system.Original.Value
        let first, filter = original.Problem, subject.Filter system.Model
        let observations, inverse = Problem.observations first, CreateMatrix.DenseOfDiagonalVector(1.0 / original.Units)
        fun key ->
            let restated = (filter key members system.Prior system.Observations).[0]
            let back = Gaussian(inverse * (restated.Mean - original.Origin), restated.Covariance.Transform inverse)
            between system 0 (units first.Prior) back (filter key members first.Prior observations).[0]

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
            let observe (k: int, time: float, state: float[]) (template: Observation) =
                let own = key.Split(int64 k)
                let next = system.Model.Simulate(own.Split "model", Interval(time, template.Time), state)
                let values =
                    Gaussian.sample (own.Split "error") (Gaussian(template.Operator.Apply next, template.Noise))
                template.At(template.Time, values.ToArray()), (k + 1, template.Time, next)
            let start = (Gaussian.sample (key.Split "truth") system.Prior).ToArray()
            let observations, (_, _, truth) = Seq.mapFold observe (1, 0.0, start) system.Observations
            let last = Array.last (filter key members system.Prior observations)
            let errors = (last.Mean - CreateVector.Dense truth).PointwiseDivide(last.Variance.PointwiseSqrt())
            [| for i, z in Seq.indexed errors do
                   { Figure = lazy $"The error of variable {i}, in its stated deviations,"
                     Size = max -2.0 (min 2.0 z) }
               { Figure = lazy "The squared error, over the stated variance,"
                 Size = Seq.averageBy (fun z -> min 4.0 (z * z)) errors - cappedSquare } |]
