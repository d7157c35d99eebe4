// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System.Collections.Generic;
using System.Linq;
using System.Xml;

namespace Pipemirror
{
    /// <summary>What became of a proposal.</summary>
    public enum Outcome
    {
        /// <summary>It is commit <see cref="Verdict.At"/>.</summary>
        Committed,
        /// <summary>It was allowed, and changed nothing.</summary>
        Unchanged,
        /// <summary>The parent does not allow that write.</summary>
        ReadOnly,
        /// <summary>What it touches has changed since. Work it out again.</summary>
        Conflict,
        /// <summary>It does not fit the model, or validators object.</summary>
        Invalid,
        /// <summary>A hook refused, or the parent has a reason that this version does not know.</summary>
        Vetoed,
    }

    /// <summary>The parent's answer to a proposal.</summary>
    public sealed class Verdict
    {
        static readonly Dictionary<string, Outcome> Outcomes = new Dictionary<string, Outcome>
        {
            ["committed"] = Outcome.Committed,
            ["unchanged"] = Outcome.Unchanged,
            ["read-only"] = Outcome.ReadOnly,
            ["conflict"] = Outcome.Conflict,
            ["invalid"] = Outcome.Invalid,
        };

        internal Verdict(XmlElement verdict)
        {
            Outcome known;
            Outcome = Outcomes.TryGetValue(verdict.GetAttribute("outcome"), out known) ? known : Outcome.Vetoed;
            At = Wire.Number(verdict, "at");
            Faults = Fault.AllIn(verdict);
            IsFromParent = true;
        }

        /// <summary>A conflict that the parent never heard of.</summary>
        internal Verdict(ulong at, string why, string path = "")
        {
            Outcome = Outcome.Conflict;
            At = at;
            Faults = new[] { new Fault(path, why) };
        }

        /// <summary>What became of it.</summary>
        public Outcome Outcome { get; }

        /// <summary>The parent's sequence number when it had decided.</summary>
        public ulong At { get; }

        /// <summary>Why it was refused.</summary>
        public IReadOnlyList<Fault> Faults { get; }

        internal bool IsFromParent { get; }
    }

    /// <summary>Something that is wrong at a place in the model.</summary>
    public sealed class Fault
    {
        internal Fault(string path, string message)
        {
            Path = path;
            Message = message;
        }

        /// <summary>The place, as a JSON Pointer.</summary>
        public string Path { get; }

        /// <summary>What is wrong.</summary>
        public string Message { get; }

        /// <inheritdoc/>
        public override string ToString() => $"{Path}: {Message}";

        internal static IReadOnlyList<Fault> AllIn(XmlElement message) =>
            Wire.Children(message).Where(child => child.Name == "fault")
                .Select(fault => new Fault(Wire.Attribute(fault, "path"), Wire.Text(fault))).ToList();
    }
}
