namespace FunctionalDa.IO

open System
open System.Collections.Generic

/// Refuses, by name, a member that does not belong with the others.
module internal Agreement =
    /// `agreed` holds the surfaces of this member that are known to agree. `clock` is the dimension of time.
    let checkField
        (label: string, firstLabel: string)
        (clock: string)
        (agreed: HashSet<Surface>)
        (expected: Field)
        (found: Field)
        : unit =
        let differs (what: string) = Refuse.file label $"{what} from that in {firstLabel}. Members share one grid."
        let shape (field: Field) = String.Join(" x ", [ for axis in field.Axes -> $"{axis.Length} ({axis.Name})" ])
        let checkUnits (name: string) (own: string) (first: string) =
            if not (Units.agree own first) then
                Refuse.file
                    label
                    $"'{name}' is in {Refuse.quote own}, but in {Refuse.quote first} in {firstLabel}. Convert it."
        if shape found <> shape expected then
            Refuse.file
                label
                $"'{found.Name}' is {shape found}, but {shape expected} in {firstLabel}. Members share one grid."
        checkUnits found.Name found.Units expected.Units
        let scales (field: Field) =
            [| for level in Option.toArray field.Level do
                   if level.Over.Length < 2 then
                       level.Scale |]
        for axis, other in Seq.append (Seq.zip expected.Axes found.Axes) (Seq.zip (scales expected) (scales found)) do
            // A dimension of one point that is no place may number the member.
            let isPlace = List.contains axis.Traits.Direction [ Direction.X; Direction.Y; Direction.Z ]
            if axis.Name <> clock && (axis.Length > 1 || isPlace) then
                if axis.Kind = Plain then
                    checkUnits axis.Name other.Traits.Units axis.Traits.Units
                if not (axis.Agrees other) then
                    differs $"the coordinate '{axis.Name}' differs"
        match expected.Footprint, found.Footprint with
        | Some first, Some own when
            not first.IsNominal && agreed.Add own.Surface && not (first.Surface.Agrees own.Surface)
            ->
            differs $"the place that '{fst own.Names}' and '{snd own.Names}' give differs"
        | _ -> ()

    /// The clock of the member whose time is the median, which is the analysis time.
    let analysisTime (window: TimeSpan) (clocks: (string * Clock)[]) : Clock option =
        let unwritten, written = clocks |> Array.partition (fun (_, clock) -> Array.exists Double.IsNaN clock.Values)
        if written.Length = 0 then
            None
        else
            for label, clock in unwritten do
                Refuse.file label $"its time '{clock.Name}' is missing. Leave this member out, or run it again."
            let sorted = written |> Array.sortBy (fun (_, clock) -> clock.Instant clock.Values[0])
            let middleLabel, middle = sorted[sorted.Length / 2]
            for label, clock in written do
                let times = $"its time is {clock.Text}, but that of {middleLabel} is {middle.Text}"
                let isReal (calendar: Calendar) = not calendar.IsEqualYears
                let isComparable =
                    if clock.IsDated && middle.IsDated then
                        clock.Calendar = middle.Calendar || (isReal clock.Calendar && isReal middle.Calendar)
                    else
                        Units.agree clock.Units middle.Units
                if not isComparable || clock.Values.Length <> middle.Values.Length then
                    Refuse.file label $"{times}, and their units, calendars or numbers of times differ."
                let scale = if clock.IsDated && middle.IsDated then clock else middle
                let reach = max (scale.Reach window.TotalSeconds) (middle.Reach window.TotalSeconds)
                if
                    Array.exists2
                        (fun a b -> abs (scale.Instant a - middle.Instant b) > reach)
                        clock.Values
                        middle.Values
                then
                    let cure = if Double.IsNaN middle.Unit then $"give '{clock.Name}' units and use" else "widen"
                    Refuse.file label $"{times}. Leave this member out, run it again, or {cure} --time-window."
            Some middle

    /// A run that has blown up holds huge values, a million times those of another member. `largest` has the greatest
    /// magnitude in each member.
    let checkMagnitudes (labels: string[]) (what: string) (largest: float[]) : unit =
        let refuse (m: int) (cause: string) =
            Refuse.file labels[m] $"{what} {cause}. Leave this member out, or run it again."
        let usual = largest |> Array.filter (fun size -> size > 0.0)
        let limit = if usual.Length > 1 then max 1e10 (1e6 * Array.min usual) else 1e20
        for m in 0 .. largest.Length - 1 do
            if Double.IsInfinity largest[m] then
                refuse m "has an infinite value"
            if largest[m] >= limit then
                refuse m $"reaches %.3g{largest[m]}, far beyond the other members"
