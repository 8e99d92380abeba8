namespace FunctionalDa.Testing

open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// The problem that another one restates. A state x here is Units ∘ x + Origin there.
[<NoEquality; NoComparison>]
type internal Original = { Law: string; Problem: Problem; Units: Vector<float>; Origin: Vector<float> }

/// The same analysis, put another way.
[<NoEquality; NoComparison>]
type internal Restated =
    { Prior: Gaussian
      Reading: Reading
      Units: Vector<float>
      Origin: Vector<float> }

module internal Restatement =
    let none (prior: Gaussian) (reading: Reading) : Restated =
        { Prior = prior
          Reading = reading
          Units = CreateVector.Dense(prior.Size, 1.0)
          Origin = CreateVector.Dense prior.Size }

    let private decades (key: Key) (size: int) : Matrix<float> =
        CreateMatrix.DenseOfDiagonalArray(key.Uniforms size |> Array.map (fun u -> 10.0 ** (12.0 * u - 6.0)))

    let units (key: Key) (first: Restated) : Restated =
        let reading = first.Reading
        let state, sensor =
            decades (key.Split "state") first.Prior.Size, decades (key.Split "values") reading.H.RowCount
        let scaled (x: Vector<float>) = sensor.Diagonal().PointwiseMultiply x
        { first with
            Prior = Gaussian.affine state first.Origin first.Prior
            Reading =
                { reading with
                    H = sensor * reading.H * state.Inverse()
                    Offset = scaled reading.Offset
                    Noise = reading.Noise.Transform sensor
                    Values = scaled reading.Values }
            Units = state.Diagonal() }

    let origin (key: Key) (first: Restated) : Restated =
        let shift = 1e6 * Draw.vector key first.Prior.Size
        { first with
            Prior = Gaussian(first.Prior.Mean + shift, first.Prior.Covariance)
            Reading = { first.Reading with Values = first.Reading.Values + first.Reading.H * shift }
            Origin = shift }

    let offset (key: Key) (first: Restated) : Restated =
        let reading = first.Reading
        let shift = (Draw.vector key reading.H.RowCount).Map(fun z -> 3.0 * round z + 2.0)
        { first with
            Reading =
                { reading with
                    Offset = reading.Offset + shift
                    Values = reading.Values + shift } }

    let order (_: Key) (first: Restated) : Restated =
        { first with
            Reading = Reading.pick [| first.Reading.H.RowCount - 1 .. -1 .. 0 |] first.Reading }

    let repetition (_: Key) (first: Restated) : Restated =
        let all, root = [| 0 .. first.Reading.H.RowCount - 1 |], first.Reading.Noise.Scale(2.0).ToRoot()
        let twice = Reading.pick (Array.append all all) first.Reading
        { first with
            Reading = { twice with Noise = Covariance.FromRoot(root.DiagonalStack root) } }

    /// One more value, which is missing, and whose error may be correlated with the others'.
    let withMissing (isIndependent: bool) (key: Key) (reading: Reading) : Reading =
        let wider = CreateMatrix.DenseIdentity<float>(1).DiagonalStack(reading.Noise.ToRoot())
        if not isIndependent then
            wider.SetRow(0, Draw.vector key wider.ColumnCount)
        let longer = Reading.pick [| 0; yield! seq { 0 .. reading.H.RowCount - 1 } |] reading
        { longer with
            Noise = Covariance.FromRoot wider
            Values = longer.Values.MapIndexed(fun i v -> if i = 0 then nan else v) }

    /// The prior's covariance times a factor, and each R over it.
    let sharpened (factor: float) (problem: Problem) : Problem =
        { problem with
            Prior = Gaussian(problem.Prior.Mean, problem.Prior.Covariance.Scale factor) }
        |> Problem.mapReadings (fun reading -> { reading with Noise = reading.Noise.Scale(1.0 / factor) })
