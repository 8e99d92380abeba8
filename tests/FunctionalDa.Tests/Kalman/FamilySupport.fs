/// The Kalman filter's relatives side by side, and linear problems solved as one joint Gaussian.
module FunctionalDa.Tests.Family

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let noKey = Key 0UL
let scalar variance = Covariance.Scalar(1, variance)
let zeros rows columns = Matrix<float>.Build.Dense(rows, columns)
let runFrom start filter prior observations = Filter.run filter noKey start prior observations |> Seq.toArray
let totalLikelihood (cycles: seq<Cycle<'Belief>>) = cycles |> Seq.sumBy _.Diagnostics.LogLikelihood

/// x → A x + b, without saying that it is linear, so that no method can take a short cut.
let disguised (a: Matrix<float>) (b: Vector<float>) =
    let f =
        { new IFunction with
            member _.Eval(x, y) =
                for i in 0 .. a.RowCount - 1 do
                    y[i] <- x[0] * a[i, 0] + b[i]
                    for j in 1 .. a.ColumnCount - 1 do
                        y[i] <- y[i] + x[j] * a[i, j] }
    Operator.FromFunction(a.ColumnCount, a.RowCount, f)

type Method =
    { Name: string
      Filter: Model -> Filter<Gaussian>
      Smooth: Model -> seq<Cycle<Gaussian>> -> Gaussian[]
      Affine: Matrix<float> -> Vector<float> -> Operator }

    member m.Linear(a: Matrix<float>) = m.Affine a (vector (Array.zeroCreate a.RowCount))

let private relative name filter smooth = { Name = name; Filter = filter; Smooth = smooth; Affine = disguised }
let kalman =
    { relative "Kalman" Kalman.filter Kalman.smooth with
        Affine = fun a b -> Operator.Linear(a, b) }
let private iterated model =
    Filter.create (Ekf.forecast model) (Kalman.wrapAngles model (Ekf.iterated SolverOptions.Default))

let nonlinear =
    [ relative "EKF" Ekf.filter Ekf.smooth
      relative "iterated EKF" iterated Ekf.smooth
      for terms in [ SecondOrderTerms.Means; SecondOrderTerms.MeansAndCovariances ] do
          relative $"second order, {terms}" (SecondOrder.filter terms) (SecondOrder.smooth terms)
      relative "UKF" (Ukf.filter SigmaPoints.Default) (Ukf.smooth SigmaPoints.Default) ]

let methods = kalman :: nonlinear

/// x′ = M x + Push + QRoot e in the step that starts at the index's time.
type Step = { M: Matrix<float>; Push: Vector<float>; QRoot: Matrix<float> }

/// Y = H x + RRoot e
type Sighting = { Time: int; H: Matrix<float>; RRoot: Matrix<float>; Y: Vector<float> }

/// A state that starts at time 0 as Mean + PRoot e, and is diffuse at the indices `Unknown`.
type Chain =
    { Mean: Vector<float>
      PRoot: Matrix<float>
      Unknown: int[]
      Steps: Step[]
      Sightings: Sighting list }

    member c.Prior = Gaussian.Diffuse(Gaussian(c.Mean, Covariance.FromRoot c.PRoot), c.Unknown)

    member c.Model(method: Method) =
        let transition (part: Interval) =
            let step = c.Steps[int part.Start]
            Transition(method.Affine step.M step.Push, Covariance.FromRoot step.QRoot)
        Model.Varying(c.Mean.Count, 1.0, transition)

    member c.Observations(method: Method) =
        let noise (root: Matrix<float>) = Covariance.Dense(root.TransposeAndMultiply root)
        c.Sightings |> List.map (fun s -> Observation(float s.Time, s.Y, method.Linear s.H, noise s.RRoot))

    member c.Run(method: Method) = runFrom 0.0 (method.Filter(c.Model method)) c.Prior (c.Observations method)

    /// The moments at each sighting given them all, and the log-likelihood: every state and value is written in the
    /// same independent noises, and the diffuse variables are found by generalized least squares.
    member c.Joint() =
        let n, d = c.Mean.Count, c.Unknown.Length
        let roots = [ c.PRoot; yield! c.Steps |> Seq.map _.QRoot; yield! c.Sightings |> Seq.map _.RRoot ]
        let offsets = roots |> List.scan (fun at root -> at + root.ColumnCount) 0 |> List.toArray
        let placed k =
            let whole = zeros roots[k].RowCount (Array.last offsets)
            whole.SetSubMatrix(0, offsets[k], roots[k])
            whole
        let advance (x: Vector<float>, a: Matrix<float>, b: Matrix<float>) (k, step: Step) =
            step.M * x + step.Push, step.M * a + placed (k + 1), step.M * b
        let flat = Matrix<float>.Build.Dense(n, max d 1, fun i j -> if j < d && c.Unknown[j] = i then 1.0 else 0.0)
        let states = Array.scan advance (c.Mean, placed 0, flat) (Array.indexed c.Steps)
        let rows =
            [ for k, s in List.indexed c.Sightings do
                  let x, a, b = states[s.Time]
                  (s.Y - s.H * x).ToColumnMatrix(), s.H * a + placed (c.Steps.Length + 1 + k), s.H * b ]
        let stacked part = rows |> List.map part |> List.reduce (fun (top: Matrix<float>) next -> top.Stack next)
        let r, g, x =
            (stacked (fun (r, _, _) -> r)).Column 0, stacked (fun (_, g, _) -> g), stacked (fun (_, _, x) -> x)
        let s = g.TransposeAndMultiply(g).Cholesky()
        let precision = if d = 0 then eye 1 else x.TransposeThisAndMultiply(s.Solve x)
        let delta = precision.Solve(x.TransposeThisAndMultiply(s.Solve r))
        let left = r - x * delta
        let given (mean: Vector<float>, a: Matrix<float>, b: Matrix<float>) =
            let gain = s.Solve(g.TransposeAndMultiply a).Transpose()
            let rest, open' = a - gain * g, b - gain * x
            mean + b * delta + gain * left, rest.TransposeAndMultiply rest + open' * precision.Solve(open'.Transpose())
        let deviance =
            float (r.Count - d) * log Math.Tau
            + s.DeterminantLn
            + log (precision.Determinant())
            + left.DotProduct(s.Solve left)
        c.Sightings |> List.map (fun seen -> given states[seen.Time]), -0.5 * deviance

/// Every matrix changes at every step, and sightings come at equal times, a step apart or two. `rank` gives the
/// columns of the roots of P and Q from the size of the state.
let randomChain (key: Key) (rank: int -> int) =
    let n = draw key "n" 1 5
    let times = List.init 7 (fun k -> if k % 2 = 0 then draw key $"gap{k}" 0 2 else 1) |> List.scan (+) 0
    let step k =
        { M = 0.5 * eye n + 0.5 / sqrt (float n) * randomMatrix key $"M{k}" n n
          Push = randomVector key $"b{k}" n
          QRoot = randomMatrix key $"Q{k}" n (rank n) }
    let sighting k time =
        let m = draw key $"m{k}" 1 3
        let full = (randomCovariance key $"R{k}" m).Cholesky().Factor
        { Time = time
          H = randomMatrix key $"H{k}" m n
          RRoot = if draw key $"r{k}" 0 1 = 0 then full else full.PointwiseMultiply(eye m)
          Y = randomVector key $"y{k}" m }
    { Mean = randomVector key "mean" n
      PRoot = randomMatrix key "P" n (rank n)
      Unknown = Array.empty
      Steps = Array.init (List.last times) step
      Sightings = List.mapi sighting times }

/// A method's smoother and log-likelihood against the joint Gaussian.
let agreesWithJointBy compare tolerance (method: Method) (chain: Chain) =
    let cycles, (expected, logLikelihood) = chain.Run method, chain.Joint()
    close tolerance $"{method.Name}: log-likelihood" (totalLikelihood cycles) logLikelihood
    for k, (smoothed, moments) in Seq.indexed (Seq.zip (method.Smooth (chain.Model method) cycles) expected) do
        compare tolerance $"{method.Name}: smoothed {k}" smoothed moments

let agreesWithJoint tolerance method chain = agreesWithJointBy closeGaussian tolerance method chain

/// Observations of the first of `size` variables.
let series size variance (times: seq<float>) (values: seq<float>) =
    let sensor = Observation(0.0, [| 0.0 |], Operator.Selection(size, [| 0 |]), scalar variance)
    Seq.map2 (fun time y -> sensor.At(time, [| y |])) times values |> Seq.toArray

let steps = Seq.initInfinite float

/// The Kalman filter on a series of the first variable, from a diffuse start at its first time.
let runDiffuse (model: Model) variance (times: seq<float>) values =
    runFrom
        (Seq.head times)
        (Kalman.filter model)
        (Gaussian.Diffuse model.Size)
        (series model.Size variance times values)

/// The weekly carbon dioxide record.
let co2 () = (Reference.table "co2/co2.csv")["co2"]

/// The seconds and latitudes of the first track.
let gps () =
    let rows = IO.File.ReadAllLines(Reference.path "gps/cerknicko-jezero.csv")[1..] |> Array.map _.Split(',')
    rows
    |> Array.filter (fun row -> row[0] = rows[0][0])
    |> Array.map (fun row ->
        float (DateTimeOffset.Parse(row[1], Globalization.CultureInfo.InvariantCulture).ToUnixTimeSeconds()),
        float row[2])
    |> Array.unzip
