namespace FunctionalDa

/// The algebra of A = I + Gᵀ G among G's rows, where those are few:
///
///     A⁻¹ = I − Gᵀ S⁻¹ G,   det A = det S,   S = I + G Gᵀ = Uᵀ U
///
/// Beside very precise values that repeat each other, the I in S is lost to rounding. G is then replaced by Qᵀ G, for
/// an orthonormal basis Q of its range, which has the same A and no repeats.
[<Sealed>]
type internal ValueSpace private (whole: Mapping, basis: Mapping, upper: Mat) =
    let g = whole |> Products.andThen basis
    let solve (x: float[]) = (Cholesky.solve upper (Mat.ofColumn x)).Data

    /// None if the products are too rough for G Gᵀ to be factored.
    static member TryCreate(g: Mapping) : ValueSpace option =
        let gram = RootVariances.matrixOf g.Outputs (Products.square g)
        let plain (upper: Mat) = ValueSpace(g, Mapping.identity g.Outputs, upper)
        let merged (root: PivotedRoot) =
            let isReal (k: int, j: int) = pown root.Upper[k, j] 2 > Roundoff.Computed * gram[j, j]
            let rank = Array.indexed root.Pivots |> Array.takeWhile isReal |> Array.length
            let factors = PivotedQr(Mat.transpose (Mat.rowRange 0 rank root.Upper), rank)
            let upper = Orthogonal.triangularize (Mat.stack (Mat.transpose factors.Upper) (Mat.identity factors.Rank))
            ValueSpace(g, Products.ofVectors g.Outputs factors.Rank factors.Project factors.Expand, upper)
        let direct = Mat.addToDiagonal 1.0 gram
        if Cholesky.tryInPlace Roundoff.Given direct then
            Some(plain direct)
        else
            Cholesky.trySemidefinite (Mat.mix 0.5 gram 0.5 (Mat.transpose gram))
            |> Option.map merged
            |> Option.orElseWith (fun () -> Cholesky.tryUpper (Mat.addToDiagonal 1.0 gram) |> Option.map plain)

    member _.Upper: Mat = upper

    /// A⁻¹ (a + Gᵀ b), the x that minimizes |x − a|² + |G x − b|², with one round of refinement.
    member _.Regress(a: float[], b: float[]) : float[] =
        let values = basis.Apply b
        let u = solve (Vec.sub values (g.Apply a))
        let x = Vec.add a (Products.transposed g u)
        Vec.add x (Products.transposed g (solve (Vec.sub (Vec.sub values (g.Apply x)) u)))

    /// The transpose of `Regress`: A⁻¹ x followed by G A⁻¹ x.
    member _.RegressTransposed(x: float[]) : float[] =
        let u = solve (g.Apply x)
        Array.append (Vec.sub x (Products.transposed g u)) (Products.transposed basis u)

    /// The diagonal of T A⁻¹ Tᵀ, from `prior`, that of T Tᵀ. Where the subtraction cancels half the digits, the
    /// variance is taken as a sum of squares instead.
    member this.Variances(target: Mapping, prior: float[]) : float[] =
        let inverse = Cholesky.solveUpper upper (Mat.identity upper.Rows)
        let bySquares (i: int) =
            pown (Vec.norm (this.RegressTransposed(Products.transposed target (RootVariances.unit prior.Length i)))) 2
        RootVariances.sumOfSquares prior.Length upper.Rows (fun k ->
            target.Apply(Products.transposed g (Mat.column k inverse)))
        |> Vec.sub prior
        |> Array.mapi (fun i left -> if left >= sqrt Vec.Epsilon * prior[i] then left else bySquares i)
