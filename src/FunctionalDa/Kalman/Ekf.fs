namespace FunctionalDa

/// The extended Kalman filter, as in Eltahan's section 6.2.1: the Kalman filter with the Jacobians D of the model M and
/// the operator h at the mean.
///
///     forecast:  x ← M(x),   P ← D P Dᵀ + Q
///     analysis:  S = D P Dᵀ + R,   K = P Dᵀ S⁻¹,   x ← x + K (y − h(x)),   P ← P − K S Kᵀ
///
/// Noise that is not additive enters through its own Jacobian.
module Ekf =
    /// The forecast, linearized at each of the model's steps.
    let forecast (model: Model) : Forecast<Gaussian> = Kalman.forecastBy Image.firstOrder model

    /// The analysis, linearized about the prior's mean. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
        Image.analysis Image.firstOrder observation prior

    /// Gauss–Newton on the cost |w|² + |y − h(x + Uᵀ w)|² in the norm of R, after Bell and Cathey (1993).
    let private iterate (options: SolverOptions) (present: Observation) (prior: Gaussian) : Update<Gaussian> =
        let h, upper = present.Parts.Mapping, prior.Covariance.Upper
        let origin = Array.zeroCreate upper.Rows
        let state (w: float[]) = Vec.add prior.Centre (Mat.transposeTimesVector upper w)
        let cost (noise: Covariance) (w: float[]) =
            let misfit = Observation.residual (h.Apply(state w)) present
            // Errors that are singular give no cost by which to judge a step.
            if CovarianceOps.isDefinite noise then
                Vec.dot w w + Vec.dot misfit (CovarianceOps.solve noise misfit)
            else
                0.0 * Vec.norm misfit
        let rec from (iteration: int) (w: float[]) : Update<Gaussian> =
            let x = state w
            let image =
                Image.tangent present.Parts.Periods h (Image.noiseOf present) x upper |> Image.observed present x
            let innovation =
                Vec.add (Observation.residual image.Expected present) (Mat.transposeTimesVector image.Spread w)
            let solved = Image.condition present origin (Mat.identity upper.Rows) innovation image
            let covariance = Covariance.OfRows(Mat.times solved.Posterior.Finite.Upper upper)
            let step, here = Vec.sub solved.Posterior.Centre w, cost image.Added.Value w
            let finish (at: float[]) (status: Convergence) =
                Update(Gaussian(covariance, state at), solved.Diagnostics.WithStatus status)
            let within (tolerance: float) =
                (Mat.transposeTimesVector upper step, covariance.Variances, x)
                |||> Array.map3 (fun move variance xi ->
                    abs move - tolerance * sqrt variance - 8.0 * Vec.Epsilon * abs xi)
                |> Array.forall (fun excess -> excess <= 0.0)
            let along (length: float) = Vec.mix 1.0 w length step
            // Where the residual is large a full step overshoots, so halving goes on for as long as it helps.
            let rec shorten (length: float) (value: float) =
                let half = if length > 1e-9 then cost image.Added.Value (along (0.5 * length)) else nan
                if value <= here + 1e-13 * here && not (half < value - 1e-13 * here) then Some(along length)
                elif length > 1e-9 then shorten (0.5 * length) half
                else None
            options.Report(iteration, 0.5 * here)
            if within (options.ToleranceOr 1e-5) then
                finish (along 1.0) Convergence.Converged
            else
                match shorten 1.0 (cost image.Added.Value (along 1.0)) with
                | None -> finish w Convergence.Stalled
                | Some next when iteration >= options.LimitOr 50 -> finish next Convergence.IterationLimit
                | Some next -> from (iteration + 1) next
        let last = from 1 origin
        let misfit () =
            { (analysis (Key 0UL) present prior).Diagnostics.Misfit.Value with
                LogLikelihood = last.Diagnostics.LogLikelihood }
        Update(
            last.Posterior,
            Diagnostics(misfit).WithStatus(last.Diagnostics.Status).Rejecting(Seq.toArray last.Diagnostics.Rejected)
        )

    /// The analysis, linearized again about each result until it reaches the posterior's mode. The tolerance is on the
    /// step in standard deviations, by default 1e-5, and the limit is 50. The diagnostics carry the status.
    let iterated (options: SolverOptions) : Analysis<Gaussian> =
        Check.notNull "options" options
        fun key observation prior ->
            if observation.Parts.Mapping.IsLinear || prior.IsDiffuse then
                analysis key observation prior
            else
                Update.ofPresent observation prior.Size prior (fun present -> iterate options present prior)

    /// The filter, without iteration.
    let filter (model: Model) : Filter<Gaussian> = Filter.create (forecast model) (Kalman.wrapAngles model analysis)

    /// The belief at each cycle's time given all the observations, from the cycles of a run with this model.
    let smooth (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] = Smoother.run Image.firstOrder model cycles
