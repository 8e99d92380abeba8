// A new script, run against the packages alone.
#r "nuget: FunctionalDa.Charts, VERSION"

open FunctionalDa
open FunctionalDa.Charts

// The prior N(0, 1) and three readings of 6, each with variance 1, give the mean 18 / 4.
let prior = Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0))
let readings =
    [ for time in 1.0 .. 3.0 -> Observation(time, [| 6.0 |], Operator.Identity 1, Covariance.Scalar(1, 1.0)) ]
let cycles = readings |> Filter.run (Kalman.filter (Model.Constant 1)) (Key.ofSeed 1UL) 0.0 prior

Plot.Estimate(cycles, 0).WithObservations(readings, 0).Save "script.html"

let mean = (Seq.last cycles).Posterior.Mean[0]
printfn $"F#: {mean}"
exit (if abs (mean - 4.5) < 1e-12 then 0 else 1)
