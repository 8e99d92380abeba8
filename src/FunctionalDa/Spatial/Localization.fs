namespace FunctionalDa

open System
open System.Runtime.CompilerServices

module internal Taper =
    /// The fifth-order function of Gaspari and Cohn (1999), of the distance in half-widths. It reaches zero at 2.
    let inline gaspariCohn (r: float) : float =
        if r <= 1.0 then
            (((-0.25 * r + 0.5) * r + 0.625) * r - 5.0 / 3.0) * r * r + 1.0
        elif r < 2.0 then
            // Factored, so that it cannot round below zero near the end.
            let rest = (2.0 - r) * (2.0 - r)
            rest * rest * ((2.0 * r + 4.0) * r - 1.0) / (24.0 * r)
        else
            0.0

    let inline weight (smooth: bool) (cutoff: float) (distance: float) : float =
        if smooth then gaspariCohn (2.0 * abs distance / cutoff)
        // A point at the cutoff is inside, even if rounding in its coordinates says otherwise.
        elif abs distance <= cutoff * (1.0 + 1e-12) then 1.0
        else 0.0

/// A weight that falls with distance and is zero beyond a cutoff. It removes the false distant correlations of a
/// small ensemble.
[<Sealed>]
type Localization internal (domain: Domain, cutoff: float, verticalCutoff: float, smooth: bool) =
    do
        Check.notNull "domain" domain
        Check.positive "cutoff" cutoff

    let measured = domain.Layered(verticalCutoff < infinity)

    /// Where the state variables lie.
    member _.Domain: Domain = measured

    /// The distance beyond which the weight is zero.
    member _.Cutoff: float = cutoff

    /// The difference of levels beyond which the weight is zero. It is infinite if levels do not count.
    member _.VerticalCutoff: float = verticalCutoff

    member internal _.IsSmooth: bool = smooth

    /// The weight at a distance.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Weight(distance: float) : float = Taper.weight smooth cutoff distance

/// Finds which of some points have weight at a position: the horizontal taper times the vertical one. The first is 1
/// if either lies nowhere, and the second if either has no level.
[<Sealed>]
type internal Neighbours(localization: Localization, points: Mat, tree: PointTree) =
    let everywhere =
        [| for i in 0 .. points.Rows - 1 do
               if Double.IsNaN points[i, 0] then
                   i |]

    let isLayered, level = localization.VerticalCutoff < infinity, points.Columns - 1
    let diameter = 2.0 * defaultArg localization.Domain.Radius 0.0

    /// On a sphere the tree measures chords.
    let reach =
        let cutoff = localization.Cutoff * (1.0 + 1e-9)
        if diameter = 0.0 then
            cutoff
        else
            diameter * sin (min (cutoff / diameter) (Math.PI / 2.0)) * (1.0 + 1e-9)

    /// Among the given Cartesian points, such as an observation's.
    new(localization: Localization, points: Mat) =
        Neighbours(localization, points, Domain.TreeOf(points, localization.Domain.Periods))

    /// Among the state variables.
    new(localization: Localization)= Neighbours(localization, localization.Domain.Coordinates, localization.Domain.Tree)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.Vertical(x: ReadOnlySpan<float>, point: int) : float =
        let gap = if isLayered then x[level] - points[point, level] else nan
        if Double.IsNaN gap then 1.0 else Taper.weight localization.IsSmooth localization.VerticalCutoff gap

    member private this.AddAtAnyDistance(x: ReadOnlySpan<float>, point: int, hits: Hits) : unit =
        let weight = this.Vertical(x, point)
        if weight > 0.0 then
            hits.Add(point, weight)

    /// Adds to `hits` each point of positive weight at x, with that weight, in no particular order.
    member this.Find(x: ReadOnlySpan<float>, hits: Hits) : unit =
        if Double.IsNaN x[0] then
            for i in 0 .. points.Rows - 1 do
                this.AddAtAnyDistance(x, i, hits)
        else
            let first = hits.Count
            tree.Find(x, reach, hits)
            let found = hits.Count
            hits.Count <- first
            for k in first .. found - 1 do
                let vertical = this.Vertical(x, hits.Indices[k])
                if vertical > 0.0 then
                    let straight = sqrt hits.Values[k]
                    let distance = if diameter = 0.0 then straight else diameter * asin (min 1.0 (straight / diameter))
                    let weight = vertical * localization.Weight distance
                    if weight > 0.0 then
                        hits.Add(hits.Indices[k], weight)
            for i in everywhere do
                this.AddAtAnyDistance(x, i, hits)

    /// Runs `visit` for each row of `places` with the points that have weight there, on several threads if worthwhile.
    member this.ForEach(places: Mat, operations: float, visit: int -> Hits -> unit) : unit =
        Threads.forBlocks places.Rows 512 operations (fun first count ->
            let hits = Hits()
            for i in first .. first + count - 1 do
                hits.Count <- 0
                this.Find(places.Row i, hits)
                visit i hits)

/// The tapers.
module Localization =
    /// The smooth taper of Gaspari and Cohn, which falls from 1 to zero at `cutoff`.
    let gaspariCohn (cutoff: float) (domain: Domain) : Localization = Localization(domain, cutoff, infinity, true)

    /// Weight 1 up to and including `cutoff`, and zero beyond.
    let step (cutoff: float) (domain: Domain) : Localization = Localization(domain, cutoff, infinity, false)

    /// Multiplies the weight by the same taper of the difference of levels, which is zero beyond `cutoff`. The domain
    /// must have levels.
    let withVerticalCutoff (cutoff: float) (localization: Localization) : Localization =
        Check.notNull "localization" localization
        Check.positive "cutoff" cutoff
        if not localization.Domain.HasLevels then
            Check.refuse "localization" "A vertical cutoff needs a domain with levels. Give them with WithLevels."
        Localization(localization.Domain, localization.Cutoff, cutoff, localization.IsSmooth)
