namespace FunctionalDa

open System
open System.Collections.Generic

/// Whether a tangent belongs to its function, and an adjoint to that tangent.
[<Sealed>]
type DerivativeReport internal (tangentError: float, worstOutput: int, adjointError: float, remainders: float[]) =
    /// The largest relative gap, over the outputs, between J v and the function's own differences along v.
    member _.TangentError: float = tangentError

    /// The relative gap between ⟨J v, w⟩ and ⟨v, Jᵀ w⟩. For a true adjoint it is rounding error.
    member _.AdjointError: float = adjointError

    /// |f(x + t v) − f(x) − t J v| for t = 10⁻¹, 10⁻², … 10⁻⁸. Until rounding takes over, each is a hundredth of the
    /// one before if the tangent is right, and a tenth if it is wrong.
    member _.TaylorRemainders: IReadOnlyList<float> = Array.AsReadOnly remainders

    /// Whether the tangent's error is below 10⁻⁵.
    member _.TangentPassed: bool = tangentError < 1e-5

    /// Whether the adjoint's error is below 10⁻⁸.
    member _.AdjointPassed: bool = adjointError < 1e-8

    /// Whether both passed.
    member this.Passed: bool = this.TangentPassed && this.AdjointPassed

    /// Both verdicts, with their figures.
    override this.ToString() : string =
        let tangent =
            if this.TangentPassed then
                "matches the function"
            else
                $"is wrong, most of all in output {worstOutput}"
        let adjoint = if this.AdjointPassed then "is" else "is not"
        FormattableString.Invariant
            $"The tangent {tangent} (error {tangentError:G2}). The adjoint {adjoint} its transpose (error {adjointError:G2})."

/// Checks of your own tangent and adjoint, along random directions v and w.
///
///     Taylor test:       f(x + t v) − f(x) − t J v = O(t²)
///     adjoint identity:  ⟨J v, w⟩ = ⟨v, Jᵀ w⟩
///
/// Each output is judged on its own scale. Choose an x where the function is smooth and no term vanishes.
module DerivativeCheck =
    /// A direction of few bits, so that steps along it are exact on an offset too.
    let private direction (key: Key) (scales: float[]) : float[] =
        (key.Normals scales.Length, scales)
        ||> Array.map2 (fun draw scale -> Math.ScaleB(floor (256.0 * draw) + 0.5, Math.ILogB scale - 8))

    let private relative (gap: float) (size: float) : float =
        if gap <= 0.0 then 0.0
        elif Double.IsNaN(gap / size) then infinity
        else gap / size

    /// The tangent's error for each output, and the adjoint's, along three directions of the given scales.
    let private errors (key: Key) (x: float[]) (centre: float[]) (f: Mapping) (scales: float[]) : float[] * float =
        let directions = Array.init 3 (fun k -> direction (key.Split(int64 k)) scales)
        let tangents = directions |> Array.map (fun v -> f.Tangent(x, Mat.ofColumn v).Data)
        let measured = directions |> Array.map (Differences.measure f.Apply x centre)
        let largest (element: int -> float) = Vec.maxAbs (Array.init directions.Length element)
        let sizes =
            Array.init f.Outputs (fun i -> largest (fun k -> max (abs (tangents[k][i])) (abs (measured[k][i]).Slope)))
        let steepest = Vec.maxAbs sizes
        let tangentError (i: int) (k: int) =
            let d = measured[k][i]
            let excuse = min d.Doubt (1e-3 * steepest + 16.0 * d.Rounding)
            relative (abs (d.Slope - tangents[k][i]) - excuse) sizes[i]
        let adjointError (k: int) =
            let weight (i: int) (draw: float) =
                let size = sizes[i] + 1e3 * (measured[k][i]).Doubt
                if size > 1e-150 then draw / size else draw / max steepest 1e-150
            let w = (key.Split "weights").Split(int64 k).Normals f.Outputs |> Array.mapi weight
            let forward, backward = Array.map2 (*) tangents[k] w, Array.map2 (*) directions[k] (f.Adjoint(x, w))
            relative (abs (Array.sum forward - Array.sum backward)) (Vec.norm forward + Vec.norm backward)
        Array.init f.Outputs (tangentError >> largest), largest adjointError

    /// Checks an operator's derivatives at x.
    let ofOperator (key: Key) (x: float[]) (operator: Operator) : DerivativeReport =
        Check.notNull "operator" operator
        let f, centre = operator.Mapping, operator.Apply x |> Mapping.requireFinite "The function"
        // A variable's scale may be its size, or 1 where it is small by chance or sits on an offset.
        let own = x |> Array.map (fun value -> if abs value > 1e-100 then abs value else 1.0)
        let bySize, firstAdjoint = errors (key.Split "sizes") x centre f own
        let byUnit, secondAdjoint = errors (key.Split "units") x centre f (Array.create x.Length 1.0)
        let worst, tangentError = Array.map2 max bySize byUnit |> Array.indexed |> Array.maxBy snd
        let v = direction (key.Split "Taylor") own
        let slope = f.Tangent(x, Mat.ofColumn v).Data
        let remainder (t: float) =
            try
                Vec.norm (Vec.mix 1.0 (Vec.sub (f.Apply(Vec.mix 1.0 x t v)) centre) -t slope)
            with :? AssimilationException ->
                nan // The step left the function's domain.
        let remainders = Array.init 8 (fun k -> remainder (pown 0.1 (k + 1)))
        DerivativeReport(tangentError, worst, max firstAdjoint secondAdjoint, remainders)

    /// Checks a model's derivatives over an interval, from the state x.
    let ofModel (key: Key) (interval: Interval) (x: float[]) (model: Model) : DerivativeReport =
        Check.notNull "model" model
        if interval.Duration = 0.0 then
            Check.refuse "interval" "The interval is empty, so the model would not be used."
        ofOperator key x (model.ToOperator interval)
