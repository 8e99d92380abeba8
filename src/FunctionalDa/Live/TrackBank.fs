namespace FunctionalDa

#nowarn "9"

open System
open System.Collections.Generic
open Microsoft.FSharp.NativeInterop

/// Kalman filters for many tracks on one linear model, each with its own time. They advance together in SIMD lanes.
/// It is a value: a change gives a new bank, which shares what it did not touch.
[<Sealed; StoredAsBytes>]
type TrackBank private (model: Model, pages: float[][], count: int) =
    let n = model.Size
    let cells = Cells.count n

    static let withKernel (n: int) (m: int) (work: BankKernel -> 'T) : 'T =
        let memory = Array.zeroCreate<float>(Mat.Length(BankKernel.Length(n, m) + 1, Cells.Lanes))
        use p = fixed memory
        work (BankKernel(n, m, aligned p))

    /// A bank with no tracks yet. The model must be linear, and have no angles.
    new(model: Model) =
        Check.notNull "model" model
        if model.Periods.IsSome then
            Check.refuse "model" "A bank of tracks takes no angles. Give each track a filter of its own."
        TrackBank(model, Array.empty, 0)

    /// The number of tracks.
    member _.Count: int = count

    member internal _.Size: int = n

    /// Whether it holds a track of this number.
    member _.Contains(track: int) : bool =
        track >= 0
        && track / Cells.PerPage < pages.Length
        && not (isNull pages[track / Cells.PerPage])
        && not (Double.IsNaN(pages[track / Cells.PerPage][Cells.place cells track]))

    /// The numbers of the tracks, in order.
    member this.Tracks: IEnumerable<int> = seq { 0 .. pages.Length * Cells.PerPage - 1 } |> Seq.filter this.Contains

    member private this.Require(track: int) : unit =
        if not (this.Contains track) then
            Check.refuse "track" $"The bank holds no track {track}."

    /// One of a track's numbers, as `Cells` orders them.
    member internal this.Cell(track: int, cell: int) : float =
        this.Require track
        pages[track / Cells.PerPage][Cells.place cells track + cell * Cells.Lanes]

    /// The bank after `write` has had each track's page, and its place there, to change.
    member internal _.Changing(tracks: int[], write: int -> float[] -> int -> unit) : TrackBank =
        for track in tracks do
            if track < 0 || track >= Cells.MostTracks then
                Check.refuse "track" $"Tracks are numbered from 0 to {Cells.MostTracks - 1}, but this is {track}."
        let length = tracks |> Array.fold (fun most track -> max most (track / Cells.PerPage + 1)) pages.Length
        let before = Array.append pages (Array.zeroCreate (length - pages.Length))
        let after = Array.copy before
        let mutable total = count
        for track in tracks do
            let index, place = track / Cells.PerPage, Cells.place cells track
            if isNull after[index] then
                after[index] <- Array.zeroCreate (Mat.Length(cells, Cells.PerPage))
                for other in 0 .. Cells.PerPage - 1 do
                    Cells.vacate n after[index] (Cells.place cells other)
            elif obj.ReferenceEquals(after[index], before[index]) then
                after[index] <- ReadOnlySpan(before[index]).ToArray()
            let page = after[index]
            let held (at: int) = if Double.IsNaN page[at] then 0 else 1
            total <- total - held place
            write track page place
            total <- total + held place
            if held place = 0 && Seq.sumBy (Cells.place cells >> held) (seq { 0 .. Cells.PerPage - 1 }) = 0 then
                after[index] <- null
        TrackBank(model, after, total)

    /// The bank with a track whose belief at `time` is `prior`, in place of any of that number. Numbers are yours to
    /// choose. Those that lie close together share lanes, so use a free one again.
    member this.With(track: int, time: float, prior: Gaussian) : TrackBank =
        Check.finite "time" time
        Check.notNull "prior" prior
        Check.size "prior" prior.Size "the model's" n
        if prior.IsDiffuse then
            Check.refuse
                "prior"
                "A bank takes no diffuse prior. Give a wide one, or run the Kalman filter until the data determine the state."
        // A step that forgets the state, and gives the prior, factors it.
        let birth = Transition(DenseMapping(Mat.zeros n n, Some prior.Centre), Noise.Added prior.Covariance)
        let write _ (page: float[]) (place: int) =
            Cells.vacate n page place
            page[place] <- time
            withKernel n 0 (fun kernel ->
                use p = fixed page
                let motion, lane = BankMotion(Model.Discrete(1.0, birth), kernel), track % Cells.Lanes
                motion.Queue(lane, 0.0, 1.0)
                motion.Advance(p +> (place - lane)))
        this.Changing([| track |], write)

    /// The bank without a track.
    member this.Without(track: int) : TrackBank =
        this.Require track
        this.Changing([| track |], fun _ page place -> Cells.vacate n page place)

    /// The time that a track's belief describes.
    member this.Time(track: int) : float = this.Cell(track, 0)

    /// A track's belief.
    member this.Belief(track: int) : Gaussian =
        let element (k: int) (j: int) =
            let row = Cells.row n k
            if j < k then
                0.0
            else
                sqrt (this.Cell(track, row + k)) * (if j = k then 1.0 else this.Cell(track, row + j))
        Gaussian(Covariance.OfRows(Mat.init n n element), Array.init n (fun i -> this.Cell(track, 1 + i)))

    /// Writes a track's mean into `destination`, and allocates nothing.
    member this.CopyMean(track: int, destination: Span<float>) : unit =
        Check.size "destination" destination.Length "the model's" n
        for i in 0 .. n - 1 do
            destination[i] <- this.Cell(track, 1 + i)

    /// `Step`, which also writes each fix's Mahalanobis distance from its forecast, and its log-likelihood. Either
    /// span may be empty.
    member _.Step
        (
            sensor: Observation,
            tracks: ReadOnlySpan<int>,
            times: ReadOnlySpan<float>,
            values: ReadOnlySpan<float>,
            distances: Span<float>,
            logLikelihoods: Span<float>
        ) : TrackBank =
        Check.notNull "sensor" sensor
        Check.size "sensor" sensor.Parts.Mapping.Inputs "in inputs the model's" n
        if not sensor.Parts.Mapping.IsLinear || sensor.Parts.Periods.IsSome then
            Check.refuse "sensor" "A bank needs a linear sensor with no angles. Give each track a filter of its own."
        CovarianceOps.requireDefinite "sensor" "the sensor's noise" sensor.Noise
        Check.size "times" times.Length "that of tracks" tracks.Length
        Check.size "values" values.Length "the sensor's for each fix" (Mat.Length(tracks.Length, sensor.Size))
        if not distances.IsEmpty then
            Check.size "distances" distances.Length "that of tracks" tracks.Length
        if not logLikelihoods.IsEmpty then
            Check.size "logLikelihoods" logLikelihoods.Length "that of tracks" tracks.Length
        use pTracks = fixed tracks
        use pTimes = fixed times
        use pValues = fixed values
        use pDistances = fixed distances
        use pLogs = fixed logLikelihoods
        let fixes =
            { Count = tracks.Length
              Tracks = pTracks
              Times = pTimes
              Values = pValues
              Distances = if distances.IsEmpty then NativePtr.nullPtr else pDistances
              LogLikelihoods = if logLikelihoods.IsEmpty then NativePtr.nullPtr else pLogs }
        TrackBank(
            model,
            withKernel n sensor.Size (fun kernel -> BankPass(model, sensor, kernel, fixes).Apply pages),
            count
        )

    /// The bank after a batch of fixes. Fix k forecasts `tracks[k]` to `times[k]`, and reads the next of `values`, as
    /// many as `sensor` has, through its operator and noise. NaN is missing. A track may have any number of fixes, in
    /// order of time. Its result does not depend on the other tracks, nor on how the fixes are batched.
    member this.Step
        (sensor: Observation, tracks: ReadOnlySpan<int>, times: ReadOnlySpan<float>, values: ReadOnlySpan<float>)
        : TrackBank =
        this.Step(sensor, tracks, times, values, Span<float>.Empty, Span<float>.Empty)

    /// The numbers of tracks and of variables.
    override _.ToString() : string = $"Bank of {count} tracks of {n} variables"
