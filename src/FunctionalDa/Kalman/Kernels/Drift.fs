namespace FunctionalDa

#nowarn "9"

open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// The law of a trend: pairs of a value and its rate, or one value alone. Over a time Δt each value gains Δt times its
/// rate, and each pair gains noise with the root √Δt [Value g, Shared; 0, Rate], where g is Δt if `Integrated`, else 1.
[<NoEquality; NoComparison>]
type internal Drift = { Size: int; Value: float; Shared: float; Rate: float; Integrated: bool }

/// A trend's step over `duration`, which knows its law and the `noise` that belongs to it. Kernels work from the law,
/// and so need no matrix for each new interval.
[<Sealed>]
type internal DriftMapping(law: Drift, duration: float, noise: Covariance) =
    inherit Mapping(law.Size, law.Size)
    let mutable known: Mapping option = None

    member _.Law: Drift = law
    member _.Duration: float = duration
    member _.Owns(covariance: Covariance) : bool = obj.ReferenceEquals(covariance, noise)

    member private _.Plain: Mapping =
        if known.IsNone then
            let element i j =
                if i = j then 1.0
                elif i % 2 = 0 && j = i + 1 then duration
                else 0.0
            known <-
                Some(
                    if law.Size = 1 then Mapping.identity 1 else DenseMapping(Mat.init law.Size law.Size element, None)
                )
        known.Value

    override _.IsLinear = true

    override _.Apply(x) =
        let y = Vec.uninitialized x.Length
        for i in 0 .. x.Length - 1 do
            y[i] <- if i % 2 = 0 && i + 1 < x.Length then fma duration x[i + 1] x[i] else x[i]
        y

    override this.Picked = this.Plain.Picked
    override this.Transposed = this.Plain.Transposed
    override this.ApplyColumns(members) = this.Plain.ApplyColumns members
    override this.Tangent(x, directions) = this.Plain.Tangent(x, directions)
    override this.TangentRows(x, rows) = this.Plain.TangentRows(x, rows)
    override this.Jacobian(x) = this.Plain.Jacobian x
    override this.Adjoint(x, weights) = this.Plain.Adjoint(x, weights)
    override this.TryRows(indices) = this.Plain.TryRows indices

module internal Drift =
    /// The largest state for which plain loops beat the general kernel.
    [<Literal>]
    let Small = 8

    /// The first element of the noise's root, without its √Δt.
    let inline corner (law: Drift) (dt: float) : float = if law.Integrated then law.Value * dt else law.Value

    /// `KalmanKernel.tryPropagate`, for a small trend.
    [<SkipLocalsInit>]
    let tryPropagate (packed: float[]) (law: Drift) (dt: float) : float[] =
        let n = law.Size
        let sum, image = NativePtr.stackalloc<float>(Small * Small), NativePtr.stackalloc<float> Small
        let first = corner law dt
        for i in 0 .. n - 1 do
            for j in i .. n - 1 do
                NativePtr.set sum (i * n + j) 0.0
            if i % 2 = 1 then
                NativePtr.set sum ((i - 1) * n + i) (dt * first * law.Shared)
            NativePtr.set
                sum
                (i * n + i)
                (dt * (if i % 2 = 0 then first * first else law.Shared * law.Shared + law.Rate * law.Rate))
        let mutable next = 0
        for k in 0 .. n - 1 do
            let start = k &&& ~~~1
            NativePtr.set image start 0.0
            for j in k .. n - 1 do
                NativePtr.set image j packed[next]
                if j % 2 = 1 then
                    NativePtr.set image (j - 1) (fma dt packed[next] (NativePtr.get image (j - 1)))
                next <- next + 1
            for i in start .. n - 1 do
                let row, factor = sum +> i * n, NativePtr.get image i
                for j in i .. n - 1 do
                    NativePtr.set row j (fma factor (NativePtr.get image j) (NativePtr.get row j))
        if Cholesky.tryFactor Roundoff.LeastPivot sum n then Packed.pack sum n n else null
