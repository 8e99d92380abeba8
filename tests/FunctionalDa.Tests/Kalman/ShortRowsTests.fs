module FunctionalDa.Tests.ShortRowsTests

open Expecto
open FunctionalDa

let private root (key: Key) (n: int) =
    let normals = key.Normals(n * n)
    // Units from 10⁻⁴ to 10⁴.
    Mat.init n n (fun i j ->
        (if i > j then 0.0
         elif i = j then 3.0
         else normals[i * n + j])
        * 10.0 ** float (j % 9 - 4))

let private sameSquare (n: int) (what: string) (packed: float[]) (expected: Mat) =
    let scales = Mat.init n n (fun i j -> sqrt (expected[i, i] * expected[j, j]))
    closeOn scales.Data 1e-11 what (Mat.gram (Packed.toMat n packed)).Data expected.Data

[<Tests>]
let tests =
    testList
        "Short rows"
        [ property 5 "a forecast is the plain product, at each size and with each kind of noise" (fun key ->
              for n in 7..17 do
                  let u, normals = root (key.Split "root") n, key.Normals(n * n)
                  let units = Mat.diagonal u
                  let transposed =
                      Mat.init n n (fun i j ->
                          (if j = (i + 1) % n then 1.0
                           elif j = 2 then 0.3 * normals[i]
                           else 0.0)
                          * units[j]
                          / units[i])
                  let whole, plain = Mat.gram (root (key.Split "noise") n), Mat.gram (Mat.times u transposed)
                  for noise, added in
                      [ whole.Data, whole
                        Mat.diagonal whole, Mat.ofDiagonal (Mat.diagonal whole)
                        [||], Mat.zeros n n ] do
                      sameSquare
                          n
                          $"{n} states"
                          (KalmanKernel.tryPropagate (Packed.tryOfMat u) transposed noise)
                          (Mat.add plain added))

          test "a singular forecast is left to the careful path" {
              Expect.isNull
                  (KalmanKernel.tryPropagate (Packed.tryOfMat (Mat.identity 13)) (Mat.init 13 13 (fun _ _ -> 1.0)) [||])
                  "root"
          }

          property 5 "an analysis is the textbook one" (fun key ->
              for n in 7..17 do
                  let u, mean = root (key.Split "root") n, Array.zeroCreate n
                  let h = key.Normals n |> Array.mapi (fun j x -> if j % 3 = 0 then x / u[j, j] else 0.0)
                  let cross = Mat.timesVector (Mat.gram u) h
                  let s = Vec.dot h cross + 0.7
                  let struct (packed, deviance) =
                      KalmanKernel.condition (Packed.tryOfMat u) (Mat.ofColumn h) [| 1.3 |] [| 0.7 |] mean
                  sameSquare
                      n
                      $"{n} states"
                      packed
                      (Mat.sub (Mat.gram u) (Mat.init n n (fun i j -> cross[i] * cross[j] / s)))
                  closeOn (Mat.diagonal u) 1e-12 "mean" mean (Vec.scale (1.3 / s) cross)
                  close 1e-12 "deviance" deviance (log s + 1.69 / s)) ]
