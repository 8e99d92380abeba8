module FunctionalDa.Tests.FieldTests

open System
open Expecto
open FunctionalDa

/// K_ν(r) = ∫ exp(−r cosh t) cosh νt dt, by the trapezoid rule.
let private bessel (order: float) (r: float) =
    0.02
    * (0.5 * exp -r
       + Seq.sum (seq { for k in 1..1000 -> exp (-r * cosh (0.02 * float k)) * cosh (order * 0.02 * float k) }))

[<Tests>]
let tests =
    testList "fields"
    <| [ test "Matérn's function is its integral at any smoothness" {
             for order in [ 0.2; 0.5; 0.8; 1.0; 1.5; 2.0; 2.5; 7.3; 30.0 ] do
                 for r in [ 1e-3; 0.4; 1.9; 2.1; 9.0; 45.0 ] do
                     let expected =
                         2.0 ** (1.0 - order) / MathNet.Numerics.SpecialFunctions.Gamma order
                         * r ** order
                         * bessel order r
                     close
                         1e-10
                         $"ν {order} at {r}"
                         (CovarianceFunction.Matern(3.0, 1e4, order).At(1e4 * r))
                         (3.0 * expected)
             for r in [ 1e-200; 1e-9; 1e-7 ] do
                 close 1e-12 "near" (CovarianceFunction.Matern(3.0, 1.0, 30.0).At r) 3.0
         }

         test "distances are chords on a sphere and a ring" {
             let shape = CovarianceFunction.Gaussian(2.0, 1.5)
             let sphere = shape.Over(Domain.Sphere([| [| 0.0; 179.0 |]; [| 0.0; -121.0 |] |], 3.0)).ToMatrix()
             close 1e-12 "sixty degrees" sphere[0, 1] (2.0 * exp -2.0)
             let ring = shape.Over(Domain.Ring 6).ToMatrix()
             close 1e-12 "across the seam" ring[0, 5] (shape.At(3.0 / Math.PI))
             close 1e-12 "spherical" (CovarianceFunction.Spherical(2.0, 8.0).At 4.0) 0.625
             refuses [ "nowhere" ] (fun () -> shape.Over(Domain.Line(3).AppendGlobal 1))
         }

         test "a smooth field on close points is accepted" {
             for domain in [ Domain.Grid([| 9; 9 |], [| false; true |]); Domain.Line(40).Repeat 2 ] do
                 for length in [ 0.5; 3.0; 10.0; 1e3 ] do
                     for shape in
                         [ CovarianceFunction.Gaussian(5.0, length); CovarianceFunction.Matern(5.0, length, 4.2) ] do
                         let root = shape.Over(domain).ToRoot()
                         closeWithin 1e-7 "root" ((root * root.Transpose()).Row 7) (shape.Over(domain).ToMatrix().Row 7)
         }

         test "interpolation is exact for a multilinear field on uneven and falling axes" {
             let axes = [| [| 1e6; 1e6 + 1.0; 1e6 + 5.0 |]; [| 3.0; 0.5; -2.0; -7.0 |]; [| 4.0 |] |]
             let field (x: float) (y: float) = 2.0 + (x - 1e6) * (3.0 - y) + 0.5 * y
             let points = [| [| 1e6 + 0.25; 2.0; 4.0 |]; [| 1e6 + 5.0; -7.0; 4.0 |]; [| 1e6 + 3.0; 0.5; 4.0 |] |]
             let grid =
                 [| for x in axes[0] do
                        for y in axes[1] -> field x y |]
             closeAll
                 1e-12
                 "values"
                 (GridOperator.Interpolation(axes, points).Apply grid)
                 [ for p in points -> field p[0] p[1] ]
             refuses [ "Point 0 is outside"; "axis 1" ] (fun () ->
                 GridOperator.Interpolation(axes, [| [| 1e6; 3.1; 4.0 |] |]))
             refuses [ "rise" ] (fun () -> GridOperator.Interpolation([| [| 0.0; 2.0; 1.0 |] |], [| [| 0.5 |] |]))
         }

         test "interpolation crosses the seam of an axis that wraps" {
             let points = [| [| -30.0 |]; [| 690.0 |]; [| 360.0 |]; [| -1e-20 |] |]
             let read = GridOperator.Interpolation([| [| 0.0; 120.0; 240.0 |] |], points, [| 360.0 |])
             closeAll 1e-12 "values" (read.Apply [| 4.0; 100.0; 8.0 |]) [ 5.0; 5.0; 4.0; 4.0 ]
         } ]
