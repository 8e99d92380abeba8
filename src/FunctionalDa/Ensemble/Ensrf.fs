namespace FunctionalDa

/// The ensemble square-root filter of Evensen (2004), as in Reddy's (41) to (48).
///
///     G = Y′ Y′ᵀ + (N − 1) R,   x̄ ← x̄ + X′ Y′ᵀ G⁻¹ (y − ȳ),   X′ ← X′ (I − Y′ᵀ G⁻¹ Y′)^½
///
/// The root is the symmetric one, since the printed V₁ √(I − Σ₁ᵀ Σ₁) moves the mean. G is never formed, as the
/// subtraction would lose half the digits. Values without error remove their directions from the ensemble, and for
/// the others the root equals (I + Sᵀ S)^(−1/2).
module Ensrf =
    let private withExactValues (observation: Observation) (raw: Whitened) (members: Mat) : Mat * Rejection[] =
        let pinned = Gain.pin observation.Noise (Gain.sizes raw observation) raw.Anomalies (Mat.ofColumn raw.Innovation)
        let shift = Vec.scale (1.0 / sqrt (float (members.Columns - 1))) pinned.Weights.Right.Data
        let removal =
            { pinned.Weights with
                Right = Mat.transpose pinned.Weights.Left |> Mat.scale -1.0 |> Mat.addToColumns shift }
        let rest = WeightSpace.spectrum pinned.Free pinned.Sides
        let shrinking =
            { Left = Mat.transpose rest.Directions
              Right = WeightSpace.alongDirections rest }
        Gain.apply (Gain.sum removal shrinking) members, pinned.Unmet

    /// The analysis; follow it with `Ensemble.rotated` for the paper's random rotation. The operator may be nonlinear,
    /// and the errors correlated or singular. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let noise = present.Noise
            let raw = WeightSpace.departures (Observation.predict prior.Members present) present
            let posterior, unmet =
                if CovarianceOps.isDefinite noise then
                    Transform.apply (WeightSpace.symmetricRoot (WeightSpace.divideBy noise raw)) prior.Members, [||]
                else
                    withExactValues present raw prior.Members
            Gain.update present prior (posterior, unmet, Convergence.Converged))
