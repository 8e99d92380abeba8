namespace FunctionalDa

#nowarn "9"

open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// C ← Scale (Keep C + A B), for C of Rows × Columns, plus a shift for each row unless `Shifts` is null. B and C are
/// stored by rows; A may have any strides.
[<Struct; NoEquality; NoComparison>]
type internal Product =
    { Rows: int
      Columns: int
      Depth: int
      A: nativeptr<float>
      ARow: int
      AStep: int
      B: nativeptr<float>
      BRow: int
      C: nativeptr<float>
      CRow: int
      Keep: float
      Scale: float
      Shifts: nativeptr<float> }

/// The matrix product. Every element is one chain of multiply-adds in the order of the inner index, so its bits do
/// not depend on the tiling, the register width or the threads.
module internal Gemm =
    /// Four rows by one, two or three registers at a time. Short tiles repeat their last row, and the last register
    /// may overlap its neighbour: both write the same values twice.
    let inline private panel<'V when 'V :> ISimd<'V>> (p: inref<Product>) (registers: int) (first: int) (last: int) =
        let second = if registers = 2 then last else first + 'V.Width
        let mutable row = 0
        while row < p.Rows do
            let r1, r2, r3 = min 1 (p.Rows - 1 - row), min 2 (p.Rows - 1 - row), min 3 (p.Rows - 1 - row)
            let c0 = p.C +> row * p.CRow
            let zero = 'V.Splat 0.0
            let mutable s00, s01, s02 = zero, zero, zero
            let mutable s10, s11, s12 = zero, zero, zero
            let mutable s20, s21, s22 = zero, zero, zero
            let mutable s30, s31, s32 = zero, zero, zero
            if p.Keep <> 0.0 then
                let keep = 'V.Splat p.Keep
                let c1, c2, c3 = c0 +> r1 * p.CRow, c0 +> r2 * p.CRow, c0 +> r3 * p.CRow
                s00 <- 'V.Mul(keep, 'V.Load(c0 +> first))
                s10 <- 'V.Mul(keep, 'V.Load(c1 +> first))
                s20 <- 'V.Mul(keep, 'V.Load(c2 +> first))
                s30 <- 'V.Mul(keep, 'V.Load(c3 +> first))
                if registers > 1 then
                    s01 <- 'V.Mul(keep, 'V.Load(c0 +> second))
                    s11 <- 'V.Mul(keep, 'V.Load(c1 +> second))
                    s21 <- 'V.Mul(keep, 'V.Load(c2 +> second))
                    s31 <- 'V.Mul(keep, 'V.Load(c3 +> second))
                if registers > 2 then
                    s02 <- 'V.Mul(keep, 'V.Load(c0 +> last))
                    s12 <- 'V.Mul(keep, 'V.Load(c1 +> last))
                    s22 <- 'V.Mul(keep, 'V.Load(c2 +> last))
                    s32 <- 'V.Mul(keep, 'V.Load(c3 +> last))
            let mutable a = NativePtr.toNativeInt (p.A +> row * p.ARow)
            let mutable b = NativePtr.toNativeInt (p.B +> first)
            let a1, a2, a3 = nativeint (r1 * p.ARow) * 8n, nativeint (r2 * p.ARow) * 8n, nativeint (r3 * p.ARow) * 8n
            let aStep, bStep, toLast = nativeint p.AStep * 8n, nativeint p.BRow * 8n, nativeint (last - first) * 8n
            let mutable k = p.Depth
            while k > 0 do
                let b0 = 'V.Load(NativePtr.ofNativeInt b)
                let b1 =
                    if registers = 3 then 'V.Load(NativePtr.ofNativeInt b +> 'V.Width)
                    elif registers = 2 then 'V.Load(NativePtr.ofNativeInt (b + toLast))
                    else b0
                let b2 = if registers = 3 then 'V.Load(NativePtr.ofNativeInt (b + toLast)) else b0
                let x0 = 'V.Splat(NativePtr.read (NativePtr.ofNativeInt a))
                s00 <- 'V.Fma(x0, b0, s00)
                if registers > 1 then
                    s01 <- 'V.Fma(x0, b1, s01)
                if registers > 2 then
                    s02 <- 'V.Fma(x0, b2, s02)
                let x1 = 'V.Splat(NativePtr.read (NativePtr.ofNativeInt (a + a1)))
                s10 <- 'V.Fma(x1, b0, s10)
                if registers > 1 then
                    s11 <- 'V.Fma(x1, b1, s11)
                if registers > 2 then
                    s12 <- 'V.Fma(x1, b2, s12)
                let x2 = 'V.Splat(NativePtr.read (NativePtr.ofNativeInt (a + a2)))
                s20 <- 'V.Fma(x2, b0, s20)
                if registers > 1 then
                    s21 <- 'V.Fma(x2, b1, s21)
                if registers > 2 then
                    s22 <- 'V.Fma(x2, b2, s22)
                let x3 = 'V.Splat(NativePtr.read (NativePtr.ofNativeInt (a + a3)))
                s30 <- 'V.Fma(x3, b0, s30)
                if registers > 1 then
                    s31 <- 'V.Fma(x3, b1, s31)
                if registers > 2 then
                    s32 <- 'V.Fma(x3, b2, s32)
                a <- a + aStep
                b <- b + bStep
                k <- k - 1
            let scale, shifts, top = 'V.Splat p.Scale, p.Shifts, row
            // Adding −0 changes no number, not even a zero.
            let inline shift (r: int) =
                'V.Splat(if NativePtr.isNullPtr shifts then -0.0 else NativePtr.get shifts (top + r))
            let t0, t1, t2, t3 = shift 0, shift r1, shift r2, shift r3
            let c1, c2, c3 = c0 +> r1 * p.CRow, c0 +> r2 * p.CRow, c0 +> r3 * p.CRow
            'V.Store(c0 +> first, 'V.Fma(scale, s00, t0))
            'V.Store(c1 +> first, 'V.Fma(scale, s10, t1))
            'V.Store(c2 +> first, 'V.Fma(scale, s20, t2))
            'V.Store(c3 +> first, 'V.Fma(scale, s30, t3))
            if registers > 1 then
                'V.Store(c0 +> second, 'V.Fma(scale, s01, t0))
                'V.Store(c1 +> second, 'V.Fma(scale, s11, t1))
                'V.Store(c2 +> second, 'V.Fma(scale, s21, t2))
                'V.Store(c3 +> second, 'V.Fma(scale, s31, t3))
            if registers > 2 then
                'V.Store(c0 +> last, 'V.Fma(scale, s02, t0))
                'V.Store(c1 +> last, 'V.Fma(scale, s12, t1))
                'V.Store(c2 +> last, 'V.Fma(scale, s22, t2))
                'V.Store(c3 +> last, 'V.Fma(scale, s32, t3))
            row <- row + 4

    [<MethodImpl(MethodImplOptions.NoInlining)>]
    let private panel1<'V when 'V :> ISimd<'V>> (p: inref<Product>) (first: int) = panel<'V> &p 1 first first

    [<MethodImpl(MethodImplOptions.NoInlining)>]
    let private panel2<'V when 'V :> ISimd<'V>> (p: inref<Product>) (first: int) (last: int) = panel<'V> &p 2 first last

    [<MethodImpl(MethodImplOptions.NoInlining)>]
    let private panel3<'V when 'V :> ISimd<'V>> (p: inref<Product>) (first: int) (last: int) = panel<'V> &p 3 first last

    /// Splits the columns so that an overlapping last register shares a panel with the one it overlaps.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let private panels<'V when 'V :> ISimd<'V>> (p: inref<Product>) : unit =
        let width = 'V.Width
        let mutable left = (p.Columns + width - 1) / width
        let mutable first = 0
        while left > 0 do
            let registers = if left = 4 then 2 else min left 3
            let last = min (first + (registers - 1) * width) (p.Columns - width)
            if registers = 3 then panel3<'V> &p first last
            elif registers = 2 then panel2<'V> &p first last
            else panel1<'V> &p first
            first <- first + registers * width
            left <- left - registers

    let private inCache (p: inref<Product>) : unit =
        if fitsWide p.Columns then panels<Wide> &p
        elif fitsNarrow p.Columns then panels<Narrow> &p
        else panels<Single1> &p

    [<Literal>]
    let private DepthBlock = 128

    [<Literal>]
    let private RowBlock = 96

    /// On the calling thread.
    let run (p: inref<Product>) : unit =
        if p.Depth <= DepthBlock && p.Rows <= RowBlock then
            inCache &p
        else
            for k in 0..DepthBlock .. max 0 (p.Depth - 1) do
                for row in 0..RowBlock .. p.Rows - 1 do
                    let unshifted = NativePtr.isNullPtr p.Shifts || k + DepthBlock < p.Depth
                    let block =
                        { p with
                            Rows = min RowBlock (p.Rows - row)
                            Depth = min DepthBlock (p.Depth - k)
                            A = p.A +> row * p.ARow +> k * p.AStep
                            B = p.B +> k * p.BRow
                            C = p.C +> row * p.CRow
                            Keep = if k = 0 then p.Keep else 1.0
                            Scale = if k + DepthBlock >= p.Depth then p.Scale else 1.0
                            Shifts = if unshifted then NativePtr.nullPtr else p.Shifts +> row }
                    inCache &block

    /// Shares the rows of a large product, which has no shifts, between threads.
    let runShared (p: Product) : unit =
        let operations = 2.0 * float p.Rows * float p.Columns * float p.Depth
        if operations < 2e7 then
            run &p
        else
            Threads.forBlocks p.Rows RowBlock operations (fun first count ->
                let part = { p with Rows = count; A = p.A +> first * p.ARow; C = p.C +> first * p.CRow }
                run &part)

    /// C ← A B, each stored by rows without gaps.
    let inline plain (rows: int) (depth: int) (columns: int) a b c : Product =
        { Rows = rows
          Columns = columns
          Depth = depth
          A = a
          ARow = depth
          AStep = 1
          B = b
          BRow = columns
          C = c
          CRow = columns
          Keep = 0.0
          Scale = 1.0
          Shifts = NativePtr.nullPtr }
