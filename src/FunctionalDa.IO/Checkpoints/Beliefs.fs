namespace FunctionalDa.IO

open FunctionalDa

/// A belief that is written as it arrives, because no one process holds it. It serves for nothing else.
[<Sealed>]
type internal StreamedBelief(kind: string, write: FieldWriter -> unit) =
    member _.Writer: string * (FieldWriter -> unit) = kind, write

    interface IBelief with
        member _.Size = invalidOp "A streamed belief can only be written."
        member _.Mean = invalidOp "A streamed belief can only be written."
        member _.Variance = invalidOp "A streamed belief can only be written."

/// Stores each kind of belief as the filter holds it, so that no arithmetic comes between saving and resuming.
module internal Beliefs =
    let writeMatrix (writer: FieldWriter) (matrix: Mat) : unit =
        writer.Count matrix.Rows
        writer.Count matrix.Columns
        writer.Numbers matrix.Data

    let readMatrix (reader: FieldReader) : Mat =
        let rows = reader.Count 0
        let columns = reader.Count 0
        let data = reader.Numbers()
        reader.Require(int64 rows * int64 columns = data.LongLength)
        Mat(rows, columns, data)

    let private readRows (reader: FieldReader) (columns: int) : Mat =
        let matrix = readMatrix reader
        reader.Require(matrix.Columns = columns)
        matrix

    let readVector (reader: FieldReader) (length: int) : float[] =
        let values = reader.Numbers()
        reader.Require(values.Length = length)
        values

    let writeCovariance (writer: FieldWriter) (covariance: Covariance) : unit =
        match covariance.Form with
        | CovarianceForm.Diagonal variances ->
            writer.Text "diagonal"
            writer.Numbers variances
        | CovarianceForm.Dense(matrix, root) ->
            writer.Text "dense"
            writeMatrix writer matrix
            writeMatrix writer root.Upper
            writer.Numbers(Array.map float root.Pivots)
        | CovarianceForm.Rows rows ->
            writer.Text "root"
            writeMatrix writer rows
        | CovarianceForm.Implicit _ ->
            Check.refuse "state" "A covariance that is given by functions cannot be saved. Give it as a matrix."

    let readCovariance (reader: FieldReader) (size: int) : Covariance =
        match reader.Text() with
        | "diagonal" -> Covariance(size, CovarianceForm.Diagonal(readVector reader size))
        | "dense" ->
            let matrix = readRows reader size
            let upper = readRows reader size
            let pivots = readVector reader upper.Rows |> Array.map int
            reader.Require(matrix.Rows = size && pivots |> Array.forall (fun pivot -> pivot >= 0 && pivot < size))
            Covariance(size, CovarianceForm.Dense(matrix, { Upper = upper; Pivots = pivots }))
        | form ->
            reader.Require((form = "root"))
            Covariance.OfRows(readRows reader size)

    let private writeGaussian (writer: FieldWriter) (gaussian: Gaussian) : unit =
        writer.Numbers gaussian.Centre
        writeCovariance writer gaussian.Finite
        writeMatrix writer (Diffuse.directions gaussian)
        writer.Number gaussian.Inflation

    let private readGaussian (reader: FieldReader) : Gaussian =
        let mean = reader.Numbers()
        let covariance = readCovariance reader mean.Length
        let directions = readRows reader mean.Length
        Gaussian(covariance, mean, directions, reader.Number())

    let private writeStart (writer: FieldWriter) (start: DiffuseStart) : unit =
        writer.Numbers start.Centre
        writeCovariance writer start.Finite
        writeMatrix writer start.Loadings
        writeMatrix writer start.Sizes
        writer.Numbers start.Reach
        writer.Count start.Steps
        writer.Number start.Evidence.Share
        writer.Numbers(Array.map float start.Evidence.Pivots)
        writer.Count start.Evidence.Faint.Length
        for row in Array.append start.Evidence.Rows start.Evidence.Faint do
            writer.Numbers row.Elements
            writer.Numbers row.Terms

    let private readStart (reader: FieldReader) (size: int) : DiffuseStart =
        let centre, finite = readVector reader size, readCovariance reader size
        let loadings, sizes = readRows reader size, readRows reader size
        let unknowns = loadings.Rows
        let reach, steps, share = readVector reader unknowns, reader.Count 0, reader.Number()
        let pivots = reader.Numbers() |> Array.map int
        let faint = reader.Count 0
        reader.Require(faint <= unknowns && sizes.Rows = unknowns && Array.distinct pivots = pivots)
        reader.Require(pivots |> Array.forall (fun pivot -> pivot >= 0 && pivot < unknowns))
        let readRow _ : Tracked =
            let elements = readVector reader (unknowns + 1)
            { Elements = elements; Terms = readVector reader (unknowns + 1) }
        { Centre = centre
          Finite = finite
          Loadings = loadings
          Sizes = sizes
          Evidence = Echelon(unknowns, share, Array.map readRow pivots, pivots, Array.init faint readRow)
          Reach = reach
          Steps = steps }

    let private writeEnsemble (writer: FieldWriter) (ensemble: Ensemble) : unit =
        writeMatrix writer ensemble.Members
        writer.Count(Rows.stateSize ensemble)
        writer.Count(Rows.stateCount ensemble)

    let private readEnsemble (reader: FieldReader) : Ensemble =
        let members = readMatrix reader
        let stateSize = reader.Count 0
        let states = reader.Count 0
        reader.Require(members.Columns >= 2 && stateSize > 0 && int64 stateSize * int64 states = int64 members.Rows)
        Ensemble(members, Rows.layoutOf stateSize states members)

    /// The name of a belief's kind in the file, and what writes its fields.
    let rec writerOf (belief: obj) : string * (FieldWriter -> unit) =
        match belief with
        | :? Gaussian as gaussian when gaussian.Start.IsNone && isNull gaussian.Magnitudes ->
            "gaussian", (fun writer -> writeGaussian writer gaussian)
        | :? Gaussian as gaussian ->
            "gaussian with history",
            fun writer ->
                writeGaussian writer gaussian
                writer.Numbers(if isNull gaussian.Magnitudes then Array.empty else gaussian.Magnitudes)
                writer.Count(Option.count gaussian.Start)
                gaussian.Start |> Option.iter (writeStart writer)
        | :? Information as information ->
            "information",
            fun writer ->
                writeMatrix writer information.Root
                writer.Numbers information.Target
        | :? Ensemble as ensemble -> "ensemble", (fun writer -> writeEnsemble writer ensemble)
        | :? InflatedEnsemble as watched when watched.Evidence.Length > 0 ->
            "watched ensemble",
            fun writer ->
                writeEnsemble writer watched.Ensemble
                writer.Numbers watched.Learnt
                writer.Numbers watched.Evidence
        | :? InflatedEnsemble as inflated ->
            "inflated ensemble",
            fun writer ->
                writeEnsemble writer inflated.Ensemble
                writer.Numbers inflated.Learnt
        | :? LaggedEnsemble as lagged ->
            "lagged ensemble",
            fun writer ->
                writeEnsemble writer lagged.Current
                writer.Numbers [| for past in lagged.Earlier -> past.Time |]
                for past in lagged.Earlier do
                    writeMatrix writer past.Ensemble.Members
        | :? WindowEnsemble as window ->
            "window ensemble",
            fun writer ->
                writeEnsemble writer window.Current
                writeMatrix writer window.Control
                writer.Numbers window.Times
        | :? Particles as particles ->
            "particles",
            fun writer ->
                writeMatrix writer particles.States
                writer.Numbers particles.Logs
                writer.Numbers particles.Shares
        | :? ModeMixture as mixture ->
            "modes",
            fun writer ->
                writer.Numbers mixture.Logs
                writer.Optional(mixture.Periods, writer.Numbers)
                for kind, write in Array.map writerOf (Array.map box mixture.Parts) do
                    writer.Text kind
                    write writer
        | :? StreamedBelief as streamed -> streamed.Writer
        | _ ->
            Check.refuse
                "state"
                $"A checkpoint cannot hold a belief of the type {belief.GetType().Name}. Give ToBytes a function that writes it."

    let rec read (reader: FieldReader) : IBelief =
        match reader.Text() with
        | "gaussian" -> readGaussian reader
        | "gaussian with history" ->
            let plain, magnitudes, starts = readGaussian reader, reader.Numbers(), reader.Count 0
            reader.Require((magnitudes.Length = 0 || magnitudes.Length = plain.Size) && starts <= 1)
            let start = if starts = 1 then Some(readStart reader plain.Size) else None
            let lineage =
                Lineage(plain.Directions, plain.Inflation, start, (if magnitudes.Length = 0 then null else magnitudes))
            Gaussian(lineage, plain.Finite, plain.Centre)
        | "information" ->
            let root = readMatrix reader
            Information(root, readVector reader root.Rows)
        | "ensemble" -> readEnsemble reader
        | "inflated ensemble"
        | "watched ensemble" as kind ->
            let ensemble, factors = readEnsemble reader, reader.Numbers()
            reader.Require(factors.Length = 1 || factors.Length = ensemble.Size)
            let evidence = if kind = "watched ensemble" then readVector reader (3 * factors.Length) else Array.empty
            InflatedEnsemble(factors, evidence, ensemble)
        | "lagged ensemble" ->
            let current = readEnsemble reader
            let readPast (time: float) =
                let members = readRows reader current.Count
                reader.Require(members.Rows = current.Size)
                SmoothedEnsemble(time, Ensemble members)
            LaggedEnsemble(current, Array.map readPast (reader.Numbers()))
        | "window ensemble" ->
            let current = readEnsemble reader
            let control = readRows reader current.Count
            reader.Require(control.Rows >= current.Size)
            WindowEnsemble(current, control, reader.Numbers())
        | "modes" ->
            let logs, periods = reader.Numbers(), reader.Optional reader.Numbers
            let readMode _ =
                reader.Require(not (reader.Takes "modes"))
                let mode = read reader
                reader.Require(mode :? Gaussian)
                mode :?> Gaussian
            let modes = Array.map readMode logs
            reader.Require(modes.Length > 0 && modes |> Array.forall (fun mode -> mode.Size = modes[0].Size))
            reader.Require(periods |> Option.forall (fun each -> each.Length = modes[0].Size))
            ModeMixture(periods, logs, modes)
        | kind ->
            reader.Require((kind = "particles"))
            let states = readMatrix reader
            reader.Require(states.Columns >= 2)
            let logs = readVector reader states.Columns
            Particles(states, logs, readVector reader states.Columns)
