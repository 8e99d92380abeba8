namespace FunctionalDa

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
