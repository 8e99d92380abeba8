using Microsoft.FSharp.Core;

namespace FunctionalDa.CSharp;

/// <summary>How many threads the library uses. By default large work takes every core. Results do not depend on it.</summary>
public static class ThreadScope
{
    /// <summary>
    /// Runs <paramref name="work"/> with at most <paramref name="count"/> threads. A lazy run escapes this scope: give
    /// its filter <c>WithThreads</c> instead.
    /// </summary>
    public static T Limit<T>(int count, Func<T> work) => Threads.limit(count, FuncConvert.FromFunc(work.NotNull()));
}
