// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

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

        /// <summary>Gives the source what a function returns, or what it throws.</summary>
        public static void Complete<T>(TaskCompletionSource<T> source, Func<T> result)
        {
            try
            {
                source.SetResult(result());
            }
            catch (Exception error)
            {
                source.SetException(error);
            }
        }

        /// <summary>Runs an action if the token is cancelled before the task ends. A token that lives on keeps nothing.</summary>
        public static void OnCancel(CancellationToken cancellation, Task until, Action action)
        {
            if (!cancellation.CanBeCanceled || until.IsCompleted) return;
            CancellationTokenRegistration registration = cancellation.Register(action);
            until.ContinueWith(ended => registration.Dispose(), TaskScheduler.Default);
        }

        /// <summary>Keeps the failure of a task that nobody may await from being reported as unobserved.</summary>
        public static void Observe(Task task) =>
            task.ContinueWith(ended => ended.Exception, TaskScheduler.Default);
    }
}
