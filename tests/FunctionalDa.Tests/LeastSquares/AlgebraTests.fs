module FunctionalDa.Tests.AlgebraTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private gaussian (key: Key) (name: string) size =
    let own = key.Split name
    Gaussian(randomVector own "mean" size, Covariance.Dense(randomCovariance own "P" size))

let private partial (key: Key) (name: string) size rank =
    let root = randomMatrix key name rank size
    let precision = root.TransposeThisAndMultiply root
    if rank = 0 then
        Information.Diffuse size
    else
        Information(precision * randomVector key "at" size, precision)

let private same what (actual: Information) (expected: Information) =
    Expect.equal actual.Rank expected.Rank $"{what}: rank"
    closeMatrix 1e-9 what actual.Precision expected.Precision
    closeAll 1e-9 what actual.Vector expected.Vector

[<Tests>]
let tests =
    testList
        "Gaussian algebra"
        [ property 40 "the two forms convert both ways, and share a density" (fun key ->
              let n = draw key "n" 1 6
              let g, x = gaussian key "g" n, randomVector key "x" n
              let mean, p = moments g
              let information = Information.FromGaussian g
              closeMatrix 1e-11 "precision" information.Precision (p.Inverse())
              closeAll 1e-11 "vector" information.Vector (p.Solve mean)
              closeGaussian 1e-11 "back" (Information(p.Solve mean, p.Inverse()).ToGaussian()) (mean, p)
              let _, expected = textbookAnalysis (eye n) p x (mean, 0.0 * p)
              close 1e-11 "by moments" (Gaussian.logDensity x g) expected
              close 1e-11 "by information" (Information.logDensity x information) expected)

          property 40 "products commute, associate and add the precisions" (fun key ->
              let n = draw key "n" 1 6
              let a, b, c = gaussian key "a" n, gaussian key "b" n, gaussian key "c" n
              let left = Gaussian.product a b |> Gaussian.product c
              closeGaussian 1e-11 "by moments" left (moments (Gaussian.product (Gaussian.product b c) a))
              let fused = [ a; b; c ] |> List.map Information.FromGaussian |> List.reduce Information.product
              closeGaussian 1e-11 "both forms" left (moments (fused.ToGaussian()))
              let some name = partial key name n (draw key name 0 n)
              let u, v, w = some "u", some "v", some "w"
              same "commute" (Information.product u v) (Information.product v u)
              same
                  "associate"
                  (Information.product u v |> Information.product w)
                  (Information.product v w |> Information.product u)
              closeMatrix 1e-11 "sum" (Information.product u v).Precision (u.Precision + v.Precision)
              Expect.equal (Information.product u u).Rank u.Rank "repeated evidence adds no rank")

          property 40 "affine maps agree with the formula, and an invertible one can be undone" (fun key ->
              let n = draw key "n" 1 6
              let m = draw key "m" 1 n
              let g, a, b = gaussian key "g" n, randomMatrix key "A" m n, randomVector key "b" m
              let expected = a * g.Mean + b, a * g.Covariance.ToMatrix() * a.Transpose()
              closeGaussian 1e-11 "by moments" (Gaussian.affine a b g) expected
              closeGaussian
                  1e-9
                  "by information"
                  ((Information.affine a b (Information.FromGaussian g)).ToGaussian())
                  expected
              let u, square, shift =
                  partial key "u" n (draw key "r" 0 n), randomCovariance key "S" n, randomVector key "s" n
              same
                  "undone"
                  (u |> Information.affine square shift |> Information.affine (square.Inverse()) -(square.Solve shift))
                  u)

          test "a singular precision knows some combinations and not others" {
              let belief =
                  Information(
                      vector [ 6.0; 6.0; 4.0 ],
                      matrix [ [ 2.0; 2.0; 0.0 ]; [ 2.0; 2.0; 0.0 ]; [ 0.0; 0.0; 4.0 ] ]
                  )
              closeAll 1e-14 "least norm" belief.Mean [ 1.5; 1.5; 1.0 ]
              Expect.equal (List.ofSeq belief.Variance) [ infinity; infinity; 0.25 ] "variances"
              let sum = Information.affine (matrix [ [ 1.0; 1.0; 0.0 ] ]) (vector [ 1.0 ]) belief
              closeGaussian 1e-14 "their sum" (sum.ToGaussian()) (vector [ 4.0 ], matrix [ [ 0.5 ] ])
              Expect.equal (Information.affine (matrix [ [ 1.0; 0.0; 1.0 ] ]) (vector [ 0.0 ]) belief).Rank 0 "unknown"
              raised<InvalidOperationException> [ "rank 2 of 3" ] (fun () -> belief.ToGaussian()) |> ignore
              refuses [ "range" ] (fun () -> Information(vector [ 1.0; 0.0 ], matrix [ [ 1.0; 1.0 ]; [ 1.0; 1.0 ] ]))
              refuses [ "infinite" ] (fun () ->
                  Information.affine (matrix [ [ 1.0 ]; [ 2.0 ] ]) (vector [ 0.0; 0.0 ]) sum)
          }

          test "exact Gaussians multiply unless they disagree" {
              let at x variances = Gaussian([| x; 2.0 |], Covariance.Diagonal variances)
              let product = Gaussian.product (at 1.0 [| 0.0; 1.0 |]) (at 5.0 [| 3.0; 1.0 |])
              closeGaussian 1e-14 "product" product (vector [ 1.0; 2.0 ], matrix [ [ 0.0; 0.0 ]; [ 0.0; 0.5 ] ])
              closeGaussian 1e-14 "with a diffuse one" (Gaussian.product (Gaussian.Diffuse 2) product) (moments product)
              refuses [ "disagree" ] (fun () -> Gaussian.product product (at 5.0 [| 0.0; 1.0 |]))
          }

          test "draws from either form have its moments" {
              let key, count = Key.ofSeed 1UL, 4000
              let g = gaussian key "g" 3
              let mean, p = moments g
              let information = Information.FromGaussian g
              for sample in [ (fun k -> Gaussian.sample k g); (fun k -> Information.sample k information) ] do
                  let m, c = sampleMoments (Ensemble [ for j in 1..count -> (sample (key.Split(int64 j))).ToArray() ])
                  let largest = p.Diagonal().Maximum()
                  Expect.isLessThan ((m - mean).AbsoluteMaximum()) (4.5 * sqrt (largest / float count)) "mean"
                  Expect.isLessThan
                      ((c - p).Enumerate() |> Seq.map abs |> Seq.max)
                      (4.5 * largest * sqrt (2.0 / float count))
                      "covariance"
          }

          property 20 "conjugate gradients solve a definite system, and stop at negative curvature" (fun key ->
              let n = draw key "n" 1 20
              let a, b = randomCovariance key "A" n, randomVector key "b" n
              let solve (a: Matrix<float>) =
                  ConjugateGradients.solve 1e-13 200 (fun _ _ -> ()) (fun x -> (a * vector x).ToArray()) (b.ToArray())
              Expect.equal (solve a).Status Convergence.Converged "status"
              closeAll 1e-11 "solution" (solve a).Solution (a.Solve b)
              Expect.equal (solve -a).Status Convergence.Stalled "negative curvature") ]
