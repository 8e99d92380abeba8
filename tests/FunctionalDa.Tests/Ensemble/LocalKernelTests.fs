module FunctionalDa.Tests.LocalKernelTests

open System
open Expecto
open FunctionalDa

/// Sites of unequal depths on a line, with the variables shuffled, and values at places of their own.
type private Problem(key: Key, count: int, depths: int[], values: int, deviation: float, correlated: bool) =
    let places =
        depths
        |> Array.mapi (fun site depth -> Array.create depth [| float site |])
        |> Array.concat
        |> Array.randomShuffleWith (key.ToRandom())

    let localization = Localization.gaspariCohn 4.0 (Domain.Points places)
    let members = key.Split("x").NormalColumns(places.Length, 0, count)
    let predicted = key.Split("h").NormalColumns(values, 0, count)
    let where = key.Split("where").Uniforms values |> Array.map (fun u -> u * 0.6 * float depths.Length)
    let deviations = key.Split("r").Uniforms values |> Array.map (fun u -> deviation * (0.5 + u))

    let noise =
        if correlated then
            Covariance.Dense(
                Array2D.init values values (fun i j -> deviations[i] * deviations[j] * 0.6 ** float (abs (i - j)))
            )
        else
            Covariance.Diagonal(deviations |> Array.map (fun d -> d * d))

    let observation =
        Observation(
            0.0,
            key.Split("y").Normals values,
            Operator.Selection(places.Length, Array.zeroCreate values),
            noise
        )
        |> Observation.withPositions (Array.map Array.singleton where)

    member _.Members = members

    member _.Fast(first: int, size: int) : Mat =
        let sites = Sites(localization.Domain.Coordinates, first, size)
        LocalAnalysis.analyseRows localization observation (Mat.copy predicted) sites (Mat.rowRange first size members)

    /// One singular value decomposition for each site.
    member _.Plain: float[] =
        let raw = WeightSpace.departures (Mat.copy predicted) observation
        let transform (site: int) =
            let roots = where |> Array.map (fun x -> sqrt (localization.Weight(x - float site)))
            let near = [| 0 .. values - 1 |] |> Array.filter (fun i -> roots[i] > 0.0)
            if near.Length = 0 then
                Transform.Full(Mat.identity count)
            else
                let seen =
                    { Anomalies = Mat.pickRows near (Mat.scaleRows roots raw.Anomalies)
                      Innovation = Vec.pick near (Array.map2 (*) roots raw.Innovation) }
                    |> WeightSpace.divideBy (CovarianceOps.pick near noise)
                WeightSpace.rootOfSpectrum (WeightSpace.spectrum seen.Anomalies (Mat.ofColumn seen.Innovation))
        let transforms = Array.init depths.Length transform
        places
        |> Array.mapi (fun i place -> (Transform.apply transforms[int place[0]] (Mat.rowRange i 1 members)).Data)
        |> Array.concat

let private randomProblem (key: Key) : Problem =
    let u = key.Split("sizes").Uniforms 4
    let count = 2 + int (70.0 * u[0] ** 3.0)
    let depths = key.Split("depths").Uniforms 13 |> Array.map (fun v -> 1 + int (2.0 * float count * v ** 3.0))
    Problem(key, count, depths, 1 + int (150.0 * u[1] ** 2.0), 10.0 ** (1.5 - 9.0 * u[2]), u[3] < 0.3)

[<Tests>]
let tests =
    testList
        "The LETKF's kernels"
        [ test "the poles give the inverse root over their whole range" {
              for level in 0..43 do
                  let poles = Poles.Covering(2.0 ** float level)
                  Expect.isLessThan poles.Shifts.Length Poles.Most "terms"
                  for k in 0..50 do
                      let t = 2.0 ** (float (level + 1) * float k / 50.0)
                      let sum = Array.map2 (fun weight shift -> weight / (t + shift)) poles.Weights poles.Shifts
                      close 1e-13 $"at {t}" (Array.sum sum) (1.0 / sqrt t)
          }

          property 60 "every route agrees with a decomposition of S, at any sharpness" (fun key ->
              let problem = randomProblem key
              closeAlike 1e-8 "members" (problem.Fast(0, problem.Members.Rows)).Data problem.Plain)

          property 15 "a variable's bits depend neither on the threads nor on the variables beside it" (fun key ->
              let problem = randomProblem key
              let size = problem.Members.Rows
              let whole = Threads.limit 1 (fun () -> problem.Fast(0, size))
              Expect.equal (Threads.limit 2 (fun () -> problem.Fast(0, size))).Data whole.Data "threads"
              let parts = Mat.stack (problem.Fast(0, size / 3)) (problem.Fast(size / 3, size - size / 3))
              Expect.equal parts.Data whole.Data "shares")

          test "variables are grouped by position, however they are stored" {
              let domain = Domain.Points([| [| 0.0; 1.0 |]; [| 1.0; 0.0 |]; [| -0.0; 1.0 |] |]).Repeat(2).AppendGlobal 2
              let sites = Sites(domain.Coordinates, 0, 8)
              Expect.equal sites.Rows [| 0; 2; 3; 5; 1; 4; 6; 7 |] "rows"
              let share = Sites(domain.Coordinates, 4, 3)
              Expect.equal [ for site in 0..2 -> share.Size site, share.Depth site ] [ 1, 2; 1, 4; 1, 2 ] "a share"
          } ]
