namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// The second derivatives of a cost among a few of its variables, each measured in a width of its own.
[<NoEquality; NoComparison>]
type internal CurvatureBlock = { Among: int[]; Widths: float[]; Second: Mat }

/// A direction in which a cost curves, as a row r: the curvature is ± r rᵀ, and rᵀ Dual = 1.
[<NoEquality; NoComparison>]
type internal CurvatureAxis = { Indices: int[]; Row: float[]; Dual: float[]; IsUpward: bool }

module internal Curvature =
    /// The axes of some blocks. A curvature nearer to zero than `least` counts as that much, upward.
    let axes (least: float) (blocks: CurvatureBlock[]) : CurvatureAxis[] =
        let axis (block: CurvatureBlock) (value: float) (vector: float[]) =
            let root = sqrt (max (abs value) least)
            { Indices = block.Among
              Row = Array.map2 (fun e width -> root * e / width) vector block.Widths
              Dual = Array.map2 (fun e width -> e * width / root) vector block.Widths
              IsUpward = value >= -least }
        blocks
        |> Array.collect (fun block ->
            Mapping.requireFinite "The log density's curvature" block.Second.Data |> ignore
            if block.Among.Length = 1 then
                [| axis block block.Second.Data[0] [| 1.0 |] |]
            else
                let eigen = (Border.toMatrix block.Second).Evd Symmetricity.Symmetric
                Array.init block.Among.Length (fun k ->
                    axis block eigen.EigenValues[k].Real (eigen.EigenVectors.Column(k).ToArray())))

    /// W, with a row for each axis.
    let root (size: int) (axes: CurvatureAxis[]) : Mapping =
        SparseMapping(size, axes |> Array.map _.Indices, axes |> Array.map _.Row)

    /// The cost after some moves from z, less its value `centre` there.
    let private riseFrom (cost: float[] -> float) (z: float[]) (centre: float) (moves: (int * float) list) : float =
        let point = Array.copy z
        for i, move in moves do
            point[i] <- z[i] + move
        try
            cost point - centre
        with :? AssimilationException ->
            nan

    /// A cost −log p has no units, which gives each variable a width whatever its own unit or origin: the longest power
    /// of two over which the cost moves by less than a hundredth, and bends by less than the square of that.
    let widths (cost: float[] -> float) (z: float[]) : float[] =
        let centre = cost z
        let rise = riseFrom cost z centre
        let allowed = max 1e-2 (1e-4 * abs centre)
        let widthOf (i: int) =
            let fits (power: int) =
                let ahead, behind = rise [ i, Math.ScaleB(2.0, power) ], rise [ i, Math.ScaleB(-2.0, power) ]
                max (abs ahead) (abs behind) <= allowed && abs (ahead + behind) <= 1e-2 * allowed
            let rec bisect (low: int) (high: int) =
                let middle = (low + high) >>> 1
                if middle = low then low
                elif fits middle then bisect middle high
                else bisect low middle
            let own = if z[i] = 0.0 then 0 else Math.ILogB z[i]
            // From the least step that moves the variable, by long strides to one that is too long.
            let least = if z[i] = 0.0 then -200 else own - 52
            let rec climb (low: int) =
                if low < max own 0 + 100 && fits (low + 16) then climb (low + 16) else bisect low (low + 16)
            Math.ScaleB(1.0, climb least)
        Array.init z.Length widthOf

    /// The second derivatives of a cost at z, by differences of fourth order over those widths. If the cost is a sum
    /// over the variables, each is a block of its own.
    let ofCost (cost: float[] -> float) (z: float[]) (widths: float[]) : CurvatureBlock[] =
        let centre, size = cost z, z.Length
        let rise = riseFrom cost z centre
        let along (indices: int list) =
            let at (k: float) = rise (indices |> List.map (fun i -> i, k * widths[i]))
            let near, far = at 1.0 + at -1.0, at 2.0 + at -2.0
            // At a kink the bend grows with the step, not with its square. Laplace's density with that jump in its slope
            // has the precision jump²/8.
            let isKink = near > 1e-6 * (1.0 + 1e-2 * abs centre) && far > 1.5 * near && far < 3.0 * near
            if isKink then pown (far - near) 2 / 8.0 else (16.0 * near - far) / 12.0
        let own = Array.init size (List.singleton >> along)
        let moves =
            RootVariances.draw size 0
            |> Array.mapi (fun i u -> i, z[i] + Math.Tanh u * widths[i] - z[i])
            |> List.ofArray
        let apart = moves |> List.sumBy (List.singleton >> rise)
        if Roundoff.isNoise Roundoff.Computed (float size * (1.0 + abs centre)) (rise moves - apart) then
            Array.init size (fun i ->
                { Among = [| i |]
                  Widths = [| widths[i] |]
                  Second = Mat.ofColumn [| own[i] |] })
        else
            let second = Mat.ofDiagonal own
            for i in 0 .. size - 1 do
                for j in 0 .. i - 1 do
                    second[i, j] <- 0.5 * (along [ i; j ] - own[i] - own[j])
                    second[j, i] <- second[i, j]
            [| { Among = Array.init size id; Widths = widths; Second = second } |]
