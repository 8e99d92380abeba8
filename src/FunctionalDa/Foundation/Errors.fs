namespace FunctionalDa

open System

/// A numerical failure, or a failure in a user's model or operator. A caller's mistake is an ArgumentException instead.
[<Sealed>]
type AssimilationException
    internal (cause: string, cycle: Nullable<int64>, time: Nullable<float>, memberIndex: Nullable<int>, inner: exn) =
    inherit Exception(cause, inner)

    /// A failure with the given cause. Thrown from your own forecast or analysis, it gains its cycle and time.
    new(cause: string) = AssimilationException(cause, Nullable(), Nullable(), Nullable(), null)

    /// What went wrong, without the place.
    member _.Cause: string = cause

    /// The cycle that failed, counted from 0, if it happened in a run.
    member _.Cycle: Nullable<int64> = cycle

    /// The time that the failed cycle was heading for, if it happened in a run.
    member _.Time: Nullable<float> = time

    /// The member or particle that failed, counted from 0, if it was one.
    member _.Member: Nullable<int> = memberIndex

    /// The place and the cause.
    override _.Message: string =
        let place =
            [ if cycle.HasValue then
                  $"cycle {cycle.Value}"
              if time.HasValue then
                  $"time {Describe.time time.Value}"
              if memberIndex.HasValue then
                  $"member {memberIndex.Value}" ]
        if place.IsEmpty then cause else "At " + String.Join(", ", place) + ": " + cause

/// Whether an iteration reached its goal. At a limit, a solver returns its best point with the status that says so.
type Convergence =
    /// The tolerance was met, or the method does not iterate.
    | Converged = 0
    /// The limit on iterations came first.
    | IterationLimit = 1
    /// No step made progress, though the tolerance was not met.
    | Stalled = 2
    /// The iteration moved away from a solution.
    | Diverged = 3

/// Raises and locates AssimilationExceptions.
module internal Fail =
    let because (cause: string) : 'T = raise (AssimilationException cause)

    /// Any exception as an AssimilationException, which keeps a foreign one as its inner exception.
    let wrap (error: exn) : AssimilationException =
        match error with
        | :? AssimilationException as known -> known
        | _ ->
            let cause = $"A model, operator or callback threw {error.GetType().Name}: {error.Message}"
            AssimilationException(cause, Nullable(), Nullable(), Nullable(), error)

    let inMember (index: int) (error: exn) : AssimilationException =
        let known = wrap error
        AssimilationException(known.Cause, known.Cycle, known.Time, Nullable index, known.InnerException)

    let inCycle (cycle: int64) (time: float) (error: exn) : AssimilationException =
        let known = wrap error
        AssimilationException(known.Cause, Nullable cycle, Nullable time, known.Member, known.InnerException)

    /// Whether an exception is a failure of the work, not a request to stop or a lack of memory.
    let isFault (error: exn) : bool = not (error :? OperationCanceledException || error :? OutOfMemoryException)

    /// Runs a user's code, so that whatever it throws is not taken for a mistake in our own arguments.
    let inline guard ([<InlineIfLambda>] userCode: unit -> 'T) : 'T =
        try
            userCode ()
        with error when isFault error && not (error :? AssimilationException) ->
            raise (wrap error)

/// Guards on arguments. Each raises an ArgumentException that names the argument.
module internal Check =
    let refuse (name: string) (message: string) : 'T = raise (ArgumentException(message, name))

    let notNull (name: string) (value: obj) : unit = ArgumentNullException.ThrowIfNull(value, name)

    /// `what` names the source of the expected size, as in "the operator's outputs".
    let size (name: string) (actual: int) (what: string) (expected: int) : unit =
        if actual <> expected then
            refuse name $"The size of {name} is {actual}, but it must match {what}, {expected}."

    let atLeast (name: string) (least: int) (value: int) : unit =
        if value < least then
            refuse name $"{name} must be at least {least}, but is {value}."

    let finite (name: string) (value: float) : unit =
        if not (Double.IsFinite value) then
            refuse name $"{name} must be finite, but is {value}."

    let positive (name: string) (value: float) : unit =
        if not (value > 0.0 && Double.IsFinite value) then
            refuse name $"{name} must be positive and finite, but is {value}."

    let nonNegative (name: string) (value: float) : unit =
        if not (value >= 0.0 && Double.IsFinite value) then
            refuse name $"{name} must be finite and not negative, but is {value}."

    let between (name: string) (low: float) (high: float) (value: float) : unit =
        if not (value >= low && value <= high) then
            refuse name $"{name} must lie between {low} and {high}, but is {value}."

    let index (name: string) (size: int) (value: int) : unit =
        if value < 0 || value >= size then
            refuse name $"{name} holds the index {value}, but indices run from 0 to {size - 1}."

    let allFinite (name: string) (values: float[]) : unit =
        notNull name values
        for i in 0 .. values.Length - 1 do
            if not (Double.IsFinite values[i]) then
                refuse name $"{name} must be finite, but its element {i} is {values[i]}."
