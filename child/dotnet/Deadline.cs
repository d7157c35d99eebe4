// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Diagnostics;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>When a wait ends, on a clock that is never set back.</summary>
    struct Deadline
    {
        static readonly Stopwatch Clock = Stopwatch.StartNew();

        // Task.Delay takes no more than 24 days.
        const double LongestDelay = int.MaxValue;

        // A wait that ends this late shows that the process was held up, and its reading too. It is put off
        // for as long again, within limits.
        const double NotablyLate = 20, LongestGrace = 1000;
        const int MostGraces = 3;

        /// <summary>The clock's milliseconds, or infinity.</summary>
        readonly double end;

        Deadline(double end)
        {
            this.end = end;
        }

        public static Deadline Never => new Deadline(double.PositiveInfinity);

        public bool HasPassed => Now >= end;

        static double Now => Clock.Elapsed.TotalMilliseconds;

        public static Deadline After(TimeSpan timeout, int times = 1) =>
            timeout == Timeout.InfiniteTimeSpan ? Never : new Deadline(Now + timeout.TotalMilliseconds * times);

        public static Deadline Earlier(Deadline a, Deadline b) => a.end < b.end ? a : b;

        public static Deadline Later(Deadline a, Deadline b) => a.end > b.end ? a : b;

        public static TimeSpan Check(TimeSpan timeout, string name)
        {
            if (timeout < TimeSpan.Zero && timeout != Timeout.InfiniteTimeSpan)
                throw new ArgumentOutOfRangeException(name, "to wait for ever, give Timeout.InfiniteTimeSpan");
            return timeout;
        }

        /// <summary>Whether the task ends in time. Throws if the wait is cancelled first.</summary>
        public async Task<bool> WaitAsync(Task task, CancellationToken cancellation = default(CancellationToken))
        {
            double until = end;
            int graces = 0;
            while (!task.IsCompleted)
            {
                cancellation.ThrowIfCancellationRequested();
                double left = Math.Ceiling(until - Now);
                if (left <= 0) return false;
                using (var timer = CancellationTokenSource.CreateLinkedTokenSource(cancellation))
                {
                    int delay = double.IsInfinity(left) ? Timeout.Infinite : (int)Math.Min(left, LongestDelay);
                    await Task.WhenAny(task, Task.Delay(delay, timer.Token)).ConfigureAwait(false);
                    timer.Cancel();
                }
                double late = Now - until;
                if (late > NotablyLate && graces++ < MostGraces) until = Now + Math.Min(late, LongestGrace);
            }
            return true;
        }
    }
}
