namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// A square root C^½ of a localization's weights between the state variables, as a symmetric mapping.
module internal TaperRoot =
    [<Literal>]
    let private Degree = 40

    /// C, and the largest sum of a row, which bounds its eigenvalues.
    let private weights (localization: Localization) : Mapping * float =
        let neighbours, domain, hits = Neighbours localization, localization.Domain, Hits()
        let indices, values =
            Array.init domain.Size (fun i ->
                hits.Count <- 0
                neighbours.Find(domain.Coordinates.Row i, hits)
                hits.Indices[.. hits.Count - 1], hits.Values[.. hits.Count - 1])
            |> Array.unzip
        SparseMapping(domain.Size, indices, values), values |> Array.map Array.sum |> Array.max

    let private byEigenvalues (c: Mapping) : Mapping =
        let eigen = (Border.toMatrix (c.ApplyColumns(Mat.identity c.Inputs))).Evd Symmetricity.Symmetric
        let half =
            Mat.init c.Inputs c.Inputs (fun k j -> max eigen.EigenValues[k].Real 0.0 ** 0.25 * eigen.EigenVectors[j, k])
        DenseMapping(Mat.gram half, None)

    /// The Chebyshev series of the square root over the eigenvalues' range, in the sparse C. Its square is within
    /// about 10⁻⁴ of C's largest eigenvalue.
    let private byPolynomial (c: Mapping) (bound: float) : Mapping =
        let coefficient (k: int) =
            (if k = 0 then 2.0 else 4.0) / Math.PI * sqrt bound * pown -1.0 k / (1.0 - 4.0 * float (k * k))
        let times (x: Mat) =
            let shifted (t: Mat) = Mat.mix (2.0 / bound) (c.ApplyColumns t) -1.0 t
            let sum = Mat.scale (coefficient 0) x
            let mutable earlier, current = x, shifted x
            for k in 1..Degree do
                Vec.addScaled (coefficient k) current.Data sum.Data
                let next = Mat.mix 2.0 (shifted current) -1.0 earlier
                earlier <- current
                current <- next
            sum
        ProductMapping(c.Inputs, c.Inputs, times, fun x -> (times (Mat.ofColumn x)).Data)

    /// Weights that are not a correlation matrix have no root, and are refused unless they are within 1% of one.
    let create (localization: Localization) : Mapping =
        let c, bound = weights localization
        let root: Mapping =
            if c.Inputs <= 400 then
                byEigenvalues c
            // At this size one dense product is still far cheaper than the series.
            elif c.Inputs <= 1500 then
                DenseMapping((byPolynomial c bound).Jacobian(Array.zeroCreate c.Inputs), None)
            else
                byPolynomial c bound
        let probes = Key(0UL).NormalColumns(c.Inputs, 0, 8)
        let wanted = c.ApplyColumns probes
        let error = Mat.sub (root.ApplyColumns(root.ApplyColumns probes)) wanted
        if not (Vec.norm error.Data <= 0.01 * Vec.norm wanted.Data) then
            Check.refuse
                "localization"
                ("A hybrid needs weights that form a correlation matrix, but these are indefinite. Use Gaspari–Cohn, "
                 + "a cutoff of at most half of any period, and no global variables.")
        root
