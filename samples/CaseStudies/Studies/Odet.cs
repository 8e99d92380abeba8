namespace CaseStudies;

/// <summary>
/// Tomorrow's flow of the Odet, from tomorrow's rain. GR4J runs with the parameters that airGR fits. An extended Kalman
/// filter then corrects its routing store, and an error with memory, by each day's gauge. The year 1999 warms the model up,
/// 2000–2008 choose the filter's settings, and 2009–2018 are only scored.
/// </summary>
internal static class Odet
{
    private const string Days = "odet.csv";
    private const double Soil = 284.2915, Exchange = -0.956116, Routing = 284.2915, Delay = 1.554054;
    private static readonly DateTime First = new(1999, 1, 1);
    private static readonly Range Earlier = Day(2000)..Day(2009), Later = Day(2009)..Day(2019);

    public static Study Study { get; } = new(
        "odet", "The Odet at Ergué-Gabéric, 1999–2018", [Days],
        "The data are from CAMELS-FR (Delaigue et al., INRAE; CC BY 4.0): the Odet in R's airGRdatasets package. "
        + "The study reads the columns Ptot, Evap and Qmmd, with a row for each day from 1999 to 2018.", Run);

    private static int Day(int year) => (new DateTime(year, 1, 1) - First).Days;

    /// <summary>Nash and Sutcliffe's: the share of the variance that is explained.</summary>
    private static double Efficiency(IEnumerable<double> predicted, IEnumerable<double> gauged)
    {
        var pairs = predicted.Zip(gauged).Where(pair => !double.IsNaN(pair.Second)).ToArray();
        var mean = pairs.Average(pair => pair.Second);
        return 1 - pairs.Sum(pair => Math.Pow(pair.First - pair.Second, 2)) / pairs.Sum(pair => Math.Pow(pair.Second - mean, 2));
    }

    private static Findings Run(Data data)
    {
        var rows = data.Rows(Days, "Ptot", "Evap", "Qmmd");
        ArgumentOutOfRangeException.ThrowIfLessThan(rows.Length, Later.End.Value, "days");
        var flows = rows.Select(row => row[2]).ToArray();
        var weather = new Inputs([.. rows.Select((_, day) => (double)day)], [.. rows.Select(row => row[..2])]);
        Model River(double memory) =>
            Model.Discrete(Gr4j.Size + 2, 1, new Gr4j(Soil, Exchange, Routing, Delay, memory)).DrivenBy(2).WithInputs(weather);

        double[] start = [0.3 * Soil, 0.5 * Routing, 0, 0, 0, 0, 0];
        var (river, state, alone) = (River(0), start, new double[rows.Length]);
        for (var day = 0; day < rows.Length; day++)
        {
            state = river.Advance(new Interval(day, day + 1), state);
            alone[day] = state[Gr4j.Flow];
        }

        // The forecasts depend only on the ratios of the variances, so that of the error's daily step is held.
        var gauge = Operator.Sparse(Gr4j.Size, [[Gr4j.Flow, Gr4j.Error]], [[1, 1]]);
        var readings = flows.Select((flow, day) => new Observation(day + 1, [flow], gauge, Covariance.Scalar(1, 0.01))).ToArray();
        double[] Forecasts((double Memory, double Store) setting, Index end)
        {
            var noise = Covariance.Diagonal([0, setting.Store, 0, 0.1, 0, 0, 0]);
            var cycles = GaussianFilter.Ekf(River(setting.Memory).WithNoise(noise)).Run(new Gaussian(start, noise), 0, readings[..end]);
            return [.. cycles.Select(cycle => gauge.Apply(cycle.Prior.Mean)[0])];
        }

        double[] memories = [0, 0.2, 0.4, 0.7], stores = [0, 0.3, 1, 3];
        var settings = from memory in memories from store in stores select (memory, store);
        var best = settings.MaxBy(setting => Efficiency(Forecasts(setting, Earlier.End)[Earlier], flows[Earlier]));
        var ahead = Forecasts(best, Later.End);

        var winter = (Day(2014) - 20)..(Day(2014) + 70);
        var days = Enumerable.Range(0, rows.Length).Select(day => (double)day).ToArray()[winter];
        return new(
            [
                ("model on roots, 2000-2008", Efficiency(alone[Earlier].Select(Math.Sqrt), flows[Earlier].Select(Math.Sqrt))),
                ("model, 2009-2018", Efficiency(alone[Later], flows[Later])),
                ("error memory", best.memory), ("store variance", best.store),
                ("a day ahead, 2000-2008", Efficiency(ahead[Earlier], flows[Earlier])),
                ("a day ahead, 2009-2018", Efficiency(ahead[Later], flows[Later])),
            ],
            [
                Plot.Axes("Date", "Flow in mm a day").WithZeroBaseline().WithHeading("The floods of 2013–2014")
                    .WithLine("GR4J alone", days, alone[winter]).WithLine("A day ahead", days, ahead[winter])
                    .WithObservations(days, flows[winter]).WithDates(First, TimeSpan.FromDays(1)),
            ]);
    }
}
