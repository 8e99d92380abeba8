namespace FunctionalDa

open System

/// Processes whose distribution does not change with time.
module internal Stationary =
    /// The coefficients of the autoregression with these partial autocorrelations, by Durbin and Levinson's recursion.
    /// It is stationary exactly when they all lie between −1 and 1.
    let coefficients (partials: float[]) : float[] =
        let extend (shorter: float[]) (last: float) =
            Array.append (Array.map2 (fun a mirrored -> a - last * mirrored) shorter (Array.rev shorter)) [| last |]
        Array.fold extend Array.empty partials

    /// Whether an autoregression is stationary: the same recursion, backward.
    let rec holdsFor (coefficients: float[]) : bool =
        match Array.tryLast coefficients with
        | None -> true
        | Some last ->
            let rest = coefficients[.. coefficients.Length - 2]
            abs last < 1.0
            && holdsFor (
                Array.map2 (fun a mirrored -> (a + last * mirrored) / (1.0 - last * last)) rest (Array.rev rest)
            )

    /// A stationary autoregression that has the coefficients `held`, where they are not NaN, if one is found. The
    /// coefficients are linear in each partial autocorrelation, so these are moved in turn to their least squares, from
    /// a first one of `lean`. Their limit widens only as needed, which keeps the result away from the region's edge.
    let complete (held: float[]) (lean: float) : float[] option =
        let places = Array.init held.Length id |> Array.filter (fun i -> not (Double.IsNaN held[i]))
        let miss (partials: float[]) = Array.map2 (-) (Vec.pick places (coefficients partials)) (Vec.pick places held)
        let move (limit: float) (partials: float[]) (k: int) =
            let atZero = miss (Array.updateAt k 0.0 partials)
            let slope = Array.map2 (-) (miss (Array.updateAt k 1.0 partials)) atZero
            let square = Vec.dot slope slope
            if square < 1e-20 then
                partials
            else
                Array.updateAt k (Math.Clamp(-(Vec.dot slope atZero) / square, -limit, limit)) partials
        let sweep (partials: float[]) (limit: float) = Seq.fold (move limit) partials (seq { 0 .. held.Length - 1 })
        [ 0.7; 0.9; 0.97; 0.99; 0.999; 0.9999 ]
        |> Seq.scan
            (fun partials limit -> List.replicate 30 limit |> List.fold sweep partials)
            (Array.init held.Length (fun k -> if k = 0 then lean else 0.0))
        |> Seq.map (coefficients >> Array.map2 (fun own found -> if Double.IsNaN own then found else own) held)
        |> Seq.tryFind holdsFor

    /// A root of the P for which P = T P Tᵀ + Q, with Q diagonal. Each round doubles the number of terms of Σ Tᵏ Q Tᵏᵀ.
    let root (transition: Mat) (variances: float[]) : Mat =
        let rec double (left: int) (power: Mat) (upper: Mat) =
            if Vec.maxAbs power.Data < 1e-9 then
                upper
            elif left = 0 then
                Fail.because "A stationary component is too near to a random walk to have a variance."
            else
                double
                    (left - 1)
                    (Mat.times power power)
                    (Orthogonal.triangularize (Mat.stack upper (Mat.times upper power)))
        double 60 (Mat.transpose transition) (Mat.ofDiagonal (Array.map sqrt variances))
