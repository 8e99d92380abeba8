namespace FunctionalDa

/// [x; y] → [first x; second y]
[<Sealed>]
type internal PairMapping(first: Mapping, second: Mapping) =
    inherit Mapping(first.Inputs + second.Inputs, first.Outputs + second.Outputs)
    let top, bottom = Mat.rowRange 0 first.Inputs, Mat.rowRange first.Inputs second.Inputs
    let head (x: float[]) = x[.. first.Inputs - 1]
    let tail (x: float[]) = x[first.Inputs ..]

    override _.IsLinear = first.IsLinear && second.IsLinear
    override _.IsDifferenced = first.IsDifferenced || second.IsDifferenced
    override _.Apply(x) = Array.append (first.Apply(head x)) (second.Apply(tail x))
    override _.ApplyColumns(members) = Mat.stack (first.ApplyColumns(top members)) (second.ApplyColumns(bottom members))
    override _.IsPlain = first.IsPlain || second.IsPlain
    override _.Tangent(x, v) = Mat.stack (first.Tangent(head x, top v)) (second.Tangent(tail x, bottom v))

    override _.Adjoint(x, w) =
        Array.append (first.Adjoint(head x, w[.. first.Outputs - 1])) (second.Adjoint(tail x, w[first.Outputs ..]))

    override _.Curvature(x, u, v) =
        Mat.stack (first.Curvature(head x, top u, top v)) (second.Curvature(tail x, bottom u, bottom v))

/// Observations and noises of a state that is reached through a mapping.
module internal Composition =
    /// The first `count` of `size` variables.
    let leading (count: int) (size: int) : Mapping = PickMapping(size, Array.init count id)

    /// [x; w] → [mapping x; w]
    let besideNoise (noise: Covariance) (mapping: Mapping) : Mapping = PairMapping(mapping, Mapping.identity noise.Size)

    /// [x; w] → x, with w added to its last variables.
    let addingToLast (count: int) (size: int) : Mapping =
        let indices = Array.init size (fun i -> if i < size - count then [| i |] else [| i; i + count |])
        SparseMapping(size + count, indices, indices |> Array.map (Array.map (fun _ -> 1.0)))

    /// The step as a function of the state followed by its noise, if it has any.
    let joint (step: Transition) : (Mapping * Covariance) option =
        match step.Noise with
        | Noise.Absent -> None
        | Noise.Inside(mapping, noise) -> Some(mapping, noise)
        | Noise.Added noise ->
            Some(ComposedMapping(besideNoise noise step.Mapping, addingToLast step.Size step.Size), noise)

    /// The covariance of two independent vectors, one after the other. Neither is made dense.
    let independent (a: Covariance) (b: Covariance) : Covariance =
        let root (p: Covariance) : Mapping =
            let forward = PlainMapping(p.RootSize, p.Size, "The covariance's root", CovarianceOps.rootTimes p)
            SuppliedMapping(
                forward,
                (fun _ -> CovarianceOps.rootTimes p),
                (fun _ -> CovarianceOps.rootTransposedTimes p)
            )
        let variances = lazy (Array.append a.Variances b.Variances)
        if a.Independent.IsSome && b.Independent.IsSome then
            Covariance(a.Size + b.Size, CovarianceForm.Diagonal variances.Value)
        elif a.Size + b.Size <= 500 then
            let padded before after (u: Mat) =
                Mat.beside (Mat.beside (Mat.zeros u.Rows before) u) (Mat.zeros u.Rows after)
            Covariance.OfRows(Mat.stack (padded 0 b.Size a.Upper) (padded a.Size 0 b.Upper))
        else
            Covariance(a.Size + b.Size, CovarianceForm.Implicit(PairMapping(root a, root b), variances))

    /// The step with more noise, independent of its own, added to its last variables.
    let adding (more: Covariance) (step: Transition) : Transition =
        let padded () =
            if more.Size = step.Size then
                more
            else
                independent (Covariance.Scalar(step.Size - more.Size, 0.0)) more
        let noise =
            match step.Noise with
            | Noise.Absent -> Noise.Added(padded ())
            | Noise.Added q when q.Independent.IsSome && more.Independent.IsSome ->
                Noise.Added(Covariance.Diagonal(Vec.add q.Variances (padded ()).Variances))
            | Noise.Added q when q.Size <= 500 -> Noise.Added(Covariance.OfRows(Mat.stack q.Upper (padded ()).Upper))
            | _ ->
                let mapping, q = Option.get (joint step)
                let sum = ComposedMapping(besideNoise more mapping, addingToLast more.Size step.Size)
                Noise.Inside(sum, independent q more)
        Transition(step.Mapping, noise)

    /// The same observation, of the vector that `inner` turns into the state.
    let observe (inner: Mapping) (observation: Observation) : Observation =
        Check.notNull "observation" observation
        let parts = observation.Parts
        Observation.requireOf inner.Outputs observation
        let errors =
            match parts.Errors with
            | Errors.Gaussian(Noise.Inside(mapping, noise)) ->
                Errors.Gaussian(Noise.Inside(ComposedMapping(besideNoise noise inner, mapping), noise))
            | Errors.Shaped(family, parameters) -> Errors.Shaped(family, ComposedMapping(inner, parameters))
            | other -> other
        Observation { parts with Mapping = ComposedMapping(inner, parts.Mapping); Errors = errors }
