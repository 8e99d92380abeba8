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
                    if abs stacked[i, j] < 1e-160 then 0.0 else stacked[i, j])
            Covariance.OfRows(Orthogonal.triangularize flushed)

    /// J P Jᵀ + Q, for the Jacobian J of a mapping at x.
    let propagateThrough
        (mapping: Mapping)
        (x: float[])
        (covariance: Covariance)
        (noise: Covariance voption)
        : Covariance =
        let transposed = mapping.Transposed
        let packed = if isNull transposed then null else covariance.Packed
        let next =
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

    /// `condition` for the usual case: a triangular root, a stored Hᵀ, and independent errors of positive variance.
    let conditionOnMatrix
        (prior: Gaussian)
        (transposed: Mat)
        (innovation: float[])
        (noise: Covariance)
        : Update<Gaussian> =
        let mean = prior.MeanSpan.ToArray()
        let struct (posterior, deviance) =
            KalmanKernel.condition prior.Covariance.Packed transposed innovation noise.Variances mean
        requireFinite mean deviance
        let logLikelihood = -0.5 * (deviance + float innovation.Length * CovarianceOps.LogTwoPi)
        let figures () = misfit (Mat.times prior.Covariance.Upper transposed) innovation noise logLikelihood
        Update(Gaussian(Covariance.OfPacked(mean.Length, posterior), mean), Diagnostics(logLikelihood, figures))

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

    /// Conditions N(mean, Uᵀ U) on an observation, one independent value at a time. `images` is U Hᵀ, or whatever
    /// makes [U, images] a root of the joint covariance of the state and its prediction. `values` are the observed
    /// ones, which set the size of rounding errors in the innovation.
    let condition
        (mean: float[])
        (upper: Mat)
        (images: Mat)
        (values: float[])
        (innovation: float[])
        (noise: Covariance)
        : Update<Gaussian> =
        let n, m = mean.Length, innovation.Length
        let struct (independent, surprise, variances) = decorrelate images innovation noise
        let joint = Mat.beside upper independent
        let triangular = SerialUpdate.isUpperTriangular upper
        let exact = ReadOnlySpan(variances).Contains 0.0
        if exact then
            Roundoff.flushColumns (Array.append (Array.zeroCreate n) (columnNorms images)) joint
        let shift, cross = Array.zeroCreate<float>(n + m), Vec.uninitialized (n + m)
        let mutable deviance = 0.0
        let mutable rejected = Array.empty
        for j in 0 .. m - 1 do
            let before = if variances[j] = 0.0 then columnNorms joint else null
            let variance = SerialUpdate.condition joint triangular (n + j) variances[j] cross
            let residual = surprise[j] - shift[n + j]
            if variance > 0.0 then
                Vec.addScaled (residual / variance) cross shift
                deviance <- deviance + CovarianceOps.LogTwoPi + log variance + residual * residual / variance
            elif
                abs residual > 1e-8 * (abs values[j] + abs innovation[j] + abs shift[n + j] + Vec.maxAbs mean * 1e-6)
            then
                deviance <- infinity
                rejected <-
                    Array.append rejected [| Rejection(j, "it has no error, yet contradicts what is known exactly") |]
            if variances[j] = 0.0 then
                Roundoff.flushColumns before joint
        let posterior = Vec.uninitialized n
        for i in 0 .. n - 1 do
            posterior[i] <- mean[i] + shift[i]
        requireFinite posterior deviance
        let logLikelihood = -0.5 * deviance
        let diagnostics = Diagnostics(logLikelihood, fun () -> misfit images innovation noise logLikelihood)
        Update(
            Gaussian(Covariance.OfRows(Mat.columnRange 0 n joint), posterior),
            if rejected.Length = 0 then diagnostics else diagnostics.Rejecting rejected
        )
