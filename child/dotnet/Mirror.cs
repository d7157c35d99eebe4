// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>
    /// A copy of a parent's model that a view can bind to. Each commit is applied whole, then its
    /// events are raised, and only then is it acknowledged. A handler that throws ends the mirror.
    /// </summary>
    public sealed class Mirror : INotifyPropertyChanged, IDisposable
    {
        readonly Standing standing;
        readonly Follower follower;
        readonly Writes writes;
        volatile MirrorOptions options;
        int started;

        /// <summary>Completes when every retrying proposal so far has ended.</summary>
        Task retried = Task.CompletedTask;

        /// <summary>A mirror that is not connected yet, so that handlers can come first.</summary>
        public Mirror(MirrorOptions options = null)
        {
            this.options = options ?? new MirrorOptions();
            standing = new Standing(new Listeners
            {
                PropertyChanged = name => PropertyChanged?.Invoke(this, new PropertyChangedEventArgs(name)),
                SignalReceived = signal => SignalReceived?.Invoke(this, signal),
                SignalsMissed = missed => SignalsMissed?.Invoke(this, missed),
                Interrupted = error => Interrupted?.Invoke(this, new InterruptedEventArgs(error)),
            });
            follower = new Follower(standing);
            writes = new Writes(standing);
        }

        /// <summary>Raised for <see cref="Seq"/> last, after every other event of a commit.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <summary>A signal. The model shows every commit that was made before it.</summary>
        public event EventHandler<SignalEventArgs> SignalReceived;

        /// <summary>Raised in place of signals that were lost in a lag, or while the link was down.</summary>
        public event EventHandler<SignalsMissedEventArgs> SignalsMissed;

        /// <summary>Why a link failed, when the mirror is going to reconnect.</summary>
        public event EventHandler<InterruptedEventArgs> Interrupted;

        /// <summary>
        /// Null, or a bool, long, BigInteger (beyond long), double, string, byte[],
        /// <see cref="MirrorList"/> or <see cref="MirrorMap"/>. A snapshot replaces it.
        /// </summary>
        public object Model => standing.Replica.Model;

        /// <summary>False before the first snapshot, and while a view's subtree is not there.</summary>
        public bool Exists => standing.Replica.Exists;

        /// <summary>The number of the last commit applied.</summary>
        public ulong Seq => standing.Seq;

        /// <summary>How far the model can be trusted.</summary>
        public MirrorState State => standing.State;

        /// <summary>The parent's dirty flag, if it shares it.</summary>
        public bool? IsChanged => standing.IsChanged;

        /// <summary>The parent's validation errors, if it shares them.</summary>
        public IReadOnlyList<Fault> Errors => standing.Errors;

        /// <summary>The names of the methods that this child may call.</summary>
        public IReadOnlyList<string> Methods => standing.Methods;

        /// <summary>The names of the feeds that this child may open.</summary>
        public IReadOnlyList<string> Feeds => standing.Feeds;

        /// <summary>The outcome of the last check of <see cref="MirrorOptions.Interface"/>, or null if there was none.</summary>
        public InterfaceCheck InterfaceCheck => standing.Check;

        /// <summary>Held while the model changes. Lock it to read from outside the context.</summary>
        public object SyncRoot => standing.SyncRoot;

        /// <summary>Succeeds after a goodbye, and fails with the reason when the link is lost.</summary>
        public Task Completion => follower.Ended;

        internal string[] View => standing.View;

        bool IsConnected => State == MirrorState.Live || State == MirrorState.Absent || State == MirrorState.Resyncing;

        /// <summary>Connects, and completes when the model is there.</summary>
        public Task ConnectAsync()
        {
            if (standing.IsDisposed) throw new ObjectDisposedException(nameof(Mirror));
            MirrorOptions settings = options.Checked();
            if (Interlocked.Exchange(ref started, 1) != 0)
                throw new InvalidOperationException("a mirror connects once: make a new one");
            options = settings;
            follower.Start(settings);
            return follower.Ready;
        }

        /// <summary>Like <see cref="ConnectAsync()"/>. Cancelling it disposes of the mirror.</summary>
        public Task ConnectAsync(CancellationToken cancellation) => DisposeIfCancelled(ConnectAsync(), cancellation);

        /// <summary>
        /// Calls <paramref name="changed"/> after each commit or snapshot that changes what is at a JSON
        /// Pointer, until the result is disposed of. An index is a position: it does not follow an item.
        /// </summary>
        public IDisposable Watch(string path, Action<WatchedValue> changed)
        {
            if (changed == null) throw new ArgumentNullException(nameof(changed));
            string[] tokens = Pointer.Parse(path);
            lock (SyncRoot) return standing.Watchers.Add(tokens, changed, standing.Replica);
        }

        /// <summary>Calls <paramref name="received"/> with the value of each signal of this name, until the result is disposed of.</summary>
        /// <exception cref="ArgumentException"><see cref="MirrorOptions.Interface"/> has no such signal.</exception>
        public IDisposable OnSignal(string name, Action<object> received)
        {
            if (name == null) throw new ArgumentNullException(nameof(name));
            if (received == null) throw new ArgumentNullException(nameof(received));
            if (options.Interface != null && !Document.SignalsIn(options.Interface).Contains(name))
                throw new ArgumentException($"the interface has no signal \"{name}\"", nameof(name));
            EventHandler<SignalEventArgs> handler = (sender, signal) =>
            {
                if (signal.Name == name) received(signal.Value);
            };
            SignalReceived += handler;
            return new Subscription { Cancel = () => SignalReceived -= handler };
        }

        /// <summary>
        /// Proposes a value from a control, such as a slider. While one write to the path is in flight, a newer one
        /// replaces the one that waits, and both get the same outcome. A conflict is tried again until the timeout,
        /// but never on another list item. The task need not be awaited.
        /// </summary>
        /// <exception cref="RefusedException">The parent refused, or the list item has moved.</exception>
        public Task Set(string path, object value, TimeSpan? timeout = null)
        {
            Operation set = Operation.Set(path, value);
            return Write(path, () => set, timeout);
        }

        /// <summary>
        /// Like <see cref="Set(string, object, TimeSpan?)"/>, for a parent that takes the value through a method.
        /// </summary>
        /// <param name="path">Where the method puts the value.</param>
        /// <param name="value">What <paramref name="through"/> gets, unless a newer write replaces this one.</param>
        /// <param name="through">Makes the call. It runs on any thread, with <see cref="SyncRoot"/> held.</param>
        public Task Set<T>(string path, T value, Func<T, Task> through)
        {
            if (through == null) throw new ArgumentNullException(nameof(through));
            lock (SyncRoot) return writes.Add(path, TimeSpan.Zero, deadline => through(value));
        }

        /// <summary>Asks for an edit of the model as it is now.</summary>
        public Task<Verdict> ProposeAsync(params Operation[] operations) => ProposeAsync(operations, null, null);

        /// <summary>Asks for an edit that was worked out at commit <paramref name="basis"/>.</summary>
        public Task<Verdict> ProposeAsync(ulong basis, params Operation[] operations) => ProposeAsync(operations, basis, null);

        /// <summary>Asks for an edit. A committed edit is in the model when the task completes.</summary>
        /// <param name="operations">The edit, which becomes one commit or none.</param>
        /// <param name="basis">The commit at which it was worked out. The default is <see cref="Seq"/>.</param>
        /// <param name="timeout">The default is <see cref="MirrorOptions.Timeout"/>.</param>
        /// <param name="cancellation">Ends the wait. The outcome of a proposal that was sent is then unknown.</param>
        /// <exception cref="OutcomeUnknownException">The time was up, or the link dropped.</exception>
        /// <exception cref="NotCommittedException">The parent said goodbye instead.</exception>
        public Task<Verdict> ProposeAsync(
            IEnumerable<Operation> operations, ulong? basis = null, TimeSpan? timeout = null,
            CancellationToken cancellation = default(CancellationToken)) =>
            Propose(model => operations, basis, DeadlineOf(timeout), cancellation);

        /// <summary>
        /// Proposes what <paramref name="edit"/> makes of the model, and after a conflict does so again
        /// with the newer model, until the timeout. It runs on any thread, with <see cref="SyncRoot"/> held.
        /// It first waits for this mirror's earlier retrying proposals, so they take effect in order.
        /// </summary>
        public async Task<Verdict> ProposeRetryingAsync(
            Func<object, IEnumerable<Operation>> edit, TimeSpan? timeout = null,
            CancellationToken cancellation = default(CancellationToken))
        {
            if (edit == null) throw new ArgumentNullException(nameof(edit));
            Deadline deadline = DeadlineOf(timeout);
            // Two that are in flight together would conflict, and either retry might win.
            var done = Tasks.Source<bool>();
            Task earlier = Interlocked.Exchange(ref retried, done.Task);
            try
            {
                if (!await standing.Backlog.WaitAsync(earlier, deadline, cancellation).ConfigureAwait(false))
                    return new Verdict(Seq, "its time ran out behind this mirror's earlier proposals");
                while (true)
                {
                    Verdict verdict = await Propose(edit, null, deadline, cancellation).ConfigureAwait(false);
                    if (verdict.Outcome != Outcome.Conflict || deadline.HasPassed) return verdict;
                }
            }
            finally
            {
                // One that leaves the line early must not let the next overtake those before it.
                Tasks.Observe(earlier.ContinueWith(
                    ended => done.SetResult(true), CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously,
                    TaskScheduler.Default));
            }
        }

        /// <summary>
        /// Runs one of the parent's methods, at most once. When the task completes, the model shows every
        /// commit that the parent made before it replied.
        /// </summary>
        /// <param name="method">The method's name.</param>
        /// <param name="args">Any value that an <see cref="Operation"/> takes.</param>
        /// <param name="timeout">The default is <see cref="MirrorOptions.Timeout"/>.</param>
        /// <param name="cancellation">Ends the wait, and tells the parent that nobody waits.</param>
        /// <exception cref="CallException">There is no result.</exception>
        public Task<object> CallAsync(
            string method, object args = null, TimeSpan? timeout = null,
            CancellationToken cancellation = default(CancellationToken)) =>
            Call(method, args, result => result, timeout, cancellation);

        /// <summary>Opens one of the parent's feeds. If that fails, reading the feed throws. A reconnect does not open it again.</summary>
        /// <param name="feed">The feed's name.</param>
        /// <param name="args">Any value that an <see cref="Operation"/> takes.</param>
        /// <param name="cancellation">Closes the feed, whose reader then gets an <see cref="OperationCanceledException"/>.</param>
        public Feed<object> Open(string feed, object args = null, CancellationToken cancellation = default(CancellationToken)) =>
            Open(feed, args, item => item, cancellation);

        /// <summary>Says goodbye, and closes the pipe. It waits for no handler, so any thread or handler may call it.</summary>
        public void Dispose()
        {
            follower.Stop();
            // One that never connected must reach its end too.
            if (Interlocked.Exchange(ref started, 1) == 0) follower.Start(options);
        }

        internal bool Has(string path) => standing.Replica.Find(Pointer.Parse(path)).Exists;

        internal void UpdateViewsWith(Action<Journal> update) => standing.UpdateRoot = update;

        internal void Post(Action handlers) => follower.Post(handlers);

        internal Task<T> Call<T>(
            string method, object args, Func<object, T> convert, TimeSpan? timeout, CancellationToken cancellation)
        {
            if (method == null) throw new ArgumentNullException(nameof(method));
            Deadline deadline = DeadlineOf(timeout);
            if (!IsConnected) return Task.FromException<T>(NotConnected());
            return standing.Requests.CallAsync(method, args, convert, deadline, cancellation);
        }

        internal Feed<T> Open<T>(string feed, object args, Func<object, T> convert, CancellationToken cancellation)
        {
            if (feed == null) throw new ArgumentNullException(nameof(feed));
            return IsConnected ? standing.Requests.Open(feed, args, convert, cancellation) : Feed<T>.Failed(NotConnected());
        }

        internal Task Write(string path, Func<Operation> write, TimeSpan? timeout)
        {
            TimeSpan patience = Deadline.Check(timeout ?? options.Timeout, nameof(timeout));
            lock (SyncRoot) return writes.Add(path, patience, deadline => CommitAsync(write(), deadline));
        }

        async Task CommitAsync(Operation write, Deadline deadline)
        {
            Verdict verdict = await Propose(model => new[] { write }, null, deadline, CancellationToken.None).ConfigureAwait(false);
            if (verdict.Outcome != Outcome.Committed && verdict.Outcome != Outcome.Unchanged) throw new RefusedException(verdict);
        }

        CallException NotConnected() => Requests.NotRun("not-live", $"the mirror is not connected: it is {State}");

        Task<Verdict> Propose(
            Func<object, IEnumerable<Operation>> edit, ulong? basis, Deadline deadline, CancellationToken cancellation)
        {
            // So that the model, its number and the link belong together.
            lock (SyncRoot)
            {
                if (!IsConnected) throw new InvalidOperationException("the mirror is not connected");
                return standing.Requests.ProposeAsync(basis ?? Seq, edit(Model), deadline, cancellation);
            }
        }

        Deadline DeadlineOf(TimeSpan? timeout) => Deadline.After(Deadline.Check(timeout ?? options.Timeout, nameof(timeout)));

        async Task DisposeIfCancelled(Task connecting, CancellationToken cancellation)
        {
            try
            {
                await Deadline.Never.WaitAsync(connecting, cancellation).ConfigureAwait(false);
            }
            catch (OperationCanceledException)
            {
                Dispose();
                throw;
            }
            await connecting.ConfigureAwait(false);
        }

        sealed class Subscription : IDisposable
        {
            public Action Cancel;

            public void Dispose() => Cancel();
        }
    }
}
