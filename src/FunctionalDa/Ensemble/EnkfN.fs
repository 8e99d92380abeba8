namespace FunctionalDa

/// The finite-size EnKF of Bocquet (2011), in the dual form of Bocquet, Raanes and Hannart (2015). It allows for the
/// sampling error of the prior covariance, which amounts to an ETKF whose prior covariance is multiplied by the λ that
/// minimizes
///
///     J(λ) = Σᵢ (uᵢᵀ d)² / ((N − 1) (1 + λ σᵢ²)) + c (ε / λ + γ log λ),   ε = (N + 1) / N,   γ = N / (N − 1)
///
/// for S = Σᵢ σᵢ uᵢ vᵢᵀ and a certainty c.
module EnkfN =
    /// The least λ at which J has a minimum.
    let internal inflation (certainty: float) (p: Spectrum) : float =
        let n = float p.Directions.Columns
        // The hyperprior's mode ε / γ lies below 1. It is moved toward 1 as far as the observation says nothing, so that
        // such an observation does not shrink the ensemble.
        let uninformed = 1.0 - (p.Squares |> Array.sumBy (fun square -> square / (1.0 + square))) / n
        let correction = ((n * n - 1.0) / (n * n)) ** (uninformed / 2.0)
        let epsilon, gamma = (n + 1.0) / n / correction, n / (n - 1.0) * correction
        let slope (lambda: float) : float =
            let mutable pull = 0.0
            for i in 0 .. p.Squares.Length - 1 do
                let residual = p.Projections.Data[i] / (1.0 + lambda * p.Squares[i])
                pull <- pull + p.Squares[i] * residual * residual
            certainty * (gamma - epsilon / lambda) / lambda - pull / (n - 1.0)
        // J falls up to the mode. Step on until it rises, and bisect that step.
        let mutable low = epsilon / gamma
        while slope (1.1 * low) < 0.0 && low < 1e100 do
            low <- 1.1 * low
        let mutable width = 0.1 * low
        for _ in 1..50 do
            width <- width / 2.0
            if slope (low + width) < 0.0 then
                low <- low + width
        low

    /// The analysis with the hyperprior's terms of the cost multiplied by `certainty`. Above 1 it trusts the ensemble's
    /// spread more and inflates less, which suits a model that is nearly linear between observations.
    let analysisWith (certainty: float) : Analysis<Ensemble> =
        Check.positive "certainty" certainty
        fun _ observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                let seen = WeightSpace.whiten (Observation.predict prior.Members present) present
                let p = WeightSpace.spectrum seen.Anomalies (Mat.ofColumn seen.Innovation)
                let lambda = inflation certainty p
                let inflated =
                    { p with
                        Directions = Mat.scale (sqrt lambda) p.Directions
                        Squares = Vec.scale lambda p.Squares }
                let posterior =
                    prior.With(Rows.mapCauses prior (Inflation.stretch (sqrt lambda)) prior.Members)
                    |> Transform.posterior (WeightSpace.rootOfSpectrum inflated)
                let update = WeightSpace.update present prior posterior
                Update(posterior, update.Diagnostics.Stretched(sqrt lambda)))

    /// The analysis, which needs no inflation for sampling error. The operator may be nonlinear, and the errors
    /// correlated. It draws nothing from the key.
    let analysis (key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        analysisWith 1.0 key observation prior
