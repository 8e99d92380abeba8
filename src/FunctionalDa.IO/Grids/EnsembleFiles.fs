namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.Threading
open FunctionalDa
open FunctionalDa.IO

/// An ensemble whose members are text grids or NetCDF files, with a table of observations placed on their grids.
/// The state holds every unmasked point of every variable that is read, and then any predictions that are given.
[<Sealed>]
type EnsembleFiles private (reading: Reading, load: unit -> Mat, unclaimed: Mat ref, warnings: string[]) =
    let members, sites = reading.Members, reading.Sites
    let size = members.Size + reading.Extra

    /// States of the caller's own. The first caller gets those that were read, and a later one reads the files again.
    let claim () : Mat =
        match Interlocked.Exchange(&unclaimed.contents, null) with
        | null -> load ()
        | states -> states

    let prior = lazy Ensemble(claim ())
    let domain = lazy Pieces.domain reading (Pieces.region reading false 1 0) reading.Extra true

    let observation =
        lazy
            (if sites.Length = 0 then
                 Observation(0.0, [| nan |], Operator.Selection(size, [| 0 |]), Covariance.Scalar(1, 1.0))
             else
                 let places, weights = sites |> Array.map (fun (_, site) -> Array.unzip site.Stencil) |> Array.unzip
                 let operator = Operator.Sparse(size, places, weights)
                 try
                     Pieces.observation reading true operator
                 with :? InputException ->
                     // Where distance is not known, Domain says why, and a global analysis still needs the values.
                     Pieces.observation reading false operator)

    /// Land that is stored as a number, and that no mask hides, would be averaged into what a site predicts.
    static let landWarnings (reading: Reading) (states: Mat) : string list =
        let isLand (place: int, _) =
            place < reading.Members.Size
            && (states[place, 0] = 0.0 || abs states[place, 0] >= 1e20)
            && Members.isFixed states place
        let mayBeZero (row: Row) =
            reading.Members.Blocks
            |> Array.exists (fun block ->
                block.Field.Name = row.Variable && block.Bounds |> Option.exists (fst >> (=) 0.0))
        let lines =
            [| for row, site in reading.Sites do
                   if Array.exists isLand site.Stencil && not (mayBeZero row) then
                       row.Line |]
        let shown = String.Join(", ", Array.truncate 10 lines)
        let cure =
            if reading.Members.Settings.Masks.Length = 0 then
                "give --mask"
            else
                "add a mask that covers it to those given"
        [ if lines.Length > 0 then
              $"Warning: {lines.Length} observations (line {shown}) are interpolated from a point that is 0, or huge, in "
              + $"every member. If that is land, the analysis is wrong there: {cure}, or mark it as missing." ]

    static let placeWarnings (reading: Reading) (states: Mat) : string list =
        let isScattered (found: Footprint) = found.Surface.Joining.IsScattered
        let hasStrays (block: Block) (found: Footprint) =
            let under, latitudes = Field.project block.Field found.Over, found.Surface.Latitudes
            let isStray (point: int) =
                block.Places[point] >= 0
                && Double.IsNaN latitudes[under point]
                && not (Members.isFixed states block.Places[point])
            Array.exists Double.IsNaN latitudes && Seq.exists isStray (seq { 0 .. block.Places.Length - 1 })
        [ for block in reading.Members.Blocks do
              if reading.IsSphere && block.Field.Footprint |> Option.exists (hasStrays block) then
                  $"Warning: some points of '{block.Field.Name}' have no latitude or longitude. A localized analysis does not reach them."
          if
              not reading.IsSphere
              && reading.Members.Blocks |> Array.exists (_.Field.Footprint >> Option.exists isScattered)
          then
              "Warning: the observations give the numbers of a mesh's points, so any cutoff is in those numbers. "
              + "Give lat and lon to measure it in kilometres." ]

    /// Reads every floating-point variable that is no coordinate and differs between the members.
    static member Read(members: string seq, observations: Table) : EnsembleFiles =
        EnsembleFiles.Read(members, observations, EnsembleOptions.Default)

    /// Reads the given variables, or all that differ if none is given. A variable that is observed but not among them
    /// informs the analysis, and is saved unchanged. The options are for text grids.
    static member Read
        (members: string seq, observations: Table, variables: string seq, options: TableOptions)
        : EnsembleFiles =
        EnsembleFiles.Read(
            members,
            observations,
            EnsembleOptions.Default.WithVariables(variables).WithTableOptions options
        )

    /// Reads the members as the options say. One of another grid, unit or time, or of a failed run, is refused by name.
    static member Read(members: string seq, observations: Table, options: EnsembleOptions) : EnsembleFiles =
        Check.notNull "members" members
        Check.notNull "observations" observations
        Check.notNull "options" options
        let settings = options.Settings
        let sources = Sources.ofPaths (Seq.toArray members) settings
        let given = settings.Predictions |> Option.map (fun table -> Predictions.read table observations sources)
        let read = Members.read sources (if given.IsSome then [||] else Sites.Variables observations) settings
        let byDimension = SiteColumns.areByDimension observations (read.Blocks |> Seq.map _.Field)
        let placing, isSphere = Sites(observations, read, byDimension), Geometry.isSphere read byDimension
        let rows, predictions =
            match given with
            | Some values -> placing.Predicted values
            | None -> placing.Interpolated(), Mat.zeros 0 sources.Length
        let sites =
            [| for row in rows do
                   for site in Result.toList row.Site -> row, site |]
        let geometry = lazy (Geometry.choose read isSphere |> Result.defaultWith (Refuse.file read.Path))
        let hasDegrees, path = SiteColumns.hasDegrees observations, observations.Path
        let positions () =
            if
                hasDegrees
                && not isSphere
                && sites |> Array.forall (fun (_, site) -> site.Along.Length = 0)
                && given.IsSome
            then
                Refuse.file path "the members do not say where on the Earth they lie. Give --latitude and --longitude."
            Geometry.positions geometry.Value path sites
        let reading =
            { Members = read
              Rows = rows
              Sites = sites
              IsSphere = isSphere
              Geometry = geometry
              Positions = lazy positions () }
        let load () =
            let states = Members.load read predictions.Rows
            predictions.Data.CopyTo(states.Data, read.Size * states.Columns)
            states
        let states = load ()
        let warnings = placing.Warnings @ placeWarnings reading states @ landWarnings reading states
        EnsembleFiles(reading, load, ref states, Array.append read.Warnings (List.toArray warnings))

    /// The paths that Save writes for these members: their names in the folder, or their own folders too if names repeat.
    static member OutputPaths(members: string seq, folder: string) : IReadOnlyList<string> =
        Check.notNull "members" members
        Check.notNull "folder" folder
        [| for name in Sources.outputNames (Seq.toArray members) -> IO.Path.Combine(folder, name) |]

    /// The members as they were read.
    member _.Prior: Ensemble = prior.Value

    /// The names of the variables that Save replaces. A text grid's one variable is called grid.
    member _.Variables: IReadOnlyList<string> =
        [| for block in members.Blocks do
               if block.IsAnalysed then
                   block.Field.Name |]

    /// The indices in the state of one of the variables.
    member _.Indices(variable: string) : int[] =
        let names = members.Blocks |> Array.map _.Field.Name
        let block = members.Blocks[Spelling.find members.Path "variable" variable names]
        Array.init block.Count ((+) block.First)

    /// What looks suspect in the members, in sentences for the user.
    member _.Warnings: IReadOnlyList<string> = Array.AsReadOnly warnings

    /// The observations that lie on the grid, at time 0, with their positions in Domain.
    /// If there are none it holds one missing value.
    member _.Observation: Observation = observation.Value

    /// The line in the table of each observation that lies on the grid.
    member val ObservationLines: IReadOnlyList<int64> = Array.AsReadOnly(sites |> Array.map (fun (row, _) -> row.Line))

    /// The other rows of the table, each with its reason.
    member val Rejected: IReadOnlyList<RejectedObservation> =
        Array.AsReadOnly
            [| for row in reading.Rows do
                   match row.Site with
                   | Error reason -> RejectedObservation(row.Line, reason)
                   | Ok _ -> () |]

    /// Where each element of the state lies: on the Earth for latitude and longitude, and otherwise in coordinates.
    /// It is refused if the distance between the variables is not known.
    member _.Domain: Domain = domain.Value

    /// What distance in Domain is measured in, as a phrase.
    member _.DistanceUnit: string = reading.Geometry.Value.Description

    /// What the levels of Domain are measured in, as a phrase; empty if it has none.
    member _.LevelUnit: string =
        match reading.Geometry.Value.Vertical |> Option.map _.Scale with
        | Some scale when scale.Traits.IsCounted -> $"levels of {scale.Name}"
        | Some scale -> $"""{if scale.Traits.Units = "" then "units" else scale.Traits.Units} of {scale.Name}"""
        | None -> ""

    member internal _.Run
        (pieces: int option, isLocal: bool, filterFor: int -> Lazy<Domain> -> Filter<Ensemble>, key: Key)
        : FileAnalysis =
        let states = if prior.IsValueCreated then Mat.copy prior.Value.Members else claim ()
        FileAnalysis.Run(reading, defaultArg pieces (Pieces.countFor reading), isLocal, filterFor, key, states)

    /// One global analysis, in little more memory than the ensemble's. The state is analysed in pieces, and `filter`
    /// makes the filter for a piece of a given size. It must change each variable by that variable's members and the
    /// prior's predictions alone, as the ensemble Kalman filters, inflation, relaxation, rotation and the gate do.
    member this.Analyze(key: Key, filter: Func<int, Filter<Ensemble>>) : FileAnalysis =
        Check.notNull "filter" filter
        this.Run(None, false, (fun size _ -> filter.Invoke size), key)

    /// The same for a localized analysis: `filter` makes the filter for the domain of a piece.
    member this.AnalyzeLocally(key: Key, filter: Func<Domain, Filter<Ensemble>>) : FileAnalysis =
        Check.notNull "filter" filter
        this.Run(None, true, (fun _ domain -> filter.Invoke domain.Value), key)

    /// Writes the members into a folder under their own names, all or none, and returns warnings for the user.
    /// Everything in a file but the analysed variables is kept.
    member _.Save(folder: string, ensemble: Ensemble) : IReadOnlyList<string> =
        Check.size "ensemble" ensemble.Size "that of the prior" size
        Check.size "ensemble.Count" ensemble.Count "the number of members" members.Sources.Length
        MemberOutput.write members folder ensemble.Members
