namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// The minimum of a variational cost. Its uncertainty is computed when first read, from the cost's curvature
/// there: exact for a linear Gaussian problem, and otherwise Laplace's approximation.
[<Sealed>]
type VariationalResult internal (ends: int[], minimum: WindowMinimum) =
    let window, run = minimum.Window, minimum.Best
    let laplace = lazy (Laplace(window, run))
    let logEvidence = lazy laplace.Value.LogEvidence

    let status =
        let isImpossible = Array.exists2 Penalty.isUnexplained window.Observations run.Predictions
        if isImpossible && minimum.Outcome = Convergence.Converged then
            Convergence.Stalled
        else
            minimum.Outcome

    let covariance = lazy (laplace.Value.Covariance(window.ToEstimate, Some window.Unknowns.Finite))

    let atEnd =
        lazy
            (let moves = window.ToState.IsSome || window.Legs |> Array.exists _.IsAdvance
             if moves then laplace.Value.Covariance(window.ToEnd run, None) else covariance.Value)

    let determined (posterior: Lazy<Covariance>) (mean: float[]) : Gaussian =
        if not laplace.Value.IsDetermined then
            raise (
                InvalidOperationException "The observations do not determine every unknown, so there is no covariance."
            )
        Gaussian(posterior.Value, mean)

    /// The unknowns at the minimum.
    member _.Estimate: Vector<float> = Border.toVector run.Estimate

    /// The state at the window's start. It is the estimate, unless the unknowns are logarithms or parameters.
    member _.Start: Vector<float> = Border.toVector run.States[0]

    /// The state at the time of each observation.
    member _.Trajectory: IReadOnlyList<Vector<float>> =
        Array.AsReadOnly(ends |> Array.map (fun k -> Border.toVector run.States[k]))

    /// The cost at the minimum.
    member _.Cost: float = run.TotalCost

    /// The cost at the first guess, and then after each iteration.
    member _.Costs: IReadOnlyList<float> = Array.AsReadOnly(Array.map fst minimum.History)

    /// log p(y | x) at the first guess, and then after each iteration. Conjugate gradients on a linear problem know
    /// only the first and the last, and give NaN between.
    member _.LogLikelihoods: IReadOnlyList<float> =
        let constant = Array.sumBy Penalty.normalization window.Observations
        Array.AsReadOnly(minimum.History |> Array.map (fun (_, misfit) -> -misfit - constant))

    /// log p(y), the log-likelihood of the data with the unknowns integrated out, by Laplace's method. Maximize it to
    /// fit variances. Diffuse unknowns count as in the Kalman filter. It is NaN where `HasExactVariance` is false, and
    /// with over 1,000 each of correlated unknowns and observed values.
    member _.LogEvidence: float = logEvidence.Value

    /// The number of iterations done.
    member _.Iterations: int = minimum.History.Length - 1

    /// The length of the cost's gradient, per standard deviation of the background. Nakano's method estimates it from
    /// its last members. It does not vanish at a bound.
    member _.GradientNorm: float = minimum.GradientNorm.Value

    /// Whether the minimizer converged. It has stalled if a positive count is left with no rate to explain it.
    member _.Status: Convergence = status

    /// The posterior variance of each unknown: infinite for one that neither a background nor the data determine.
    member _.Variance: Vector<float> =
        Array.map2
            (fun isOpen variance -> if isOpen then infinity else variance)
            laplace.Value.Open
            covariance.Value.Variances
        |> Border.toVector

    /// The posterior standard deviation of each unknown.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The status and the first few unknowns.
    override _.ToString() : string = $"{status}: {Describe.values run.Estimate}"

    /// False when there are over 1,000 each of unknowns and observed values, and the unknowns are correlated. The
    /// variances are then estimated from 100 draws, with a standard error of 20% at most. Also false when a bound or a
    /// downward curvature could not be taken into account.
    member _.HasExactVariance: bool = laplace.Value.IsExact

    /// The posterior of the unknowns. For a large problem its covariance is an operator, and no matrix is formed.
    member _.Posterior: Gaussian = determined covariance run.Estimate

    /// The posterior of the state at the last observation.
    member _.Final: Gaussian = determined atEnd (Array.last run.States)

    /// The state at the last observation. Not to be changed.
    member internal _.End: float[] = Array.last run.States

    /// How the window's only observation compared with the run from the background. The log-likelihood is Laplace's.
    member internal _.Diagnostics: Diagnostics =
        let misfit () : Misfit =
            let observation, first = Array.exactlyOne window.Observations, window.Run(Array.zeroCreate window.Size)
            let predicted =
                match observation.Parts.Mapping.Picked with
                | Some indices when window.Legs.Length = 1 -> Vec.pick indices window.Unknowns.Finite.Variances
                | _ -> (RootVariances.compute (window.Sensitivity(first, false)))[.. observation.Size - 1]
            { Innovation = Observation.residual (Array.truncate observation.Size first.Predictions[0]) observation
              Variances = Vec.add predicted first.Penalties[0].ErrorVariances
              LogLikelihood = logEvidence.Value }
        Diagnostics(misfit).WithStatus status
