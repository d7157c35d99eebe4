// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;

namespace Pipemirror
{
    /// <summary>What became of a call that has no result.</summary>
    public enum CallFailure
    {
        /// <summary>Nothing has happened, so it is safe to try again.</summary>
        NotRun,
        /// <summary>The handler had it, and failed.</summary>
        Failed,
        /// <summary>It ran once or not at all, and may still be running.</summary>
        Unknown,
    }

    /// <summary>A call has no result, or a feed did not finish. The link is not affected.</summary>
    public sealed class CallException : Exception
    {
        internal CallException(CallFailure failure, string reason, string message, Exception cause = null)
            : base(message, cause)
        {
            Failure = failure;
            Reason = reason;
        }

        /// <summary>Whether the method ran.</summary>
        public CallFailure Failure { get; }

        /// <summary>
        /// Why it was not run, and otherwise null: `no-such-method`, `not-allowed`, `bad-arguments`,
        /// `limit`, `closing`, `cancelled`, `not-live`, or `unsupported` for a parent that is too old.
        /// </summary>
        public string Reason { get; }
    }

    /// <summary>No verdict came. The proposal is committed once or not at all, so do not send it again.</summary>
    public sealed class OutcomeUnknownException : IOException
    {
        internal OutcomeUnknownException(string message, Exception cause) : base(message, cause) { }
    }

    /// <summary>The link ended before the parent took the proposal up. Nothing has changed.</summary>
    public sealed class NotCommittedException : IOException
    {
        internal NotCommittedException(string message) : base(message) { }
    }

    /// <summary>The parent did not take a value from <see cref="Mirror.Set(string, object, TimeSpan?)"/>.</summary>
    public sealed class RefusedException : Exception
    {
        internal RefusedException(Verdict verdict)
            : base(verdict.Faults.Count == 0 ? verdict.Outcome.ToString() : string.Join("; ", verdict.Faults.Select(fault => fault.Message)))
        {
            Verdict = verdict;
        }

        /// <summary>The kind of refusal, and each fault with its path.</summary>
        public Verdict Verdict { get; }
    }

    /// <summary>The parent's interface would break this child. The mirror ends, even if it would reconnect.</summary>
    public sealed class InterfaceException : IOException
    {
        internal InterfaceException(IReadOnlyList<Fault> breaks)
            : base($"the parent's interface has changed, so generate this child's types again: {string.Join("; ", breaks)}")
        {
            Breaks = breaks;
        }

        /// <summary>Each place in the interface, with what is wrong there.</summary>
        public IReadOnlyList<Fault> Breaks { get; }
    }

    /// <summary>The pipe is served by a user who is not in <see cref="MirrorOptions.Trust"/>.</summary>
    public sealed class UntrustedParentException : IOException
    {
        internal UntrustedParentException(string pipe, string user)
            : base($"the parent at {pipe} runs as user {user}: to follow it, add that to MirrorOptions.Trust") { }
    }
}
