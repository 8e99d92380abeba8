/// Each kind of component against the joint Gaussian of the whole series, built from closed-form covariances.
module FunctionalDa.Tests.ComponentTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// A component as a Gaussian process: its covariance at two times from the first, and what multiplies its diffuse start.
[<NoEquality; NoComparison>]
type private Process =
    { Model: SeriesModel
      Covariance: float -> float -> float
      Design: float -> float list }

/// The covariance of a sum of past unit noises, of which the one k steps ago weighs `response k`.
let private driven (response: int -> float) (s: float) (t: float) =
    Seq.sum (seq { for j in 1 .. int (min s t) -> response (int s - j) * response (int t - j) })

let private level =
    { Model = SeriesModel.Level.With("level-variance", 0.3)
      Covariance = fun s t -> 0.3 * min s t
      Design = fun _ -> [ 1.0 ] }

let private trend =
    { Model = SeriesModel.Trend.With("level-variance", 0.3).With("slope-variance", 0.02)
      // Any variance may be added to a diffuse level's. It keeps that of exact values definite.
      Covariance = fun s t -> 1.0 + 0.3 * min s t + 0.02 * driven float s t
      Design = fun t -> [ 1.0; t ] }

let private velocity =
    { Model = SeriesModel.ConstantVelocity.With("acceleration-variance", 0.05)
      Covariance = fun s t -> 0.05 * (min s t) ** 2.0 * (3.0 * max s t - min s t) / 6.0
      Design = fun t -> [ 1.0; t ] }

let private seasonal (period: int) =
    let response k =
        if k % period = 0 then 1.0
        elif k % period = 1 then -1.0
        else 0.0
    { Model = SeriesModel.Seasonal(period).With("seasonal-variance", 0.1)
      Covariance = fun s t -> 0.1 * driven response s t
      Design =
        fun t ->
            [ for lag in 0 .. period - 2 ->
                  if int t % period = 1 then -1.0
                  elif (int t + lag) % period = 0 then 1.0
                  else 0.0 ] }

let private harmonics (period: float) (count: int) =
    let turns = [ for j in 1..count -> Math.Tau * float j / period ]
    { Model = SeriesModel.Harmonics(period, count).With("seasonal-variance", 0.04)
      Covariance = fun s t -> 0.04 * min s t * List.sumBy (fun w -> cos (w * (s - t))) turns
      Design =
        fun t ->
            [ for w in turns do
                  yield! if w = Math.PI then [ cos (w * t) ] else [ cos (w * t); sin (w * t) ] ] }

let private cycle =
    { Model =
        SeriesModel.Cycle(3.0, 20.0).With("cycle-variance", 0.5).With("cycle-period", 7.3).With("cycle-damping", 0.9)
      Covariance = fun s t -> 0.5 / (1.0 - 0.81) * 0.9 ** abs (s - t) * cos (Math.Tau * (s - t) / 7.3)
      Design = fun _ -> [] }

let private arma (ar: float list) (ma: float list) =
    let psi = ResizeArray [ 1.0 ]
    for k in 1..500 do
        psi.Add(
            defaultArg (List.tryItem (k - 1) ma) 0.0
            + (List.truncate k ar |> List.mapi (fun j a -> a * psi[k - j - 1]) |> List.sum)
        )
    let blank = SeriesModel.Arma(ar.Length, ma.Length)
    { Model =
        Seq.fold2
            (fun (model: SeriesModel) name value -> model.With(name, value))
            blank
            blank.Parameters
            (0.7 :: ar @ ma)
      Covariance = fun s t -> 0.7 * Seq.sum (Seq.map2 (*) psi (Seq.skip (int (abs (s - t))) psi))
      Design = fun _ -> [] }

let private price (t: float) = 3.0 * sin (t * t) + (if t > 25.0 then 2.0 else 0.0)

let private regression =
    { Model = SeriesModel.Regression "price"
      Covariance = (fun _ _ -> 0.0)
      Design = fun t -> [ price t ] }

/// Checks the likelihood of both filters, the first component smoothed, and the forecasts of three rows at the end.
let private agrees (name: string) (noise: float) (pace: int -> float) (parts: Process list) =
    test name {
        let times = Array.scan (+) 0.0 (Array.init 39 pace)
        let own = Array.init 40 (fun i -> if noise = 0.0 then 0.0 else 0.2 * float (i % 3))
        let y =
            Array.init 40 (fun i ->
                if i = 1 || i % 11 = 7 || i > 36 then
                    nan
                else
                    50.0 + 2.0 * sin (1.7 * float (i * i)) + 0.1 * float i)
        let model =
            List.fold (fun sum part -> sum + part.Model) (SeriesModel.Noise.With("observation-variance", noise)) parts
        let data = SeriesData(y).WithTimes(times).WithDeviations(own).WithRegressor("price", Array.map price times)
        let seen = [ 0..39 ] |> List.filter (fun i -> not (Double.IsNaN y[i]))
        let total s t = parts |> List.sumBy (fun part -> part.Covariance s t)
        let design (chosen: Process -> bool) t =
            [ for part in parts do
                  for x in part.Design t -> if chosen part then x else 0.0 ]
        let v =
            matrix
                [ for i in seen ->
                      [ for j in seen -> total times[i] times[j] + (if i = j then noise + own[i] * own[i] else 0.0) ] ]
        // A column of zeros, with a unit of information, keeps the matrices from being empty.
        let x = matrix [ for i in seen -> 0.0 :: design (fun _ -> true) times[i] ]
        let weights, values = v.Inverse(), vector [ for i in seen -> y[i] ]
        let information = x.Transpose() * weights * x
        information[0, 0] <- 1.0
        let start = information.Solve(x.Transpose() * weights * values)
        let residual = values - x * start
        let expected =
            -0.5
            * (float (seen.Length - x.ColumnCount + 1) * log Math.Tau
               + v.Cholesky().DeterminantLn
               + information.Cholesky().DeterminantLn
               + residual * (weights * residual))
        let kriged (covariance: float -> float -> float) (row: float list) (t: float) (extra: float) =
            let c, row = vector [ for i in seen -> covariance times[i] t ], vector (0.0 :: row)
            let gap = row - x.Transpose() * weights * c
            [ row * start + c * (weights * residual)
              covariance t t + extra - c * (weights * c) + gap * information.Solve gap ]
        let fit = SeriesModel.fit SolverOptions.Default data model
        close 1e-9 "Kalman filter" fit.Assessment.LogLikelihood expected
        close 1e-9 "sparse filter" (SeriesLikelihood(model.Sum, data).At model.Values) expected
        close 1e-9 "AIC" fit.Assessment.Aic (2.0 * (float (x.ColumnCount - 1) - expected))
        let smoothed, predicted, first = fit.Smooth(), fit.Predict(), parts.Head
        for i in [ 0; 1; 18; 36 ] do
            let alone = design (fun part -> obj.ReferenceEquals(part, first)) times[i]
            let scale = if first.Model.Parameters.Count = 0 then price times[i] else 1.0
            if scale <> 0.0 then
                closeWithin
                    1e-8
                    $"smoothed {i}"
                    [ scale * smoothed[i].Mean[0]; scale * scale * smoothed[i].Variance[0] ]
                    (kriged first.Covariance alone times[i] 0.0)
        for i in 37..39 do
            closeAll
                1e-8
                $"forecast {i}"
                [ predicted[i].Mean[0]; predicted[i].Variance[0] ]
                (kriged total (design (fun _ -> true) times[i]) times[i] (noise + own[i] * own[i]))
    }

let private whole (i: int) =
    if i = 20 then 4.0
    elif i = 30 then 0.0
    else 1.0
let private uneven (i: int) = 0.3 + 0.45 * float (i % 4)

[<Tests>]
let tests =
    testList
        "Series components"
        [ agrees "a level at uneven times" 0.4 uneven [ level ]
          agrees "a trend with exact values" 0.0 (fun _ -> 1.0) [ trend ]
          agrees "a spline with harmonics at uneven times" 0.4 uneven [ velocity; harmonics 6.5 2 ]
          agrees "a dummy season" 0.4 whole [ seasonal 12; trend ]
          agrees "a dummy season of two" 0.4 whole [ seasonal 2; level ]
          agrees "all the harmonics of an even period" 0.4 whole [ harmonics 4.0 2; trend ]
          agrees "harmonics of a fractional period" 0.4 uneven [ harmonics 17.3 3; level ]
          agrees "a damped cycle" 0.4 whole [ cycle; level ]
          agrees "an autoregression alone" 0.0 (fun _ -> 1.0) [ arma [ 0.5; -0.3; 0.2 ] [] ]
          agrees "an ARMA" 0.4 whole [ arma [ 0.6 ] [ 0.4; -0.3 ]; level ]
          agrees "a regression" 0.4 uneven [ regression; level ]
          agrees
              "everything at once"
              0.4
              whole
              [ cycle; trend; seasonal 4; harmonics 9.5 1; arma [ 0.5; 0.2 ] [ 0.3 ]; regression ]

          test "a sum names its parts" {
              let model =
                  SeriesModel.Trend
                  + SeriesModel.Seasonal 3
                  + SeriesModel.Harmonics(7.0, 1)
                  + SeriesModel.Arma(1, 0)
                  + SeriesModel.Noise
              let text (names: seq<string>) = String.Join(" ", names)
              Expect.equal (text model.Components) "level slope seasonal seasonal2 ar" "components"
              Expect.equal
                  (text model.States)
                  "level slope seasonal seasonal-lag1 seasonal2-cos1 seasonal2-sin1 ar"
                  "states"
              Expect.equal
                  (text model.Parameters)
                  "level-variance slope-variance seasonal-variance seasonal2-variance ar-variance ar-lag1 observation-variance"
                  "parameters"
          }

          test "mistakes are named" {
              let fit data model = SeriesModel.fit SolverOptions.Default data model
              let data = SeriesData [ for i in 1..30 -> sin (float (i * i)) ]
              refuses [ "only one level" ] (fun () -> SeriesModel.Level + SeriesModel.Trend)
              refuses [ "no parameter 'slope-variance'"; "level-variance" ] (fun () ->
                  SeriesModel.Level.With("slope-variance", 1.0))
              refuses [ "level-variance is not known" ] SeriesModel.Level.ToModel
              refuses [ "not stationary" ] (arma [ 0.7; 0.4 ] []).Model.ToPrior
              refuses [ "'price'" ] (fun () -> fit data (level.Model + regression.Model + SeriesModel.Noise))
              refuses [ "needs 42 values" ] (fun () -> fit data (SeriesModel.Level + SeriesModel.Seasonal 40))
              refuses [ "whole steps" ] (fun () ->
                  fit (data.WithTimes [ for i in 1..30 -> 1.5 * float i ]) (SeriesModel.Seasonal 4))
              refuses [ "regressor" ] (fun () -> data.WithRegressor("x", Seq.replicate 30 nan))
          } ]
