using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Xml;

namespace Pipemirror
{
    /// <summary>What each message from the parent means. It has no pipe and no thread.</summary>
    sealed class Session
    {
        readonly Proposals proposals;
        readonly Action<string> changed;
        readonly Queue<XmlElement> earlyStatuses = new Queue<XmlElement>();
        ulong acked;

        /// <param name="proposals">Gets the verdicts.</param>
        /// <param name="changed">Is told the name of each property of the mirror that changes.</param>
        public Session(Proposals proposals, Action<string> changed)
        {
            this.proposals = proposals;
            this.changed = changed;
        }

        public Replica Replica { get; private set; } = new Replica();
        public ulong Seq { get; private set; }
        public MirrorState State { get; private set; }
        public bool? IsChanged { get; private set; }
        public IReadOnlyList<Fault> Errors { get; private set; }
        public bool SaidGoodbye { get; private set; }

        public void Receive(IEnumerable<XmlElement> messages, Action<string> send)
        {
            foreach (XmlElement message in messages.TakeWhile(message => !SaidGoodbye))
            {
                Receive(message, send);
                if (State == MirrorState.Live) CatchUp();
            }
            if (State == MirrorState.Live && acked != Seq) Ack(send);
        }

        public void End(MirrorState state)
        {
            proposals.End();
            Become(state);
        }

        void Receive(XmlElement message, Action<string> send)
        {
            bool live = State == MirrorState.Live;
            switch (message.Name)
            {
                case "snapshot":
                    Load(message);
                    Ack(send);
                    break;
                case "commit":
                    if (live) Commit(message, send);
                    break;
                case "skip":
                    if (live) Reach(Wire.Number(message, "seq"));
                    break;
                case "status":
                    earlyStatuses.Enqueue(message);
                    break;
                case "verdict":
                    proposals.Hold(Wire.Number(message, "id"), new Verdict(message));
                    break;
                case "verify":
                    object digest = live && Replica.Exists ? (object)Digest.Of(Replica.Model) : null;
                    send(Wire.Element("digest", "", "at", Seq, "value", digest));
                    break;
                case "ping":
                    send("<pong/>");
                    break;
                case "goodbye":
                    if (!live) break;
                    Ack(send);
                    send("<goodbye/>");
                    SaidGoodbye = true;
                    break;
                case "error":
                    throw new IOException("the parent says: " + Wire.Text(message));
            }
        }

        void Load(XmlElement snapshot)
        {
            Replica old = Replica;
            Replica = new Replica(Wire.Children(snapshot).FirstOrDefault());
            Seq = Wire.Number(snapshot, "seq");
            Become(MirrorState.Live);
            RootChanged(old.Model, old.Exists);
            changed(nameof(Mirror.Seq));
        }

        void Commit(XmlElement commit, Action<string> send)
        {
            var journal = new Journal();
            object model = Replica.Model;
            bool existed = Replica.Exists;
            try
            {
                ulong seq = Wire.Number(commit, "seq");
                if (seq != Seq + 1) throw new InvalidDataException($"commit {seq} follows {Seq}");
                foreach (XmlElement operation in Wire.Children(commit)) Replica.Apply(operation, journal);
            }
            catch (Exception error) when (
                error is InvalidDataException || error is FormatException || error is OverflowException)
            {
                journal.RollBack();
                send(Wire.Element("resync", Wire.Escape(error.Message)));
                Become(MirrorState.Resyncing);
                return;
            }
            Seq++;
            journal.Raise();
            RootChanged(model, existed);
            changed(nameof(Mirror.Seq));
        }

        void RootChanged(object model, bool existed)
        {
            if (existed != Replica.Exists) changed(nameof(Mirror.Exists));
            if (!ReferenceEquals(model, Replica.Model)) changed(nameof(Mirror.Model));
        }

        void Reach(ulong seq)
        {
            Seq = seq;
            changed(nameof(Mirror.Seq));
        }

        /// <summary>Lets through the statuses and verdicts that came before their commit.</summary>
        void CatchUp()
        {
            while (earlyStatuses.Count > 0 && Wire.Number(earlyStatuses.Peek(), "at") <= Seq)
            {
                XmlElement status = earlyStatuses.Dequeue();
                IsChanged = status.GetAttribute("changed") == "true";
                Errors = Fault.AllIn(status);
                changed(nameof(Mirror.IsChanged));
                changed(nameof(Mirror.Errors));
            }
            proposals.Release(Seq);
        }

        void Ack(Action<string> send)
        {
            acked = Seq;
            send(Wire.Element("ack", "", "seq", Seq));
        }

        void Become(MirrorState state)
        {
            if (State == state) return;
            State = state;
            changed(nameof(Mirror.State));
        }
    }
}
