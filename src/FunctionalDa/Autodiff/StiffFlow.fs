namespace FunctionalDa

open System

/// Where a run of implicit steps ended, how far each element strayed from its start, and each step's start and length.
[<NoEquality; NoComparison>]
type internal StiffRun = { Last: Mat; Spans: float[]; Mesh: (float * float)[] }

/// Chooses implicit steps from `start` for `duration`. Each element is judged by how far it moves in that time, or by its
/// own size where that is less, so neither units nor origins matter. A rough run first finds how far that is.
[<Sealed>]
type internal StiffControl(field: float -> Mapping, start: float, duration: float, tolerance: float) =
    [<Literal>]
    let MostAttempts = 200_000

    /// For each element, the error of a step that rounding explains: its own, and that of the terms of its rate.
    let rounding (point: StiffPoint) : float -> float[] =
        let sizes, isDifferenced = Mat.magnitudes point.Values, (field start).IsDifferenced
        let terms = Mat.times (Mat.magnitudes point.Jacobian) sizes
        fun h ->
            let each i j =
                let share = if j > 0 && isDifferenced then 1e-10 else 2048.0 * Vec.Epsilon
                1e-290 + share * (sizes[i, j] + h * terms[i, j] / (1.0 + h * abs point.Jacobian[i, i]))
            (Mat.init sizes.Rows sizes.Columns each).Data

    let giveUp (elapsed: float) (h: float) (failure: AssimilationException option) : unit =
        let cause =
            match failure with
            | Some error when not (isNull error.InnerException) -> error.Cause
            | _ ->
                "The solution may grow without bound there, or the equations switch back and forth, or be noisy."
                + (failure |> Option.fold (fun _ error -> " " + error.Cause) "")
        let text =
            $"The stiff stepper cannot get past time {Describe.time (start + elapsed)}, with steps of {h:G3}. {cause}"
        let inner = failure |> Option.map _.InnerException |> Option.toObj
        raise (AssimilationException(text, Nullable(), Nullable(), Nullable(), inner))

    /// A run that expects the elements to move by `expected`; without that, a rough one.
    let run (share: float) (expected: float[] option) (origin: StiffPoint) : StiffRun =
        let first, width = origin.Values.Data, origin.Values.Columns
        let spans, mesh = Array.zeroCreate<float> first.Length, ResizeArray()
        let mutable point, elapsed, attempts, failure = origin, 0.0, 0, None
        let mutable h, growth, noise = (if expected.IsSome then duration else 1e-4 * duration), 5.0, rounding origin
        while elapsed < duration do
            Ambient.cancellation.Value.ThrowIfCancellationRequested()
            attempts <- attempts + 1
            if attempts > MostAttempts || elapsed + h = elapsed || h < 1e-100 * duration then
                giveUp elapsed h failure
            let isLast = elapsed + 1.01 * h >= duration
            let length = if isLast then duration - elapsed else h
            let before, least = point.Values.Data, noise length
            let allowed (k: int) (value: float) : float =
                let span = max spans[k] (abs (value - first[k]))
                let size = max (abs value) (abs before[k])
                match expected with
                | None -> least[k] + share * (size + 1e-3 * span)
                | Some known ->
                    let whole = max span known[k]
                    least[k] + share * min whole (size + 1e-3 * whole)
            let excess (next: StiffPoint, error: Mat) : float =
                let mutable worst = 0.0
                for k in 0 .. first.Length - 1 do
                    let value = next.Values.Data[k]
                    // What is still rising from nothing has no size yet by which to judge it.
                    if not (expected.IsNone && abs value > 2.0 * (spans[k] + abs first[k]) && abs value < infinity) then
                        worst <- max worst (abs error.Data[k] / allowed k value)
                if Double.IsNaN worst then infinity else worst
            let mutable ratio = infinity
            try
                match ImplicitScheme.step field (fun i -> allowed (i * width)) (start + elapsed, length) point with
                | Some(next, error) ->
                    ratio <- excess (next, error)
                    failure <- None
                    if ratio <= 1.0 then
                        if not isLast then
                            point <- ImplicitScheme.settled (field (start + (elapsed + length))) next
                            noise <- rounding point
                        else
                            point <- next
                        mesh.Add((start + elapsed, length))
                        elapsed <- if isLast then duration else elapsed + length
                        next.Values.Data |> Array.iteri (fun k v -> spans[k] <- max spans[k] (abs (v - first[k])))
                | None -> ()
            with :? AssimilationException as error ->
                // A trial may leave the equations' domain, though the solution does not.
                ratio <- infinity
                failure <- Some error
            h <- length * Math.Clamp(0.9 * ratio ** -0.25, 0.2, growth)
            growth <- if ratio <= 1.0 then 5.0 else 1.0
        { Last = point.Values; Spans = spans; Mesh = mesh.ToArray() }

    /// Advances a state in the first column, and its tangents in any others, all within the tolerance.
    member _.Solve(values: Mat) : StiffRun =
        let origin = ImplicitScheme.start (field start) values
        let rec refine (expected: float[]) (left: int) : StiffRun =
            let found = run tolerance (Some expected) origin
            let wasFair (k: int) = expected[k] <= 8.0 * found.Spans[k] + 1e-9 * abs values.Data[k]
            if left = 0 || Seq.forall wasFair (seq { 0 .. expected.Length - 1 }) then
                found
            else
                refine found.Spans (left - 1)
        let rough =
            try
                run 1e-3 None origin
            with :? AssimilationException ->
                // Its own error may have led it astray.
                run tolerance None origin
        refine rough.Spans 3

    /// Takes another run's steps from a state near its own, which is a smooth function of that state.
    member _.Retrace(other: StiffRun, x: float[]) : float[] =
        let advance (point: StiffPoint) (time: float, h: float) : StiffPoint =
            let least = rounding point h
            let allowed (i: int) (value: float) = least[i] + 1e-11 * (other.Spans[i * other.Last.Columns] + abs value)
            match ImplicitScheme.step field allowed (time, h) point with
            | Some(next, _) -> ImplicitScheme.settled (field (time + h)) next
            | None -> Fail.because "The stiff stepper's second derivatives cannot be found at this state."
        (Array.fold advance (ImplicitScheme.start (field start) (Mat.ofColumn x)) other.Mesh).Values.Data

/// The flow of stiff equations. Its Jacobian is integrated with the state, under error control of its own: at rest, the
/// state alone would allow steps far too long for a disturbance. Tangent and adjoint are products with that one matrix.
[<Sealed>]
type internal StiffMapping(size: int, field: float -> Mapping, start: float, duration: float, tolerance: float) =
    inherit Mapping(size, size)
    let control = StiffControl(field, start, duration, tolerance)

    /// A minimizer asks about one state many times. A race only repeats the work.
    let remembering (values: float[] -> Mat) : float[] -> StiffRun =
        let last: (float[] * StiffRun) option ref = ref None
        fun x ->
            match last.Value with
            | Some(known, run) when known = x -> run
            | _ ->
                // The steps are too short to share among threads.
                let run = Threads.limit 1 (fun () -> control.Solve(values x))
                last.Value <- Some(Array.copy x, run)
                run

    let alone = remembering Mat.ofColumn
    let withTangents = remembering (fun x -> Mat.beside (Mat.ofColumn x) (Mat.identity size))

    override _.IsPlain = true
    override _.Apply(x) = Array.copy (alone x).Last.Data
    override _.Jacobian(x) = Mat.columnRange 1 size (withTangents x).Last
    override this.Tangent(x, directions) = Mat.times (this.Jacobian x) directions

    override _.Curvature(x, first, second) =
        let run = withTangents x
        Differences.curvature null (fun near -> control.Retrace(run, near)) x first second
