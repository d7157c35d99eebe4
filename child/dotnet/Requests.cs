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
    /// One link's proposals and calls, until each has its answer and the model shows that answer's
    /// commit. It has its own lock, so that a timeout never waits for a handler.
    /// </summary>
    sealed class Requests
    {
        const ulong FirstVersionWithCalls = 2;

        readonly object guard = new object();
        readonly Dictionary<ulong, TaskCompletionSource<XmlElement>> waiting =
            new Dictionary<ulong, TaskCompletionSource<XmlElement>>();
        readonly Dictionary<ulong, XmlElement> held = new Dictionary<ulong, XmlElement>();
        readonly Action<string> send;
        readonly ulong version;
        readonly int maxBytes;
        long lastId;
        bool hasEnded;

        public Requests(Action<string> send, ulong version, int maxBytes)
        {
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
            return VerdictAsync(id, message, deadline, cancellation);
        }

        public async Task<object> CallAsync(string method, object args, Deadline deadline, CancellationToken cancellation)
        {
            if (version < FirstVersionWithCalls) throw NotRun("unsupported", "the parent is too old to take calls");
            ulong id = NextId();
            string message;
            try
            {
                message = Wire.Element("call", Values.Write(args), "id", id, "method", Values.Whole(method));
            }
            catch (ArgumentException error)
            {
                throw NotRun(error is ArgumentOutOfRangeException ? "limit" : "bad-arguments", error.Message);
            }
            if (IsTooLong(message)) throw NotRun("limit", TooLong("call"));

            XmlElement reply;
            try
            {
                string cancel = Wire.Element("cancel", "", "id", id);
                reply = await AskAsync(id, message, cancel, deadline, cancellation).ConfigureAwait(false);
            }
            catch (Unanswered why)
            {
                if (why.NotRunReason != null) throw NotRun(why.NotRunReason, $"{why.Message}: the call was not run");
                throw new CallException(
                    CallFailure.Unknown, null, $"{why.Message}: the call's outcome is unknown", why.InnerException);
            }
            return ResultOf(reply);
        }

        /// <summary>Takes a verdict or a reply. Nobody waits for one that comes after its timeout.</summary>
        public void Hold(XmlElement answer)
        {
            ulong id = Wire.Number(answer, "id");
            lock (guard)
                if (waiting.ContainsKey(id)) held[id] = answer;
        }

        /// <summary>Gives out the answers whose commits the model shows.</summary>
        public void Release(ulong seq)
        {
            lock (guard)
            {
                if (held.Count == 0) return;
                foreach (var due in held.Where(entry => Wire.Number(entry.Value, "at") <= seq).ToList())
                {
                    waiting[due.Key].SetResult(due.Value);
                    Forget(due.Key);
                }
            }
        }

        /// <summary>No answer will come. A parent answers all that it has taken up before its goodbye.</summary>
        public void End(bool hasHeardGoodbye)
        {
            lock (guard)
            {
                hasEnded = true;
                foreach (var request in waiting)
                {
                    bool wasNotRun = hasHeardGoodbye && !held.ContainsKey(request.Key);
                    request.Value.SetException(
                        wasNotRun ? new Unanswered("the parent said goodbye", "closing") : new Unanswered("the link ended"));
                }
                waiting.Clear();
                held.Clear();
            }
        }

        public static CallException NotRun(string reason, string message) =>
            new CallException(CallFailure.NotRun, reason, message);

        static object ResultOf(XmlElement reply)
        {
            if (!reply.HasAttribute("error"))
            {
                XmlElement result = Wire.Children(reply).FirstOrDefault();
                return result == null ? null : Values.Read(result);
            }
            string error = reply.GetAttribute("error");
            if (error == "not-run") throw NotRun(reply.GetAttribute("reason"), Wire.Text(reply));
            throw new CallException(error == "failed" ? CallFailure.Failed : CallFailure.Unknown, null, Wire.Text(reply));
        }

        async Task<Verdict> VerdictAsync(ulong id, string message, Deadline deadline, CancellationToken cancellation)
        {
            try
            {
                return new Verdict(await AskAsync(id, message, null, deadline, cancellation).ConfigureAwait(false));
            }
            catch (Unanswered why)
            {
                if (why.NotRunReason != null)
                    throw new NotCommittedException($"{why.Message}: the proposal was not committed");
                throw new OutcomeUnknownException($"{why.Message}: the proposal's outcome is unknown", why.InnerException);
            }
        }

        /// <summary>Sends before it first yields, so that requests go in the order in which they were made.</summary>
        async Task<XmlElement> AskAsync(
            ulong id, string message, string onGivingUp, Deadline deadline, CancellationToken cancellation)
        {
            cancellation.ThrowIfCancellationRequested();
            var answer = Tasks.Source<XmlElement>();
            lock (guard)
            {
                if (hasEnded) throw new Unanswered("the link has ended", "not-live");
                waiting.Add(id, answer);
                send(message);
            }
            try
            {
                if (!await deadline.WaitAsync(answer.Task, cancellation).ConfigureAwait(false))
                    throw new Unanswered("the parent did not answer in time", null, new TimeoutException());
                return await answer.Task.ConfigureAwait(false);
            }
            finally
            {
                lock (guard)
                {
                    bool isUnanswered = waiting.ContainsKey(id) && !held.ContainsKey(id);
                    if (isUnanswered && onGivingUp != null) send(onGivingUp);
                    Forget(id);
                }
            }
        }

        void Forget(ulong id)
        {
            waiting.Remove(id);
            held.Remove(id);
        }

        ulong NextId() => (ulong)Interlocked.Increment(ref lastId);

        // The parent would disconnect for it.
        bool IsTooLong(string message) => Encoding.UTF8.GetByteCount(message) >= maxBytes;

        string TooLong(string what) => $"the {what} is over MirrorOptions.MaxRequestBytes, which is {maxBytes}";

        sealed class Unanswered : Exception
        {
            public Unanswered(string message, string notRunReason = null, Exception cause = null) : base(message, cause)
            {
                NotRunReason = notRunReason;
            }

            /// <summary>Null if the parent may have acted on the request.</summary>
            public string NotRunReason { get; }
        }
    }
}
