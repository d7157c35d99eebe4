using System.Threading.Tasks;

namespace Pipemirror
{
    static class Tasks
    {
        /// <summary>A source whose waiters do not run inside the mirror's lock.</summary>
        public static TaskCompletionSource<T> Source<T>() =>
            new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);

        /// <summary>Keeps the failure of a task that nobody may await from being reported as unobserved.</summary>
        public static void Observe(Task task) =>
            task.ContinueWith(ended => ended.Exception, TaskScheduler.Default);
    }
}
