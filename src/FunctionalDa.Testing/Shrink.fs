namespace FunctionalDa.Testing

open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// Simpler values to try in place of one that fails. Each is strictly simpler, so shrinking ends.
module internal Shrink =
    /// The indices below `size` without one of them, for each, as long as some are left.
    let omissions (size: int) : int[] list =
        [ if size > 1 then
              for i in size - 1 .. -1 .. 0 -> Array.removeAt i [| 0 .. size - 1 |] ]

    let rows (indices: int[]) (a: Matrix<float>) : Matrix<float> =
        CreateMatrix.Dense(indices.Length, a.ColumnCount, fun i j -> a[indices[i], j])

    let columns (indices: int[]) (a: Matrix<float>) : Matrix<float> = (rows indices (a.Transpose())).Transpose()
    let elements (indices: int[]) (x: Vector<float>) : Vector<float> = CreateVector.Dense(indices |> Array.map x.At)
    let marginal (indices: int[]) (p: Covariance) : Covariance = Covariance.FromRoot(rows indices (p.ToRoot()))

    /// Whole numbers, or else tenths.
    let matrix (a: Matrix<float>) : Matrix<float> list =
        [ a.Map round; a.Map(fun v -> System.Math.Round(v, 1)) ] |> List.filter (fun b -> not (b.Equals a))

    let vector (x: Vector<float>) : Vector<float> list =
        [ if x.AbsoluteMaximum() > 0.0 then
              yield CreateVector.Dense<float> x.Count
          for a in matrix (x.ToColumnMatrix()) -> a.Column 0 ]

    /// The identity, or else the diagonal alone. What was asked to be singular keeps a variance of zero.
    let covariance (conditioning: Conditioning) (p: Covariance) : Covariance list =
        let finish (variances: float[]) =
            let last = if conditioning = Conditioning.Singular then 0.0 else Array.last variances
            Covariance.Diagonal(Array.updateAt (p.Size - 1) last variances)
        let simplest = finish (Array.create p.Size 1.0)
        [ simplest; finish (p.Variance.ToArray()) ]
        |> List.takeWhile (fun simpler -> (simpler.ToMatrix() - p.ToMatrix()).FrobeniusNorm() > 1e-14)

    let gaussian (conditioning: Conditioning) (belief: Gaussian) : Gaussian list =
        [ for p in covariance conditioning belief.Covariance -> Gaussian(belief.Mean, p)
          for mean in vector belief.Mean -> Gaussian(mean, belief.Covariance) ]

    /// Whether a covariance with fewer variables is still what was asked for.
    let suits (conditioning: Conditioning) (p: Covariance) : bool =
        conditioning <> Conditioning.Singular || p.ToMatrix().Rank() < p.Size
