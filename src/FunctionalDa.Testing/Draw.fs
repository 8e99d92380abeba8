namespace FunctionalDa.Testing

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// How near to singular a generated covariance is. Its largest eigenvalue is of order 1.
type Conditioning =
    /// Eigenvalues within a factor of 5 of each other.
    | Good = 0
    /// Positive definite, with eigenvalues that differ by a factor of 10⁶ to 10¹².
    | Ill = 1
    /// Some combinations of the variables, or all, have no variance.
    | Singular = 2
    /// Each of the three in turn, at random.
    | Mixed = 3

/// Random values as functions of a key.
module internal Draw =
    let integer (key: Key) (low: int) (high: int) : int = low + int (key.Uniforms(1)[0] * float (high - low + 1))
    let vector (key: Key) (size: int) : Vector<float> = CreateVector.Dense(key.Normals size)

    let matrix (key: Key) (rows: int) (columns: int) : Matrix<float> =
        CreateMatrix.Dense(rows, columns, key.Normals(rows * columns))

    let rec covariance (conditioning: Conditioning) (key: Key) (size: int) : Covariance =
        let moderate = key.Split("spectrum").Uniforms size |> Array.map (fun u -> 0.4 + 1.6 * u)
        let turned (eigenvalues: float[]) =
            let axes = (matrix (key.Split "axes") size size).QR().Q
            Covariance.FromRoot(
                axes.SubMatrix(0, size, 0, eigenvalues.Length).MapIndexed(fun _ j v -> v * sqrt eigenvalues[j])
            )
        let isDiagonal = integer (key.Split "form") 0 4 = 0
        match conditioning with
        | Conditioning.Good -> if isDiagonal then Covariance.Diagonal moderate else turned moderate
        | Conditioning.Ill ->
            let decades = float (integer (key.Split "decades") 6 12)
            turned (Array.init size (fun i -> 10.0 ** (-decades * float i / float (max 1 (size - 1)))))
        | Conditioning.Singular ->
            let rank = integer (key.Split "rank") 0 (size - 1)
            if isDiagonal || rank = 0 then
                Covariance.Diagonal(moderate |> Array.mapi (fun i v -> if i < rank then v else 0.0))
            else
                turned moderate[.. rank - 1]
        | Conditioning.Mixed -> covariance (enum (integer (key.Split "kind") 0 2)) key size
        | _ -> raise (ArgumentException($"There is no conditioning {conditioning}.", "conditioning"))

    let gaussian (conditioning: Conditioning) (key: Key) (size: int) : Gaussian =
        Gaussian(vector (key.Split "mean") size, covariance conditioning (key.Split "covariance") size)

    /// Members whose sample mean and covariance are exactly those of the Gaussian. They must outnumber its root's columns.
    let matchedEnsemble (key: Key) (count: int) (target: Gaussian) : Ensemble =
        let root, mean = target.Covariance.ToRoot(), target.Mean
        let rank = root.ColumnCount
        let draws = Ensemble.Sample(key, count, Gaussian(Array.zeroCreate<float> rank, Covariance.Scalar(rank, 1.0)))
        let map = root * draws.ToGaussian().Covariance.ToMatrix().Cholesky().Factor.Inverse()
        let z, centre, members = draws.ToMatrix(), draws.Mean, CreateMatrix.Dense<float>(target.Size, count)
        for j in 0 .. count - 1 do
            for i in 0 .. target.Size - 1 do
                let mutable anomaly = 0.0
                for k in 0 .. rank - 1 do
                    anomaly <- anomaly + map.At(i, k) * (z.At(k, j) - centre.At k)
                members.At(i, j, mean.At i + anomaly)
        Ensemble members
