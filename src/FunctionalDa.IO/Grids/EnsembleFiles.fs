namespace FunctionalDa.IO

open System.Collections.Generic
open FunctionalDa

/// An ensemble whose members are text grids or NetCDF files, with a table of observations placed on their grids.
/// The state holds every unmasked point of every variable that is read.
[<Sealed>]
type EnsembleFiles
    private (members: Members, prior: Ensemble, sites: Site[], rejected: RejectedObservation[], settings: TableSettings)
    =
    let geometry = lazy (Geometry.choose members.Paths[0] members.Blocks)
    let located = lazy (Geometry.locate geometry.Value members.Blocks prior.Size sites)

    let observation =
        lazy
            (if sites.Length = 0 then
                 Observation(0.0, [| nan |], Operator.Selection(prior.Size, [| 0 |]), Covariance.Scalar(1, 1.0))
             else
                 let places, weights = sites |> Array.map (_.Stencil >> Array.unzip) |> Array.unzip
                 let noise = Covariance.Diagonal(sites |> Array.map (fun site -> site.Deviation * site.Deviation))
                 Observation(0.0, sites |> Array.map _.Value, Operator.Sparse(prior.Size, places, weights), noise))

    /// Reads every floating-point variable that is no coordinate and differs between the members.
    static member Read(members: string seq, observations: Table) : EnsembleFiles =
        EnsembleFiles.Read(members, observations, [], TableOptions.Default)

    /// Reads the given variables, or all that differ if none is given. A variable that is observed but not among them
    /// informs the analysis, and is saved unchanged. The options are for text grids.
    static member Read
        (members: string seq, observations: Table, variables: string seq, options: TableOptions)
        : EnsembleFiles =
        let read, states =
            Members.read (Seq.toArray members) (Seq.toArray variables) (Sites.variables observations) options.Settings
        let sites, rejected = Sites.locate observations read
        EnsembleFiles(read, Ensemble states, sites, rejected, options.Settings)

    /// The members as they were read.
    member _.Prior: Ensemble = prior

    /// The names of the variables that Save replaces. A text grid's one variable is called grid.
    member _.Variables: IReadOnlyList<string> =
        [| for block in members.Blocks do
               if block.IsAnalysed then
                   block.Field.Name |]

    /// The places in the state of one of the variables.
    member _.Places(variable: string) : int[] =
        let names = members.Blocks |> Array.map _.Field.Name
        members.Blocks[Spelling.find members.Paths[0] "variable" variable names].Places
        |> Array.filter (fun place -> place >= 0)

    /// The number of points that some members mask and others do not. They are left as they are.
    member _.PartlyMasked: int = members.PartlyMasked

    /// The observations that lie on the grid, at time 0. If there are none it holds one missing value.
    member _.Observation: Observation = observation.Value

    /// The observation with its positions in Domain, for a localized analysis.
    member _.LocatedObservation: Observation =
        if sites.Length = 0 then
            observation.Value
        else
            Observation { observation.Value.Parts with Positions = Some(snd located.Value) }

    /// The line in the table of each observation that lies on the grid.
    member val Lines: IReadOnlyList<int64> = System.Array.AsReadOnly(sites |> Array.map _.Line)

    /// The other rows of the table, each with its reason.
    member _.Rejected: IReadOnlyList<RejectedObservation> = System.Array.AsReadOnly rejected

    /// Where each element of the state lies: on the Earth for latitude and longitude, and otherwise in coordinates.
    member _.Domain: Domain = fst located.Value

    /// What distance in Domain is measured in, as a phrase.
    member _.DistanceUnit: string = geometry.Value.Description

    /// Writes the members into a folder under their own names, all or none, and returns notes for the user.
    /// Everything in a file but the analysed variables is kept.
    member _.Save(folder: string, ensemble: Ensemble) : IReadOnlyList<string> =
        Check.size "ensemble" ensemble.Size "that of the prior" prior.Size
        Check.size "ensemble.Count" ensemble.Count "the number of files" prior.Count
        Members.write members settings folder (fun index -> Mat.column index ensemble.Members)
