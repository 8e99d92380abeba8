/// Every filter of the library under every law of its kind. An approximate one is also tried where it is exact.
module FunctionalDa.Testing.Tests.LibraryTests

open Expecto
open FunctionalDa
open FunctionalDa.Testing

let private exact (filter: Model -> Filter<Gaussian>) = Subject.GaussianFilter(MethodKind.Exact, filter)
let private exactAnalysis (analysis: Analysis<Gaussian>) = Subject.GaussianAnalysis(MethodKind.Exact, analysis)
let private particles (filter: Model -> Filter<Particles>) =
    Subject.ParticleFilter(MethodKind.Stochastic, filter).WithMembers 400

/// An ensemble analysis that is made for the size of the state.
let private sized (kind: MethodKind) (analysis: int -> Analysis<Ensemble>) =
    Subject.EnsembleFilter(kind, fun model -> Ensemble.filter model (analysis model.Size)).WithMembers 50

let private ensemble (kind: MethodKind) (analysis: Analysis<Ensemble>) = sized kind (fun _ -> analysis)
let private unitTaper (size: int) = Localization.step 100.0 (Domain.Line size)
let private taper (size: int) = Localization.gaspariCohn 3.0 (Domain.Line size)
let private climate (size: int) = Covariance.Scalar(size, 1.0)

/// A filter with a fixed B, which is given each posterior's covariance as the next B.
let private remembering (filter: Covariance -> Model -> Filter<Gaussian>) =
    let timed (model: Model) =
        Filter.create (fun _ _ belief -> belief) (fun key (y: Observation) (time: float, previous: Gaussian) ->
            let cycle = Filter.step (filter previous.Covariance model) (FilterState(key, time, previous)) y
            Update((y.Time, cycle.Posterior), cycle.Diagnostics))
    Subject
        .Create<float * Gaussian>(MethodKind.Exact, timed, (fun e -> 0.0, e.ToGaussian()), fun belief -> snd belief)
        .WithMembers
        20

let private gaussian =
    let information =
        Subject.Create<Information>(
            MethodKind.Exact,
            InformationFilter.filter,
            (fun e -> Information.FromGaussian(e.ToGaussian())),
            _.ToGaussian()
        )
    [ "Kalman", exact Kalman.filter
      "information filter", information.WithGoodConditioning().WithMembers 20
      "EKF", exact Ekf.filter
      "iterated EKF", exactAnalysis (Ekf.iterated SolverOptions.Default)
      "second-order", exact (SecondOrder.filter SecondOrderTerms.MeansAndCovariances)
      "truncated second-order", exact (SecondOrder.filter SecondOrderTerms.Means)
      "UKF", exact (Ukf.filter SigmaPoints.Default)
      "3D-Var with the forecast's B", exactAnalysis (ThreeDVar.analysis VariationalOptions.Default)
      "weak 4D-Var with the last B",
      remembering (FourDVar.filter (VariationalOptions.withWeakConstraint VariationalOptions.Default))
      for minimizer in [ Minimizer.Lbfgs; Minimizer.GaussNewton ] do
          $"3D-Var by {minimizer}",
          exactAnalysis (ThreeDVar.analysis (VariationalOptions.withMinimizer minimizer VariationalOptions.Default))
      for name, filter in
          [ "cycled 3D-Var", ThreeDVar.filter VariationalOptions.Default
            "cycled 4D-Var", FourDVar.filter VariationalOptions.Default
            "cycled EnVar", Envar.filter (EnvarOptions.withMembers 10 EnvarOptions.Default) ] do
          name, Subject.GaussianFilter(MethodKind.Heuristic, fun model -> filter (climate model.Size) model) ]

let private ensembles =
    let squareRoot, stochastic, approximate =
        ensemble MethodKind.SquareRoot, ensemble MethodKind.Stochastic, ensemble MethodKind.Approximate
    let enkf (change: EnkfOptions -> EnkfOptions) = Enkf.analysis (change EnkfOptions.Default)
    let etkf (model: Model) = Ensemble.filter model Etkf.analysis
    let ensembleOnly = HybridOptions.withWeights 0.0 1.0 HybridOptions.Default
    [ "ETKF", squareRoot Etkf.analysis
      "rotated ETKF", (squareRoot (Ensemble.rotated Etkf.analysis)).WithMembers 30
      "EnSRF", squareRoot Ensrf.analysis
      "EAKF", squareRoot Eakf.analysis
      "IEnKS analysis", squareRoot (Ienks.analysis SolverOptions.Default)
      "LETKF with a unit taper", sized MethodKind.SquareRoot (unitTaper >> Letkf.analysis)
      "EAKF with a unit taper", (sized MethodKind.SquareRoot (unitTaper >> Eakf.localized)).WithIndependentErrors()
      "hybrid of the ensemble alone",
      sized MethodKind.SquareRoot (fun n -> Hybrid.threeDVar ensembleOnly (climate n) Etkf.analysis)
      "hybrid 4D-Var",
      Subject.EnsembleFilter(
          MethodKind.Heuristic,
          fun model -> Hybrid.fourDVar HybridOptions.Default (climate model.Size) model (etkf model)
      )
      "IEnKS",
      Subject.Create<WindowEnsemble>(
          MethodKind.Approximate,
          (fun model ->
              Ienks.filter
                  2
                  (Model.Varying(model.Size, fun interval -> Transition(model.ToOperator interval)))
                  (Ienks.analysis SolverOptions.Default)),
          (fun e -> WindowEnsemble e),
          _.Current.ToGaussian()
      )
      "neutral inflation",
      squareRoot (
          Etkf.analysis
          |> Inflation.multiplicative 1.0
          |> Inflation.relaxToPriorSpread 0.0
          |> Inflation.capped
      )
      "fixed-lag smoother",
      Subject
          .Create<LaggedEnsemble>(
              MethodKind.SquareRoot,
              (fun model -> EnsembleSmoother.fixedLag 2 (etkf model)),
              (fun e -> LaggedEnsemble e),
              _.Current.ToGaussian()
          )
          .WithMembers
          50
      "EnKF", stochastic (enkf id)
      "EnKF with independent draws and a sampled R",
      stochastic (enkf (EnkfOptions.withPerturbations Perturbations.Independent >> EnkfOptions.withSampledNoise))
      "EnKF with a unit taper", sized MethodKind.Stochastic (fun n -> enkf (EnkfOptions.withLocalization (unitTaper n)))
      // ES-MDA is no filter, and refuses to calibrate against nothing.
      "ES-MDA",
      stochastic (fun key y prior ->
          let isEmpty = y.Values |> Seq.forall System.Double.IsNaN
          Update(if isEmpty then prior else (EsMda.calibrate EsMdaOptions.Default key y prior).Posterior))
      "unperturbed EnKF", approximate (enkf (EnkfOptions.withPerturbations Perturbations.None))
      "DEnKF", approximate Denkf.analysis
      "localized DEnKF", sized MethodKind.Approximate (taper >> Denkf.localized)
      "EnKF-N", approximate EnkfN.analysis
      "LETKF", sized MethodKind.Approximate (taper >> Letkf.analysis)
      "local iEnKS with a unit taper", sized MethodKind.SquareRoot (unitTaper >> Ienks.localized SolverOptions.Default)
      "local iEnKS", sized MethodKind.Approximate (taper >> Ienks.localized SolverOptions.Default)
      "EnKF with every correlation", stochastic (enkf (EnkfOptions.withCorrelationThreshold 0.0))
      "EnKF localized by correlation", ensemble MethodKind.Heuristic (enkf EnkfOptions.withCorrelationLocalization)
      "RHF", (stochastic Rhf.analysis).WithIndependentErrors()
      "localized RHF", (sized MethodKind.Heuristic (taper >> Rhf.localized)).WithIndependentErrors()
      "NETF", ensemble MethodKind.Heuristic Netf.analysis
      "LNETF", sized MethodKind.Heuristic (taper >> Lnetf.analysis)
      "watchdog",
      Subject.Create<InflatedEnsemble>(
          MethodKind.Heuristic,
          (fun model -> Watchdog.localized (taper model.Size) (etkf model)),
          (fun e -> InflatedEnsemble e),
          _.Ensemble.ToGaussian()
      )
      "inflation",
      approximate (
          Etkf.analysis
          |> Inflation.multiplicativePrior 1.1
          |> Inflation.relaxToPriorPerturbations 0.3
          |> Inflation.relaxToPriorSpread 0.5
      )
      "localized EAKF", (sized MethodKind.Heuristic (taper >> Eakf.localized)).WithIndependentErrors()
      "additive inflation", sized MethodKind.Heuristic (fun n -> Inflation.additive (climate n) Etkf.analysis)
      "hybrid", sized MethodKind.Heuristic (fun n -> Hybrid.threeDVar HybridOptions.Default (climate n) Etkf.analysis)
      "adaptive inflation",
      Subject.Create<InflatedEnsemble>(
          MethodKind.Heuristic,
          (fun model -> AdaptiveInflation.filter AdaptiveOptions.Default (etkf model)),
          (fun e -> InflatedEnsemble e),
          _.Ensemble.ToGaussian()
      ) ]

let private clouds =
    let usual = ParticleOptions.Default
    let always = usual |> ParticleOptions.withThreshold 1.0
    let wide =
        Proposal.FromGaussian(fun _ y _ ->
            Gaussian(Array.zeroCreate<float> y.Operator.Inputs, Covariance.Scalar(y.Operator.Inputs, 4.0)))
    [ "bootstrap", particles (fun model -> Particles.filter usual model Bootstrap.analysis)
      "regularized bootstrap",
      particles (fun model -> Particles.filter (ParticleOptions.withRegularization 0.3 always) model Bootstrap.analysis)
      "optimal proposal", particles (OptimalProposal.filter usual)
      "two-stage correction",
      particles (fun model -> Particles.filter usual model (ProgressiveCorrection.twoStage usual))
      "adaptive correction",
      particles (fun model -> Particles.filter usual model (ProgressiveCorrection.adaptive 0.5 usual))
      "importance sampling",
      Subject
          .ParticleFilter(MethodKind.Heuristic, fun model -> ImportanceSampling.filter usual model wide)
          .WithGoodConditioning() ]

let subjects = gaussian @ ensembles @ clouds

[<Tests>]
let tests =
    testList
        "Library"
        [ for name, subject in subjects do
              for law in Laws.For subject.Kind do
                  test $"{name}: {law}" {
                      let verdict =
                          law.Check(subject.WithCases(if law.HoldsFor subject.Kind = Holds.Exactly then 25 else 2))
                      verdict.Assert()
                      // ES-MDA alone reports no likelihood.
                      Expect.isTrue (verdict.WasChecked || (name, law.Name) = ("ES-MDA", "Likelihood")) (string verdict)
                  } ]
