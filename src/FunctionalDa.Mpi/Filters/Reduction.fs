namespace FunctionalDa.Mpi

open FunctionalDa

/// What a whole observation says about the members' weights, without any rank holding all of it.
///
/// The ETKF and the likelihood depend on [S | d] only through its Gram matrix, so a block of its rows can give way to
/// the block's triangular factor. The factors are stacked and reduced again until one block is left: a tall-skinny QR.
/// Blocks do not depend on the ranks, so neither does any bit of the result.
module internal Reduction =
    /// The rows of a block. Correlated errors cannot be whitened in parts, so they make one block.
    let private blockOf (observation: Observation) (members: int) : int =
        if observation.Noise.Independent.IsSome then max 256 (8 * (members + 1)) else observation.Size

    /// From this rank's whole blocks of the rows of [S | d].
    let rec private reduce (world: World) (block: int) (own: Mat) : Whitened =
        let width = own.Columns
        let factor (index: int) =
            Orthogonal.triangularize(Mat.rowRange (index * block) (min block (own.Rows - index * block)) own).Data
        let factors =
            world.Together(
                "reducing",
                [],
                fun () -> Array.concat (Threads.init ((own.Rows + block - 1) / block) factor)
            )
        let stacked = Mat(factors.Length / width, width, factors)
        let rows = world.Data.Tally stacked.Rows
        if rows.Total <= block then
            let all = Exchange.allRows world stacked
            { Anomalies = Mat.columnRange 0 (width - 1) all
              Innovation = Mat.column (width - 1) all }
        else
            let wanted = Partition.OfBlocks(rows.Total, block, world.Size).Items world.Rank
            reduce world block (Exchange.fetchRows world rows wanted stacked)

    let private joined (seen: Whitened) : Mat = Mat.beside seen.Anomalies (Mat.ofColumn seen.Innovation)

    /// Hands an observation of one block to `whole`, as the local filter would. Of a larger one, `parts` gets the
    /// block's size, and this rank's predictions and values.
    let private split
        (world: World)
        (observation: Observation)
        (own: Mat)
        (whole: Mat -> Observation -> 'T)
        (parts: int -> Mat -> Observation -> 'T)
        : 'T =
        let block = blockOf observation own.Columns
        let wanted = Partition.OfBlocks(observation.Size, block, world.Size).Items world.Rank
        if observation.Size <= block then
            let predicted = Predictions.fetch world observation wanted own
            whole (Exchange.allRows world predicted) observation
        else
            parts block (Predictions.fetch world observation wanted own) (observation.Pick wanted)

    /// The ETKF's transform, the same on every rank.
    let transform (world: World) (observation: Observation) (own: Mat) : Transform =
        let whole predicted observation = WeightSpace.transform predicted (Predictions.asGiven observation)
        split world observation own whole (fun block predicted part ->
            WeightSpace.symmetricRoot (reduce world block (joined (WeightSpace.whiten predicted part))))

    /// The diagnostics of the whole observation, the same on every rank.
    let misfit (world: World) (observation: Observation) (own: Mat) : Misfit =
        world.Together("reading diagnostics", [ Digest.ofValues [| observation.Time |] ], id)
        split world observation own WeightSpace.misfit (fun block predicted part ->
            let raw = WeightSpace.departures predicted part
            let seen = reduce world block (joined (WeightSpace.divideBy part.Noise raw))
            { Innovation = world.Data.Concatenate raw.Innovation
              Variances = world.Data.Concatenate(Vec.add (Mat.rowSquares raw.Anomalies) part.Noise.Variances)
              LogLikelihood = WeightSpace.logLikelihood observation.Noise seen })

    /// Each value's innovation, and the variance of the members' predictions of it, the same on every rank.
    let compare (world: World) (observation: Observation) (own: Mat) : float[] * float[] =
        let wanted = world.Divide(observation.Size).Items world.Rank
        let raw = WeightSpace.departures (Predictions.fetch world observation wanted own) (observation.Pick wanted)
        world.Data.Concatenate raw.Innovation, world.Data.Concatenate(Mat.rowSquares raw.Anomalies)
