module FunctionalDa.Tests.KernelTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private own = Border.ofMatrix "a"

[<Tests>]
let tests =
    testList
        "kernels"
        [ testList
              "dense"
              [ property 150 "products of any shape equal Math.NET's" (fun key ->
                    let most = if draw key "large" 0 9 = 0 then 270 else 35
                    let rows, depth, columns = draw key "m" 1 most, draw key "k" 1 most, draw key "n" 1 most
                    let a, b, x =
                        randomMatrix key "a" rows depth, randomMatrix key "b" depth columns, randomVector key "x" depth
                    closeMatrix 1e-13 "A B" (Border.toMatrix (Mat.times (own a) (own b))) (a * b)
                    closeMatrix
                        1e-13
                        "Aᵀ B"
                        (Border.toMatrix (Mat.transposeTimes (own (a.Transpose())) (own b)))
                        (a * b)
                    closeOn
                        (a.PointwiseAbs() * x.PointwiseAbs())
                        1e-14
                        "A x"
                        (Mat.timesVector (own a) (x.ToArray()))
                        (a * x))

                property 60 "particles' weights and moments equal plain sums" (fun key ->
                    let count = draw key "count" 2 70
                    let states, y = randomMatrix key "states" 2 count, randomVector key "y" 2
                    let sharp = Observation(0.0, y, Operator.Identity 2, Covariance.Scalar(2, 0.01))
                    let posterior = (Bootstrap.analysis key sharp (Particles(Ensemble states))).Posterior
                    let logs = Array.init count (fun j -> -50.0 * pown ((states.Column j - y).L2Norm()) 2)
                    let raw = logs |> Array.map (fun value -> exp (value - Array.max logs))
                    let weights = vector raw / Array.sum raw
                    closeAll 1e-9 "weights" (posterior.Weights.ToArray()) weights
                    closeAll 1e-9 "mean" posterior.Mean (states * weights))

                property 60 "Cholesky equals Math.NET's, and solves" (fun key ->
                    let n = draw key "n" 1 45
                    let a, b = randomCovariance key "a" n, randomMatrix key "b" n (draw key "sides" 1 3)
                    let upper = (Cholesky.tryUpper (own a)).Value
                    closeMatrix 1e-12 "factor" (Border.toMatrix upper) (a.Cholesky().Factor.Transpose())
                    closeMatrix 1e-11 "solution" (Border.toMatrix (Cholesky.solve upper (own b))) (a.Solve b))

                property 60 "a semidefinite matrix shows its rank, whatever its units" (fun key ->
                    let n = draw key "n" 2 20
                    let rank = draw key "rank" 1 (n - 1)
                    let units = randomVector key "units" n |> _.Map(fun x -> 10.0 ** (3.0 * x))
                    let root = (randomMatrix key "root" rank n).MapIndexed(fun _ j x -> x * units[j])
                    let a = root.TransposeThisAndMultiply root
                    let found = (Cholesky.trySemidefinite (own a)).Value
                    let unitless (m: Matrix<float>) = m.MapIndexed(fun i j x -> x / units[i] / units[j])
                    Expect.equal found.Pivots.Length rank "rank"
                    closeMatrix 1e-12 "Uᵀ U" (unitless (Border.toMatrix (Mat.gram found.Upper))) (unitless a))

                property 60 "orthogonal transforms keep the Gram matrix and find the singular values" (fun key ->
                    let rows, columns =
                        draw key "m" 1 (if draw key "tall" 0 9 = 0 then 3000 else 30), draw key "n" 1 30
                    let inner = draw key "rank" 1 30
                    let a = randomMatrix key "left" rows inner * randomMatrix key "right" inner columns
                    let gram = a.TransposeThisAndMultiply a
                    let triangle, singular = Orthogonal.triangularize (own a), Orthogonal.singularRows columns (own a)
                    Expect.isTrue (SerialUpdate.isUpperTriangular triangle) "triangular"
                    closeMatrix 1e-13 "Rᵀ R" (Border.toMatrix (Mat.gram triangle)) gram
                    closeMatrix 1e-13 "V Σ² Vᵀ" (Border.toMatrix (Mat.gram singular)) gram
                    closeAlike
                        1e-13
                        "σ"
                        (Mat.rowSquares singular |> Array.map sqrt |> Array.sortDescending)
                        (a.Svd(false).S))

                property 60 "the inverse square root equals the eigendecomposition's" (fun key ->
                    let n = draw key "n" 1 50
                    let s = 10.0 ** float (draw key "size" -4 1) * randomMatrix key "s" (draw key "m" 1 60) n
                    let gram = s.TransposeThisAndMultiply s
                    let evd = (gram + eye n).Evd Symmetricity.Symmetric
                    let scaled = evd.EigenVectors.MapIndexed(fun _ j x -> x / sqrt evd.EigenValues[j].Real)
                    let expected = scaled.TransposeAndMultiply evd.EigenVectors
                    closeMatrix 1e-11 "root" (Border.toMatrix (InverseRoot.ofShifted (own gram))) expected) ]

          property 60 "the tree finds what a scan of all points finds" (fun key ->
              let count, dimensions = draw key "count" 1 300, draw key "dimensions" 1 3
              let points = 3.0 * randomMatrix key "points" count dimensions
              let periods =
                  Array.init dimensions (fun axis -> if draw key $"wraps{axis}" 0 1 = 0 then infinity else 5.0)
              let x = (4.0 * randomVector key "x" dimensions).ToArray()
              let gap i axis =
                  if periods[axis] = infinity then
                      points[i, axis] - x[axis]
                  else
                      Math.IEEERemainder(points[i, axis] - x[axis], 5.0)
              let near i = Seq.sumBy (fun axis -> gap i axis ** 2.0) (seq { 0 .. dimensions - 1 }) <= 4.0
              let hits = Hits()
              PointTree(own points, Array.init count id, periods).Find(ReadOnlySpan x, 2.0, hits)
              Expect.equal
                  (Array.sort hits.Indices[.. hits.Count - 1])
                  (Array.filter near (Array.init count id))
                  "points") ]
