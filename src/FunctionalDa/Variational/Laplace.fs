namespace FunctionalDa

/// Laplace's approximation about the minimum of a window's cost J. The control's posterior covariance is A⁻¹, and
///
///     A = I + Gᵀ G − Nᵀ N,   log p(y) = −J − ½ log det A
///
/// apart from constants. G and N hold the upward and the downward curvature of the observations' terms. A log density
/// may curve downward for one value and still upward for all together, so N is kept, as A⁻¹ = (I + Gᵀ G)⁻¹ + E Eᵀ.
/// A bound, or a rate that cannot fall below zero, cuts the normal off, which narrows it and takes from its mass.
[<Sealed>]
type internal Laplace(window: VariationalWindow, run: WindowRun) =
    let unknowns, size = window.Unknowns, window.Size
    let isGaussian = window.Observations |> Array.map _.Parts.Errors.IsGaussian
    let links =
        if Array.contains false isGaussian then
            Links.find window run
        else
            run.Predictions |> Array.map (fun _ -> null)

    let upward, downward =
        run.Penalties
        |> Array.mapi (fun i term ->
            let count = run.Predictions[i].Length
            if isGaussian[i] then
                term.Weights, Products.none count
            else
                let up, down = Curvature.axes 0.0 (term.Curvature links[i]) |> Array.partition _.IsUpward
                Curvature.root count up, Curvature.root count down)
        |> Array.unzip
        |> fun (up, down) -> window.Sensitivity(run, up), window.Sensitivity(run, down)

    let floors = Array.map3 Penalty.floors window.Observations run.Predictions links
    let rates = Array.concat (Array.map2 Vec.pick floors run.Predictions)
    let ofRates =
        window.Sensitivity(
            run,
            Array.map2 (fun (z: float[]) each -> PickMapping(z.Length, each) :> Mapping) run.Predictions floors
        )

    let floorWalls =
        (window.Observations, run.Predictions, floors)
        |||> Array.map3 (fun observation z -> Array.map (Penalty.floorWall (unknowns.Free > 0) observation z))
        |> Array.concat

    let lent =
        if floorWalls |> Array.exists (fun wall -> wall.Lent > 0.0) then
            ofRates |> Products.andThen (Products.diagonal (floorWalls |> Array.map (_.Lent >> sqrt)))
        else
            Products.none size

    /// Only dense factors can show what a missing background leaves open.
    let isDense = window.IsSmall || unknowns.Free > 0 || downward.Outputs > 0 && window.IsModerate
    let smooth = window.Hessian(Products.stack upward lent, isDense)
    let isDetermined = lazy (unknowns.Free = 0 || smooth.Factors.Rank = size)

    /// The number of columns of E.
    let lifts =
        if isDense then
            min downward.Outputs size
        elif downward.Outputs <= RootVariances.Affordable && float size * float downward.Outputs <= 3e7 then
            downward.Outputs
        else
            0

    /// E, and what N adds to log det A. None if that would cost too much, or A is not positive definite.
    let tryLift (hessian: Hessian) : (Mat * float) option =
        let finish (solved: Mat) (overlap: Mat) =
            Cholesky.tryUpper (Mat.addToDiagonal 1.0 (Mat.scale -1.0 overlap))
            |> Option.map (fun upper ->
                Mat.transpose (Cholesky.solveLower upper (Mat.transpose solved)), Triangle.logSquare upper)
        if downward.Outputs = 0 then
            Some(Mat.zeros size 0, 0.0)
        elif isDense then
            let rows = Orthogonal.triangularize (downward.ApplyColumns hessian.Inverse)
            finish (Mat.timesTranspose hessian.Inverse rows) (Mat.timesTranspose rows rows)
        elif lifts > 0 then
            let column = RootVariances.unit lifts >> Products.transposed downward >> Products.square hessian.Root
            let solved = Mat.ofColumns size (Array.init lifts column)
            finish solved (downward.ApplyColumns solved)
        else
            None

    /// F with F Fᵀ = A⁻¹, without E if there is none. E is computed when F is first used.
    let rootOf (hessian: Hessian) (lift: Lazy<(Mat * float) option>) : Mapping =
        let e =
            lazy
                (lift.Value
                 |> Option.fold
                     (fun _ (e, _) -> Mat.beside e (Mat.zeros size (lifts - e.Columns)))
                     (Mat.zeros size lifts))
        Products.beside
            hessian.Root
            (ProductMapping(lifts, size, (fun v -> Mat.times e.Value v), fun x -> Mat.transposeTimesVector e.Value x))

    /// The rows of the unknowns whose bounds lie within the background's reach of a point, and those bounds from there.
    let boundsAbout (point: float[]) (withDiffuse: bool) : Mapping * Wall[] =
        match unknowns.Limits with
        | None -> Products.none size, Array.empty
        | Some(lower, upper) ->
            let deviations, isDiffuse = unknowns.Deviations, unknowns.IsDiffuse
            let isNear i =
                let room = min (point[i] - lower[i]) (upper[i] - point[i])
                if isDiffuse[i] then withDiffuse && room < infinity else room < CutNormal.Reach * deviations[i]
            let near = Array.init point.Length id |> Array.filter isNear
            window.ToEstimate |> Products.andThen (PickMapping(point.Length, near)),
            near |> Array.map (fun i -> Wall.Between(lower[i] - point[i], upper[i] - point[i]))

    let ofBounds, bounds = boundsAbout run.Estimate true
    let ofWalls = Products.stack ofRates ofBounds
    let walls = Array.append floorWalls bounds
    let smoothLift = lazy (tryLift smooth)

    /// The log of the mass within the walls, and the precision that each adds. The parabolas that stood for the walls
    /// in the cost are taken out again.
    let cut: Lazy<(float * float[]) option> =
        lazy
            (if walls.Length = 0 then
                 Some(0.0, Array.empty)
             elif not isDetermined.Value then
                 None
             else
                 let parabolas, root = Array.map CountCost.wall rates, rootOf smooth smoothLift
                 let pushed = Products.transposed ofRates (parabolas |> Array.map (fun (struct (_, slope)) -> slope))
                 let shift = ofWalls.Apply(Products.square root (Vec.sub pushed (window.Gradient run)))
                 let rows: Mapping =
                     if isDense then
                         DenseMapping(ofWalls.ApplyColumns(root.ApplyColumns(Mat.identity root.Inputs)), None)
                     else
                         root |> Products.andThen ofWalls
                 CutNormal.within rows shift walls
                 |> Option.map (fun (logMass, precisions) ->
                     logMass + Array.sumBy (fun (struct (cost, _)) -> cost) parabolas, precisions))

    /// The Hessian with what the walls add, and its E.
    let narrowed, narrowedLift =
        if walls.Length = 0 then
            smooth, smoothLift
        else
            let weights =
                lazy (cut.Value |> Option.fold (fun _ found -> snd found) (walls |> Array.map _.Lent) |> Array.map sqrt)
            let weigh =
                ProductMapping(
                    walls.Length,
                    walls.Length,
                    (fun v -> Mat.scaleRows weights.Value v),
                    fun x -> Array.map2 (*) weights.Value x
                )
            let hessian = window.Hessian(Products.stack upward (ofWalls |> Products.andThen weigh), isDense)
            hessian, lazy (tryLift hessian)

    /// Of I + Gᵀ G.
    member _.Hessian: Hessian = smooth

    /// Whether the background and the data fix every unknown.
    member _.IsDetermined: bool = isDetermined.Value

    /// For each unknown, whether they leave it open.
    member _.Open: bool[] =
        if isDetermined.Value then
            Array.create unknowns.Size false
        else
            Mat.rowSquares (window.Colour(smooth.Factors.NullSpace())) |> Array.map (fun square -> square > 0.0)

    /// Whether the variances of ξ are computed, with nothing left out or estimated from draws.
    member _.IsExact: bool = narrowed.IsExact unknowns.Size && cut.Value.IsSome && narrowedLift.Value.IsSome

    /// log p(y), or NaN where it would cost too much. The prior is 1 for each unit of a diffuse direction that the data
    /// fix, and is scaled up by what the bounds cut from it.
    member _.LogEvidence: float =
        let volume =
            if isDetermined.Value then
                Array.sumBy log unknowns.Scales
                + 0.5 * (float unknowns.Free * CovarianceOps.LogTwoPi - smooth.LogDeterminant)
            else
                let units = Array.init size (fun j -> if j < unknowns.Free then 1.0 / unknowns.Scales[j] else 1.0)
                let seen = PivotedQr(Mat.scaleRows units (Mat.transpose smooth.Factors.Upper), smooth.Factors.Rank)
                let fixedUp = unknowns.Free - size + seen.Rank
                0.5
                * (float fixedUp * CovarianceOps.LogTwoPi - Triangle.logSquare (Mat.pickColumns seen.Pivots seen.Upper))
        let rows, limits = boundsAbout unknowns.Centre false
        match smoothLift.Value, cut.Value, CutNormal.within rows (Array.zeroCreate limits.Length) limits with
        | Some(_, lowered), Some(logMass, _), Some(logPriorMass, _) ->
            volume - run.TotalCost - Array.sumBy Penalty.normalization window.Observations - 0.5 * lowered
            + logMass
            - logPriorMass
        | _ -> nan

    /// T A⁻¹ Tᵀ, for a linear T of the control. `prior` is B, where T is B^½ itself.
    member _.Covariance(target: Mapping, prior: Covariance option) : Covariance =
        let root = rootOf narrowed narrowedLift
        if isDense then
            let columns = if lifts = 0 then narrowed.Inverse else root.ApplyColumns(Mat.identity root.Inputs)
            Covariance.OfRows(Mat.transpose (target.ApplyColumns columns))
        else
            let variances () =
                let upper = narrowed.Variances(target, prior |> Option.map _.Variances)
                match narrowedLift.Value with
                | Some(e, _) when e.Columns > 0 -> Vec.add upper (Mat.rowSquares (target.ApplyColumns e))
                | _ -> upper
            Covariance(target.Outputs, CovarianceForm.Implicit(root |> Products.andThen target, lazy (variances ())))
