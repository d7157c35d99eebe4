// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>
    /// The writes from controls. A path has one write in flight, and at most one that waits, which a newer write
    /// replaces. Writes to paths that overlap go one after the other. The mirror's lock guards all of it.
    /// </summary>
    sealed class Writes
    {
        /// <summary>Only the oldest writes are sent, so that a loop over many paths stays within the parent's limits.</summary>
        const int MostInFlight = 16;

        readonly Standing standing;

        /// <summary>Those that have not ended, oldest first.</summary>
        readonly LinkedList<Write> line = new LinkedList<Write>();
        readonly Dictionary<string, Write> waitingByPath = new Dictionary<string, Write>();

        public Writes(Standing standing)
        {
            this.standing = standing;
        }

        /// <summary>The task is that of the write which is sent in the end: this one, or one that replaces it.</summary>
        /// <param name="path">Where the value lands.</param>
        /// <param name="timeout">How long a write that conflicts is sent again.</param>
        /// <param name="send">Sends the write once. A <see cref="RefusedException"/> may make it run again.</param>
        public Task Add(string path, TimeSpan timeout, Func<Deadline, Task> send)
        {
            string[] tokens = Pointer.Parse(path);
            object item = standing.Replica.ItemAt(tokens);
            Write write;
            if (waitingByPath.TryGetValue(path, out write) && write.Item == item)
            {
                // To the end, so that it also wins over the writes to overlapping paths that came between.
                line.Remove(write.Place);
            }
            else
            {
                write = waitingByPath[path] = new Write { Path = path, Tokens = tokens, Item = item };
                Tasks.Observe(write.Outcome.Task);
            }
            write.Place = line.AddLast(write);
            write.Timeout = timeout;
            write.Send = send;
            SendThoseDue();
            return write.Outcome.Task;
        }

        void SendThoseDue()
        {
            List<Write> oldest = line.Take(MostInFlight).ToList();
            for (int at = 0; at < oldest.Count; at++)
            {
                Write write = oldest[at];
                if (write.IsSent || oldest.Take(at).Any(write.Overlaps)) continue;
                write.IsSent = true;
                Write waiting;
                if (waitingByPath.TryGetValue(write.Path, out waiting) && waiting == write) waitingByPath.Remove(write.Path);
                // Never at once, even if it fails at once: a long line would nest that deep.
                SendAsync(write).ContinueWith(sending => End(write, sending), TaskScheduler.Default);
            }
        }

        async Task SendAsync(Write write)
        {
            Deadline deadline = Deadline.After(write.Timeout);
            while (true)
            {
                Task sending;
                lock (standing.SyncRoot)
                {
                    if (standing.Replica.ItemAt(write.Tokens) != write.Item) throw Missed(write.Path);
                    sending = write.Send(deadline);
                }
                try
                {
                    await sending.ConfigureAwait(false);
                    return;
                }
                catch (RefusedException refusal) when (IsParentsConflict(refusal) && !deadline.HasPassed)
                {
                    // Another child wrote there first. The model shows that by now, and the last write wins.
                }
            }
        }

        static bool IsParentsConflict(RefusedException refusal) =>
            refusal.Verdict.Outcome == Outcome.Conflict && refusal.Verdict.IsFromParent;

        RefusedException Missed(string path) =>
            new RefusedException(new Verdict(standing.Seq, "the list item that it was aimed at has moved or gone", path));

        void End(Write write, Task sending)
        {
            if (sending.IsCanceled) write.Outcome.SetCanceled();
            else if (sending.IsFaulted) write.Outcome.SetException(sending.Exception.InnerException);
            else write.Outcome.SetResult(true);
            lock (standing.SyncRoot)
            {
                line.Remove(write.Place);
                SendThoseDue();
            }
        }

        sealed class Write
        {
            public readonly TaskCompletionSource<bool> Outcome = Tasks.Source<bool>();
            public string Path;
            public string[] Tokens;

            /// <summary>What <see cref="Replica.ItemAt"/> gave when the write was made.</summary>
            public object Item;
            public LinkedListNode<Write> Place;
            public TimeSpan Timeout;
            public Func<Deadline, Task> Send;
            public bool IsSent;

            public bool Overlaps(Write other) => Tokens.Zip(other.Tokens, string.Equals).All(same => same);
        }
    }
}
