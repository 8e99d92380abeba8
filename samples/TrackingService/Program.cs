// TrackingService [STATE [FROM TO]] follows a simulated fleet over those seconds, going on from the file STATE.
using System.Globalization;
using System.Threading.Channels;
using FunctionalDa;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using TrackingService;

const int Vehicles = 1000;
var path = args.Length > 0 ? args[0] : "tracks.state";
int Second(int index, int usual) => args.Length > index ? int.Parse(args[index], CultureInfo.InvariantCulture) : usual;
var (from, to) = (Second(1, 0), Second(2, 60));

var channel = Channel.CreateBounded<Fix>(20_000);
var builder = Host.CreateEmptyApplicationBuilder(null);
builder.Services.AddSingleton(services => ActivatorUtilities.CreateInstance<Tracker>(services, channel.Reader, path));
builder.Services.AddHostedService(services => services.GetRequiredService<Tracker>());
using var host = builder.Build();
var tracker = host.Services.GetRequiredService<Tracker>();

await host.StartAsync();
_ = Task.Run(async () =>
{
    for (var second = from; second < to; second++)
    {
        for (var vehicle = 0; vehicle < Vehicles; vehicle++)
        {
            var key = new Key(1).Split(second).Split(vehicle);
            var time = second + key.Uniforms(1)[0];
            var ((east, north), error) = (Truth(vehicle, time), key.Split("error").Normals(2));
            await channel.Writer.WriteAsync(new Fix(vehicle, time, east + 5 * error[0], north + 5 * error[1]));
        }
    }

    channel.Writer.Complete();
});
await host.WaitForShutdownAsync();
if (tracker.ExecuteTask?.Exception is { } failure)
{
    throw failure;
}

var bank = tracker.Tracks;
var misses = bank.Tracks.Select(vehicle =>
{
    var (mean, (east, north)) = (bank.Belief(vehicle).Mean, Truth(vehicle, bank.Time(vehicle)));
    return Math.Pow(mean[0] - east, 2) + Math.Pow(mean[2] - north, 2);
});
Console.WriteLine($"{bank.Count} tracks miss by {Math.Sqrt(misses.DefaultIfEmpty().Average()):F1} m (RMS); a fix misses by 7.1 m.");

// Each vehicle drives at 10 m/s round a ring of its own.
static (double East, double North) Truth(int vehicle, double time)
{
    var radius = 2000.0 + vehicle;
    var (sin, cos) = Math.SinCos(vehicle + 10 * time / radius);
    return (500_000 + radius * cos, 6_000_000 + radius * sin);
}
