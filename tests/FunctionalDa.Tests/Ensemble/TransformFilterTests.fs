module FunctionalDa.Tests.TransformFilterTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private noKey = Key 0UL

/// The ETKF by a singular value decomposition in Math.NET, for rows of S and d already divided by their errors.
let private plainEtkf (members: Matrix<float>) (predicted: Matrix<float>) (y: Vector<float>) (roots: float[]) =
    let count = members.ColumnCount
    let centre (a: Matrix<float>) = a.RowSums() / float count
    let mean, expected, k = centre members, centre predicted, float (count - 1)
    let s = predicted.MapIndexed(fun i _ x -> roots[i] * (x - expected[i]) / sqrt k)
    let svd = s.Svd()
    let sigma j = if j < svd.S.Count then svd.S[j] else 0.0
    let along = svd.U.TransposeThisAndMultiply((y - expected).PointwiseMultiply(vector roots))
    let shift =
        svd.VT.TransposeThisAndMultiply(
            vector (
                Seq.init count (fun j -> if j < along.Count then along[j] * sigma j / (1.0 + sigma j ** 2.0) else 0.0)
            )
        )
    let root = svd.VT.TransposeThisAndMultiply(svd.VT.MapIndexed(fun j _ x -> x / sqrt (1.0 + sigma j ** 2.0)))
    (members.MapIndexed(fun i _ x -> x - mean[i]) * root.MapIndexed(fun i _ x -> x + shift[i] / sqrt k))
        .MapIndexed(fun i _ x -> x + mean[i])

/// An awkward case: any sizes, some variables without spread, repeated members, and very sharp or dull observations.
let private awkward key =
    let n, count, m = draw key "n" 1 60, draw key "count" 2 27, draw key "m" 1 40
    let distinct, flat = draw key "distinct" 1 (3 * count), draw key "flat" 2 9
    let raw = randomMatrix key "members" n count
    let members = raw.MapIndexed(fun i j _ -> if i % flat = 1 then 0.7 else raw[i, j % distinct])
    let indices = Array.init m (fun j -> draw key $"index{j}" 0 (n - 1))
    let deviations =
        (key.Split "errors").Uniforms m
        |> Array.map (fun u -> (0.5 + u) * 10.0 ** float (draw key "sharp" -3 1))
    let predicted = Matrix<float>.Build.DenseOfRowVectors(indices |> Array.map (fun i -> members.Row i))
    let y = predicted.Column 0 + (randomVector key "y" m).PointwiseMultiply(vector deviations)
    let noise = Covariance.Diagonal(deviations |> Array.map (fun sd -> sd * sd))
    members, predicted, indices, deviations, Observation(0.0, y, Operator.Selection(n, indices), noise)

let private pdaf analysis =
    (Inflation.multiplicativePrior
        (1.0 / sqrt 0.8)
        analysis
        noKey
        (Reference.pdafObservation ())
        (Reference.pdafMembers "prior"))
        .Posterior

[<Tests>]
let tests =
    testList
        "transform filters"
        [ testList
              "kernels"
              [ property 120 "the ETKF equals a plain decomposition" (fun key ->
                    let members, predicted, _, deviations, y = awkward key
                    let expected = plainEtkf members predicted y.Values (deviations |> Array.map (fun sd -> 1.0 / sd))
                    closeMatrix
                        1e-9
                        "members"
                        ((Etkf.analysis noKey y (Ensemble members)).Posterior.ToMatrix())
                        expected)

                property 50 "the LETKF equals a plain decomposition at each point, and no variance grows" (fun key ->
                    let members, predicted, indices, deviations, y = awkward key
                    let n, prior = members.RowCount, Ensemble members
                    let taper = Localization.gaspariCohn (0.5 + float (draw key "cutoff" 0 12)) (Domain.Ring n)
                    let posterior = (Letkf.analysis taper noKey y prior).Posterior
                    for i in 0 .. n - 1 do
                        let weight index = taper.Weight(float (min (abs (index - i)) (n - abs (index - i))))
                        let roots = Array.map2 (fun index sd -> sqrt (weight index) / sd) indices deviations
                        let expected = plainEtkf (members.SubMatrix(i, 1, 0, prior.Count)) predicted y.Values roots
                        closeAlike 1e-9 $"point {i}" (posterior.ToMatrix().Row i) (expected.Row 0)
                    Expect.isLessThan ((posterior.Variance - prior.Variance).Maximum()) 1e-12 "variance") ]

          property
              60
              "the ETKF is the Kalman update of the sample moments, and the LETKF with unit weights is the ETKF"
              (fun key ->
                  let n, m = draw key "n" 1 12, draw key "m" 1 12
                  let p = linearProblem key n m 1
                  let prior = p.Members key (draw key "count" 2 40)
                  let y = p.Observations.Head |> Observation.withPositions (Array.create m [| 0.0 |])
                  let update = Etkf.analysis noKey y prior
                  let expected, density = textbookAnalysis p.H p.R p.Values.Head (sampleMoments prior)
                  closeGaussian 1e-10 "moments" (update.Posterior.ToGaussian()) expected
                  close 1e-10 "log-likelihood" update.Diagnostics.LogLikelihood density
                  let local = (Letkf.analysis (Localization.step 100.0 (Domain.Line n)) noKey y prior).Posterior
                  closeMatrix 1e-10 "LETKF" (local.ToMatrix()) (update.Posterior.ToMatrix()))

          property 30 "the order of independent observations does not matter, and inputs are never changed" (fun key ->
              let members, _, indices, _, y = awkward key
              let prior, values, n = Ensemble members, y.Values, members.RowCount
              let noise = Covariance.Diagonal(Array.rev (y.Noise.Variance.ToArray()))
              let reversed =
                  Observation(0.0, Array.rev (values.ToArray()), Operator.Selection(n, Array.rev indices), noise)
              for analysis in [ Etkf.analysis; Letkf.analysis (Localization.gaspariCohn 5.0 (Domain.Line n)) ] do
                  let result observation = (analysis noKey observation prior).Posterior.ToMatrix()
                  closeMatrix 1e-9 "members" (result reversed) (result y)
                  closeMatrix 0.0 "prior" (prior.ToMatrix()) members
                  closeAll 0.0 "values" y.Values values)

          property 30 "rotation keeps the moments, and inflation scales the covariance" (fun key ->
              let prior = randomEnsemble key (draw key "n" 1 20) (draw key "count" 3 20)
              let y = Observation(0.0, [| 0.0 |], Operator.Selection(prior.Size, [| 0 |]), Covariance.Scalar(1, 1.0))
              let keep _ _ (belief: Ensemble) = Update belief
              let changed = (keep |> Inflation.multiplicative 1.5 |> Ensemble.rotated) key y prior
              let mean, covariance = sampleMoments prior
              closeGaussian 1e-12 "moments" (changed.Posterior.ToGaussian()) (mean, 2.25 * covariance)
              Expect.isGreaterThan
                  (((Ensemble.rotated keep key y prior).Posterior.ToMatrix() - prior.ToMatrix()).L1Norm())
                  1e-3
                  "moved"
              sameBits "pitfall 12" (Inflation.multiplicative 1.0 keep key y prior).Posterior prior)

          test "rotations are uniform: on average every member lands on the mean" {
              let draws, members = 4000, Mat(1, 4, [| 3.0; -1.0; -1.0; -1.0 |])
              let total =
                  Seq.init draws (fun k -> (Rotation.apply (Key(uint64 k)) 1 members).Data) |> Seq.reduce Vec.add
              closeAll
                  (4.5 * sqrt (3.0 / float draws))
                  "mean"
                  (Vec.scale (1.0 / float draws) total)
                  (Array.zeroCreate 4)
          }

          test "PDAF's ETKF and LETKF members are reproduced" {
              let taper = Localization.step 5.0 (Domain.Grid([| 18; 36 |], [| false; false |]))
              closeMatrix 1e-11 "ETKF" ((pdaf Etkf.analysis).ToMatrix()) ((Reference.pdafMembers "etkf").ToMatrix())
              closeMatrix
                  1e-11
                  "LETKF"
                  ((pdaf (Letkf.analysis taper)).ToMatrix())
                  ((Reference.pdafMembers "letkf").ToMatrix())
          }

          test "on the sphere distance is along the great circle, across the date line and the pole" {
              let places =
                  [| [| 0.0; 179.0 |]; [| 0.0; -179.5 |]; [| 0.0; 170.0 |]; [| 89.5; 0.0 |]; [| 89.5; 180.0 |] |]
              let taper = Localization.gaspariCohn 400.0 (Domain.Sphere(places).AppendGlobal 1)
              let near i =
                  let hits = Hits()
                  Neighbours(taper).Find(taper.Domain.Coordinates.Row i, hits)
                  Array.zip hits.Indices hits.Values |> Array.take hits.Count |> Map
              let degree = 6371.0 * System.Math.PI / 180.0
              closeAll 1e-12 "date line" (near 0).Values [ 1.0; taper.Weight(1.5 * degree); 1.0 ]
              closeAll 1e-12 "pole" (near 3).Values [ 1.0; taper.Weight degree; 1.0 ]
              closeAll
                  1e-15
                  "Gaspari–Cohn"
                  ([ 0.0; 200.0; 300.0; 400.0 ] |> List.map taper.Weight)
                  [ 1.0; 5.0 / 24.0; 19.0 / 1152.0; 0.0 ]
          }

          test "pitfall 5: an offset of 10⁸ costs only the digits that it hides" {
              let members = randomMatrix noKey "members" 30 10
              let result offset analysis =
                  let y =
                      Observation(0.0, Array.create 30 (0.5 + offset), Operator.Identity 30, Covariance.Scalar(30, 1.0))
                  (analysis noKey y (Ensemble(members + offset)): Update<Ensemble>).Posterior.ToMatrix() - offset
              for analysis in [ Etkf.analysis; Letkf.analysis (Localization.gaspariCohn 5.0 (Domain.Ring 30)) ] do
                  closeMatrix 1e-7 "members" (result 1e8 analysis) (result 0.0 analysis)
          } ]
