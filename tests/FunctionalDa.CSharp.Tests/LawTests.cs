using System.Reflection;
using FsCheck;
using FsCheck.Fluent;
using FunctionalDa.Testing;

namespace FunctionalDa.CSharp.Tests;

public class LawTests
{
    public static TheoryData<string> ExactLaws => [.. Laws.For(MethodKind.Exact).Select(law => law.Name)];

    [Theory]
    [MemberData(nameof(ExactLaws))]
    public void TheKalmanFilterKeepsEveryLaw(string name) =>
        Laws.All.Single(law => law.Name == name)
            .Assert(Subject.GaussianFilter(MethodKind.Exact, model => GaussianFilter.Kalman(model).Core).WithCases(3));

    [Fact]
    public void AnAnalysisThatIgnoresItsObservationIsCaught()
    {
        var subject = Subject.EnsembleAnalysis(MethodKind.SquareRoot, (_, _, prior) => new Update<Ensemble>(prior));
        var violation = Assert.Throws<LawViolationException>(() => Laws.KalmanAnalysis.Assert(subject));
        Assert.Contains("prior: mean [0], covariance [[1]]", violation.Message, StringComparison.Ordinal);
    }

    [Fact]
    public void GeneratorsServeFsCheck() =>
        Prop.ForAll(Generators.Covariances(3, Conditioning.Singular), covariance => covariance.ToMatrix().Rank() < 3)
            .Check(Config.QuickThrowOnFailure.WithReplay(1, 3).WithQuietOnSuccess(true));

    [Fact]
    public void NoSignatureOfTheTestingLibraryHoldsAnFSharpType()
    {
        var signatures = typeof(Laws).Assembly.GetExportedTypes()
            .SelectMany(type => type.GetMethods())
            .SelectMany(method => method.GetParameters().Append(method.ReturnParameter));
        Assert.NotEmpty(signatures);
        Assert.DoesNotContain(signatures, (ParameterInfo parameter) =>
            parameter.ParameterType.ToString().Contains("Microsoft.FSharp", StringComparison.Ordinal));
    }
}
