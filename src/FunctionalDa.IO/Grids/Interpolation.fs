namespace FunctionalDa.IO

open System
open System.Numerics

/// Weights that interpolate to the origin of a plane, whose points are complex numbers. What lies within `tolerance`
/// of a point or an edge is on it.
module internal Interpolation =
    let private cross (a: Complex) (b: Complex) : float = a.Real * b.Imaginary - a.Imaginary * b.Real

    /// How far a cell is from a parallelogram. Its corners come as (0, 0), (0, 1), (1, 0) and (1, 1).
    let skew (p: Complex[]) : float = (p[0] - p[1] - p[2] + p[3]).Magnitude / (p[3] - p[0]).Magnitude

    /// The bilinear weights of a cell's corners, if the origin is inside it. Newton's method inverts the cell's map.
    let inCell (tolerance: float) (p: Complex[]) : float[] option =
        let along, across, twist = p[1] - p[0], p[2] - p[0], p[0] - p[1] - p[2] + p[3]
        let at (s: float) (t: float) = p[0] + s * along + t * across + (s * t) * twist
        let mutable s, t = 0.5, 0.5
        for _ in 1..8 do
            let miss, bys, byt = at s t, along + t * twist, across + s * twist
            let determinant = cross bys byt
            s <- s - cross miss byt / determinant
            t <- t - cross bys miss / determinant
        let snap (share: float) (side: Complex) =
            let slack = min 0.01 (tolerance / side.Magnitude)
            if abs share <= slack then 0.0
            elif abs (share - 1.0) <= slack then 1.0
            else share
        let u, v = snap s (along + t * twist), snap t (across + s * twist)
        if u >= 0.0 && u <= 1.0 && v >= 0.0 && v <= 1.0 && (at s t).Magnitude <= tolerance then
            Some [| (1.0 - u) * (1.0 - v); u * (1.0 - v); (1.0 - u) * v; u * v |]
        else
            None

    /// The linear weights of the triangle around the origin that has the least Σ w d², which is Delaunay's.
    let private inTriangle (tolerance: float) (points: (int * Complex)[]) : (int * float)[] =
        let mutable best, least = [||], infinity
        for i in 0 .. points.Length - 1 do
            for j in i + 1 .. points.Length - 1 do
                for k in j + 1 .. points.Length - 1 do
                    let a, b, c = snd points[i], snd points[j], snd points[k]
                    let area = cross (b - a) (c - a)
                    let weight (p: Complex) (q: Complex) =
                        let share = cross p q / area
                        if abs share <= 0.01 && abs (cross p q) <= tolerance * (p - q).Magnitude then 0.0 else share
                    let u, v, w = weight b c, weight c a, weight a b
                    let cost =
                        u * a.Magnitude * a.Magnitude + v * b.Magnitude * b.Magnitude + w * c.Magnitude * c.Magnitude
                    if u >= 0.0 && v >= 0.0 && w >= 0.0 && cost < least then
                        least <- cost
                        best <- [| for n, share in [ i, u; j, v; k, w ] -> fst points[n], share / (u + v + w) |]
        best

    /// Weights among scattered points, which come nearest first; none unless they surround the origin.
    let among (tolerance: float) (points: (int * Complex)[]) : (int * float)[] =
        let isOnFirst () =
            let nearest = (snd points[0]).Magnitude
            let next = points |> Array.tryFind (fun (_, p) -> p.Magnitude > nearest + tolerance)
            nearest <= (next |> Option.fold (fun most (_, p) -> min most (0.01 * p.Magnitude)) tolerance)
        if points.Length > 0 && isOnFirst () then
            [| fst points[0], 1.0 |]
        else
            // Where cells are long and thin, the nearest points may all lie on one side.
            let sector (_, p: Complex) = floor (4.0 * p.Phase / Math.PI)
            Array.append (Array.truncate 8 points) (Array.distinctBy sector points)
            |> Array.distinctBy fst
            |> inTriangle tolerance
