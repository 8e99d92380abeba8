using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.PortableExecutable;
using PublicApiGenerator;

namespace FunctionalDa.Contract.Tests;

public class SurfaceTests
{
    private const BindingFlags Public =
        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    private static readonly Assembly Core = Checkout.Library("FunctionalDa");
    private static readonly Assembly Wrapper = Checkout.Library("FunctionalDa.CSharp");

    public static TheoryData<string> Libraries => [.. Checkout.Libraries.Select(library => library.GetName().Name!)];

    /// <summary>Run with UPDATE_SURFACE=1 to accept additions. A line that goes or changes breaks somebody's program.</summary>
    [Theory]
    [MemberData(nameof(Libraries))]
    public void TheSurfaceIsAsListed(string name)
    {
        var library = Checkout.Library(name);
        var surface = library.GeneratePublicApi(new ApiGeneratorOptions
        {
            IncludeAssemblyAttributes = false,
            DenyNamespacePrefixes = [],
            IncludeTypes = library.GetExportedTypes().Where(type => !type.IsNested).ToArray(),
            ExcludeAttributes = ["System.SerializableAttribute", "Microsoft.FSharp.Core.CompilationMappingAttribute",
                "Microsoft.FSharp.Core.SealedAttribute", "Microsoft.FSharp.Core.AbstractClassAttribute",
                "Microsoft.FSharp.Core.CompilationRepresentationAttribute"],
        }).ReplaceLineEndings("\n") + "\n";
        var path = Path.Combine(Checkout.Root, "tests", "FunctionalDa.Contract.Tests", "Surface", name + ".txt");
        if (Environment.GetEnvironmentVariable("UPDATE_SURFACE") == "1")
        {
            File.WriteAllText(path, surface);
        }

        Assert.Equal(File.ReadAllText(path).ReplaceLineEndings("\n"), surface);
    }

    [Fact]
    public void NoFSharpTypeIsReachableFromCSharp()
    {
        // Charts are Plotly.NET's own type and generators are FsCheck's, so the walk stays inside our assemblies.
        var pending = new Stack<Type>(Checkout.Libraries.SelectMany(library => library.GetExportedTypes())
            .Where(type => !type.IsModule()));
        var (seen, leaks) = (pending.ToHashSet(), new SortedSet<string>(StringComparer.Ordinal));
        while (pending.TryPop(out var type))
        {
            foreach (var (member, used) in Mentions(type))
            {
                if (used.Namespace?.StartsWith("Microsoft.FSharp", StringComparison.Ordinal) == true)
                {
                    leaks.Add($"{type.Name}.{member}: {used.Name}");
                }
                else if (Checkout.Libraries.Contains(used.Assembly) && seen.Add(used))
                {
                    pending.Push(used);
                }
            }
        }

        Assert.Contains(typeof(Gaussian), seen);
        Assert.True(leaks.Count == 0, string.Join("\n", leaks));
    }

    [Fact]
    public void EveryCoreFunctionHasACSharpCounterpart()
    {
        var called = CalledBy(Wrapper);
        // These only compose others, which the wrapper composes itself so that it can wrap the analysis.
        bool Composed(MethodInfo function) =>
            function.Name is "filter" && called.Any(name => name.StartsWith(function.DeclaringType!.Name + ".", StringComparison.Ordinal))
            // StateFilter runs a filter's two halves by Forecast and Analyze.
            || function.Name is "forecast" or "analysis" && called.Contains(function.DeclaringType!.Name + ".filter")
            || $"{function.DeclaringType!.Name}.{function.Name}" is "KeyModule.ofSeed" or "Filter.run";
        var functions = Core.GetExportedTypes().Where(Checkout.IsModule).SelectMany(module => module.GetMethods(Public)).ToList();
        var missing = functions.Where(function => !Composed(function))
            .Select(function => $"{function.DeclaringType!.Name}.{function.Name}").Except(called).ToList();
        Assert.NotEmpty(functions);
        Assert.True(missing.Count == 0, "The wrapper never calls:\n" + string.Join("\n", missing));
    }

    [Fact]
    public void AllNamespacesCanBeUsedTogetherWithoutAnAlias() => Assert.Empty(
        Checkout.Libraries.SelectMany(library => library.GetExportedTypes()).Where(type => !type.IsNested)
            .GroupBy(type => type.Name).Where(group => group.Count() > 1).Select(group => group.Key));

    /// <summary>A record or a union cannot gain a field or a case without breaking its callers.</summary>
    [Fact]
    public void NoRecordOrUnionIsPublic() => Assert.DoesNotContain(
        Checkout.Libraries.SelectMany(library => library.GetExportedTypes()),
        type => Microsoft.FSharp.Reflection.FSharpType.IsRecord(type, null)
            || Microsoft.FSharp.Reflection.FSharpType.IsUnion(type, null));

    private static IEnumerable<(string Member, Type Used)> Mentions(Type type)
    {
        var signatures = type.GetMembers(Public).SelectMany(member => (member switch
        {
            MethodInfo method => method.GetParameters().Select(p => p.ParameterType).Append(method.ReturnType),
            ConstructorInfo constructor => constructor.GetParameters().Select(p => p.ParameterType),
            FieldInfo field => [field.FieldType],
            _ => [],
        }).Select(used => (member.Name, Used: used)));
        var bases = type.GetInterfaces().Append(type.BaseType ?? typeof(object)).Select(used => (Name: "base", Used: used));
        return signatures.Concat(bases).SelectMany(pair => Parts(pair.Used).Select(part => (pair.Name, part)));
    }

    private static IEnumerable<Type> Parts(Type type) =>
        type.IsGenericParameter ? []
        : type.HasElementType ? Parts(type.GetElementType()!)
        : type.IsConstructedGenericType ? type.GenericTypeArguments.SelectMany(Parts).Append(type.GetGenericTypeDefinition())
        : [type];

    private static HashSet<string> CalledBy(Assembly assembly)
    {
        using var file = new PEReader(File.OpenRead(assembly.Location));
        var metadata = file.GetMetadataReader();
        return
        [
            .. from member in metadata.MemberReferences.Select(metadata.GetMemberReference)
               where member.Parent.Kind == HandleKind.TypeReference
               let parent = metadata.GetTypeReference((TypeReferenceHandle)member.Parent)
               select $"{metadata.GetString(parent.Name)}.{metadata.GetString(member.Name)}",
        ];
    }
}
