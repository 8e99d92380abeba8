namespace FunctionalDa

/// The proposal p(x′ | x, y), which leaves the weights with the least variance: Reddy's optimal particle filter. For
/// x′ = f(x) + w and y = H x′ + v,
///
///     S = H Q Hᵀ + R,   K = Q Hᵀ S⁻¹,   xᵢ′ ~ N(f(xᵢ) + K (y − H f(xᵢ)), (I − K H) Q),   wᵢ′ ∝ wᵢ N(y; H f(xᵢ), S)
///
/// The draw is made as x′ = f(x) + w + K (y − H f(x) − H w − v), which needs no factor of (I − K H) Q.
module OptimalProposal =
    /// S, and D → K D, where each value picks a variable of its own and all noises are independent.
    let private independentGain (size: int) (picked: int[]) (q: float[]) (r: float[]) : Covariance * (Mat -> Mat) =
        let s = Vec.add (Vec.pick picked q) r
        let rows, gains = Array.create size Array.empty, Array.create size Array.empty
        picked
        |> Array.iteri (fun k i ->
            rows[i] <- [| k |]
            gains[i] <- [| q[i] / s[k] |])
        Covariance(s.Length, CovarianceForm.Diagonal s), SparseMapping(s.Length, rows, gains).ApplyColumns

    /// S, and D → K D, through G = Lᵀ Hᵀ for Q = L Lᵀ.
    let private fullGain (h: Mapping) (q: Covariance) (r: Covariance) : Covariance * (Mat -> Mat) =
        let origin = Array.zeroCreate h.Inputs
        let column k = h.Adjoint(origin, Array.init h.Outputs (fun i -> if i = k then 1.0 else 0.0))
        let g = Array.init h.Outputs (column >> CovarianceOps.rootTransposedTimes q) |> Mat.ofColumns q.RootSize
        let s = Covariance.OfRows(Mat.stack g r.Upper)
        let gain (d: Mat) =
            Mat.transposeTimes (CovarianceOps.whiten s (Mat.transpose g)) (CovarianceOps.whiten s d)
            |> CovarianceOps.colour q
        s, gain

    let private move (key: Key) (step: LastStep) (present: Observation) : struct (Mat * float[]) =
        let h, r = present.Parts.Mapping, present.Noise
        if not h.IsLinear then
            Check.refuse
                "observation"
                "The optimal proposal needs a linear operator. Use the bootstrap filter, or a proposal of your own."
        match step.Noise with
        | Noise.Absent -> struct (step.Centres, Likelihood.ofStates present step.Centres)
        | Noise.Inside _ ->
            Check.refuse "model" "The optimal proposal needs additive model noise. Use the bootstrap filter."
        | Noise.Added q ->
            let s, gain =
                match h.Picked, q.Independent, r.Independent with
                | Some picked, ValueSome qs, ValueSome rs when (Array.distinct picked).Length = picked.Length ->
                    independentGain h.Inputs picked qs rs
                | _ -> fullGain h q r
            CovarianceOps.requireDefinite "observation" "H Q Hᵀ + R" s
            let innovations = Likelihood.residuals (h.ApplyColumns step.Centres) present
            match present.Parts.Periods with
            | Some periods when present.Size > 1 ->
                let spread = Mat.transpose (h.TangentRows(Array.zeroCreate h.Inputs, q.Upper))
                for j in 0 .. innovations.Columns - 1 do
                    Mat.setColumn j (Angle.settle periods spread r.Variances (Mat.column j innovations)) innovations
            | _ -> ()
            let seenNoise = h.Tangent(Array.zeroCreate h.Inputs, Mat.sub step.Forecast step.Centres)
            let errors = CovarianceOps.sample key 0 innovations.Columns r
            let shifts = gain (Mat.sub innovations (Mat.add seenNoise errors))
            struct (Mat.add step.Forecast shifts, Likelihood.gaussian s innovations)

    /// The filter, for any model with additive noise, and linear observations with Gaussian errors. Without model
    /// noise it is the bootstrap filter.
    let filter (options: ParticleOptions) (model: Model) : Filter<Particles> =
        ImportanceSampling.guided options model (fun key step _ present -> move key step present)
