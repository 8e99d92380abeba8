using System.Runtime.CompilerServices;
using Microsoft.FSharp.Core;

namespace FunctionalDa.CSharp;

/// <summary>The core's <c>Forecast</c>, under a name that C# can write.</summary>
internal readonly record struct CoreForecast<TBelief>(
    FSharpFunc<Key, FSharpFunc<Interval, FSharpFunc<TBelief, TBelief>>> Function)
{
    public static implicit operator CoreForecast<TBelief>(
        FSharpFunc<Key, FSharpFunc<Interval, FSharpFunc<TBelief, TBelief>>> function) => new(function);

    public static CoreForecast<TBelief> Of(Func<Key, Interval, TBelief, TBelief> forecast) => forecast.Curried();
}

/// <summary>The core's <c>Analysis</c>, under a name that C# can write.</summary>
internal readonly record struct CoreAnalysis<TBelief>(
    FSharpFunc<Key, FSharpFunc<Observation, FSharpFunc<TBelief, Update<TBelief>>>> Function)
{
    public static implicit operator CoreAnalysis<TBelief>(
        FSharpFunc<Key, FSharpFunc<Observation, FSharpFunc<TBelief, Update<TBelief>>>> function) => new(function);

    public static CoreAnalysis<TBelief> Of(Func<Key, Observation, TBelief, Update<TBelief>> analysis) =>
        analysis.Curried();

    public Update<TBelief> Invoke(Key key, Observation observation, TBelief prior) =>
        FSharpFunc<Key, Observation>.InvokeFast(Function, key, observation, prior);
}

/// <summary>Turns delegates into F# functions, and refuses null under the caller's name for it.</summary>
internal static class Interop
{
    public static T NotNull<T>(this T value, [CallerArgumentExpression(nameof(value))] string? name = null) =>
        value ?? throw new ArgumentNullException(name);

    public static FSharpFunc<T, TResult> Curried<T, TResult>(
        this Func<T, TResult> function, [CallerArgumentExpression(nameof(function))] string? name = null) =>
        FuncConvert.FromFunc(function.NotNull(name));

    public static FSharpFunc<T1, FSharpFunc<T2, TResult>> Curried<T1, T2, TResult>(
        this Func<T1, T2, TResult> function, [CallerArgumentExpression(nameof(function))] string? name = null) =>
        FuncConvert.FromFunc(function.NotNull(name));

    public static FSharpFunc<T1, FSharpFunc<T2, FSharpFunc<T3, TResult>>> Curried<T1, T2, T3, TResult>(
        this Func<T1, T2, T3, TResult> function, [CallerArgumentExpression(nameof(function))] string? name = null) =>
        FuncConvert.FromFunc(function.NotNull(name));
}
