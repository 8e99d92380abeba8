namespace FunctionalDa.IO

open System
open FunctionalDa
open FunctionalDa.IO

type internal EnsembleSettings =
    { Variables: string[]
      Latitudes: string[]
      Longitudes: string[]
      Masks: string[]
      Bounds: (string * (float * float)) list
      Predictions: Table option
      Window: TimeSpan
      MemberDimension: string option
      HasLevels: bool
      Tables: TableSettings }

/// Settles how an ensemble's files are read. Messages name each option as `fda analyze` does: --mask is WithMasks.
[<Sealed>]
type EnsembleOptions private (settings: EnsembleSettings) =
    static let listOf (name: string) (names: string seq) : string[] =
        Check.notNull name names
        let all = Seq.toArray names
        all |> Array.iter (Check.notNull name)
        all

    /// Reads every variable that differs between the members, at the places that the files give.
    static member Default: EnsembleOptions =
        EnsembleOptions
            { Variables = [||]
              Latitudes = [||]
              Longitudes = [||]
              Masks = [||]
              Bounds = []
              Predictions = None
              Window = TimeSpan.Zero
              MemberDimension = None
              HasLevels = false
              Tables = TableOptions.Default.Settings }

    member internal _.Settings: EnsembleSettings = settings

    /// The variables to analyse. One that is observed but not among them informs the others, and is saved unchanged.
    member _.WithVariables(variables: string seq) : EnsembleOptions =
        EnsembleOptions { settings with Variables = listOf "variables" variables }

    /// The variables that hold the places. A field takes the latitude and the longitude that have its dimensions.
    member _.WithPlaces(latitudes: string seq, longitudes: string seq) : EnsembleOptions =
        let north, east = listOf "latitudes" latitudes, listOf "longitudes" longitudes
        Check.size "longitudes" east.Length "that of latitudes" north.Length
        EnsembleOptions { settings with Latitudes = north; Longitudes = east }

    /// Variables that are 0 where a field with their dimensions has no value, such as land.
    member _.WithMasks(masks: string seq) : EnsembleOptions =
        EnsembleOptions { settings with Masks = listOf "masks" masks }

    /// Bounds for a variable, either of which may be infinite. Analyze moves a value beyond one onto it.
    member _.WithBounds(variable: string, lower: float, upper: float) : EnsembleOptions =
        Check.notNull "variable" variable
        if not (lower < upper) then
            Check.refuse
                "lower"
                $"The lower bound of {variable} must be below its upper one, but they are {lower} and {upper}."
        EnsembleOptions { settings with Bounds = settings.Bounds @ [ variable, (lower, upper) ] }

    /// What each member predicts: a row for each observation, in order, and a column named after each member's file.
    /// The observations' coordinates then serve only to localize.
    member _.WithPredictions(predictions: Table) : EnsembleOptions =
        Check.notNull "predictions" predictions
        EnsembleOptions { settings with Predictions = Some predictions }

    /// How far members and observations may be from the analysis time, which is the median of the members' times.
    member _.WithTimeWindow(window: TimeSpan) : EnsembleOptions =
        ArgumentOutOfRangeException.ThrowIfLessThan(window, TimeSpan.Zero, nameof window)
        EnsembleOptions { settings with Window = window }

    /// The ensemble is one file, whose members lie along this dimension.
    member _.WithMemberDimension(dimension: string) : EnsembleOptions =
        Check.notNull "dimension" dimension
        EnsembleOptions { settings with MemberDimension = Some dimension }

    /// The domain has the vertical coordinate as its levels, for a vertical cutoff, and its distance is horizontal.
    member _.WithLevels() : EnsembleOptions = EnsembleOptions { settings with HasLevels = true }

    /// The options for text grids, and for cancelling.
    member _.WithTableOptions(options: TableOptions) : EnsembleOptions =
        Check.notNull "options" options
        EnsembleOptions { settings with Tables = options.Settings }
