namespace FunctionalDa

/// An N × N matrix W that recombines an ensemble's anomalies X′ about its mean: X ← x̄ 1ᵀ + X′ W.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Transform =
    | Full of weights: Mat
    /// W = I + left × right, for many members and few observations.
    | LowRank of left: Mat * right: Mat

module internal Transform =
    /// The new members. Each row's bits depend on that row alone.
    let apply (transform: Transform) (members: Mat) : Mat =
        match transform with
        | Transform.LowRank(left, right) -> Mat.add members (Mat.times (Mat.times (Mat.centreRows members) left) right)
        | Transform.Full weights -> Recombine.aboutMeans weights members

    /// The posterior, which inflation and rotation may still join, so that the members are passed over once.
    let posterior (transform: Transform) (prior: Ensemble) : Ensemble =
        match transform with
        | Transform.Full weights ->
            prior.Recombined
                { Weights = weights
                  Recombine = fun final -> Recombine.aboutMeans final prior.Members }
        | _ -> Ensemble(apply transform prior.Members)
