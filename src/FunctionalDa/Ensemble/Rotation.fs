namespace FunctionalDa

open System

/// A random orthogonal recombination of the members that keeps their mean and covariance. It is uniform among the
/// orthogonal matrices that keep the vector of ones: a product of random reflections, after Stewart (1980).
module internal Rotation =
    /// Reflects each row's elements from `first` on in the plane normal to v.
    let private reflect (first: int) (v: float[]) (rows: Mat) : unit =
        let scale = -2.0 / Vec.dot v v
        for i in 0 .. rows.Rows - 1 do
            let along = Vec.dotSpans (rows.Row(i).Slice first) (ReadOnlySpan v)
            Vec.addScaledSpan (scale * along) (ReadOnlySpan v) (rows.WritableRow(i).Slice first)

    let private rotateInPlace (key: Key) (rows: Mat) : Mat =
        let count, draws = rows.Columns, key.Draws()
        // Exchanges the direction of the ones with the first axis, which the random reflections then leave alone.
        let exchange = Array.init count (fun j -> 1.0 + (if j = 0 then sqrt (float count) else 0.0))
        reflect 0 exchange rows
        for first in 1 .. count - 1 do
            let v = draws.Normals(count - first)
            let sign = Math.CopySign(1.0, v[0])
            v[0] <- v[0] + sign * Vec.norm v
            reflect first v rows
            for i in 0 .. rows.Rows - 1 do
                rows[i, first] <- -sign * rows[i, first]
        reflect 0 exchange rows
        rows

    /// Rotates some rows of an ensemble of `size` variables in all.
    let apply (key: Key) (size: int) (members: Mat) : Mat =
        if size < members.Columns then
            rotateInPlace key (Mat.centreRows members) |> Mat.addToColumns (Mat.rowMeans members)
        else
            Transform.apply (Transform.Full(rotateInPlace key (Mat.identity members.Columns))) members
