namespace FunctionalDa

/// Recursive least squares, after Eltahan (2017), 2.4: the batch solution, one observation at a time, in constant
/// memory. With a forgetting factor λ, an observation that is k steps old has the weight λᵏ.
///
///     Λ ← λ Λ + Hᵀ R⁻¹ H,   η ← λ η + Hᵀ R⁻¹ z,   x = Λ⁺ η
///
/// Start from `Information.Diffuse` for no prior. It updates a square root of Λ by orthogonal transforms.
module RecursiveLeastSquares =
    /// Discounts the belief by `forgetting`, above 0 and at most 1, and adds a linear observation.
    let stepForgetting (forgetting: float) (belief: Information) (observation: Observation) : Information =
        if not (forgetting > 0.0 && forgetting <= 1.0) then
            Check.refuse "forgetting" $"The forgetting factor must be above 0 and at most 1, but is {forgetting}."
        Check.notNull "belief" belief
        Check.notNull "observation" observation
        Check.size "belief" belief.Size "the inputs of the observation's operator" observation.Parts.Mapping.Inputs
        Equations.requireLinear "observation" observation
        let rows, values =
            if observation.IsEmpty then
                Mat.zeros 0 belief.Size, Array.empty
            else
                let present = observation.WithoutMissing()
                CovarianceOps.requireDefinite "observation" "the observation's noise" present.Noise
                let h, z = Equations.ofLinear present
                CovarianceOps.whiten present.Noise h, CovarianceOps.whitenVector present.Noise z
        // What fades below rounding is forgotten, so that a direction which the data no longer visit cannot wind up.
        Information.OfEquations(
            Mat.stack (Mat.scale (sqrt forgetting) belief.Root) rows,
            Array.append (Vec.scale (sqrt forgetting) belief.Target) values,
            (if forgetting = 1.0 then belief.Rank else 0)
        )

    /// Adds a linear observation. The order of the arguments suits `Seq.fold` and `Seq.scan`.
    let step (belief: Information) (observation: Observation) : Information = stepForgetting 1.0 belief observation
