namespace FunctionalDa

open System

/// One term of a series.
[<RequireQualifiedAccess>]
type internal Component =
    | Noise
    | Level
    | Trend
    | Velocity
    | Seasonal of period: int
    | Harmonics of period: float * count: int
    | Cycle of shortest: float * longest: float
    | Arma of p: int * q: int
    | Regression of name: string

/// What a component's parameter is.
[<RequireQualifiedAccess>]
type internal Role =
    /// Over a time Δt it adds about Δt to this power times itself to the variance of the series.
    | Variance of power: int
    | Period of shortest: float * longest: float
    | Damping
    | Ar
    | Ma

/// The equations of each component. `values` are its parameters, and `mark` tells a second one of a kind: "", "2", "3".
module internal Component =
    /// Components of one family share their names.
    let family (part: Component) : string =
        match part with
        | Component.Noise -> "noise"
        | Component.Level
        | Component.Trend
        | Component.Velocity -> "level"
        | Component.Seasonal _
        | Component.Harmonics _ -> "seasonal"
        | Component.Cycle _ -> "cycle"
        | Component.Arma _ -> "arma"
        | Component.Regression name -> $"regression on '{name}'"

    /// What the results call it, and then its rate of change if it has one.
    let outputs (mark: string) (part: Component) : string[] =
        match part with
        | Component.Noise -> [||]
        | Component.Trend -> [| "level"; "slope" |]
        | Component.Velocity -> [| "position"; "velocity" |]
        | Component.Arma(_, 0) -> [| "ar" + mark |]
        | Component.Regression name -> [| name + "_coefficient" |]
        | _ -> [| family part + mark |]

    /// A harmonic of period 2 has no sine: it only changes sign.
    let private alternates (period: float) (count: int) : bool = float (2 * count) = period

    let states (mark: string) (part: Component) : string[] =
        let lagged (name: string) (count: int) = Array.init count (fun k -> if k = 0 then name else $"{name}-lag{k}")
        match part with
        | Component.Seasonal period -> lagged ("seasonal" + mark) (period - 1)
        | Component.Harmonics(period, count) ->
            let wave (k: int) = "seasonal" + mark + (if k % 2 = 0 then "-cos" else "-sin") + string (k / 2 + 1)
            Array.init (2 * count - (if alternates period count then 1 else 0)) wave
        | Component.Cycle _ -> [| "cycle" + mark; $"cycle{mark}-partner" |]
        | Component.Arma(p, q) -> lagged ("ar" + mark) (max p (q + 1))
        | _ -> outputs mark part

    let parameters (mark: string) (part: Component) : (string * Role)[] =
        let variance (name: string) (power: int) = name + "-variance", Role.Variance power
        match part with
        | Component.Noise -> [| variance "observation" 0 |]
        | Component.Level -> [| variance "level" 1 |]
        | Component.Trend -> [| variance "level" 1; variance "slope" 3 |]
        | Component.Velocity -> [| variance "acceleration" 3 |]
        | Component.Seasonal _
        | Component.Harmonics _ -> [| variance ("seasonal" + mark) 1 |]
        | Component.Cycle(shortest, longest) ->
            [| variance ("cycle" + mark) 0
               $"cycle{mark}-period", Role.Period(shortest, longest)
               $"cycle{mark}-damping", Role.Damping |]
        | Component.Arma(p, q) ->
            [| yield variance (Array.head (outputs mark part)) 0
               for k in 1..p -> $"ar{mark}-lag{k}", Role.Ar
               for k in 1..q -> $"ma{mark}-lag{k}", Role.Ma |]
        | Component.Regression _ -> [||]

    /// Whether it starts from its own long-run distribution. The others start diffuse.
    let isStationary (part: Component) : bool = part.IsCycle || part.IsArma

    /// Whether it is defined only for whole steps of 1.
    let isStepped (part: Component) : bool =
        match part with
        | Component.Harmonics(period, count) -> alternates period count
        | _ -> part.IsSeasonal || isStationary part

    /// Writes its blocks of the transition T and the noise Q over a time `dt`, from row and column `at`.
    let write (part: Component) (values: float[]) (dt: float) (at: int) (t: Mat) (q: Mat) : unit =
        let inline lagsOf (size: int) =
            q[at, at] <- values[0]
            for k in at + 1 .. at + size - 1 do
                t[k, k - 1] <- 1.0
        match part with
        | Component.Noise -> ()
        | Component.Regression _ -> t[at, at] <- 1.0
        | Component.Level ->
            t[at, at] <- 1.0
            q[at, at] <- values[0] * dt
        | Component.Trend
        | Component.Velocity ->
            t[at, at] <- 1.0
            t[at, at + 1] <- dt
            t[at + 1, at + 1] <- 1.0
            q[at + 1, at + 1] <- Array.last values * dt
            q[at, at] <- if part.IsTrend then values[0] * dt else values[0] * dt * dt * dt / 3.0
            q[at, at + 1] <- if part.IsTrend then 0.0 else values[0] * dt * dt / 2.0
            q[at + 1, at] <- q[at, at + 1]
        | Component.Seasonal period ->
            lagsOf (period - 1)
            t.Data.AsSpan(at * t.Columns + at, period - 1).Fill -1.0
        | Component.Harmonics(period, count) ->
            let last = at + 2 * count - (if alternates period count then 2 else 1)
            for k in at..last do
                t[k, k] <- if k = last && alternates period count then -1.0 else 1.0
                q[k, k] <- values[0] * dt
        | Component.Cycle _ ->
            let struct (sine, cosine) = Double.SinCosPi(2.0 / values[1])
            for k in 0..1 do
                t[at + k, at + k] <- values[2] * cosine
                t[at + k, at + 1 - k] <- values[2] * (if k = 0 then sine else -sine)
                q[at + k, at + k] <- values[0]
        | Component.Arma(p, order) ->
            lagsOf (max p (order + 1))
            Array.blit values 1 t.Data (at * t.Columns + at) p

    /// Writes how it shows in the series at a time, from place `at`. The states of a harmonic are the amplitudes of its
    /// cosine and sine. Those of an ARMA are the latest values of its autoregression, of which it is a moving average.
    let load (part: Component) (values: float[]) (time: float) (at: int) (row: float[]) : unit =
        match part with
        | Component.Noise -> ()
        | Component.Harmonics(period, count) ->
            for j in 1..count do
                if j = count && alternates period count then
                    row[at + 2 * j - 2] <- 1.0
                else
                    let struct (sine, cosine) = Double.SinCosPi(2.0 * (float j * (time % period) % period) / period)
                    row[at + 2 * j - 2] <- cosine
                    row[at + 2 * j - 1] <- sine
        | Component.Arma(p, q) ->
            row[at] <- 1.0
            Array.blit values (1 + p) row (at + 1) q
        | _ -> row[at] <- 1.0

/// A component in a sum, with the places of its first state and its first parameter.
[<NoEquality; NoComparison>]
type internal Placed =
    { Part: Component
      Outputs: string[]
      States: string[]
      Parameters: (string * Role)[]
      FirstState: int
      FirstParameter: int }

    /// Its own among the parameters of the sum.
    member this.Own(values: float[]) : float[] = Array.sub values this.FirstParameter this.Parameters.Length

/// Components side by side in one state. `inSteps` asks for whole steps, even if no component needs them.
[<Sealed>]
type internal Sum(parts: Component[], inSteps: bool) =
    let placed =
        let place (states: int, parameters: int) (index: int, part: Component) =
            let earlier =
                parts[.. index - 1] |> Array.filter (fun other -> Component.family other = Component.family part)
            if earlier.Length > 0 && (part.IsNoise || part.IsRegression || Component.family part = "level") then
                Check.refuse
                    "right"
                    $"A series has only one {Component.family part}, but both terms of this sum have it."
            let mark = if earlier.Length = 0 then "" else string (earlier.Length + 1)
            let own =
                { Part = part
                  Outputs = Component.outputs mark part
                  States = Component.states mark part
                  Parameters = Component.parameters mark part
                  FirstState = states
                  FirstParameter = parameters }
            own, (states + own.States.Length, parameters + own.Parameters.Length)
        Array.indexed parts |> Array.mapFold place (0, 0) |> fst

    let size = placed |> Array.sumBy _.States.Length

    member _.Parts: Component[] = parts
    member _.Placed: Placed[] = placed
    member _.Size: int = size
    member val Parameters: (string * Role)[] = placed |> Array.collect _.Parameters
    member val IsStepped: bool = inSteps || Array.exists Component.isStepped parts

    /// The name and the state of each regression.
    member val Regressors: (string * int)[] =
        [| for own in placed do
               match own.Part with
               | Component.Regression name -> name, own.FirstState
               | _ -> () |]

    member val DiffuseStates: int[] =
        [| for own in placed do
               if not (Component.isStationary own.Part) then
                   yield! seq { own.FirstState .. own.FirstState + own.States.Length - 1 } |]

    member _.NoiseVariance(values: float[]) : float =
        placed |> Array.sumBy (fun own -> if own.Part.IsNoise then values[own.FirstParameter] else 0.0)

    /// Fills T and Q, which must be zero wherever no component writes.
    member _.Write(values: float[], dt: float, t: Mat, q: Mat) : unit =
        for own in placed do
            Component.write own.Part (own.Own values) dt own.FirstState t q

    /// The row of the observation operator at a time, with 1 for each regressor.
    member _.Loadings(values: float[], time: float) : float[] =
        let row = Array.zeroCreate size
        for own in placed do
            Component.load own.Part (own.Own values) time own.FirstState row
        row

    /// A root of the covariance at the start, without its diffuse part.
    member _.StartRoot(values: float[]) : Mat =
        let root = Mat.zeros size size
        for own in placed |> Array.filter (_.Part >> Component.isStationary) do
            let n, mine = own.States.Length, own.Own values
            match own.Part with
            | Component.Arma(p, _) when not (Stationary.holdsFor mine[1..p]) ->
                Check.refuse "value" $"The autoregression {Describe.values mine[1..p]} is not stationary."
            | _ -> ()
            let t, q = Mat.zeros n n, Mat.zeros n n
            Component.write own.Part mine 1.0 0 t q
            let block = Stationary.root t (Mat.diagonal q)
            for i in 0 .. n - 1 do
                block.Row(i).CopyTo(root.WritableRow(own.FirstState + i).Slice own.FirstState)
        root
