namespace FunctionalDa

/// Keeping bad observations out of an analysis.
module QualityControl =
    /// Rejects each value whose innovation is more than `deviations` of its expected standard deviations from zero,
    /// and reports it in the diagnostics. It works with any analysis that reports innovations.
    let gate (deviations: float) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        Check.positive "deviations" deviations
        fun key observation prior ->
            let update = analysis key observation prior
            let misfit = update.Diagnostics.Misfit.Value
            if misfit.Innovation.Length <> observation.Size then
                Check.refuse "analysis" "Gating needs an analysis that reports its innovations and their variances."
            let distance i = abs misfit.Innovation[i] / sqrt misfit.Variances[i]
            match Array.init observation.Size id |> Array.filter (fun i -> distance i > deviations) with
            | [||] -> update
            | outliers ->
                let values = Array.copy observation.Parts.Values
                for i in outliers do
                    values[i] <- nan
                let kept = analysis key (observation.At(observation.Time, values)) prior
                let reason i =
                    $"%.3g{distance i} standard deviations from the forecast, beyond the gate of {deviations}"
                Update(
                    kept.Posterior,
                    kept.Diagnostics.Rejecting(outliers |> Array.map (fun i -> Rejection(i, reason i)))
                )
