namespace FunctionalDa

/// What came of running members that may fail.
[<NoEquality; NoComparison>]
type internal Survivors =
    {
        /// The places of those that ran.
        Places: int[]
        /// Their results, as columns.
        Results: Mat
        /// Why each of the others failed.
        Failures: AssimilationException[]
    }

module internal Survivors =
    /// Applies `run first members` to the members, which are numbered from `first`. A plain function may be slow, and
    /// gains nothing from company, so with `apart` each member runs alone and only once. Otherwise they run together,
    /// and in halves if one fails.
    let ofRuns (apart: bool) (run: int -> Mat -> Mat) (members: Mat) : Survivors =
        let rec attempt (first: int) (count: int) : (int * Result<Mat, AssimilationException>) list =
            try
                [ first,
                  Ok(run first (if count = members.Columns then members else Mat.columnRange first count members)) ]
            with :? AssimilationException as error when error.Member.HasValue ->
                if count = 1 then
                    [ first, Error(Fail.inMember first error) ]
                else
                    attempt first (count / 2) @ attempt (first + count / 2) (count - count / 2)
        let outcomes =
            if apart then
                Threads.init members.Columns (fun j -> (attempt j 1).Head)
            else
                List.toArray (attempt 0 members.Columns)
        let blocks =
            outcomes
            |> Array.choose (fun (first, outcome) ->
                outcome |> Result.toOption |> Option.map (fun block -> first, block))
        { Places = blocks |> Array.collect (fun (first, block) -> Array.init block.Columns ((+) first))
          Results =
            match blocks with
            | [||] -> Mat.zeros 0 0
            | [| _, all |] -> all
            | _ ->
                blocks
                |> Array.collect (fun (_, block) -> Array.init block.Columns (fun j -> Mat.column j block))
                |> Mat.ofColumns (snd blocks[0]).Rows
          Failures =
            outcomes
            |> Array.choose (function
                | _, Error error -> Some error
                | _ -> None) }

    /// Whether a model's members are best run apart over an interval.
    let areApart (model: Model) (interval: Interval) : bool =
        let parts = model.Parts interval
        parts.Count > 0 && model.Over(parts[0]).Mapping.IsPlain

    /// Ends a run that has too few members left, with the first failure's own message.
    let giveUp (need: string) (survivors: Survivors) : 'T =
        let first = survivors.Failures[0]
        let cause = $"{first.Cause} It ran for only {survivors.Places.Length} members, and {need}."
        raise (AssimilationException(cause, first.Cycle, first.Time, first.Member, first.InnerException))
