namespace FunctionalDa.Testing

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// What a method promises on a linear problem with Gaussian noise. It decides which laws hold, and how.
type MethodKind =
    /// It equals the Kalman filter: the information filter, the EKF, the UKF, a variational analysis.
    | Exact = 0
    /// An ensemble whose analysis is the Kalman update of its sample moments: the ETKF, the EnSRF, the EAKF.
    | SquareRoot = 1
    /// It nears the Kalman filter as its members grow in number: the EnKF, particle filters.
    | Stochastic = 2
    /// Its analysis draws nothing and heeds neither units nor order, but is not Kalman's: the DEnKF, the EnKF-N, the
    /// LETKF, or any square-root filter with multiplicative inflation.
    | Approximate = 3
    /// Anything else: a localized serial filter, additive inflation, cycling with a fixed B.
    | Heuristic = 4

[<NoEquality; NoComparison>]
type internal SubjectParts =
    {
        Kind: MethodKind
        /// For a model, one filter that gives the posteriors' moments from a key, a count of members, a prior at
        /// time 0 and observations.
        Run: Model -> Key -> int -> Gaussian -> seq<Observation> -> Update<Gaussian>[]
        /// The same for the beliefs given all the observations.
        Smoother: (Model -> Key -> Gaussian -> IReadOnlyList<Observation> -> seq<Gaussian>) option
        /// Whether the forecast is the library's.
        IsAnalysis: bool
        /// Whether it takes controls, offsets and any interval, if that was said.
        IsGeneral: bool option
        /// The one problem to try, in place of random ones.
        Given: LinearSystem option
        Members: int
        Seed: uint64
        Cases: int option
        Worst: Conditioning
        NeedsIndependentErrors: bool
        NeedsAllValues: bool
    }

    /// The posteriors alone.
    member parts.Filter(model: Model) : Key -> int -> Gaussian -> seq<Observation> -> Gaussian[] =
        let run = parts.Run model
        fun key members prior observations -> run key members prior observations |> Array.map _.Posterior

/// A method to be tested, with its kind. An analysis alone is given the library's forecast.
[<Sealed>]
type Subject internal (parts: SubjectParts) =
    static member private Of
        (
            kind: MethodKind,
            members: int,
            filter: Model -> Filter<'B>,
            start: Key -> int -> Gaussian -> 'B,
            moments: 'B -> Gaussian
        ) : Subject =
        if not (Enum.IsDefined kind) then
            raise (ArgumentException($"There is no kind {kind}.", "kind"))
        let runner (model: Model) =
            let made = filter model
            fun (key: Key) (count: int) (prior: Gaussian) (observations: seq<Observation>) ->
                Filter.run made (key.Split "run") 0.0 (start (key.Split "prior") count prior) observations
                |> Seq.map (fun cycle -> Update(moments cycle.Posterior, cycle.Diagnostics))
                |> Seq.toArray
        Subject
            { Kind = kind
              Run = runner
              Smoother = None
              IsAnalysis = false
              IsGeneral = None
              Given = None
              Members = members
              Seed = 0UL
              Cases = None
              Worst = Conditioning.Mixed
              NeedsIndependentErrors = false
              NeedsAllValues = false }

    static member private Curried(analysis: Func<Key, Observation, 'B, Update<'B>>) : Analysis<'B> =
        ArgumentNullException.ThrowIfNull(analysis, "analysis")
        fun key observation prior -> analysis.Invoke(key, observation, prior)

    /// A filter for any kind of belief. `start` makes one from an ensemble that has exactly the prior's moments, and
    /// `moments` gives a belief's mean and covariance.
    static member Create<'Belief>
        (
            kind: MethodKind,
            filter: Func<Model, Filter<'Belief>>,
            start: Func<Ensemble, 'Belief>,
            moments: Func<'Belief, Gaussian>
        ) : Subject =
        for name, value in [ "filter", box filter; "start", box start; "moments", box moments ] do
            ArgumentNullException.ThrowIfNull(value, name)
        let first (key: Key) (count: int) (prior: Gaussian) = start.Invoke(Draw.matchedEnsemble key count prior)
        Subject.Of(kind, 100, filter.Invoke, first, moments.Invoke)

    /// A filter that carries a mean and a covariance.
    static member GaussianFilter(kind: MethodKind, filter: Func<Model, Filter<Gaussian>>) : Subject =
        ArgumentNullException.ThrowIfNull(filter, "filter")
        Subject.Of(kind, 100, filter.Invoke, (fun _ _ prior -> prior), id)

    /// An ensemble filter. Statistical laws give it 100 members.
    static member EnsembleFilter(kind: MethodKind, filter: Func<Model, Filter<Ensemble>>) : Subject =
        Subject.Create<Ensemble>(kind, filter, (fun members -> members), (fun members -> members.ToGaussian()))

    /// A particle filter. Statistical laws give it 1,000 particles.
    static member ParticleFilter(kind: MethodKind, filter: Func<Model, Filter<Particles>>) : Subject =
        Subject
            .Create<Particles>(kind, filter, (fun members -> Particles members), (fun cloud -> cloud.ToGaussian()))
            .WithMembers
            1000

    /// An analysis of a mean and a covariance.
    static member GaussianAnalysis
        (kind: MethodKind, analysis: Func<Key, Observation, Gaussian, Update<Gaussian>>)
        : Subject =
        let own = Subject.Curried analysis
        Subject.GaussianFilter(kind, fun model -> Filter.create (Kalman.forecast model) own).AsAnalysis()

    /// An analysis of an ensemble.
    static member EnsembleAnalysis
        (kind: MethodKind, analysis: Func<Key, Observation, Ensemble, Update<Ensemble>>)
        : Subject =
        let own = Subject.Curried analysis
        Subject.EnsembleFilter(kind, fun model -> Ensemble.filter model own).AsAnalysis()

    /// An analysis of weighted particles.
    static member ParticleAnalysis
        (kind: MethodKind, analysis: Func<Key, Observation, Particles, Update<Particles>>)
        : Subject =
        let own = Subject.Curried analysis
        Subject.ParticleFilter(kind, fun model -> Particles.filter ParticleOptions.Default model own).AsAnalysis()

    /// A Kalman filter on Math.NET's types. `predict(x, P, F, u, Q, dt)` returns the mean and covariance after
    /// x′ = F x + u + w, where F, u and Q are for the whole interval dt. `update(x, P, y, H, d, R)` returns them given
    /// y = H x + d + v, and the log-likelihood. A NaN in y is missing.
    static member FromMatrices
        (
            predict:
                Func<
                    Vector<float>,
                    Matrix<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    float,
                    struct (Vector<float> * Matrix<float>)
                 >,
            update:
                Func<
                    Vector<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    struct (Vector<float> * Matrix<float> * float)
                 >
        ) : Subject =
        ArgumentNullException.ThrowIfNull(predict, "predict")
        ArgumentNullException.ThrowIfNull(update, "update")
        Subject
            .Of(
                MethodKind.Exact,
                100,
                PlainFilter.create predict update,
                (fun _ _ -> PlainFilter.start),
                PlainFilter.moments
            )
            .WithGeneralProblems()

    /// A Kalman filter on Math.NET's types, whose update returns no log-likelihood.
    static member FromMatrices
        (
            predict:
                Func<
                    Vector<float>,
                    Matrix<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    float,
                    struct (Vector<float> * Matrix<float>)
                 >,
            update:
                Func<
                    Vector<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    Vector<float>,
                    Matrix<float>,
                    struct (Vector<float> * Matrix<float>)
                 >
        ) : Subject =
        ArgumentNullException.ThrowIfNull(update, "update")
        Subject.FromMatrices(predict, PlainFilter.withoutLikelihood update)

    /// A Kalman filter on arrays. `predict(x, P, F, u, Q, dt)` returns the mean and covariance after x′ = F x + u + w,
    /// where F, u and Q are for the whole interval dt. `update(x, P, y, H, d, R)` returns them given y = H x + d + v,
    /// and the log-likelihood. A NaN in y is missing.
    static member FromArrays
        (
            predict: Func<float[], float[,], float[,], float[], float[,], float, struct (float[] * float[,])>,
            update: Func<float[], float[,], float[], float[,], float[], float[,], struct (float[] * float[,] * float)>
        ) : Subject =
        ArgumentNullException.ThrowIfNull(predict, "predict")
        ArgumentNullException.ThrowIfNull(update, "update")
        Subject.FromMatrices(PlainFilter.predictOnArrays predict, PlainFilter.updateOnArrays update)

    /// A Kalman filter on arrays, whose update returns no log-likelihood.
    static member FromArrays
        (
            predict: Func<float[], float[,], float[,], float[], float[,], float, struct (float[] * float[,])>,
            update: Func<float[], float[,], float[], float[,], float[], float[,], struct (float[] * float[,])>
        ) : Subject =
        ArgumentNullException.ThrowIfNull(update, "update")
        Subject.FromArrays(predict, PlainFilter.withoutLikelihood update)

    member private _.AsAnalysis() : Subject = Subject { parts with IsAnalysis = true }

    member internal _.Parts: SubjectParts = parts

    /// What it promises.
    member _.Kind: MethodKind = parts.Kind

    /// The members or particles in statistical laws, at least 20. More make those laws sharper, and slower.
    member _.WithMembers(count: int) : Subject =
        ArgumentOutOfRangeException.ThrowIfLessThan(count, 20, "count")
        Subject { parts with Members = count }

    /// The number of random problems for each law. The default is 50 where it holds exactly, and else 6.
    member _.WithCases(count: int) : Subject =
        ArgumentOutOfRangeException.ThrowIfLessThan(count, 1, "count")
        Subject { parts with Cases = Some count }

    /// Other random problems. The same seed, 0 by default, always gives the same verdict.
    member _.WithSeed(seed: uint64) : Subject = Subject { parts with Seed = seed }

    /// Spares it singular and ill-conditioned covariances, for a method that has to invert them.
    member _.WithGoodConditioning() : Subject = Subject { parts with Worst = Conditioning.Good }

    /// Gives it only a diagonal R, for a method that takes one value at a time.
    member _.WithIndependentErrors() : Subject = Subject { parts with NeedsIndependentErrors = true }

    /// Gives it no NaN, for a method that takes no missing values.
    member _.WithCompleteValues() : Subject = Subject { parts with NeedsAllValues = true }

    /// Gives it only x′ = M x + w in steps of 1 and y = H x + v, for a method that takes nothing else.
    member _.WithPlainProblems() : Subject = Subject { parts with IsGeneral = Some false }

    /// Holds it to controls, offsets and any interval, even if it ignores or refuses them.
    member _.WithGeneralProblems() : Subject = Subject { parts with IsGeneral = Some true }

    /// Tries only this problem, such as one that a failure printed. A law of one analysis takes its first observation.
    member _.WithProblem(system: LinearSystem) : Subject =
        ArgumentNullException.ThrowIfNull(system, "system")
        Subject { parts with Given = Some system }

    /// A smoother for `Laws.Smoother`. From a key, a model, the prior at time 0 and the observations, it gives the
    /// belief at each observation's time.
    member _.WithSmoother
        (smoother: Func<Key, Model, Gaussian, IReadOnlyList<Observation>, IEnumerable<Gaussian>>)
        : Subject =
        ArgumentNullException.ThrowIfNull(smoother, "smoother")
        Subject
            { parts with
                Smoother = Some(fun model key prior observations -> smoother.Invoke(key, model, prior, observations)) }

    /// A smoother on arrays for `Laws.Smoother`, run backward over this filter. `step(x, P, F, u, Q, xs, Ps)` has the
    /// filtered mean and covariance, the transition to the next time, and the smoothed ones there. It returns them here.
    member this.WithBackwardStep
        (step: Func<float[], float[,], float[,], float[], float[,], float[], float[,], struct (float[] * float[,])>)
        : Subject =
        ArgumentNullException.ThrowIfNull(step, "step")
        this.WithSmoother(fun key model prior observations ->
            parts.Filter model key parts.Members prior observations
            |> Seq.map2 (fun (y: Observation) posterior -> y.Time, posterior) observations
            |> List.ofSeq
            |> PlainFilter.smooth step model
            |> Seq.ofList)
