namespace FunctionalDa

open System

/// Operators on a grid whose last axis varies fastest in the state, as in `Domain.Grid`.
[<AbstractClass; Sealed>]
type GridOperator =
    /// For a coordinate, the nodes of an axis to either side with their weights; none if it lies beyond the ends.
    static member private Bracket(axis: float[], period: float) : float -> (int * float)[] =
        Check.allFinite "axes" axis
        Check.atLeast "axes" 1 axis.Length
        let direction = if Array.last axis < axis[0] then -1.0 else 1.0
        let own = Vec.scale direction axis
        if own |> Array.pairwise |> Array.exists (fun (a, b) -> b <= a) then
            Check.refuse "axes" "The coordinates of an axis must rise throughout, or fall throughout."
        if not (period > Array.last own - own[0]) then
            Check.refuse "periods" $"A period of {period} does not exceed the extent of its axis."
        let nodes = if period < infinity then Array.append own [| own[0] + period |] else own
        let low, high = nodes[0], Array.last nodes
        let slack = 16.0 * Vec.Epsilon * max (abs low) (abs high)
        fun coordinate ->
            let given = direction * coordinate
            let x = if period < infinity then given - period * floor ((given - low) / period) else given
            if period = infinity && (x < low - slack || x > high + slack) then
                Array.empty
            else
                match Array.BinarySearch(nodes, Math.Clamp(x, low, high)) with
                | found when found >= 0 -> [| found % axis.Length, 1.0 |]
                | missed ->
                    let above = ~~~missed
                    let share = (x - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
                    [| above - 1, 1.0 - share; above % axis.Length, share |]

    /// Reads the grid at each of `points`, linearly along every axis. `axes` holds the coordinates along each, which may
    /// be uneven or fall, and a point has one coordinate for each. An axis wraps at its period, unless that is infinite.
    /// A point outside the grid is refused.
    static member Interpolation(axes: float[][], points: float[][], periods: float[]) : Operator =
        Check.notNull "axes" axes
        Check.notNull "periods" periods
        Check.atLeast "axes" 1 axes.Length
        Check.size "periods" periods.Length "the number of axes" axes.Length
        let places = Border.ofRows "points" points
        Check.size "points" places.Columns "in coordinates the number of axes" axes.Length
        let brackets = Array.map2 (fun axis period -> GridOperator.Bracket(axis, period)) axes periods
        let size = axes |> Array.fold (fun count axis -> Mat.Length(count, axis.Length)) 1
        let corners (i: int) : (int * float)[] =
            let along (sofar: (int * float)[]) (k: int) =
                match brackets[k](places[i, k]) with
                | [||] ->
                    let extent = $"axis {k} runs from {axes[k][0]} to {Array.last axes[k]}"
                    Check.refuse "points" $"Point {i} is outside the grid: it lies at {places[i, k]}, and {extent}."
                | sides ->
                    [| for index, weight in sofar do
                           for node, share in sides -> index * axes[k].Length + node, weight * share |]
            Array.fold along [| 0, 1.0 |] (Array.init axes.Length id)
        let indices, weights = Array.init places.Rows (corners >> Array.unzip) |> Array.unzip
        Operator.Sparse(size, indices, weights)

    /// The same, on a grid that does not wrap.
    static member Interpolation(axes: float[][], points: float[][]) : Operator =
        Check.notNull "axes" axes
        GridOperator.Interpolation(axes, points, Array.create axes.Length infinity)
