namespace FunctionalDa.IO

open System.Collections.Generic
open FunctionalDa

/// An ensemble whose members are text grids or NetCDF files, with a table of observations placed on their grids.
/// The state holds every unmasked point of every variable that is read.
[<Sealed>]
type EnsembleFiles
    private (members: Members, prior: Ensemble, sites: Site[], rejected: RejectedObservation[], settings: TableSettings)
    =
    let geometry = Geometry.choose members.Blocks

    let measured () : Geometry =
        geometry
        |> Result.defaultWith (fun cause ->
            Refuse.file members.Paths[0] $"{cause}, so --cutoff has no meaning. Leave it out, or choose --variables.")

    let domain = lazy (Geometry.domain (measured ()) members.Blocks prior.Size)

    let observation =
        lazy
            (if sites.Length = 0 then
                 Observation(0.0, [| nan |], Operator.Selection(prior.Size, [| 0 |]), Covariance.Scalar(1, 1.0))
             else
                 let places, weights = sites |> Array.map (_.Stencil >> Array.unzip) |> Array.unzip
                 let noise = Covariance.Diagonal(sites |> Array.map (fun site -> site.Deviation * site.Deviation))
                 let plain =
                     Observation(0.0, sites |> Array.map _.Value, Operator.Sparse(prior.Size, places, weights), noise)
                 let positions =
                     Result.toOption geometry |> Option.map (fun found -> Geometry.positions found members.Blocks sites)
                 Observation { plain.Parts with Positions = positions })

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

    /// The indices in the state of one of the variables.
    member _.Indices(variable: string) : int[] =
        let names = members.Blocks |> Array.map _.Field.Name
        members.Blocks[Spelling.find members.Paths[0] "variable" variable names].Places
        |> Array.filter (fun place -> place >= 0)

    /// What looks suspect in the members, in sentences for the user.
    member _.Warnings: IReadOnlyList<string> = System.Array.AsReadOnly members.Warnings

    /// The observations that lie on the grid, at time 0, with their positions in Domain.
    /// If there are none it holds one missing value.
    member _.Observation: Observation = observation.Value

    /// The line in the table of each observation that lies on the grid.
    member val ObservationLines: IReadOnlyList<int64> = System.Array.AsReadOnly(sites |> Array.map _.Line)

    /// The other rows of the table, each with its reason.
    member _.Rejected: IReadOnlyList<RejectedObservation> = System.Array.AsReadOnly rejected

    /// Where each element of the state lies: on the Earth for latitude and longitude, and otherwise in coordinates.
    /// It is refused if the variables share no coordinates.
    member _.Domain: Domain = domain.Value

    /// What distance in Domain is measured in, as a phrase.
    member _.DistanceUnit: string = measured().Description

    /// Writes the members into a folder under their own names, all or none, and returns warnings for the user.
    /// Everything in a file but the analysed variables is kept.
    member _.Save(folder: string, ensemble: Ensemble) : IReadOnlyList<string> =
        Check.size "ensemble" ensemble.Size "that of the prior" prior.Size
        Check.size "ensemble.Count" ensemble.Count "the number of files" prior.Count
        Members.write members settings folder (fun index -> Mat.column index ensemble.Members)
