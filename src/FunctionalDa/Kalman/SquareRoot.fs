namespace FunctionalDa

open System

/// The two steps that every Kalman filter shares, on a square root U of the covariance P = Uᵀ U. The covariance cannot
/// lose symmetry or turn indefinite, and its conditioning costs half the digits.
module internal SquareRoot =
    /// Imagesᵀ Images + Q, with a triangular root. Cholesky of the sum is several times faster than an orthogonal
    /// transform, and its pivots show when forming the sum has cancelled more than four digits.
    let propagate (images: Mat) (noise: Covariance voption) : Covariance =
        let sum = Mat.gram images
        match noise with
        | ValueNone -> ()
        | ValueSome q ->
            match q.Independent with
            | ValueSome variances ->
                for i in 0 .. variances.Length - 1 do
                    sum[i, i] <- sum[i, i] + variances[i]
            | ValueNone -> Vec.addScaled 1.0 q.Matrix.Data sum.Data
        if Cholesky.tryInPlace Roundoff.LeastPivot sum then
            Covariance.OfRows sum
        else
            let stacked = if noise.IsSome then Mat.stack images noise.Value.Upper else images
            if Vec.firstNonFinite (Mat.columnSquares stacked) >= 0 then
                Fail.because
                    "The forecast's covariance is not finite: the model is unstable, or has no derivative here."
            // A direction that contracts without noise ends in numbers too small to square, or to divide by.
            let flushed =
                Mat.init stacked.Rows stacked.Columns (fun i j ->
                    if abs stacked[i, j] < 1e-10 * Roundoff.Underflow then 0.0 else stacked[i, j])
            Covariance.OfRows(Orthogonal.triangularize flushed)

    /// J P Jᵀ + Q, for the Jacobian J of a mapping at x.
    let propagateThrough
        (mapping: Mapping)
        (x: float[])
        (covariance: Covariance)
        (noise: Covariance voption)
        : Covariance =
        let next =
            match mapping, noise with
            | (:? DriftMapping as drift), ValueSome q when x.Length <= Drift.Small && drift.Owns q ->
                let packed = covariance.Packed
                if isNull packed then null else Drift.tryPropagate packed drift.Law drift.Duration
            | _ ->
                let transposed = mapping.Transposed
                let packed = if isNull transposed then null else covariance.Packed
                match noise with
                | _ when isNull packed -> null
                | ValueNone -> KalmanKernel.tryPropagate packed transposed Array.empty
                | ValueSome q when q.Independent.IsSome -> KalmanKernel.tryPropagate packed transposed q.Variances
                | ValueSome q -> KalmanKernel.tryPropagate packed transposed q.Matrix.Data
        if isNull next then
            propagate (mapping.TangentRows(x, covariance.Upper)) noise
        else
            Covariance.OfPacked(x.Length, next)

    let private requireFinite (mean: float[]) (deviance: float) : unit =
        if Vec.firstNonFinite mean >= 0 || Double.IsNaN deviance then
            Fail.because "The analysis is not finite: the operator has no derivative here, or the numbers overflowed."

    let private misfit (images: Mat) (innovation: float[]) (noise: Covariance) (logLikelihood: float) : Misfit =
        { Innovation = innovation
          Variances = Vec.add (Mat.columnSquares images) noise.Variances
          LogLikelihood = logLikelihood }

    /// Independent errors for the same observation: the images, the innovation and the variances.
    let decorrelate (images: Mat) (innovation: float[]) (noise: Covariance) : struct (Mat * float[] * float[]) =
        match noise.Independent with
        | ValueSome variances -> struct (images, innovation, variances)
        | ValueNone ->
            let root = noise.Pivoted
            let variances = Array.zeroCreate noise.Size
            root.Pivots |> Array.iteri (fun k j -> variances[j] <- root.Upper[k, j] * root.Upper[k, j])
            let columns = Cholesky.decorrelate root (Mat.transpose images)
            struct (Mat.transpose columns, (Cholesky.decorrelate root (Mat.ofColumn innovation)).Data, variances)

    let private columnNorms (root: Mat) : float[] = Array.map sqrt (Mat.columnSquares root)

    /// Conditions a joint root of a state and its predictions, in place, on each value in turn. `take j s cross` gets
    /// the variance of value j, and the covariance of each column with it.
    let serially (joint: Mat) (triangular: bool) (variances: float[]) (take: int -> float -> float[] -> unit) : unit =
        let n, cross = joint.Columns - variances.Length, Vec.uninitialized joint.Columns
        for j in 0 .. variances.Length - 1 do
            let before = if variances[j] = 0.0 then columnNorms joint else null
            take j (SerialUpdate.condition joint triangular (n + j) variances[j] cross) cross
            if variances[j] = 0.0 then
                Roundoff.flushColumns before joint

    let contradiction (index: int) : Rejection =
        Rejection(index, "it has no error, yet contradicts what is known exactly")

    /// Where the errors are singular, a value may already be known exactly. This clears its column of `images`, which
    /// is then rounding error that would give a wild gain, and gives the size of the terms in each innovation.
    let prepareExact (jacobian: Mat) (values: float[]) (prior: Gaussian) (images: Mat) : float[] =
        Roundoff.flushColumns (Roundoff.terms jacobian (Array.map sqrt prior.Finite.Variances)) images
        let sizes = prior.Recalling(Array.map abs prior.Centre).Magnitudes
        Vec.add (Array.map abs values) (Roundoff.terms jacobian sizes)

    /// Conditions N(mean, Uᵀ U) on an observation, one independent value at a time. `images` is U Hᵀ, or whatever
    /// makes [U, images] a root of the joint covariance of the state and its prediction. `terms` comes from
    /// `prepareExact`, and is null if the errors are not singular.
    let condition
        (mean: float[])
        (upper: Mat)
        (images: Mat)
        (terms: float[])
        (innovation: float[])
        (noise: Covariance)
        : Update<Gaussian> =
        let n, m = mean.Length, innovation.Length
        let struct (independent, surprise, variances) = decorrelate images innovation noise
        let joint, shift = Mat.beside upper independent, Array.zeroCreate<float>(n + m)
        let sizes, spreads =
            if isNull terms then null, null else Array.append (Array.map abs mean) terms, columnNorms images
        if not (isNull terms) then
            Roundoff.flushColumns (Array.append (Array.zeroCreate n) spreads) joint
        let deviance, rejected = ref 0.0, ResizeArray()
        serially joint (SerialUpdate.isUpperTriangular upper) variances (fun j variance cross ->
            let residual = surprise[j] - shift[n + j]
            if variance > 0.0 then
                Vec.addScaled (residual / variance) cross shift
                deviance.Value <-
                    deviance.Value + CovarianceOps.LogTwoPi + log variance + residual * residual / variance
                if not (isNull terms) then
                    for k in 0 .. n + m - 1 do
                        sizes[k] <- sizes[k] + abs (cross[k] / variance) * (if k < n then abs residual else terms[j])
            elif isNull terms || Roundoff.contradicts sizes[n + j] (min spreads[j] (abs innovation[j])) residual then
                deviance.Value <- infinity
                rejected.Add(contradiction j))
        let posterior = Vec.add mean shift[.. n - 1]
        requireFinite posterior deviance.Value
        let logLikelihood = -0.5 * deviance.Value
        let diagnostics = Diagnostics(logLikelihood, fun () -> misfit images innovation noise logLikelihood)
        Update(
            Gaussian(Covariance.OfRows(Mat.columnRange 0 n joint), posterior)
                .Recalling(if isNull terms then null else sizes[.. n - 1]),
            if rejected.Count = 0 then diagnostics else diagnostics.Rejecting(rejected.ToArray())
        )

    /// The analysis of a linear observation, with no value missing. The usual case, of a triangular root, a stored Hᵀ and
    /// independent errors of positive variance, has a kernel of its own.
    let conditionLinear (present: Observation) (prior: Gaussian) : Update<Gaussian> =
        let h, noise, x, covariance = present.Parts.Mapping, present.Noise, prior.Centre, prior.Covariance
        let innovation, definite = Observation.innovation x present, CovarianceOps.isDefinite noise
        let transposed = if definite && noise.Independent.IsSome then h.Transposed else null
        let packed = if isNull transposed then null else covariance.Packed
        if isNull packed then
            let images = h.TangentRows(x, covariance.Upper)
            let terms = if definite then null else prepareExact (h.Jacobian x) present.Parts.Values prior images
            condition x covariance.Upper images terms innovation noise
            |> Update.map _.Recalling(prior.Magnitudes)
        else
            let mean = prior.MeanSpan.ToArray()
            let struct (posterior, deviance) = KalmanKernel.condition packed transposed innovation noise.Variances mean
            requireFinite mean deviance
            let logLikelihood = -0.5 * (deviance + float innovation.Length * CovarianceOps.LogTwoPi)
            let figures () = misfit (Mat.times covariance.Upper transposed) innovation noise logLikelihood
            Update(Gaussian(Covariance.OfPacked(mean.Length, posterior), mean), Diagnostics(logLikelihood, figures))

    /// The belief after a step of `mapping` from `before`. Where something is known exactly, it recalls its terms.
    let forecast (mapping: Mapping) (before: Gaussian) (mean: float[]) (covariance: Covariance) : Gaussian =
        let after = Gaussian(covariance, mean).Recalling before.Magnitudes
        if covariance.IsPacked || not (ReadOnlySpan(covariance.Variances).Contains 0.0) then
            after
        elif mapping.IsLinear then
            after.Recalling(Roundoff.terms (mapping.Jacobian before.Centre) before.Centre)
        else
            after.Recalling(Array.map abs before.Centre)
