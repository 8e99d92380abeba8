// A model that knows nothing of data assimilation: a dye leaks into a river, and is carried down it.
// Usage: River RESTART SEED [crash]. It advances the restart file by a day. The file's first line has the dye in each
// reach, and its second starts with the leak's rate.
using System.Globalization;

var plain = CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
var lines = File.ReadAllLines(args[0]);
var dye = lines[0].Split(' ').Select(cell => double.Parse(cell, plain)).ToArray();
var leak = double.Parse(lines[1].Split(' ')[0], plain);
if (dye.Min() < 0 || leak < 0)
{
    Console.Error.WriteLine("River: a concentration or the leak is negative.");
    return 1;
}

var weather = new Random(int.Parse(args[1], plain));
for (var step = 0; step < 12; step++)
{
    var flow = 0.4 + (0.2 * weather.NextDouble());
    for (var reach = dye.Length - 1; reach >= 0; reach--)
    {
        var upstream = reach > 0 ? dye[reach - 1] : 0;
        dye[reach] = (0.97 * (dye[reach] + (flow * (upstream - dye[reach])))) + (reach == 2 ? leak * flow : 0);
    }
}

if (args is [_, _, "crash"])
{
    File.WriteAllText(args[0], string.Join(' ', dye[..5]));
    Console.Error.WriteLine("River: stopped while writing.");
    return 1;
}

File.WriteAllLines(args[0], [string.Join(' ', dye), lines[1]]);
return 0;
