// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Threading;

namespace Pipemirror
{
    /// <summary>What a mirror keeps from one link to the next, and the telling of its changes.</summary>
    sealed class Standing
    {
        public readonly object SyncRoot = new object();
        public readonly Watchers Watchers = new Watchers();
        public readonly Backlog Backlog = new Backlog();
        public volatile Replica Replica = new Replica();
        public volatile IReadOnlyList<string> Methods = new string[0], Feeds = new string[0];

        /// <summary>The path to the subtree that is mirrored, which the parent may have chosen.</summary>
        public volatile string[] View = new string[0];

        /// <summary>Gives a typed mirror's root the model. Null for a mirror without types.</summary>
        public Action<Journal> UpdateRoot;

        /// <summary>Those of the latest link.</summary>
        public volatile Requests Requests;
        public volatile bool IsDisposed;

        /// <summary>It has had a snapshot or, if it only calls, a welcome.</summary>
        public bool HasJoined;

        /// <summary>The run of the parent that each of these came from. Null if there is nothing to resume from.</summary>
        public ulong? ModelEpoch, SignalEpoch, StatusEpoch;
        public ulong LastSignal;

        readonly Listeners listeners;
        volatile MirrorState state;
        long seq;

        public Standing(Listeners listeners)
        {
            this.listeners = listeners;
        }

        public ulong Seq
        {
            get { return unchecked((ulong)Interlocked.Read(ref seq)); }
            set { Interlocked.Exchange(ref seq, unchecked((long)value)); }
        }

        /// <summary>Closed as soon as it is disposed of, although the context may not have told that yet.</summary>
        public MirrorState State => IsDisposed && state != MirrorState.Lost ? MirrorState.Closed : state;

        public bool? IsChanged { get; private set; }
        public IReadOnlyList<Fault> Errors { get; private set; }
        public InterfaceCheck Check { get; private set; }

        /// <summary>A handler has thrown. Another link would only bring the same fault again.</summary>
        public bool HasHandlerFailed { get; private set; }

        public void Become(MirrorState next)
        {
            bool isEnd = next == MirrorState.Closed || next == MirrorState.Lost;
            if (state == next || (IsDisposed && !isEnd)) return;
            state = next;
            Changed(nameof(Mirror.State));
        }

        public void SetStatus(ulong epoch, bool? isChanged, IReadOnlyList<Fault> errors)
        {
            StatusEpoch = epoch;
            if (isChanged == null && IsChanged == null) return;
            IsChanged = isChanged;
            Errors = errors;
            Changed(nameof(Mirror.IsChanged));
            Changed(nameof(Mirror.Errors));
        }

        public void SetCheck(InterfaceCheck check)
        {
            Check = check;
            Changed(nameof(Mirror.InterfaceCheck));
        }

        /// <summary>Must follow each change to the model, before any handler runs.</summary>
        public void UpdateViews(Journal journal)
        {
            journal.UpdateViews();
            UpdateRoot?.Invoke(journal);
        }

        /// <summary>Raises the events of a commit, a snapshot or a skip, given the root as it was before.</summary>
        public void Announce(Journal journal, object oldModel, bool existed)
        {
            if (journal != null) RunHandlers(journal.Raise);
            if (existed != Replica.Exists) Changed(nameof(Mirror.Exists));
            if (!ReferenceEquals(oldModel, Replica.Model)) Changed(nameof(Mirror.Model));
            RunHandlers(() => Watchers.Raise(Replica));
            Changed(nameof(Mirror.Seq));
        }

        public void Tell(SignalEventArgs signal) => RunHandlers(() => listeners.SignalReceived(signal));

        public void Tell(SignalsMissedEventArgs missed) => RunHandlers(() => listeners.SignalsMissed(missed));

        public void Tell(Exception interruption) => RunHandlers(() => listeners.Interrupted(interruption));

        void Changed(string property) => RunHandlers(() => listeners.PropertyChanged(property));

        void RunHandlers(Action handlers)
        {
            try
            {
                handlers();
            }
            catch (Exception)
            {
                HasHandlerFailed = true;
                throw;
            }
        }
    }
}
