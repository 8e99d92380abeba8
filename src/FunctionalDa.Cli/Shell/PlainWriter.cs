using System.Buffers;
using System.Text;

namespace FunctionalDa.Cli;

/// <summary>Shows as text, such as \u001B, any character that would act on a terminal. JSON reads that as the character.</summary>
internal sealed class PlainWriter(TextWriter inner) : TextWriter
{
    // Controls but for the tab and the line feed, and the marks that reverse the direction of text.
    private static readonly SearchValues<char> Active = SearchValues.Create(
    [
        .. Enumerable.Range(0, 0x2070).Select(code => (char)code)
            .Where(c => (char.IsControl(c) && c is not ('\t' or '\n')) || c is '\u202D' or '\u202E'),
    ]);

    public override Encoding Encoding => inner.Encoding;

    public override void Write(char value) => Write([value]);

    public override void Write(string? value) => Write(value.AsSpan());

    public override void Write(char[] buffer, int index, int count) => Write(buffer.AsSpan(index, count));

    public override void WriteLine(string? value) => Write(value + NewLine);

    public override void Write(ReadOnlySpan<char> buffer)
    {
        for (int at; (at = buffer.IndexOfAny(Active)) >= 0; buffer = buffer[(at + 1)..])
        {
            inner.Write(buffer[..at]);
            inner.Write(buffer[at..].StartsWith("\r\n") ? "\r" : $"\\u{(int)buffer[at]:X4}");
        }

        inner.Write(buffer);
    }

    public override void Flush() => inner.Flush();
}
