namespace FunctionalDa

/// The place of some consecutive variables in a state that is divided among processes. Every process calls each method.
[<AllowNullLiteral>]
type internal IShare =
    /// The index of the first variable in the whole state.
    abstract First: int

    abstract WholeSize: int

    /// These variables of `count` members, whose whole states `make first count` gives a range at a time.
    abstract OfMembers: count: int * make: (int -> int -> Mat) -> Mat

    /// Every process's values, in the order of their variables.
    abstract Join: values: float[] -> float[]

/// What the rows of an ensemble are. Only `Rows` takes it apart.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Layout =
    /// One state.
    | State
    /// `count` states of `size` variables, the present first, as a smoother analyses them.
    | Stack of size: int * count: int
    /// The state at the start of a window, above the draws of the model's noise within it.
    | Window of size: int
    /// Some variables of a state that is divided among processes.
    | Share of share: IShare
