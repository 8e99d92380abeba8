namespace FunctionalDa

open System

/// The exact diffuse start of Durbin and Koopman, in square-root form. The covariance is Uᵀ U + κ Dᵀ D with κ → ∞. A
/// value that sees a diffuse direction, with f = D hᵀ and F∞ = fᵀ f, fixes that direction and tells nothing else:
///
///     K = Dᵀ f / F∞,   x ← x + K (y − h x),   U ← [U − U hᵀ Kᵀ; √r Kᵀ],   D ← the rows of D orthogonal to f
///
/// It adds −½ log F∞ to the log-likelihood. The values that remain have an ordinary analysis.
module internal Diffuse =
    /// The share of its terms below which an element of D is rounding error, gathered over many steps.
    [<Literal>]
    let Tolerance = 1e-11

    /// The same for an element of U.
    [<Literal>]
    let Rounding = 1e-14

    /// D Jᵀ, which has no rows for a belief that is not diffuse.
    let images (mapping: Mapping) (belief: Gaussian) : Mat =
        if not belief.IsDiffuse then
            Mat.zeros 0 mapping.Outputs
        elif mapping.IsLinear then
            let rows = Roundoff.times Tolerance belief.Directions (Mat.transpose (mapping.Jacobian belief.Centre))
            if Vec.firstNonFinite rows.Data >= 0 then
                Fail.because "The diffuse part of the state has overflowed: the model is unstable."
            rows
        else
            Check.refuse
                "belief"
                "A diffuse belief has no point about which to approximate a nonlinear function. Give a finite prior."

    /// The diffuse directions after a step.
    let propagate (mapping: Mapping) (belief: Gaussian) : Mat =
        Elimination.independent Tolerance (images mapping belief)

    /// D, which has no rows for a belief that is not diffuse.
    let directions (belief: Gaussian) : Mat = if belief.IsDiffuse then belief.Directions else Mat.zeros 0 belief.Size

    /// The rows [U, images; 0, more], a root of the joint covariance of a state and what is made from it.
    let joint (upper: Mat) (images: Mat) : ResizeArray<float[]> =
        Elimination.ofMat (Mat.beside (Mat.stack upper (Mat.zeros (images.Rows - upper.Rows) upper.Columns)) images)

    /// Among `columns`, the one in which `rows` are longest against `scale`, if that ratio exceeds `least`.
    let bestColumn (least: float) (scale: int -> float) (columns: seq<int>) (rows: ResizeArray<float[]>) : int option =
        let mutable best, most = None, least
        for j in columns do
            let ratio = Elimination.length j rows / scale j
            if ratio > most then
                best <- Some j
                most <- ratio
        best

    /// The analysis of a linear observation, with no value missing, whose errors have the covariance `noise`.
    let condition (present: Observation) (noise: Covariance) (prior: Gaussian) : Update<Gaussian> =
        let n, m, h = prior.Size, present.Size, present.Parts.Mapping
        let seen, upper = images h prior, prior.Finite.Upper
        let finite = Roundoff.times Rounding upper (Mat.transpose (h.Jacobian prior.Centre))
        // Correlated errors join the root, which leaves each value exact.
        let root, variances =
            match noise.Independent with
            | ValueSome variances -> joint upper finite, variances
            | ValueNone -> joint upper (Mat.stack finite noise.Upper), Array.zeroCreate m
        let unknown = joint prior.Directions seen
        let innovation = Observation.innovation prior.Centre present
        let centre = Array.append prior.Centre (Vec.scale -1.0 innovation)
        let deviation column = Double.Hypot(Elimination.length column root, sqrt variances[column - n])
        let rec absorb (columns: int list) (logLikelihood: float) =
            match bestColumn 0.0 deviation columns unknown with
            | None -> columns |> List.map (fun column -> column - n) |> List.toArray, logLikelihood
            | Some column ->
                let pivot = Elimination.extract Tolerance column unknown
                root.Add(Array.init (n + m) (fun j -> if j = column then sqrt variances[column - n] else 0.0))
                root |> Seq.iter (Elimination.subtract Rounding column pivot)
                Elimination.subtract 0.0 column pivot centre
                (Angle.wrapAll present.Parts.Periods centre[n..]).CopyTo(centre, n)
                absorb (List.except [ column ] columns) (logLikelihood - log (abs pivot[column]))
        let rest, diffuseTerms = absorb [ n .. n + m - 1 ] 0.0
        let rows = Elimination.toMat (n + m) root
        let ordinary =
            SquareRoot.condition
                centre[.. n - 1]
                (Mat.columnRange 0 n rows)
                (Mat.pickColumns (Array.map ((+) n) rest) rows)
                (Vec.pick rest present.Parts.Values)
                (rest |> Array.map (fun j -> -centre[n + j]))
                (Covariance(rest.Length, CovarianceForm.Diagonal(Vec.pick rest variances)))
        let misfit () =
            { Innovation = innovation
              Variances =
                Vec.add (Mat.columnSquares finite) noise.Variances
                |> Array.mapi (fun j variance -> if Vec.maxAbs (Mat.column j seen) > 0.0 then infinity else variance)
              LogLikelihood = diffuseTerms + ordinary.Diagnostics.LogLikelihood }
        let rejected = [| for r in ordinary.Diagnostics.Rejected -> r.At rest[r.Index] |]
        Update(
            Gaussian(ordinary.Posterior.Finite, ordinary.Posterior.Centre, Elimination.toMat n unknown),
            Diagnostics(misfit).Rejecting rejected
        )
