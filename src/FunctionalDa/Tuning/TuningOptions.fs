namespace FunctionalDa

/// The analysis to tune, without inflation.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal TunedMethod =
    | Global of analysis: Analysis<Ensemble>
    | Local of domain: Domain * make: (Localization -> Analysis<Ensemble>)

[<NoEquality; NoComparison>]
type internal TuningSettings =
    {
        Method: TunedMethod
        /// The group of each of an observation's values.
        Groups: Observation -> string[]
        Watch: SolverOptions
    }

/// The choices in self-tuning.
[<Sealed>]
type TuningOptions internal (settings: TuningSettings) =
    /// The rotated ETKF, every sensor in one group named "all", and at most 25 runs of the filter.
    static member Default: TuningOptions =
        TuningOptions
            { Method = TunedMethod.Global(Ensemble.rotated Etkf.analysis)
              Groups = fun observation -> Array.create observation.Size "all"
              Watch = SolverOptions.Default }

    member internal _.Settings: TuningSettings = settings

/// Setting the options of self-tuning, from `TuningOptions.Default`.
module TuningOptions =
    /// Tunes this analysis, which has no cutoff to choose. Give it any rotation, bounds and gate, but no inflation.
    let withAnalysis (analysis: Analysis<Ensemble>) (options: TuningOptions) : TuningOptions =
        Check.notNull "analysis" analysis
        TuningOptions { options.Settings with Method = TunedMethod.Global analysis }

    /// Tunes the analysis that `make` builds from a Gaspari–Cohn taper on the domain, and that taper's cutoff.
    let withLocalAnalysis
        (domain: Domain)
        (make: Localization -> Analysis<Ensemble>)
        (options: TuningOptions)
        : TuningOptions =
        Check.notNull "domain" domain
        Check.notNull "make" make
        TuningOptions { options.Settings with Method = TunedMethod.Local(domain, make) }

    /// Tunes the rotated LETKF on the domain, and its cutoff.
    let withDomain (domain: Domain) (options: TuningOptions) : TuningOptions =
        withLocalAnalysis domain (Letkf.analysis >> Ensemble.rotated) options

    /// For sensors that change between observations: `names` gives the group of each of an observation's values.
    let withGroupsBy (names: Observation -> string[]) (options: TuningOptions) : TuningOptions =
        Check.notNull "names" names
        let groups (observation: Observation) : string[] =
            let found = names observation
            Check.notNull "names" found
            Check.size
                "names"
                found.Length
                $"that of the observation at {Describe.time observation.Time}"
                observation.Size
            found |> Array.iter (Check.notNull "names")
            found
        TuningOptions { options.Settings with Groups = groups }

    /// Names the group of each observed value. Each group's R gets a scale of its own.
    let withGroups (names: string[]) (options: TuningOptions) : TuningOptions =
        Check.notNull "names" names
        let own = Array.copy names
        withGroupsBy (fun _ -> own) options

    /// Takes the progress report, the cancellation and the limit of `solver`. An iteration is a run of the filter
    /// over the record, and its cost is that run's forecast error. The limit is at least 4.
    let withSolver (solver: SolverOptions) (options: TuningOptions) : TuningOptions =
        Check.notNull "solver" solver
        Check.atLeast "solver's limit on runs" 4 (solver.LimitOr 4)
        TuningOptions { options.Settings with Watch = solver }
