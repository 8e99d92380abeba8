namespace FunctionalDa

/// What is known of the unknowns before the data, as their dependence on the control:
///
///     ξ = ξ_b + D u + B^½ v,   lower ≤ ξ ≤ upper
///
/// v is standard normal. Nothing is known along the columns of D, which are `diffuse`'s times `scales`.
[<Sealed>]
type internal Unknowns(centre: float[], finite: Covariance, diffuse: Mapping, scales: float[], bounds: Bounds option) =
    let ofFinite = Products.rootOf finite
    let ofFree = if scales.Length = 0 then diffuse else Products.diagonal scales |> Products.andThen diffuse

    /// A certain background keeps a column of zeros, so that no matrix is empty.
    let root: Mapping =
        if scales.Length + ofFinite.Inputs = 0 then
            DenseMapping(Mat.zeros centre.Length 1, None)
        else
            Products.beside ofFree ofFinite

    let limits =
        bounds
        |> Option.map (fun given ->
            Check.size "bounds" given.Size "the number of unknowns" centre.Length
            given.Lower, given.Upper)

    let freeVariances =
        lazy
            (match diffuse.Picked with
             | _ when scales.Length = 0 -> Array.zeroCreate centre.Length
             | Some _ -> Array.map2 (*) scales scales
             | None -> RootVariances.compute ofFree)

    /// A background, which may be diffuse.
    static member Of(background: Gaussian) : Unknowns =
        Check.notNull "background" background
        let directions = Mat.transpose (Diffuse.directions background)
        Unknowns(
            background.Centre,
            background.Finite,
            DenseMapping(directions, None),
            Array.create directions.Columns 1.0,
            None
        )

    /// No background at all.
    static member Around(guess: float[]) : Unknowns =
        let size = guess.Length
        Unknowns(Array.copy guess, Covariance.Scalar(size, 0.0), Mapping.identity size, Array.create size 1.0, None)

    member _.Size: int = centre.Length
    member _.Centre: float[] = centre
    member _.Finite: Covariance = finite

    /// The length of u.
    member _.Free: int = scales.Length

    member _.Scales: float[] = scales

    /// [D, B^½]
    member _.Root: Mapping = root

    /// The lower and upper bounds, if there are any.
    member _.Limits: (float[] * float[]) option = limits

    /// For each unknown, whether it lies along some column of D.
    member _.IsDiffuse: bool[] = freeVariances.Value |> Array.map (fun variance -> variance > 0.0)

    /// The deviation that a standard normal control gives each unknown.
    member _.Deviations: float[] = Array.map2 (fun a b -> sqrt (a + b)) finite.Variances freeVariances.Value

    /// Whether the scales of the diffuse directions, if there are any, have been measured.
    member _.IsScaled: bool = scales.Length = 0 || scales |> Array.exists ((<>) 1.0)

    member _.Within(others: Bounds option) : Unknowns = Unknowns(centre, finite, diffuse, scales, others)

    /// The same, with the centre moved along D by `u`, and with other scales.
    member _.Rescaled(u: float[], others: float[]) : Unknowns =
        Unknowns(Vec.add centre (ofFree.Apply u), finite, diffuse, others, bounds)

    /// The nearest point within the bounds.
    member _.Confine(point: float[]) : float[] = limits |> Option.fold (fun x each -> ActiveSet.clamp each x) point

    /// B⁻¹ (ξ − ξ_b), which is zero along D.
    member _.Pull(point: float[]) : float[] =
        let departure = Vec.sub point centre
        let solve (b: Covariance) (x: float[]) =
            CovarianceOps.requireDefinite "background" "the background's covariance" b
            CovarianceOps.solve b x
        match finite.Form with
        | _ when scales.Length = centre.Length -> Array.zeroCreate centre.Length
        | _ when scales.Length > 0 ->
            let known = PivotedQr(Mat.transpose (diffuse.Jacobian scales)).NullSpace()
            Mat.timesVector
                known
                (solve (Covariance.OfRows(Mat.times finite.Upper known)) (Mat.transposeTimesVector known departure))
        | CovarianceForm.Implicit _ ->
            let found = ConjugateGradients.solve 1e-12 5000 (fun _ _ -> ()) (Products.square root) departure
            if found.Status <> Convergence.Converged then
                Fail.because "The cost at a given point needs B⁻¹, but this B is singular or nearly so."
            found.Solution
        | _ -> solve finite departure
