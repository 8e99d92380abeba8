namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// The parameters under which the data are most likely.
[<Sealed>]
type LikelihoodFit
    internal (values: float[], errors: float[], logLikelihood: float, status: Convergence, iterations: int) =
    /// The estimates, in the order of the parameters. One whose best value is a bound is exactly that bound.
    member _.Estimate: Vector<float> = Border.toVector values

    /// From the curvature of the log-likelihood: NaN for a parameter on its bound, and infinite for one that the data
    /// do not determine. All are NaN if the search stalled, as it does at a jump, where a curvature means nothing.
    member _.StandardErrors: Vector<float> = Border.toVector errors

    /// The log-likelihood at the estimates.
    member _.LogLikelihood: float = logLikelihood

    /// Whether a maximum was reached. Diverged says that there is none, as when a model fits the data exactly.
    member _.Status: Convergence = status

    /// The number of steps taken.
    member _.Iterations: int = iterations

    /// The status, and the first few estimates with their standard errors.
    override _.ToString() : string = $"{status}: {Describe.estimates values errors}"

/// Fitting a model's parameters to data.
module MaximumLikelihood =
    /// The roots of the diagonal of the inverse of minus the Hessian, carried from coordinates to values.
    let private standardErrors (parameters: FitParameter[]) (summit: Trial) (local: Quadratic option) : float[] =
        let errors = Array.create parameters.Length nan
        for q in Option.toList local do
            let flat = 1e-11 + 1e-14 * abs summit.Height
            let share k axis =
                let weight = q.Axes[k, axis] * q.Axes[k, axis]
                if q.Curvatures[axis] > flat then weight / q.Curvatures[axis]
                elif weight > 1e-6 then infinity
                else 0.0
            for k, i in Array.indexed q.Moving do
                let variance = Array.sum (Array.init q.Moving.Length (share k))
                errors[i] <- sqrt variance * q.Widths[k] * abs (parameters[i].Slope summit.At[i])
        errors

    let private values (parameters: FitParameter[]) (at: float[]) : float[] =
        Array.map2 (fun (p: FitParameter) u -> p.Value u) parameters at

    /// The log-likelihood at some coordinates, or −∞ where there is none.
    let private height
        (options: SolverOptions)
        (parameters: FitParameter[])
        (logLikelihood: float[] -> float)
        (at: float[])
        =
        options.Cancellation.ThrowIfCancellationRequested()
        try
            let result = logLikelihood (values parameters at)
            if Double.IsFinite result then result else -infinity
        with
        | :? AssimilationException
        | :? ArgumentException -> -infinity

    /// The standard errors of parameters that start at the maximum, within their bounds.
    let internal errorsAtStart (parameters: FitParameter[]) (logLikelihood: float[] -> float) : float[] =
        let heightAt, origin = height SolverOptions.Default parameters logLikelihood, parameters |> Array.map _.Origin
        let summit = { At = origin; Height = heightAt origin }
        standardErrors parameters summit (LikelihoodSearch(parameters, heightAt, SolverOptions.Default).Expand summit)

    /// Maximizes a log-likelihood, such as the sum over the cycles of a filter that is built from the parameters. It
    /// must give the same number for the same values. Values that it refuses or fails on, other than the start, are
    /// avoided. The tolerance is the rise in log-likelihood that may be left, by default 1e-10; the limit is 500 steps.
    let fit (options: SolverOptions) (parameters: seq<FitParameter>) (logLikelihood: float[] -> float) : LikelihoodFit =
        Check.notNull "options" options
        Check.notNull "parameters" parameters
        let each = Seq.toArray parameters
        Check.atLeast "parameters" 1 each.Length
        each |> Array.iter (Check.notNull "parameters")
        // A mistake in the set-up shows at the start, and is the caller's to see.
        logLikelihood (values each (each |> Array.map _.Origin)) |> ignore
        let search = LikelihoodSearch(each, height options each logLikelihood, options)
        let summit, status = search.Run()
        let errors = standardErrors each summit (if status = Convergence.Stalled then None else search.Expand summit)
        LikelihoodFit(values each summit.At, errors, summit.Height, status, search.Iterations)
