namespace FunctionalDa

open System
open System.Runtime.CompilerServices

/// The LETKF's local analyses, each by the quickest route for its sizes.
module internal LocalAnalysis =
    /// Beyond this many members, a matrix in each lane takes too much memory.
    [<Literal>]
    let private MostInLanes = 1000

    /// Correlated errors as the product of their root, which has the same bits for any subset of the values.
    let private products = ConditionalWeakTable<Covariance, Mat>()

    /// One site by the ETKF's own transform, from the values that were last found.
    let private plainly (noise: Covariance) (values: LocalValues) (own: Mat) : Mat =
        let rows, n = values.Tapered(), own.Columns
        if rows.Rows = 0 then
            own
        else
            let near = { Anomalies = Mat.columnRange 0 n rows; Innovation = Mat.column n rows }
            let local =
                if noise.Independent.IsSome then
                    near
                else
                    WeightSpace.divideBy (CovarianceOps.pick values.Indices noise) near
            Transform.apply (WeightSpace.symmetricRoot local) own

    /// Analyses `members`, whose rows are the variables of `sites`. `predicted` holds the members' predictions of an
    /// observation with no missing value, and is overwritten. A row's bits do not depend on which other rows are
    /// analysed with it.
    let analyseRows
        (localization: Localization)
        (observation: Observation)
        (predicted: Mat)
        (sites: Sites)
        (members: Mat)
        : Mat =
        let neighbours = Neighbours(localization, localization.Domain.Locate observation)
        let noise, n = WeightSpace.definiteNoise observation, members.Columns
        let independent = noise.Independent.IsSome
        let seen = (if independent then WeightSpace.whiten else WeightSpace.departures) predicted observation
        let covariance = if independent then null else products.GetValue(noise, fun own -> Mat.gram own.Upper)
        let result = Mat.Uninitialized(members.Rows, n)
        let someSites (first: int) (count: int) : unit =
            use values = new LocalValues(neighbours, seen, covariance)
            let plain (site: int) : unit =
                let rows = Array.sub sites.Rows (sites.Start site) (sites.Size site)
                let analysed = plainly noise values (Mat.pickRows rows members)
                rows |> Array.iteri (fun k row -> analysed.Row(k).CopyTo(result.WritableRow row))
            if n > MostInLanes then
                for site in first .. first + count - 1 do
                    values.Find(sites.Position site) |> ignore
                    plain site
            elif fitsWide 8 then
                LocalBatch<Wide>(sites, values, members, result, plain).Run(first, count)
            elif fitsNarrow 8 then
                LocalBatch<Narrow>(sites, values, members, result, plain).Run(first, count)
            else
                LocalBatch<Single1>(sites, values, members, result, plain).Run(first, count)
        let operations = float n * float n * (float sites.Count * (float n + 100.0) + float members.Rows)
        Threads.forBlocks sites.Count (8 * Math.Clamp(sites.Count / 64, 1, 64)) operations someSites
        result
