[<AutoOpen>]
module FunctionalDa.Tests.VariationalSupport

open Expecto
open FunctionalDa

let by (minimizer: Minimizer) = VariationalOptions.Default |> VariationalOptions.withMinimizer minimizer
let iterativeMinimizers = [ Minimizer.Automatic; Minimizer.Lbfgs; Minimizer.GaussNewton ]
let allMinimizers = Minimizer.Elimination :: iterativeMinimizers

let converged (what: string) (result: VariationalResult) =
    Expect.equal result.Status Convergence.Converged $"{what}: status after {result.Iterations} iterations"
    result

let perfectModel (p: LinearProblem) = Model.Discrete(p.Step, Operator.Linear p.M)

let exponential (size: int) =
    let f =
        { new IFunction with
            member _.Eval(x, y) =
                for i in 0 .. x.Length - 1 do
                    y[i] <- exp x[i] }
    Operator.FromFunction(size, size, f)
