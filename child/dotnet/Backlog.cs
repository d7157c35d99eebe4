// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Diagnostics;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>
    /// Whether messages that have come are unread because the context is busy with other work. An answer
    /// may be among them, so its time is not up yet.
    /// </summary>
    sealed class Backlog
    {
        static readonly TimeSpan Step = TimeSpan.FromMilliseconds(10);
        static readonly TimeSpan LongestCatchingUp = TimeSpan.FromSeconds(1);

        /// <summary>A context may never run again, as when its window has closed.</summary>
        static readonly TimeSpan LongestWait = TimeSpan.FromSeconds(10);

        readonly object guard = new object();
        readonly Stopwatch sincePosted = new Stopwatch();
        Deadline caughtUp = Deadline.After(TimeSpan.Zero);

        bool IsBehind
        {
            get { lock (guard) return sincePosted.IsRunning || !caughtUp.HasPassed; }
        }

        public void Posted()
        {
            lock (guard) sincePosted.Restart();
        }

        /// <summary>The pipe was not read meanwhile, so it gets as long again for what waits there.</summary>
        public void Started()
        {
            lock (guard)
            {
                sincePosted.Stop();
                TimeSpan waited = sincePosted.Elapsed;
                caughtUp = Deadline.Later(caughtUp, Deadline.After(waited < LongestCatchingUp ? waited : LongestCatchingUp));
            }
        }

        /// <summary>Whether the task ends by the deadline, or while the backlog of that moment is read.</summary>
        public async Task<bool> WaitAsync(Task task, Deadline deadline, CancellationToken cancellation)
        {
            if (await deadline.WaitAsync(task, cancellation).ConfigureAwait(false)) return true;
            for (Deadline last = Deadline.After(LongestWait); IsBehind && !last.HasPassed;)
                if (await Deadline.After(Step).WaitAsync(task, cancellation).ConfigureAwait(false)) return true;
            return task.IsCompleted;
        }
    }
}
