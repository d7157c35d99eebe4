// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Threading;

namespace Pipemirror
{
    /// <summary>A mirror's settings. They are read when it connects.</summary>
    public sealed class MirrorOptions
    {
        /// <summary>A pipe's name or path. The default is the parent that started this process.</summary>
        public string Pipe { get; set; } = Environment.GetEnvironmentVariable("PIPEMIRROR_PIPE");

        /// <summary>A JSON Pointer to the subtree to mirror, or null for the whole model. It cannot pass through a list.</summary>
        public string Only { get; set; }

        /// <summary>
        /// How long to wait for the parent to listen, and for each answer.
        /// <see cref="System.Threading.Timeout.InfiniteTimeSpan"/> waits for ever.
        /// </summary>
        public TimeSpan Timeout { get; set; } = TimeSpan.FromSeconds(5);

        /// <summary>Where the model changes and events run. Null is the thread pool.</summary>
        public SynchronizationContext Context { get; set; } = SynchronizationContext.Current;

        /// <summary>Whether to connect again when a link ends, even by a goodbye, and resume if the parent can.</summary>
        public bool Reconnect { get; set; }

        /// <summary>Pings a parent that is silent for this long, and gives it up after twice as long again.</summary>
        public TimeSpan? Heartbeat { get; set; }

        /// <summary>Whether a view whose subtree is not there is <see cref="MirrorState.Absent"/>, rather than live.</summary>
        public bool ReportAbsent { get; set; }

        /// <summary>The longest message to read, in bytes of XML. A longer one ends the link.</summary>
        public int MaxMessageBytes { get; set; } = 512 << 20;

        /// <summary>The longest call or proposal to send. It should be the parent's `child_message_bytes`.</summary>
        public int MaxRequestBytes { get; set; } = 16 << 20;

        /// <summary>Users whose parent may be followed, besides this process's own: names, uids, or on Windows SIDs.</summary>
        public IList<string> Trust { get; set; } = new List<string>();

        /// <summary>
        /// The document of the interface that this child was written for, as JSON. The parent checks it at each
        /// connection, before any value is handed out. A generated mirror or caller sets it.
        /// </summary>
        public string Interface { get; set; }

        /// <summary>Whether to go on when that check finds a break. <see cref="Mirror.InterfaceCheck"/> then tells of it.</summary>
        public bool TolerateBreaks { get; set; }

        internal bool WantsModel { get; private set; } = true;

        internal MirrorOptions WithInterface(string document)
        {
            var copy = (MirrorOptions)MemberwiseClone();
            copy.Interface = document;
            return copy;
        }

        internal MirrorOptions ForCaller()
        {
            var copy = (MirrorOptions)MemberwiseClone();
            copy.WantsModel = false;
            copy.Only = null;
            copy.Context = null;
            return copy;
        }

        /// <summary>A copy that later changes do not reach. Throws for a setting that cannot work.</summary>
        internal MirrorOptions Checked()
        {
            if (string.IsNullOrEmpty(Pipe))
                throw new InvalidOperationException("no parent started this process: give a Pipe");
            if (Pipe == "." || Pipe == ".." || Pipe.IndexOf('\0') >= 0)
                throw new ArgumentException($"\"{Pipe}\" is not a name for a pipe", nameof(Pipe));
            if (Only != null) Pointer.Parse(Only);
            Deadline.Check(Timeout, nameof(Timeout));
            if (Heartbeat <= TimeSpan.Zero && Heartbeat != System.Threading.Timeout.InfiniteTimeSpan)
                throw new ArgumentOutOfRangeException(nameof(Heartbeat), "it must be positive, or null for none");
            if (MaxMessageBytes <= 0) throw new ArgumentOutOfRangeException(nameof(MaxMessageBytes));
            if (MaxRequestBytes <= 0) throw new ArgumentOutOfRangeException(nameof(MaxRequestBytes));
            var copy = (MirrorOptions)MemberwiseClone();
            copy.Trust = new List<string>(Trust ?? new string[0]);
            if (copy.Trust.Contains(null) || copy.Trust.Contains(""))
                throw new ArgumentException("a user needs a name or an id", nameof(Trust));
            return copy;
        }
    }
}
