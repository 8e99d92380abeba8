namespace FunctionalDa

open System
open System.Collections.Generic

/// How well a model explained the data of a run.
[<Sealed>]
type Assessment internal (logLikelihood: float, parameters: int, innovations: InnovationTests[]) =
    /// The sum over the cycles.
    member _.LogLikelihood: float = logLikelihood

    /// Akaike's criterion, 2 k − 2 log L, where k counts the fitted parameters and the diffuse states that the data
    /// determined. Less is better. Diffuse states bring their units into it, so compare models that have the same ones.
    member _.Aic: float = 2.0 * (float parameters - logLikelihood)

    /// The tests for each place in the observations.
    member _.Innovations: IReadOnlyList<InnovationTests> = Array.AsReadOnly innovations

    /// The criterion, and the first value's tests.
    override this.ToString() : string =
        String.Join(
            "; ",
            FormattableString.Invariant $"AIC {this.Aic:G7}"
            :: [ for t in Array.truncate 1 innovations -> string t ]
        )

/// Judging a run of any filter.
module Assessment =
    let private unknownDirections (belief: obj) : int =
        match belief with
        | :? Gaussian as gaussian -> (Diffuse.directions gaussian).Rows
        | :? Information as information -> information.Size - information.Rank
        | _ -> 0

    /// `ofCycles`, where a cycle lies `steps cycle` lags after the one before it.
    let internal ofSpaced
        (steps: Cycle<'Belief> -> int)
        (fitted: int)
        (lags: int)
        (cycles: seq<Cycle<'Belief>>)
        : Assessment =
        Check.atLeast "fitted" 0 fitted
        Check.notNull "cycles" cycles
        let empty, tests = InnovationTests lags, ResizeArray<InnovationTests>()
        let mutable total, first, last = 0.0, -1, 0
        for cycle in cycles do
            first <- if first < 0 then unknownDirections cycle.Prior else first
            last <- unknownDirections cycle.Posterior
            total <- total + cycle.Diagnostics.LogLikelihood
            let misfit = cycle.Diagnostics.Misfit.Value
            while tests.Count < misfit.Innovation.Length do
                tests.Add empty
            let z = Array.create (Math.Clamp(steps cycle, 1, lags + 1)) nan
            for i in 0 .. tests.Count - 1 do
                let known = i < misfit.Variances.Length && misfit.Variances[i] > 0.0 && misfit.Variances[i] < infinity
                z[z.Length - 1] <- if known then misfit.Innovation[i] / sqrt misfit.Variances[i] else nan
                tests[i] <- tests[i].Add(ReadOnlySpan z)
        Assessment(total, fitted + max 0 (first - last), tests.ToArray())

    /// Reads the cycles once. `fitted` is the number of parameters that were fitted to these data, and autocorrelations
    /// are tested up to `lags` cycles apart. Missing and rejected values, and those that a diffuse start used up, are
    /// left out of the tests.
    let ofCycles (fitted: int) (lags: int) (cycles: seq<Cycle<'Belief>>) : Assessment =
        ofSpaced (fun _ -> 1) fitted lags cycles
