// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;
using System.Text;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>
    /// One link's proposals, calls and feeds, until each has its answer and the model shows that answer's
    /// commit. A feed is a call that has items before its answer.
    /// It has its own lock, so that a timeout never waits for a handler.
    /// </summary>
    sealed class Requests
    {
        const ulong FirstVersionWithCalls = 2, FirstVersionWithFeeds = 3;

        readonly object guard = new object();
        readonly Dictionary<ulong, Request> waiting = new Dictionary<ulong, Request>();

        /// <summary>The answers and items that have come, in that order.</summary>
        readonly List<Held> held = new List<Held>();
        readonly Backlog backlog;
        readonly Action<string> send;
        readonly ulong version;
        readonly int maxBytes;
        long lastId;
        bool hasEnded;

        public Requests(Action<string> send, ulong version, int maxBytes, Backlog backlog)
        {
            this.backlog = backlog;
            this.send = send;
            this.version = version;
            this.maxBytes = maxBytes;
        }

        public Task<Verdict> ProposeAsync(
            ulong basis, IEnumerable<Operation> operations, Deadline deadline, CancellationToken cancellation)
        {
            if (operations == null) throw new ArgumentNullException(nameof(operations));
            var content = new StringBuilder();
            foreach (Operation operation in operations)
            {
                if (operation == null) throw new ArgumentException("an operation is null", nameof(operations));
                content.Append(operation.Xml);
            }
            ulong id = NextId();
            string message = Wire.Element("propose", content.ToString(), "id", id, "base", basis);
            if (IsTooLong(message)) throw new ArgumentException(TooLong("proposal"), nameof(operations));
            return Ask(id, message, null, verdict => new Verdict(verdict), ProposalError, deadline, cancellation);
        }

        public Task<T> CallAsync<T>(
            string method, object args, Func<object, T> convert, Deadline deadline, CancellationToken cancellation)
        {
            ulong id = NextId();
            string message;
            try
            {
                if (version < FirstVersionWithCalls) throw NotRun("unsupported", "the parent is too old to take calls");
                message = CallMessage("call", args, "id", id, "method", method);
            }
            catch (Exception error)
            {
                return Task.FromException<T>(error);
            }
            return Ask(
                id, message, CancelMessage(id), reply => convert(ResultOf(reply)), why => CallError(why, "call"),
                deadline, cancellation);
        }

        public Feed<T> Open<T>(string name, object args, Func<object, T> convert, CancellationToken cancellation)
        {
            if (cancellation.IsCancellationRequested) return Feed<T>.Failed(new OperationCanceledException(cancellation));
            ulong id = NextId();
            string message;
            try
            {
                if (version < FirstVersionWithFeeds) throw NotRun("unsupported", "the parent is too old to have feeds");
                message = CallMessage("open", args, "id", id, "feed", name, "window", Feed<T>.Window);
            }
            catch (CallException error)
            {
                return Feed<T>.Failed(error);
            }
            var request = new Request { Id = id, OnGivingUp = CancelMessage(id) };
            var feed = new Feed<T>(
                item => convert(Values.In(item)),
                count => send(Wire.Element("more", "", "id", id, "items", count)),
                () => GiveUp(request));
            request.AddItem = feed.Add;
            request.Complete = reply => feed.End(ErrorIn(reply));
            request.Fail = why => feed.End(CallError(why, "feed"));
            Start(request, message);
            feed.CancelOn(cancellation);
            return feed;
        }

        /// <summary>Takes a verdict, a reply or an item. Nobody waits for one that comes after its timeout.</summary>
        public void Hold(XmlElement answer, long signalsBefore)
        {
            ulong id = Wire.Number(answer, "id"), at = Wire.Number(answer, "at");
            lock (guard)
            {
                Request request;
                if (!waiting.TryGetValue(id, out request) || request.IsAnswered) return;
                request.IsAnswered = answer.Name != "item";
                // So that a feed's end never overtakes its items.
                request.At = Math.Max(request.At, at);
                held.Add(new Held { Request = request, Message = answer, At = request.At, SignalsBefore = signalsBefore });
            }
        }

        /// <summary>
        /// Gives out the answers and items whose commits the model shows, and that came after no more than this
        /// many signals. Returns whether there were any.
        /// </summary>
        public bool Release(ulong seq, long signals)
        {
            lock (guard)
            {
                if (held.Count == 0) return false;
                Predicate<Held> isDue = answer => answer.At <= seq && answer.SignalsBefore <= signals;
                foreach (Held answer in held.FindAll(isDue))
                {
                    if (answer.Message.Name == "item") answer.Request.AddItem?.Invoke(answer.Message);
                    else if (waiting.Remove(answer.Request.Id)) answer.Request.Complete(answer.Message);
                }
                return held.RemoveAll(isDue) > 0;
            }
        }

        /// <summary>No answer will come. A parent answers all that it has taken up before its goodbye.</summary>
        public void End(bool hasHeardGoodbye)
        {
            lock (guard)
            {
                hasEnded = true;
                foreach (Request request in waiting.Values)
                {
                    bool wasNotRun = hasHeardGoodbye && !request.IsAnswered;
                    request.Fail(wasNotRun ? new Unanswered("the parent said goodbye", "closing") : new Unanswered("the link ended"));
                }
                waiting.Clear();
                held.Clear();
            }
        }

        public static CallException NotRun(string reason, string message) =>
            new CallException(CallFailure.NotRun, reason, message);

        static object ResultOf(XmlElement reply)
        {
            CallException error = ErrorIn(reply);
            if (error != null) throw error;
            return Values.In(reply);
        }

        /// <summary>Null if the reply has a result.</summary>
        static CallException ErrorIn(XmlElement reply)
        {
            if (!reply.HasAttribute("error")) return null;
            string error = reply.GetAttribute("error");
            if (error == "not-run") return NotRun(reply.GetAttribute("reason"), Wire.Text(reply));
            return new CallException(error == "failed" ? CallFailure.Failed : CallFailure.Unknown, null, Wire.Text(reply));
        }

        static Exception CallError(Unanswered why, string what) => why.NotRunReason != null
            ? NotRun(why.NotRunReason, $"{why.Message}: the {what} was not run")
            : new CallException(CallFailure.Unknown, null, $"{why.Message}: the {what}'s outcome is unknown", why.Cause);

        static Exception ProposalError(Unanswered why) => why.NotRunReason != null
            ? (Exception)new NotCommittedException($"{why.Message}: the proposal was not committed")
            : new OutcomeUnknownException($"{why.Message}: the proposal's outcome is unknown", why.Cause);

        static string CancelMessage(ulong id) => Wire.Element("cancel", "", "id", id);

        /// <summary>A `call` or an `open`. The attributes are names and values in turn.</summary>
        string CallMessage(string kind, object args, params object[] attributes)
        {
            string message;
            try
            {
                foreach (string text in attributes.OfType<string>()) Values.Whole(text);
                message = Wire.Element(kind, Values.Write(args), attributes);
            }
            catch (ArgumentException error)
            {
                throw NotRun(error is ArgumentOutOfRangeException ? "limit" : "bad-arguments", error.Message);
            }
            if (IsTooLong(message)) throw NotRun("limit", TooLong("call"));
            return message;
        }

        /// <summary>
        /// Sends at once, so that requests go in the order in which they were made. The user awaits the very task
        /// that the answer completes. Any task in between would let later events reach the context first.
        /// </summary>
        Task<T> Ask<T>(
            ulong id, string message, string onGivingUp, Func<XmlElement, T> read, Func<Unanswered, Exception> explain,
            Deadline deadline, CancellationToken cancellation)
        {
            if (cancellation.IsCancellationRequested) return Task.FromCanceled<T>(cancellation);
            var outcome = Tasks.Source<T>();
            var request = new Request
            {
                Id = id,
                OnGivingUp = onGivingUp,
                Complete = answer => Tasks.Complete(outcome, () => read(answer)),
                Fail = why => outcome.SetException(explain(why)),
            };
            Start(request, message);
            Tasks.Observe(LimitAsync(request, outcome, deadline, cancellation));
            return outcome.Task;
        }

        void Start(Request request, string message)
        {
            lock (guard)
            {
                if (hasEnded)
                {
                    request.Fail(new Unanswered("the link has ended", "not-live"));
                    return;
                }
                waiting.Add(request.Id, request);
                send(message);
            }
        }

        async Task LimitAsync<T>(Request request, TaskCompletionSource<T> outcome, Deadline deadline, CancellationToken cancellation)
        {
            try
            {
                bool isInTime = await backlog.WaitAsync(outcome.Task, deadline, cancellation).ConfigureAwait(false);
                if (!isInTime && GiveUp(request))
                    request.Fail(new Unanswered("the parent did not answer in time", null, new TimeoutException()));
            }
            catch (OperationCanceledException)
            {
                if (GiveUp(request)) outcome.TrySetCanceled(cancellation);
            }
        }

        /// <summary>False if the request has just got its outcome.</summary>
        bool GiveUp(Request request)
        {
            lock (guard)
            {
                if (!waiting.Remove(request.Id)) return false;
                if (!request.IsAnswered && request.OnGivingUp != null) send(request.OnGivingUp);
                return true;
            }
        }

        ulong NextId() => (ulong)Interlocked.Increment(ref lastId);

        // The parent would disconnect for it.
        bool IsTooLong(string message) => Encoding.UTF8.GetByteCount(message) >= maxBytes;

        string TooLong(string what) => $"the {what} is over MirrorOptions.MaxRequestBytes, which is {maxBytes}";

        /// <summary>Whoever takes it out of `waiting` gives it its outcome.</summary>
        sealed class Request
        {
            public ulong Id, At;
            public string OnGivingUp;
            public Action<XmlElement> Complete;
            public Action<Unanswered> Fail;
            public bool IsAnswered;

            /// <summary>Null unless it is a feed.</summary>
            public Action<XmlElement> AddItem;
        }

        sealed class Held
        {
            public Request Request;
            public XmlElement Message;
            public ulong At;
            public long SignalsBefore;
        }

        sealed class Unanswered
        {
            public Unanswered(string message, string notRunReason = null, Exception cause = null)
            {
                Message = message;
                NotRunReason = notRunReason;
                Cause = cause;
            }

            public string Message { get; }
            public Exception Cause { get; }

            /// <summary>Null if the parent may have acted on the request.</summary>
            public string NotRunReason { get; }
        }
    }
}
