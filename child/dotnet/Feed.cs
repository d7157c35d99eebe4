// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>
    /// The items of a feed, for one reader. When an item is taken, the mirror shows every commit that was made
    /// before it was sent. Read it with `await foreach`, <see cref="MoveNextAsync"/> or <see cref="Blocking"/>.
    /// </summary>
    public sealed partial class Feed<T> : IDisposable
    {
        /// <summary>How many items the parent may send beyond those that the reader has taken.</summary>
        internal const int Window = 256;

        readonly object guard = new object();
        readonly Queue<XmlElement> items = new Queue<XmlElement>();
        readonly Func<XmlElement, T> read;
        readonly Action<int> returnCredit;
        readonly Action cancel;

        /// <summary>Completes when the reader has left, or has been told of the end.</summary>
        readonly TaskCompletionSource<bool> done = Tasks.Source<bool>();

        /// <summary>The reader's wait. There is one only while no item is queued and the feed has not ended.</summary>
        TaskCompletionSource<bool> waiter;
        int takenSinceCredit;
        bool hasEnded;

        /// <summary>Why it ended, unless it finished or was disposed of. The reader gets this after the items.</summary>
        Exception error;

        internal Feed(Func<XmlElement, T> read, Action<int> returnCredit, Action cancel)
        {
            this.read = read;
            this.returnCredit = returnCredit;
            this.cancel = cancel;
        }

        /// <summary>The item that <see cref="MoveNextAsync"/> took last.</summary>
        public T Current { get; private set; }

        /// <summary>Waits for the next item, and makes it <see cref="Current"/>. False once the feed has finished.</summary>
        /// <param name="cancellation">Ends only this wait. The feed stays open, and no item is lost.</param>
        /// <exception cref="CallException">The feed did not open, or it failed, or its link ended.</exception>
        public Task<bool> MoveNextAsync(CancellationToken cancellation = default(CancellationToken))
        {
            if (cancellation.IsCancellationRequested) return Task.FromCanceled<bool>(cancellation);
            var next = Tasks.Source<bool>();
            lock (guard)
            {
                if (waiter != null) throw new InvalidOperationException("a feed has one reader: await each item before the next");
                waiter = next;
                Wake();
            }
            Tasks.OnCancel(cancellation, next.Task, () => StopWaiting(next, cancellation));
            return next.Task;
        }

        /// <summary>
        /// The items, for a plain `foreach`, which disposes of the feed when it is left. It blocks, so it must not
        /// run on the mirror's context or in one of its handlers.
        /// </summary>
        public IEnumerable<T> Blocking()
        {
            using (this)
                while (MoveNextAsync().GetAwaiter().GetResult()) yield return Current;
        }

        /// <summary>Tells the parent that nobody reads, and drops the items that are left. A wait gives false.</summary>
        public void Dispose() => Close(null);

        internal static Feed<T> Failed(Exception error)
        {
            var feed = new Feed<T>(null, null, () => { });
            feed.End(error);
            return feed;
        }

        internal void CancelOn(CancellationToken cancellation) =>
            Tasks.OnCancel(cancellation, done.Task, () => Close(new OperationCanceledException(cancellation)));

        internal void Add(XmlElement item)
        {
            lock (guard)
            {
                if (!hasEnded) items.Enqueue(item);
                Wake();
            }
        }

        /// <param name="why">Null if the feed has finished.</param>
        internal void End(Exception why)
        {
            lock (guard)
            {
                if (hasEnded) return;
                hasEnded = true;
                error = why;
                Wake();
            }
        }

        void Close(Exception why)
        {
            lock (guard)
            {
                items.Clear();
                hasEnded = true;
                error = why;
                done.TrySetResult(true);
                Wake();
            }
            // Outside the lock, since the link takes its own lock first when it adds an item.
            cancel();
        }

        /// <summary>Gives the waiter the next item, or else the end, if there is either.</summary>
        void Wake()
        {
            if (waiter == null || (items.Count == 0 && !hasEnded)) return;
            if (items.Count == 0) done.TrySetResult(true);
            if (items.Count > 0) Tasks.Complete(waiter, Take);
            else if (error is OperationCanceledException) waiter.TrySetCanceled(((OperationCanceledException)error).CancellationToken);
            else if (error != null) waiter.SetException(error);
            else waiter.SetResult(false);
            waiter = null;
        }

        bool Take()
        {
            XmlElement item = items.Dequeue();
            takenSinceCredit++;
            // Also when the queue is empty: the parent's limit on bytes may stop it before half a window is sent.
            if ((takenSinceCredit >= Window / 2 || items.Count == 0) && !hasEnded)
            {
                returnCredit(takenSinceCredit);
                takenSinceCredit = 0;
            }
            Current = read(item);
            return true;
        }

        void StopWaiting(TaskCompletionSource<bool> wait, CancellationToken cancellation)
        {
            lock (guard)
            {
                if (waiter != wait) return;
                waiter = null;
                wait.TrySetCanceled(cancellation);
            }
        }
    }

#if NETCOREAPP3_0_OR_GREATER || NETSTANDARD2_1_OR_GREATER
    public sealed partial class Feed<T> : IAsyncEnumerable<T>
    {
        /// <summary>For `await foreach`, which disposes of the feed when it is left.</summary>
        public IAsyncEnumerator<T> GetAsyncEnumerator(CancellationToken cancellationToken = default(CancellationToken)) =>
            new Enumerator { Feed = this, Cancellation = cancellationToken };

        sealed class Enumerator : IAsyncEnumerator<T>
        {
            public Feed<T> Feed;
            public CancellationToken Cancellation;

            public T Current => Feed.Current;

            public ValueTask<bool> MoveNextAsync() => new ValueTask<bool>(Feed.MoveNextAsync(Cancellation));

            public ValueTask DisposeAsync()
            {
                Feed.Dispose();
                return default(ValueTask);
            }
        }
    }
#endif
}
