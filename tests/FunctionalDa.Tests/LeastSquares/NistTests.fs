module FunctionalDa.Tests.NistTests

open Expecto
open FunctionalDa

let private reaches (least: float) what (fit: LeastSquaresFit) (certified: float[]) =
    Expect.equal fit.Status Convergence.Converged $"{what}: status"
    Expect.isGreaterThanOrEqual (Nist.digits fit.Estimate certified) least $"{what}: correct digits"

[<Tests>]
let tests =
    testList
        "NIST"
        [ for name in [ "Norris"; "Pontius"; "Longley"; "Filip"; "Wampler1"; "Wampler4" ] do
              test $"{name} has 7 digits, and no method claims a wrong answer" {
                  let problem, certified = Nist.linear name
                  for fit in [ LeastSquares.solve problem; LeastSquares.solveBy LinearMethod.Svd problem ] do
                      reaches 7.0 "direct" fit certified[0]
                      Expect.isGreaterThan (Nist.digits fit.StandardErrors certified[1]) 7.0 "standard errors"
                  if name = "Filip" then
                      fails [ "QR" ] (fun () -> LeastSquares.solveBy LinearMethod.Cholesky problem) |> ignore
                  else
                      reaches 7.0 "Cholesky" (LeastSquares.solveBy LinearMethod.Cholesky problem) certified[0]
                  for method in [ LinearMethod.Jacobi; LinearMethod.Sor; LinearMethod.ConjugateGradients ] do
                      let fit = LeastSquares.solveBy method problem
                      if fit.Status = Convergence.Converged then
                          reaches 5.0 $"{method}" fit certified[0]
              }

          for name in Nist.nonlinearFiles do
              test $"{name} has 6 digits from both starts, with exact derivatives and with differences" {
                  let exact, values, columns = Nist.nonlinear name
                  for operator in [ exact; Nist.plain exact ] do
                      for start in columns[..1] do
                          let fit = NonlinearLeastSquares.solve start (LeastSquaresProblem(operator, values))
                          reaches 6.0 "default" fit columns[2]
                          // Lanczos1's residuals are near the rounding of its values.
                          let least = if name = "Lanczos1" then 2.0 else 6.0
                          Expect.isGreaterThan (Nist.digits fit.StandardErrors columns[3]) least "standard errors"
                  for method in [ NonlinearMethod.GaussNewton; NonlinearMethod.Newton ] do
                      let fit = NonlinearLeastSquares.solveBy method columns[1] (LeastSquaresProblem(exact, values))
                      reaches 6.0 $"{method}" fit columns[2]
              }

          for name, rows, _, truth, starts in Nist.madeUp do
              test $"{name}'s curve is recovered from data with a known minimum" {
                  let exact = Nist.operator name truth.Length rows
                  // Errors orthogonal to the Jacobian leave the minimum at the truth.
                  let j, draws = exact.Jacobian truth, randomVector (Key.ofSeed 1UL) "errors" rows.Length
                  let clean = vector (exact.Apply truth)
                  let errors =
                      (draws - j * j.QR().Solve draws) * 0.02 * (clean.Maximum() - clean.Minimum())
                      / sqrt (float rows.Length)
                  for operator in [ exact; Nist.plain exact ] do
                      for start in starts do
                          let problem = LeastSquaresProblem(operator, (clean + errors).ToArray())
                          reaches 6.0 "default" (NonlinearLeastSquares.solve start problem) truth
              } ]
