namespace FunctionalDa

open System

/// A random simulator's step, as a map of [x; w], where the bits of the noise w make its key. So it passes through all
/// that wraps a model with noise. It is no smooth function of w, and runs only where w is a member's own fresh draw.
[<Sealed>]
type internal SimulatorMapping(size: int, isNumbered: bool, simulate: Key -> int -> float[] -> float[]) =
    inherit Mapping(size + SimulatorMapping.Draws, size)

    let first () : int =
        match Noise.firstMember.Value with
        | Some number -> number
        | None -> SimulatorMapping.Refuse()

    let run (number: int) (z: float[]) : float[] =
        let key = Key(BitConverter.DoubleToUInt64Bits z[size]).Split(BitConverter.DoubleToInt64Bits z[size + 1])
        Border.returned "The simulator" size (Fail.guard (fun () -> simulate key number z[.. size - 1]))

    static member Draws: int = 2

    static member Refuse<'T>() : 'T =
        Check.refuse
            "model"
            ("The model is a random simulator, which can only be drawn from, but this needs its step without noise, "
             + "or its derivatives. Use an ensemble filter, a bootstrap or progressive particle filter, or Simulate.")

    override _.IsPlain = true

    override _.Apply(z) =
        let number = first ()
        if isNumbered then
            Fail.because
                "A simulator cannot learn its member's number inside a builder. Put the parameters in its state."
        run number z

    override _.ApplyColumns(members) =
        let offset, result = first (), Mat.Uninitialized(size, members.Columns)
        Threads.forBlocks members.Columns (1 + members.Columns / 64) infinity (fun start width ->
            for j in start .. start + width - 1 do
                try
                    Mat.setColumn j (run (offset + j) (Mat.column j members)) result
                with error when Fail.isFault error ->
                    raise (Fail.inMember j error))
        result

    override _.Tangent(_, _) = SimulatorMapping.Refuse()
    override _.Curvature(_, _, _) = SimulatorMapping.Refuse()

    /// The step, which has no map at zero noise.
    member this.Transition: Transition =
        let missing =
            { new Mapping(size, size) with
                member _.IsPlain = true
                member _.Apply(_) = SimulatorMapping.Refuse()
                member _.ApplyColumns(_) = SimulatorMapping.Refuse() }
        Transition(missing, Noise.Inside(this, Covariance.Scalar(SimulatorMapping.Draws, 1.0)))
