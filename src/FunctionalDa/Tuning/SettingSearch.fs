namespace FunctionalDa

/// A compass search on a lattice, for a cost that is dear, rough and flat at one end.
module internal SettingSearch =
    /// The share by which a cost must fall to be worth a move.
    [<Literal>]
    let private Worthwhile = 1e-4

    /// Moves from `start` by `steps` along the axes while that helps, and gives the best point. It tries the way that
    /// the signs of `steps` point first, turns an axis round when that fails, and takes the diagonal when several axes
    /// gain. `costs` prices some points at once, remembers them, and gives infinity for any that it cannot afford.
    let descend (costs: float[][] -> float[]) (steps: float[]) (start: float[]) : float[] =
        let rec from (point: float[]) (cost: float) (heading: float[]) (hasTurned: bool) : float[] =
            let along (moves: int -> bool) =
                point |> Array.mapi (fun axis x -> if moves axis then x + heading[axis] else x)
            let neighbours = Array.init point.Length (fun axis -> along ((=) axis))
            let found = costs neighbours
            let gains (axis: int) = found[axis] < (1.0 - Worthwhile) * cost
            let next = heading |> Array.mapi (fun axis step -> if gains axis then step else -step)
            match Array.init point.Length id |> Array.filter gains with
            | [||] -> if hasTurned then point else from point cost next true
            | axes ->
                let points = Array.append (Vec.pick axes neighbours) [| along gains |]
                let best, least = Array.zip points (costs points) |> Array.minBy snd
                from best least next false
        from start (costs [| start |]).[0] steps false
