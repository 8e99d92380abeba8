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

/// A weight that falls with distance and is zero beyond a cutoff. It removes the false distant correlations of a
/// small ensemble.
[<Sealed>]
type Localization internal (domain: Domain, cutoff: float, smooth: bool) =
    do
        Check.notNull "domain" domain
        Check.positive "cutoff" cutoff

    /// Where the state variables lie.
    member _.Domain: Domain = domain

    /// The distance beyond which the weight is zero.
    member _.Cutoff: float = cutoff

    /// The weight at a distance.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Weight(distance: float) : float =
        if smooth then Taper.gaspariCohn (2.0 * abs distance / cutoff)
        // A point at the cutoff is inside, even if rounding in its coordinates says otherwise.
        elif abs distance <= cutoff * (1.0 + 1e-12) then 1.0
        else 0.0

/// Finds which of some points have weight at a position. Whatever lies nowhere has weight 1 everywhere.
[<Sealed>]
type internal Neighbours(localization: Localization, points: Mat, tree: PointTree) =
    let everywhere = Array.init points.Rows id |> Array.filter (fun i -> Double.IsNaN points[i, 0])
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

    /// All the points, in an order that keeps neighbours together.
    member _.Order: int[] = Array.append tree.Order everywhere

    /// Adds to `hits` each point of positive weight at x, with that weight, in no particular order.
    member _.Find(x: ReadOnlySpan<float>, hits: Hits) : unit =
        if Double.IsNaN x[0] then
            for i in 0 .. points.Rows - 1 do
                hits.Add(i, 1.0)
        else
            let first = hits.Count
            tree.Find(x, reach, hits)
            let found = hits.Count
            hits.Count <- first
            for k in first .. found - 1 do
                let straight = sqrt hits.Values[k]
                let distance = if diameter = 0.0 then straight else diameter * asin (min 1.0 (straight / diameter))
                let weight = localization.Weight distance
                if weight > 0.0 then
                    hits.Add(hits.Indices[k], weight)
            for i in everywhere do
                hits.Add(i, 1.0)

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
    let gaspariCohn (cutoff: float) (domain: Domain) : Localization = Localization(domain, cutoff, true)

    /// Weight 1 up to and including `cutoff`, and zero beyond.
    let step (cutoff: float) (domain: Domain) : Localization = Localization(domain, cutoff, false)
