// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Xml;

namespace Pipemirror
{
    /// <summary>What each message from the parent means, over one link. It has no pipe and no thread.</summary>
    sealed class Session
    {
        const ulong NewestVersion = 3;

        readonly MirrorOptions options;
        readonly Standing standing;
        readonly Action<string> send;
        readonly Queue<XmlElement> earlyStatuses = new Queue<XmlElement>();
        readonly Queue<XmlElement> earlySignals = new Queue<XmlElement>();
        Requests requests;

        /// <summary>Null unless the parent is checking the interface.</summary>
        Checking checking;

        /// <summary>What was put aside for the check, and so comes before any later message.</summary>
        Queue<XmlElement> aside = new Queue<XmlElement>();

        /// <summary>The message in hand was put aside, and so has had its ack.</summary>
        bool isReplaying;
        ulong epoch, acked;
        long signalsDelivered;

        /// <summary>False while a snapshot is owed, and so commits are ignored.</summary>
        bool isInStep;

        /// <summary>After a resume, the commit at which the model is current.</summary>
        ulong currentAt;

        public Session(MirrorOptions options, Standing standing, Action<string> send)
        {
            this.options = options;
            this.standing = standing;
            this.send = send;
        }

        public bool IsWelcomed => requests != null;
        public bool IsChecking => checking != null;
        public bool HasHeardGoodbye { get; private set; }

        public void SayHello()
        {
            if (!options.WantsModel)
            {
                send(Wire.Element("hello", "", "version", NewestVersion, "format", "xml", "model", "false"));
                return;
            }
            // The epochs differ if a new parent's welcome came, and its snapshot did not.
            ulong? known = standing.SignalEpoch ?? standing.ModelEpoch;
            bool resumes = known != null && known == standing.ModelEpoch;
            send(Wire.Element(
                "hello", "", "version", NewestVersion, "format", "xml", "acks", "true", "only", options.Only,
                "epoch", known, "resume", resumes ? (object)standing.Seq : null,
                "signals", standing.SignalEpoch != null ? (object)standing.LastSignal : null,
                "launch", LaunchNumber()));
        }

        /// <summary>
        /// Takes messages from the queue, and returns whether all is done. It stops after giving out an answer, so
        /// that whoever awaits that on the context goes on before anything that the parent sent later is heard.
        /// </summary>
        public bool Receive(Queue<XmlElement> messages)
        {
            while (!HasHeardGoodbye && !standing.IsDisposed)
            {
                bool hasAnswered = isInStep && !IsChecking && CatchUp();
                bool hasMore = aside.Count + messages.Count > 0;
                if (hasAnswered && (hasMore || IsDue(earlySignals))) return false;
                if (!hasMore) break;
                isReplaying = aside.Count > 0;
                XmlElement message = (isReplaying ? aside : messages).Dequeue();
                if (message.Name == "error") throw new IOException("the parent says: " + Wire.Text(message));
                if (!IsWelcomed) Welcome(message);
                else if (IsChecking) checking.Receive(message);
                else if (options.WantsModel) Receive(message);
                else ReceiveAsCaller(message);
                if (IsChecking) EndCheckIfAnswered();
            }
            if (isInStep && !IsChecking && acked != standing.Seq && !standing.IsDisposed) Ack();
            return true;
        }

        public void EndRequests() => requests?.End(HasHeardGoodbye);

        // The parent would refuse a hello in which this is not a number.
        static ulong? LaunchNumber()
        {
            ulong number;
            return ulong.TryParse(Environment.GetEnvironmentVariable("PIPEMIRROR_LAUNCH"), out number) ? number : (ulong?)null;
        }

        void Welcome(XmlElement welcome)
        {
            if (welcome.Name != "welcome") throw new InvalidDataException($"expected <welcome>, found <{welcome.Name}>");
            ulong version = Wire.OptionalNumber(welcome, "version") ?? 1;
            if (version > NewestVersion) throw new InvalidDataException($"the parent chose version {version}, which is too new");
            if (welcome.HasAttribute("format") && welcome.GetAttribute("format") != "xml")
                throw new InvalidDataException($"the parent chose the format {welcome.GetAttribute("format")}, not xml");
            epoch = Wire.Number(welcome, "epoch");
            ulong? resumed = Wire.OptionalNumber(welcome, "resumed");
            if (resumed != null && standing.ModelEpoch != epoch)
                throw new InvalidDataException("the parent resumed a model that this child does not hold");

            ulong? lastSignal = Wire.OptionalNumber(welcome, "signals");
            standing.SignalEpoch = lastSignal == null ? (ulong?)null : epoch;
            standing.LastSignal = lastSignal ?? 0;
            standing.Methods = NamesOf("method", welcome);
            standing.View = Pointer.Parse(welcome.HasAttribute("only") ? Wire.Attribute(welcome, "only") : options.Only ?? "");
            standing.Feeds = NamesOf("feed", welcome);
            requests = new Requests(send, version, options.MaxRequestBytes, standing.Backlog);
            standing.Requests = requests;
            isInStep = resumed != null;
            currentAt = resumed ?? 0;
            acked = standing.Seq;
            if (options.Interface == null) Admit(null);
            else if (version < Checking.FirstVersion) Admit(InterfaceCheck.NothingCompared);
            else checking = new Checking(options.Interface, requests, send);
        }

        static List<string> NamesOf(string kind, XmlElement welcome) =>
            Wire.Children(welcome).Where(child => child.Name == kind).Select(child => Wire.Attribute(child, "name")).ToList();

        void EndCheckIfAnswered()
        {
            InterfaceCheck outcome = checking.Outcome();
            if (outcome == null) return;
            // First, because a link that is not admitted must hand nothing out.
            Admit(outcome);
            aside = checking.Aside;
            acked = checking.Acked ?? acked;
            checking = null;
        }

        /// <summary>Lets the link be used, unless its check has found a break. Without an interface, there is no check.</summary>
        void Admit(InterfaceCheck check)
        {
            if (check != null)
            {
                standing.SetCheck(check);
                if (check.Breaks.Count > 0 && !options.TolerateBreaks) throw new InterfaceException(check.Breaks);
            }
            if (options.WantsModel) return;
            standing.HasJoined = true;
            standing.Become(MirrorState.Live);
        }

        void ReceiveAsCaller(XmlElement message)
        {
            switch (message.Name)
            {
                case "reply":
                case "item":
                    requests.Hold(message, 0);
                    // There is no model for it to wait for.
                    requests.Release(ulong.MaxValue, 0);
                    break;
                case "ping":
                    send("<pong/>");
                    break;
                case "goodbye":
                    send("<goodbye/>");
                    HasHeardGoodbye = true;
                    break;
            }
        }

        void Receive(XmlElement message)
        {
            switch (message.Name)
            {
                case "snapshot":
                    Load(message);
                    break;
                case "commit":
                    if (isInStep) Commit(message);
                    break;
                case "skip":
                    if (isInStep) Skip(Wire.Number(message, "seq"));
                    break;
                case "status":
                    earlyStatuses.Enqueue(message);
                    break;
                case "verdict":
                case "reply":
                case "item":
                    requests.Hold(message, signalsDelivered + earlySignals.Count);
                    break;
                case "signal":
                case "missed":
                    earlySignals.Enqueue(message);
                    break;
                case "verify":
                    object digest = isInStep && standing.Replica.Exists ? (object)Digest.Of(standing.Replica.Model) : null;
                    send(Wire.Element("digest", "", "at", standing.Seq, "value", digest));
                    break;
                case "ping":
                    send("<pong/>");
                    break;
                case "goodbye":
                    // If a snapshot is owed, another goodbye follows that.
                    if (isInStep) Goodbye(Wire.Number(message, "seq"));
                    break;
            }
        }

        MirrorState StateAt(ulong seq)
        {
            if (seq < currentAt) return MirrorState.Reconnecting;
            return options.ReportAbsent && !standing.Replica.Exists ? MirrorState.Absent : MirrorState.Live;
        }

        void Load(XmlElement snapshot)
        {
            Replica old = standing.Replica;
            ulong seq = Wire.Number(snapshot, "seq");
            standing.Replica = new Replica(Wire.Children(snapshot).FirstOrDefault());
            standing.Seq = seq;
            standing.ModelEpoch = epoch;
            standing.HasJoined = true;
            isInStep = true;
            currentAt = 0;
            standing.Watchers.Replaced(new string[0]);
            var journal = new Journal(standing.Watchers);
            standing.UpdateViews(journal);
            standing.Become(StateAt(seq));
            if (standing.StatusEpoch != epoch) standing.SetStatus(epoch, null, null);
            standing.Announce(journal, old.Model, old.Exists);
            if (!isReplaying) Ack();
        }

        void Commit(XmlElement commit)
        {
            var journal = new Journal(standing.Watchers);
            Replica replica = standing.Replica;
            object model = replica.Model;
            bool existed = replica.Exists;
            try
            {
                ulong seq = Wire.Number(commit, "seq");
                if (seq != standing.Seq + 1) throw new InvalidDataException($"commit {seq} follows {standing.Seq}");
                foreach (XmlElement operation in Wire.Children(commit)) replica.Apply(operation, journal);
            }
            catch (Exception error) when (
                error is InvalidDataException || error is FormatException || error is OverflowException)
            {
                journal.RollBack();
                isInStep = false;
                // A model that may be wrong is never resumed from.
                standing.ModelEpoch = null;
                send(Wire.Element("resync", Wire.Escape(error.Message)));
                standing.Become(MirrorState.Resyncing);
                return;
            }
            standing.Seq++;
            standing.UpdateViews(journal);
            standing.Become(StateAt(standing.Seq));
            standing.Announce(journal, model, existed);
        }

        void Skip(ulong seq)
        {
            if (seq < standing.Seq) throw new InvalidDataException($"a skip to {seq} follows commit {standing.Seq}");
            standing.Seq = seq;
            standing.Announce(null, standing.Replica.Model, standing.Replica.Exists);
        }

        void Goodbye(ulong seq)
        {
            if (seq != standing.Seq) throw new InvalidDataException($"a goodbye at {seq} follows commit {standing.Seq}");
            if (acked != seq) Ack();
            send("<goodbye/>");
            HasHeardGoodbye = true;
        }

        /// <summary>
        /// Lets through what has waited for the commit that the model is now at, in the order in which it came.
        /// It stops, and returns true, once it has given out an answer.
        /// </summary>
        bool CatchUp()
        {
            standing.Become(StateAt(standing.Seq));
            while (IsDue(earlyStatuses))
            {
                XmlElement status = earlyStatuses.Dequeue();
                standing.SetStatus(epoch, status.GetAttribute("changed") == "true", Fault.AllIn(status));
            }
            while (IsDue(earlySignals) && !standing.IsDisposed)
            {
                if (requests.Release(standing.Seq, signalsDelivered)) return true;
                signalsDelivered++;
                Deliver(earlySignals.Dequeue());
            }
            return requests.Release(standing.Seq, long.MaxValue);
        }

        bool IsDue(Queue<XmlElement> early) =>
            early.Count > 0 && (Wire.OptionalNumber(early.Peek(), "at") ?? 0) <= standing.Seq;

        void Deliver(XmlElement message)
        {
            ulong number = Wire.Number(message, "n");
            if (message.Name == "missed")
            {
                standing.Tell(new SignalsMissedEventArgs(Wire.Children(message).Select(Wire.Text).ToList()));
            }
            else
            {
                bool isAfterGap = standing.SignalEpoch == epoch && number > standing.LastSignal + 1;
                if (isAfterGap) standing.Tell(new SignalsMissedEventArgs(new string[0]));
                standing.Tell(new SignalEventArgs(Wire.Attribute(message, "name"), Values.In(message)));
            }
            // Counted only now, so that one which is still held when the link ends comes again.
            standing.LastSignal = number;
        }

        void Ack()
        {
            acked = standing.Seq;
            send(Wire.Element("ack", "", "seq", acked));
        }
    }
}
