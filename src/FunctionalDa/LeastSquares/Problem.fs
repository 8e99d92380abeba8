namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

[<NoEquality; NoComparison>]
type internal ProblemParts =
    {
        Observation: Observation
        /// Whether the errors' size was given, or is only taken to be the same for all values.
        IsWeighted: bool
        Background: Gaussian option
        /// The lower and upper bounds of the unknowns.
        Limits: (float[] * float[]) option
        Options: SolverOptions
        Relaxation: float
    }

/// Values z to be fitted by h(x), which minimizes |z − h(x)|² in the norm of R⁻¹, plus |x − xb|² in the norm of B⁻¹ if
/// there is a background. A value of NaN is missing.
[<Sealed>]
type LeastSquaresProblem internal (parts: ProblemParts) =
    static let posed (observation: Observation) (isWeighted: bool) : ProblemParts =
        Check.notNull "observation" observation
        observation.WithoutMissing().Noise |> ignore
        { Observation = observation
          IsWeighted = isWeighted
          Background = None
          Limits = None
          Options = SolverOptions.Default
          Relaxation = 1.5 }

    /// z ≈ h(x), with equal weights.
    new(operator: Operator, values: float[]) =
        Check.notNull "operator" operator
        LeastSquaresProblem(posed (Observation(0.0, values, operator, Covariance.Scalar(operator.Outputs, 1.0))) false)

    /// z ≈ H x, with equal weights.
    new(matrix: Matrix<float>, values: Vector<float>) =
        LeastSquaresProblem(Operator.Linear matrix, Border.elements "values" values)

    /// z ≈ H x, with equal weights.
    new(matrix: float[,], values: float[]) = LeastSquaresProblem(Operator.Linear matrix, values)

    /// An observation's values, operator, noise and angles.
    new(observation: Observation) = LeastSquaresProblem(posed observation true)

    member internal _.Parts: ProblemParts = parts

    /// The number of unknowns.
    member _.Size: int = parts.Observation.Parts.Mapping.Inputs

/// What the data leave uncertain.
[<NoEquality; NoComparison>]
type internal Uncertainty =
    {
        /// L, where the covariance is L Lᵀ.
        Root: Mat
        Rank: int
        /// For each unknown, whether the problem fixes it.
        Determined: bool[]
    }

/// The solution of a least-squares problem.
[<Sealed>]
type LeastSquaresFit internal (problem: ProblemParts, iterate: Iterate, costs: float[], uncertainty: Lazy<Uncertainty>)
    =
    let observation = problem.Observation
    let residual = Observation.innovation iterate.Solution observation

    /// The unknowns. If a linear problem without bounds does not fix them all, this is the solution of least norm.
    member _.Estimate: Vector<float> = Border.toVector iterate.Solution

    /// z − h(x), not weighted. It is NaN where a value is missing.
    member _.Residual: Vector<float> = Border.toVector residual

    /// What was minimized: the weighted squares of the residual, and of the distance from any background.
    member _.SumOfSquares: float = Array.last costs

    /// The sum of squares after each iteration, from the start on. A direct method has only the last.
    member _.Costs: IReadOnlyList<float> = Array.AsReadOnly costs

    /// The number of iterations; 0 for a direct method.
    member _.Iterations: int = iterate.Iterations

    /// Whether the solver converged. If not, the estimate is the best point that it found.
    member _.Status: Convergence = iterate.Status

    /// The number of independent combinations of the unknowns that the problem fixes. A background fixes all.
    member _.Rank: int = uncertainty.Value.Rank

    /// The number of values present, and of unknowns if there is a background, less the rank.
    member this.DegreesOfFreedom: int =
        observation.Size - observation.Missing - this.Rank
        + (if problem.Background.IsSome then iterate.Solution.Length else 0)

    /// The sum of squares for each degree of freedom, or NaN if there is none. With the right noise it is near 1.
    member this.ResidualVariance: float =
        if this.DegreesOfFreedom > 0 then this.SumOfSquares / float this.DegreesOfFreedom else nan

    /// (Hᵀ R⁻¹ H + B⁻¹)⁻¹, with H the Jacobian at the estimate, and R = I if no noise was given. Below full rank it
    /// is the pseudo-inverse, which leaves out the combinations that nothing fixes. Bounds do not narrow it.
    member _.Covariance: Covariance = Covariance.OfRows(Mat.transpose uncertainty.Value.Root)

    /// The standard deviation of each unknown, or infinity for one that the problem does not fix. If neither noise nor
    /// a background was given, the residual variance stands for the noise, as in a regression table.
    member this.StandardErrors: Vector<float> =
        let noise = if problem.IsWeighted || problem.Background.IsSome then 1.0 else this.ResidualVariance
        (uncertainty.Value.Determined, Mat.rowSquares uncertainty.Value.Root)
        ||> Array.map2 (fun known variance -> if known then sqrt (noise * variance) else infinity)
        |> Border.toVector

    /// The status and the first few unknowns.
    override _.ToString() : string = $"{iterate.Status}: {Describe.values iterate.Solution}"

    /// The estimate and its covariance. Below full rank there is none, and it raises an InvalidOperationException.
    member this.ToGaussian() : Gaussian =
        if this.Rank < iterate.Solution.Length then
            raise (InvalidOperationException $"The problem fixes only {this.Rank} combinations of its unknowns.")
        Gaussian(this.Covariance, iterate.Solution)
