namespace FunctionalDa

open System

/// Reddy's model of a species that a sphere expels and that diffuses, in η = (r / R)³, with Pe = Sc·Re.
///
///     ∂f/∂t + β ∂f/∂η = α ∂²f/∂η²,   α = 9 η^(4/3) / Pe,   β = 3 (1 − 4 η^(1/3) / Pe)
///     ∂f/∂η = s Pe (f − 1) / 3 at η = 1,   f = 0 at the last point
///
/// The source strength s is 1 in the paper. Steps are Crank–Nicolson with central differences. The boundary at the
/// source is one-sided and at the new time, since a ghost point is unstable on coarse grids.
module SphericalDiffusion =
    let private checkGrid (grid: float[]) : unit =
        Check.allFinite "grid" grid
        Check.atLeast "grid.Length" 3 grid.Length
        if grid[0] <> 1.0 then
            Check.refuse "grid" $"The grid must start at the source, η = 1, but starts at {grid[0]}."
        for i in 1 .. grid.Length - 1 do
            if grid[i] <= grid[i - 1] then
                Check.refuse "grid" $"The grid must ascend, but point {i} is {grid[i]}, after {grid[i - 1]}."

    /// One step. A variable beyond the grid's is log s. The Thomas algorithm runs inward from the far end, to
    /// fᵢ′ = gᵢ + eᵢ fᵢ₋₁′, so that only its last division depends on s and the rest is factored once.
    let private crankNicolson (peclet: float) (step: float) (grid: float[]) : IFunction =
        checkGrid grid
        Check.positive "peclet" peclet
        Check.positive "step" step
        let n = grid.Length
        let below, above = Array.zeroCreate<float> n, Array.zeroCreate<float> n
        let pivot, carry = Array.zeroCreate<float> n, Array.zeroCreate<float> n
        for i in n - 2 .. -1 .. 1 do
            let alpha = 9.0 / peclet * grid[i] ** (4.0 / 3.0)
            let beta = 3.0 * (1.0 - 4.0 / peclet * Math.Cbrt grid[i])
            let left, right = grid[i] - grid[i - 1], grid[i + 1] - grid[i]
            below[i] <- 0.5 * step * (2.0 * alpha + beta * right) / (left * (left + right))
            above[i] <- 0.5 * step * (2.0 * alpha - beta * left) / (right * (left + right))
            pivot[i] <- 1.0 / (1.0 + below[i] + above[i] - above[i] * carry[i + 1])
            carry[i] <- below[i] * pivot[i]
        let emission = peclet * (grid[1] - grid[0]) / 3.0
        { new IFunction with
            member _.Eval(f, next) =
                next[n - 1] <- 0.0 * f[n - 1]
                for i = n - 2 downto 1 do
                    let explicit = f[i] + below[i] * (f[i - 1] - f[i]) + above[i] * (f[i + 1] - f[i])
                    next[i] <- pivot[i] * (explicit + above[i] * next[i + 1])
                if f.Length = n then
                    next[0] <- (next[1] + emission) / (1.0 + emission - carry[1])
                else
                    let emitted = emission * exp f[n]
                    next[0] <- (next[1] + emitted) / (emitted + (1.0 - carry[1]))
                    next[n] <- f[n]
                for i in 1 .. n - 2 do
                    next[i] <- next[i] + carry[i] * next[i - 1] }

    /// The model of f on an ascending grid of η that starts at 1, evenly spaced or not. It is linear, so the Kalman
    /// filter can run it.
    let model (peclet: float) (step: float) (grid: float[]) : Model =
        let advance = crankNicolson peclet step grid
        let mapping =
            { new GenericMapping(grid.Length, grid.Length, advance, 12.0 * float grid.Length) with
                member _.IsLinear = true
                member this.ApplyColumns(members) =
                    if members.Columns = 1 then Mat.ofColumn (this.Apply members.Data) else base.ApplyColumns members
                member this.Curvature(_, first, _) = Mat.zeros this.Outputs first.Columns }
        Model.Discrete(step, Operator mapping)

    /// The model whose state is f followed by the logarithm of the source strength, which stays constant.
    let modelWithSource (peclet: float) (step: float) (grid: float[]) : Model =
        let advance = crankNicolson peclet step grid
        Model.Discrete(step, Operator.FromFunction(grid.Length + 1, grid.Length + 1, advance))

    /// Reads f at the given values of η, by linear interpolation.
    let sensors (positions: float[]) (grid: float[]) : Operator =
        checkGrid grid
        Check.notNull "positions" positions
        let between (position: float) =
            Check.between "positions" grid[0] (Array.last grid) position
            let right = max 1 (Array.findIndex (fun point -> point >= position) grid)
            let share = (position - grid[right - 1]) / (grid[right] - grid[right - 1])
            [| right - 1; right |], [| 1.0 - share; share |]
        let indices, weights = positions |> Array.map between |> Array.unzip
        Operator.Sparse(grid.Length, indices, weights)

    /// The exact steady state on the grid: f = 1 − exp(−Pe (η^(−1/3) − L^(−1/3))), where L is its last point.
    let steadyState (peclet: float) (grid: float[]) : float[] =
        checkGrid grid
        Check.positive "peclet" peclet
        grid
        |> Array.map (fun eta -> 1.0 - exp (-peclet * (1.0 / Math.Cbrt eta - 1.0 / Math.Cbrt(Array.last grid))))
