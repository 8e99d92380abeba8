namespace FunctionalDa

/// Coordinates of the parameters, and the log-likelihood there.
[<NoEquality; NoComparison>]
type internal Trial = { At: float[]; Height: float }

/// Looks for other maxima of a log-likelihood along the ridge where one variance changes its share, and all of them
/// together keep their best size. Coordinates are logarithms, and `visit` evaluates any.
module internal Ridge =
    let private shifted (visit: float[] -> Trial) (indices: int[]) (by: float) (trial: Trial) : Trial =
        visit (trial.At |> Array.mapi (fun i u -> if Array.contains i indices then u + by else u))

    /// The best common multiple exp u of the variances. A Gaussian log-likelihood is c − a u − b exp −u, which three
    /// points determine.
    let private resized (visit: float[] -> Trial) (variances: int[]) (trial: Trial) : Trial =
        let ahead, behind = (shifted visit variances 1.0 trial).Height, (shifted visit variances -1.0 trial).Height
        let b = (2.0 * trial.Height - ahead - behind) / (2.0 * cosh 1.0 - 2.0)
        let a = b * sinh 1.0 - 0.5 * (ahead - behind)
        if a > 0.0 && b > 0.0 && b < infinity then
            List.maxBy _.Height [ trial; shifted visit variances (log (b / a)) trial ]
        else
            trial

    /// The peaks on each side of a summit, as the variance at `index` changes. If it is zero it starts from `least`.
    let peaks (visit: float[] -> Trial) (variances: int[]) (index: int) (least: float) (summit: Trial) : Trial[] =
        let rec follow (step: float) (left: int) (last: Trial) : Trial list =
            let next = shifted visit [| index |] step last |> resized visit variances
            if left > 0 && abs (next.Height - last.Height) > 1e-4 && next.Height > summit.Height - 20.0 then
                last :: follow step (left - 1) next
            else
                [ last; next ]
        // A variance too small to matter is first raised until it almost does.
        let rec raised (left: int) (last: Trial) : Trial =
            let next = shifted visit [| index |] 3.0 last
            if left > 0 && abs (next.Height - summit.Height) < 0.02 then raised (left - 1) next else last
        let present = if summit.At[index] > -infinity then summit else visit (Array.updateAt index least summit.At)
        [| for path in [ follow 1.0 30 (raised 30 present); follow -1.0 30 summit ] do
               let trials = List.toArray path
               for k in 1 .. trials.Length - 1 do
                   let top = k = trials.Length - 1 || trials[k].Height >= trials[k + 1].Height
                   if top && trials[k].Height > trials[k - 1].Height && trials[k].Height > summit.Height - 2.0 then
                       trials[k] |]
