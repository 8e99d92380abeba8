namespace FunctionalDa

/// What holds for a whole filter, so that whatever is put around it can keep to that, or refuse.
[<NoEquality; NoComparison>]
type internal Traits =
    {
        /// Bounds that the members stay strictly within.
        Kept: Bounds option
        /// Bounds that the members are moved onto.
        Clipped: Bounds option
        /// For each variable, the period at which it wraps, or infinity.
        Periods: float[] option
        /// The names of the variables, or null.
        Names: string[]
        /// Whether a variational analysis centres the members.
        IsHybrid: bool
        /// Whether the analysis looks back over the forecast, so that the two cannot be run apart.
        IsWindowed: bool
    }

    static member None: Traits =
        { Kept = None
          Clipped = None
          Periods = None
          Names = null
          IsHybrid = false
          IsWindowed = false }

/// What a wrapper does to an ensemble analysis, which sets its place.
[<RequireQualifiedAccess>]
type internal Purpose =
    /// Withholds values.
    | Gate
    /// Changes the spread, before or after.
    | Spread
    /// The same, by pairing each member with its own prior.
    | Pairing
    /// Mixes the members.
    | Rotation
    /// Moves the mean, in the state's own units.
    | Centre

[<NoEquality; NoComparison>]
type internal Stage = { Role: Purpose; Wrap: Traits -> Analysis<Ensemble> -> Analysis<Ensemble> }

/// An ensemble analysis that knows its parts. `stages` run from the kernel outward.
[<Sealed>]
type internal Staged(kernel: Analysis<Ensemble>, stages: Stage list, traits: Traits, whole: Analysis<Ensemble>) =
    inherit OptimizedClosures.FSharpFunc<Key, Observation, Ensemble, Update<Ensemble>>()

    member _.Kernel: Analysis<Ensemble> = kernel
    member _.Stages: Stage list = stages
    member _.Traits: Traits = traits

    override this.Invoke(key: Key) : Observation -> Ensemble -> Update<Ensemble> =
        fun observation prior -> this.Invoke(key, observation, prior)

    override _.Invoke(key: Key, observation: Observation, prior: Ensemble) : Update<Ensemble> =
        if isNull (box prior) then
            whole key observation prior
        else
            whole key observation prior.Deferring |> Update.map _.Made

/// The order of an ensemble analysis's wrappers. From the outside in, however they were written:
///
///     angles, clipping, hybrids, unbounded coordinates, inflation and rotation, the kernel
///
/// Otherwise they nest as written, except that a rotation waits for whatever pairs the members. A user's closure is a
/// kernel, whatever it holds.
module internal Stages =
    let private clipping (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        fun key observation prior ->
            let rows = bounds.Over prior
            analysis key observation prior
            |> Update.map (fun posterior -> Ensemble(rows.Clip posterior.Members))

    /// The prior with its angles gathered, and the observation with each value marked that reads one. A smoother marks
    /// its values before it makes them an observation of a stack or a window.
    let turned (periods: float[] option) (observation: Observation) (given: Ensemble) : Observation * Ensemble =
        match periods with
        | None -> observation, given
        | Some each ->
            let prior = given.With(Rows.gathered each given given.Members)
            let canRead = prior.Layout.IsState || prior.Layout.IsShare && observation.Parts.Mapping.IsLinear
            let typical () = Mat.rowMeans prior.Members
            (if canRead then Observation.reading periods typical observation else observation), prior

    let private turning (periods: float[]) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        fun key given ensemble ->
            let observation, prior = turned (Some periods) given ensemble
            analysis key observation prior
            |> Update.map (fun posterior -> Ensemble(Rows.gathered periods prior posterior.Members))

    let private assemble (kernel: Analysis<Ensemble>) (stages: Stage list) (traits: Traits) : Analysis<Ensemble> =
        let wrap (some: Stage list) (inner: Analysis<Ensemble>) =
            some |> List.fold (fun analysis stage -> stage.Wrap traits analysis) inner
        let maybe (wrapper: 'T -> Analysis<Ensemble> -> Analysis<Ensemble>) (setting: 'T option) inner =
            if setting.IsSome then wrapper setting.Value inner else inner
        let early = stages |> List.takeWhile (fun stage -> not stage.Role.IsCentre)
        let outside, late =
            List.skip early.Length stages
            |> List.partition (fun stage -> traits.Kept.IsNone || stage.Role.IsCentre || stage.Role.IsGate)
        let whole =
            kernel
            |> maybe Coordinates.straightened traits.Kept
            |> wrap (early @ late)
            |> maybe Coordinates.unbounded traits.Kept
            |> wrap outside
            |> maybe clipping traits.Clipped
            |> maybe turning traits.Periods
        unbox (box (Staged(kernel, stages, traits, whole)))

    let private parts (analysis: Analysis<Ensemble>) : Analysis<Ensemble> * Stage list * Traits =
        match box analysis with
        | :? Staged as staged -> staged.Kernel, staged.Stages, staged.Traits
        | closure ->
            Check.notNull "analysis" closure
            analysis, [], Traits.None

    let traitsOf (analysis: Analysis<'Belief>) : Traits =
        match box analysis with
        | :? Staged as staged -> staged.Traits
        | _ -> Traits.None

    /// The analysis with other traits.
    let change (revise: Traits -> Traits) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        let kernel, stages, traits = parts analysis
        assemble kernel stages (revise traits)

    /// The analysis with one more wrapper, which learns the traits of the finished analysis.
    let add
        (role: Purpose)
        (wrap: Traits -> Analysis<Ensemble> -> Analysis<Ensemble>)
        (analysis: Analysis<Ensemble>)
        : Analysis<Ensemble> =
        let kernel, stages, traits = parts analysis
        let waiting, others = stages |> List.partition (fun stage -> role.IsPairing && stage.Role.IsRotation)
        assemble
            kernel
            (others @ { Role = role; Wrap = wrap } :: waiting)
            { traits with IsHybrid = traits.IsHybrid || role.IsCentre }

    /// `add` of a gate, for a belief of any kind.
    let addGate (wrap: Analysis<'Belief> -> Analysis<'Belief>) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        if typeof<'Belief> = typeof<Ensemble> then
            unbox (box (add Purpose.Gate (fun _ -> unbox (box wrap)) (unbox (box analysis))))
        else
            wrap analysis
