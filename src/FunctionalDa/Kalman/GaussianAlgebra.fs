namespace FunctionalDa

open MathNet.Numerics.LinearAlgebra

/// The algebra of normal distributions by their means and covariances, which may be singular.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Gaussian =
    /// The normalized product of two densities, which fuses independent evidence. It is the Kalman analysis of one
    /// mean as an observation of the other. One of the two may be diffuse.
    let product (other: Gaussian) (belief: Gaussian) : Gaussian =
        Check.notNull "other" other
        Check.notNull "belief" belief
        Check.size "other" other.Size "the belief's" belief.Size
        let prior, finite = if other.IsDiffuse then other, belief else belief, other
        let evidence = Observation(0.0, finite.Centre, Operator.Identity finite.Size, finite.Covariance)
        let update = Kalman.analysis (Key 0UL) evidence prior
        if update.Diagnostics.Rejected.Count > 0 then
            Check.refuse "other" "The two have no product: each is exact in some direction, and there they disagree."
        update.Posterior

    /// The distribution of A x + b: N(A μ + b, A Σ Aᵀ).
    let affine (matrix: Matrix<float>) (offset: Vector<float>) (belief: Gaussian) : Gaussian =
        Check.notNull "belief" belief
        let a, b = Border.ofAffine matrix offset belief.Size
        Gaussian(belief.Covariance.Transform matrix, Vec.add (Mat.timesVector a belief.Centre) b)

    /// The log of the density at x. A singular covariance has none, and is refused.
    let logDensity (x: Vector<float>) (belief: Gaussian) : float =
        Check.notNull "belief" belief
        let point = Border.ofVector "x" x
        Check.size "x" point.Length "the belief's" belief.Size
        CovarianceOps.requireDefinite "belief" "the covariance" belief.Covariance
        CovarianceOps.logDensity belief.Covariance (Vec.sub point belief.Centre)

    /// One draw. `Ensemble.Sample` gives many, of which this is the first.
    let sample (key: Key) (belief: Gaussian) : Vector<float> =
        Check.notNull "belief" belief
        Border.toVector (Vec.add belief.Centre (CovarianceOps.sample key 0 1 belief.Covariance).Data)
