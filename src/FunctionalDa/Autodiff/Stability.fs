namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Numerics
open Microsoft.FSharp.NativeInterop

/// Equal Runge–Kutta steps. Evaluation k of the equations is stage k mod 4 of step k / 4.
[<Struct; NoEquality; NoComparison>]
type internal Steps(start: float, length: float, count: int) =
    member _.Start: float = start
    member _.Length: float = length
    member _.Count: int = count

    /// The last stage lies within the step by the rounding of its time, so a forcing that jumps at its end is not seen.
    member _.Time(step: int, stage: int) : float =
        let time = start + float step * length
        if stage = 0 then
            time
        elif stage = 3 then
            time + length - min (length / 4.0) (2.0 * Vec.Epsilon * max (abs start) (abs (time + length)))
        else
            time + length / 2.0

/// The right side of an ODE of `size` variables, each of which is `lanes` doubles: members, or derivatives.
[<AbstractClass>]
type internal Rates(size: int, lanes: int, steps: Steps) =
    member _.Size: int = size
    member _.Lanes: int = lanes
    member _.Steps: Steps = steps

    /// Writes the rates at x into `rate`, which holds zeros.
    abstract Evaluate: step: int * stage: int * x: nativeptr<float> * rate: nativeptr<float> -> unit

    /// The same, at a state that is not on the scheme's path.
    abstract Probe: step: int * stage: int * x: nativeptr<float> * rate: nativeptr<float> -> unit
    default this.Probe(step, stage, x, rate) = this.Evaluate(step, stage, x, rate)

/// One step that has been taken: the state before it, and the rates of its four stages, `Stride` apart.
[<Struct; NoEquality; NoComparison>]
type internal Taken =
    { Step: int
      Before: nativeptr<float>
      Slopes: nativeptr<float>
      Stride: int }

    member taken.Slope(stage: int, i: int) : float = NativePtr.get taken.Slopes (stage * taken.Stride + i)

    /// For linear equations with the Jacobian J, term p is element i of (h J)ᵖ times the first rate.
    member taken.Terms(i: int) : struct (float * float * float * float) =
        let k1, k2, k3, k4 = taken.Slope(0, i), taken.Slope(1, i), taken.Slope(2, i), taken.Slope(3, i)
        struct (k1, 2.0 * (k2 - k1), 4.0 * (k3 - k2), 4.0 * (k4 - 2.0 * k3 + k1))

/// h J at a stage of a step, by differences. Where the equations fail beside the path, its products are NaN.
[<Sealed>]
type internal StepJacobian(rates: Rates, taken: Taken, stage: int) =
    let length, h = rates.Size * rates.Lanes, rates.Steps.Length
    let buffer = ArrayPool<float>.Shared.Rent length

    /// target ← h J v, for a small v.
    member _.Times(v: float[], target: float[]) : unit =
        use x = fixed buffer
        use change = fixed v
        use rate = fixed target
        // The stage's very bits, so that an element which v does not reach gives exactly zero.
        Runs.Affine(taken.Slopes, 0.0, float stage * h / 2.0, 0.0, x, length)
        Runs.Mix(1.0, taken.Before, 1.0, x, x, length)
        Runs.Mix(1.0, change, 1.0, x, x, length)
        Runs.Clear(rate, length)
        try
            rates.Probe(taken.Step, stage, x, rate)
            Runs.Mix(-1.0, taken.Slopes +> stage * taken.Stride, 1.0, rate, rate, length)
            Runs.Affine(rate, 0.0, h, 0.0, rate, length)
        with error when Fail.isFault error ->
            Span(target).Fill nan

    interface IDisposable with
        member _.Dispose() = ArrayPool<float>.Shared.Return buffer

/// Decides whether a step was unstable. ExplicitScheme names the elements whose rates grow from stage to stage, each judged
/// by itself so that units do not matter. That also happens by chance, and at a jump in the forcing, so it is only a
/// suspicion: the verdict comes from an eigenvalue z of h J that the scheme amplifies, and the equations do not.
module internal Stability =
    /// No z of the left half plane within this radius is unstable.
    [<Literal>]
    let Radius = 2.6

    /// A few suspects among many variables are nearly always chance, so they are probed only once in this many steps.
    [<Literal>]
    let Audit = 16

    /// The first of the steps that is audited. They are counted from time 0, so that short forecasts have their turn.
    let firstAudit (steps: Steps) : int =
        int (~~~(int64 (Math.Round(steps.Start / steps.Length))) &&& int64 (Audit - 1))

    /// Whether a step is audited: in its turn, or as the last of a long run.
    let inline isAudited (first: int) (count: int) (step: int) : bool =
        step &&& (Audit - 1) = first || step = count - 1 && count >= 8

    let private amplifies (z: Complex) : bool =
        let factor = 1.0 + z * (1.0 + z * (0.5 + z * (1.0 / 6.0 + z / 24.0)))
        factor.Magnitude > 1.01 * max 1.0 (exp z.Real)

    /// The leading eigenvalues that explain the last iterates vₖ of a power iteration, or none. The iterates have
    /// length 1: growth[k] is what vₖ₊₁ was divided by, next[k] is vₖ · vₖ₊₁, and second[k] is vₖ · vₖ₊₂.
    let private leading (growth: float[]) (next: float[]) (second: float[]) : Complex list =
        let window = [| growth.Length - 9 .. growth.Length - 2 |]
        let mean (term: int -> float) = Array.averageBy term window
        let along = mean (fun k -> growth[k] * next[k])
        let square = mean (fun k -> growth[k] ** 2.0)
        if along * along > 0.999 * square then
            [ Complex(along, 0.0) ]
        else
            // The least-squares fit of Z² v = p Z v + q v.
            let onFirst = mean (fun k -> growth[k] ** 2.0 * growth[k + 1] * next[k + 1])
            let onStart = mean (fun k -> growth[k] * growth[k + 1] * second[k])
            let p = (onFirst - along * onStart) / (square - along * along)
            let q = onStart - p * along
            let half = Complex.Sqrt(Complex(p * p / 4.0 + q, 0.0))
            let rate = exp (Array.averageBy log growth[2..])
            if p * onFirst + q * onStart > 0.96 * mean (fun k -> (growth[k] * growth[k + 1]) ** 2.0) then
                [ p / 2.0 + half; p / 2.0 - half ] |> List.filter (fun z -> z.Magnitude < 1.3 * rate)
            else
                []

    /// An unstable eigenvalue, by a power iteration from the suspects of one lane, moved by about their `reach`.
    let private unstableMode (jacobian: StepJacobian) (rates: Rates) (suspects: int[]) (reach: float[]) =
        let n, lanes, iterations = rates.Size, rates.Lanes, 32
        let lane = suspects[0] % lanes
        let moved, image = Array.zeroCreate (n * lanes), Array.zeroCreate (n * lanes)
        let times (scale: float) (v: float[]) : float[] =
            for i in 0 .. n - 1 do
                moved[i * lanes + lane] <- scale * v[i]
            jacobian.Times(moved, image)
            Array.init n (fun i -> image[i * lanes + lane] / scale)
        let most = Vec.maxAbs (Vec.pick suspects reach)
        let growth, next, second = Array.zeroCreate iterations, Array.zeroCreate iterations, Array.zeroCreate iterations
        // `lead` is the logarithm of the growth so far, over that of an eigenvalue at the radius.
        let rec iterate (k: int) (previous: float[]) (v: float[]) (scale: float) (lead: float) : Complex option =
            let w = times scale v
            growth[k] <- Vec.norm w
            next[k] <- Vec.dot v w / growth[k]
            second[max 0 (k - 1)] <- Vec.dot previous w / growth[k]
            let further = lead + log (growth[k] / Radius)
            if not (Double.IsFinite further) || max lead further < -1.2 then
                None
            elif k + 1 < iterations then
                let own = suspects |> Array.fold (fun top i -> max top (abs w[i / lanes])) 0.0
                iterate (k + 1) v (Vec.scale (1.0 / growth[k]) w) (growth[k] * min (most / own) (scale / 2.0)) further
            // A jump, a root's infinite slope and rounding noise all change with the size of the difference.
            elif Vec.norm (Vec.sub (times (scale / 4.0) v) w) < 0.1 * growth[k] then
                leading growth next second |> List.tryFind amplifies
            else
                None
        let start = Array.zeroCreate n
        suspects |> Array.iter (fun i -> start[i / lanes] <- reach[i] / most)
        iterate 0 start (Vec.scale (1.0 / Vec.norm start) start) (most * Vec.norm start) 0.0

    let private refuse (rates: Rates) (step: int) (element: int) (z: Complex) : unit =
        let h = rates.Steps.Length
        let scale = h / z.Magnitude
        Fail.because (
            $"The model's step of {h:G6} is unstable at time {Describe.time (rates.Steps.Time(step, 0))}: "
            + $"element {Ambient.variable rates.Size element} changes on a time scale of {scale:G3}, which an explicit step of that length "
            + $"amplifies. Give Model.Ode a step of {2.0 * scale:G2} or less, or use Model.StiffOde, "
            + "which is stable at any step."
        )

    /// Moves the suspects of all lanes at once, and keeps those to which the move comes back enlarged. Round 0 gives up
    /// after one evaluation if it can, and round 2 is free of those that were only pushed by a neighbour.
    let rec private probe (rates: Rates) (taken: Taken) (stage: int) (suspects: int[]) (round: int) : unit =
        let length, h, pool = rates.Size * rates.Lanes, rates.Steps.Length, ArrayPool<float>.Shared
        let reach, once, twice = pool.Rent length, pool.Rent length, pool.Rent length
        use jacobian = new StepJacobian(rates, taken, stage)
        Array.Clear(reach, 0, length)
        for i in suspects do
            let struct (_, _, second, third) = taken.Terms i
            let lead = if abs third > Radius * abs second then -third / Radius else second
            let size = abs (NativePtr.get taken.Before i + float stage * h / 2.0 * taken.Slope(0, i))
            let wanted = if Double.IsFinite lead then 1e-7 * h * abs lead else infinity
            let most = if size > 0.0 then 1e-5 * size else 1e-7 * h * abs (taken.Slope(0, i) + taken.Slope(stage, i))
            reach[i] <- Math.CopySign(max (min wanted most) (max (1e-12 * size) 1e-280), lead)
        jacobian.Times(reach, once)
        if round > 0 || suspects |> Array.exists (fun i -> abs once[i] > 1.4 * abs reach[i]) then
            jacobian.Times(once, twice)
            let gain (own: int[]) : float =
                let largest (values: float[]) = own |> Array.fold (fun most i -> max most (abs values[i])) 0.0
                max (largest once / largest reach) (sqrt (largest twice / largest reach))
            let kept = suspects |> Array.filter (fun i -> gain [| i |] > 1.4)
            if round < 2 && kept.Length > 0 && kept.Length < suspects.Length then
                probe rates taken stage kept 2
            else
                for _, own in kept |> Array.groupBy (fun i -> i % rates.Lanes) do
                    if own.Length <= 2 || gain own > 2.0 then
                        let element = (own |> Array.maxBy (fun i -> gain [| i |])) / rates.Lanes
                        unstableMode jacobian rates own reach |> Option.iter (refuse rates taken.Step element)
        for buffer in [| reach; once; twice |] do
            pool.Return buffer

    /// Raises the error if elements stand still only because their stages cancel. The equations may be mild at such a
    /// false equilibrium: the true one, which the step cannot hold, lies between its first two stages.
    let reviewStalled (rates: Rates) (taken: Taken) (stalled: int[]) : unit =
        for stage in 0..1 do
            probe rates taken stage stalled 1

    /// Raises the error if the step was unstable. `flagged` holds the elements whose rates grew.
    let review (rates: Rates) (taken: Taken) (flagged: Span<int>) : unit =
        let n, steps = rates.Size, rates.Steps
        let tally = Span<int>(NativePtr.toVoidPtr (NativePtr.stackalloc<int> 32), 32)
        tally.Clear()
        // The more variables, the faster or the more regular a growth must be, not to be chance.
        let violent = Radius * float (1 <<< (BitOperations.Log2(uint32 n) + 3) / 6)
        let strict = min 1.0 (1e3 / float n)
        let quorum = if n <= 8 then 1 else 2 + n / 8
        let mutable count, clear, severe = 0, false, false
        for k in 0 .. flagged.Length - 1 do
            let i, later = flagged[k], flagged[min (k + 4) (flagged.Length - 1)]
            for stage in 0..3 do
                Runs.Prefetch(taken.Slopes +> (stage * taken.Stride + later), 1)
            Runs.Prefetch(taken.Before +> later, 1)
            let struct (a, b, c, d) = taken.Terms i
            // Terms that keep their sign are growth, or a front that arrives.
            let steady = a >= 0.0 && b >= 0.0 && c >= 0.0 || a <= 0.0 && b <= 0.0 && c <= 0.0
            if Double.IsFinite a && Double.IsFinite(NativePtr.get taken.Before i) && not (steady && n > 8) then
                flagged[count] <- i
                count <- count + 1
                let lane = i &&& (rates.Lanes - 1)
                tally[lane] <- tally[lane] + 1
                let least = violent * max (abs c) (violent * max (abs b) (violent * abs a))
                let z = d / c
                // One mode alone: a real one, or one near the imaginary axis.
                let decaying = z < -2.7 && abs (z * b - c) < 0.03 * strict * abs c && abs (z * a - b) < 0.3 * abs b
                let swinging = c / a < -7.5 && abs (z * a - b) < strict * min 0.3 (30.0 / float n) * abs b
                severe <- severe || a <> 0.0 && not (abs d <= least)
                clear <- clear || decaying || swinging || tally[lane] >= quorum
        if count > 0 && (clear || severe || isAudited (firstAudit steps) steps.Count taken.Step) then
            let suspects = flagged.Slice(0, count).ToArray()
            probe rates taken 0 suspects (if clear || severe then 1 else 0)
            // Equations may stiffen within the step, as a reaction does once its first product exists.
            if severe then
                probe rates taken 1 suspects 1
