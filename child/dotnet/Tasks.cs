using System;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    static class Tasks
    {
        /// <summary>A source whose waiters do not run inside the mirror's lock.</summary>
        public static TaskCompletionSource<T> Source<T>() =>
            new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);

        public static async Task<bool> EndsWithin(Task task, TimeSpan timeout)
        {
            using (var timer = new CancellationTokenSource())
            {
                Task first = await Task.WhenAny(task, Task.Delay(timeout, timer.Token)).ConfigureAwait(false);
                timer.Cancel();
                return first == task;
            }
        }
    }
}
