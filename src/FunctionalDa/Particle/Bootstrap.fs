namespace FunctionalDa

/// The bootstrap filter, Reddy's simple particle filter: the model is the proposal.
///
///     xᵢ ~ p(x | xᵢ),   wᵢ ∝ wᵢ p(y | xᵢ),   p(y | the past) ≈ Σ wᵢ p(y | xᵢ)
module Bootstrap =
    /// Weighs each particle by its likelihood, under any error model. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Particles) : Update<Particles> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let struct (posterior, logLikelihood) =
                Likelihood.reweigh 1.0 (Likelihood.ofStates present prior.States) prior
            Update(posterior, Likelihood.diagnostics present prior logLikelihood))
