/// A step of 10,000 tracks of 4 variables, each with its own irregular intervals.
module FunctionalDa.Benchmarks.Tracks

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop
open FunctionalDa
open FunctionalDa.CSharp

[<Literal>]
let private Acceleration = 0.5

[<Literal>]
let private FixVariance = 4.0

let private count = 10_000
let private rounds = 20
let private key = Key 1UL
let private model = ConstantVelocity.model 2 Acceleration
let private prior = Gaussian(Array.zeroCreate<float> 4, Covariance.Scalar(4, 100.0))

let private sensor =
    Observation(0.0, [| 0.0; 0.0 |], Operator.Selection(4, [| 0; 2 |]), Covariance.Scalar(2, FixVariance))

/// For each round, the time and the two values of each track's fix.
let private batches () : (float[] * float[])[] =
    Array.init rounds (fun k ->
        let own = key.Split(int64 k)
        own.Uniforms count |> Array.map (fun u -> float k + u), (own.Split "y").Normals(2 * count))

let inline private get (a: nativeptr<float>) (i: int) = NativePtr.get a i
let inline private set (a: nativeptr<float>) (i: int) (value: float) = NativePtr.set a i value

/// c ← start + a b, for a of `rows` × `inner`, and b with the given strides.
let inline private product rows inner columns a b down across c ([<InlineIfLambda>] start: int -> float) =
    for i in 0 .. rows - 1 do
        for j in 0 .. columns - 1 do
            let mutable sum = start (i * columns + j)
            for k in 0 .. inner - 1 do
                sum <- sum + get a (i * inner + k) * get b (k * down + j * across)
            set c (i * columns + j) sum

/// The baseline: the covariance form in plain dense loops, on a track that is 21 numbers in a row. It allocates nothing.
[<Struct; NoEquality; NoComparison>]
type private Plain =
    val Numbers: nativeptr<float>
    new(numbers: nativeptr<float>) = { Numbers = numbers }

    [<MethodImpl(MethodImplOptions.NoInlining)>]
    member track.Step(time: float, y0: float, y1: float) : unit =
        let work = NativePtr.stackalloc<float> 80
        let inline part (start: int) = NativePtr.add work start
        let x, p = NativePtr.add track.Numbers 1, NativePtr.add track.Numbers 5
        let f, q, fp, h, ph, gain, next, s = part 0, part 16, part 32, part 48, part 56, part 64, part 72, part 76
        let dt = time - get track.Numbers 0
        set track.Numbers 0 time
        for axis in 0..1 do
            let corner = 10 * axis
            set f corner 1.0
            set f (corner + 1) dt
            set f (corner + 5) 1.0
            set q corner (Acceleration * dt * dt * dt / 3.0)
            set q (corner + 1) (Acceleration * dt * dt / 2.0)
            set q (corner + 4) (Acceleration * dt * dt / 2.0)
            set q (corner + 5) (Acceleration * dt)
            set h (6 * axis) 1.0
        product 4 4 1 f x 1 0 next (fun _ -> 0.0)
        product 4 4 4 f p 4 1 fp (fun _ -> 0.0)
        product 4 4 4 fp f 1 4 p (fun cell -> get q cell)
        product 4 4 2 p h 1 4 ph (fun _ -> 0.0)
        product 2 4 2 h ph 2 1 s (fun cell -> if cell % 3 = 0 then FixVariance else 0.0)
        let scale = 1.0 / (get s 0 * get s 3 - get s 1 * get s 2)
        let d0, d1 = y0 - get next 0, y1 - get next 2
        for i in 0..3 do
            let k0 = scale * (get ph (2 * i) * get s 3 - get ph (2 * i + 1) * get s 2)
            let k1 = scale * (get ph (2 * i + 1) * get s 0 - get ph (2 * i) * get s 1)
            set x i (get next i + k0 * d0 + k1 * d1)
            set gain (2 * i) -k0
            set gain (2 * i + 1) -k1
        product 4 2 4 gain ph 1 2 p (fun cell -> get p cell)

/// Each way runs every round from the prior, and gives the last track's last position.
let private baseline (fixes: (float[] * float[])[]) : unit -> obj =
    let start = Array.init (21 * count) (fun k -> if k % 21 >= 5 && k % 21 % 5 = 0 then 100.0 else 0.0)
    let numbers = Array.copy start
    fun () ->
        start.CopyTo(numbers, 0)
        use all = fixed numbers
        for times, values in fixes do
            for i in 0 .. count - 1 do
                Plain(NativePtr.add all (21 * i)).Step(times[i], values[2 * i], values[2 * i + 1])
        numbers[21 * count - 20]

let private steps (fixes: (float[] * float[])[]) : unit -> obj =
    let filter = GaussianFilter.Kalman model
    let states = Array.zeroCreate count
    fun () ->
        Array.Fill(states, filter.Start(prior, 0.0))
        for times, values in fixes do
            for i in 0 .. count - 1 do
                states[i] <- filter.Step(states[i], sensor.At(times[i], [| values[2 * i]; values[2 * i + 1] |])).State
        states[count - 1].Belief.Mean[0]

let private bank (fixes: (float[] * float[])[]) : unit -> obj =
    let tracks = Array.init count id
    let start =
        tracks
        |> Array.fold (fun (sofar: TrackBank) track -> sofar.With(track, 0.0, prior)) (TrackBank model)
    let step (sofar: TrackBank) (times: float[], values: float[]) =
        sofar.Step(sensor, ReadOnlySpan tracks, ReadOnlySpan times, ReadOnlySpan values)
    fun () -> (Array.fold step start fixes).Belief(count - 1).Mean[0]

let private microseconds (ways: (unit -> obj) list) : float list =
    Timing.medians ways |> List.map (fun seconds -> seconds * 1e6 / float (count * rounds))

/// The name under which `--cases` reports the bank.
let name = "tracks-bank"

/// The bank's microseconds for a track and step.
let ofBank () : float = (microseconds [ bank (batches ()) ]).Head

/// The three ways side by side.
let run () : unit =
    let fixes = batches ()
    let names, ways = List.unzip [ "tracks-struct", baseline fixes; "tracks-step", steps fixes; name, bank fixes ]
    // Step runs apart, or the bank would pay for collecting its garbage.
    let lean = microseconds [ ways[0]; ways[2] ]
    let times = [ lean[0]; (microseconds [ ways[1] ]).Head; lean[1] ]
    printfn "%-16s %10s %8s %8s %18s" "case" "µs" "ratio" "bytes" "last position"
    for label, way, time in List.zip3 names ways times do
        let before = GC.GetAllocatedBytesForCurrentThread()
        let position = unbox<float>(way ())
        let bytes = float (GC.GetAllocatedBytesForCurrentThread() - before) / float (count * rounds)
        printfn "%-16s %10.4f %8.2f %8.0f %18.12f" label time (time / times.Head) bytes position
