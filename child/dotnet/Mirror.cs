using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.IO;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>How far a mirror's model can be trusted.</summary>
    public enum MirrorState
    {
        /// <summary>There is no model yet.</summary>
        Connecting,
        /// <summary>The model follows the parent's.</summary>
        Live,
        /// <summary>A commit did not apply. The model is stale until a snapshot comes.</summary>
        Resyncing,
        /// <summary>One side said goodbye. The model stays as it was.</summary>
        Closed,
        /// <summary>The link ended in any other way. The model is stale.</summary>
        Lost,
    }

    /// <summary>A mirror's settings.</summary>
    public sealed class MirrorOptions
    {
        /// <summary>A pipe's name or path. The default is the parent that started this process.</summary>
        public string Pipe { get; set; } = Environment.GetEnvironmentVariable("PIPEMIRROR_PIPE");

        /// <summary>A JSON Pointer to the subtree to mirror, or null for the whole model.</summary>
        public string Only { get; set; }

        /// <summary>How long to wait for the parent to listen and to answer.</summary>
        public TimeSpan Timeout { get; set; } = TimeSpan.FromSeconds(5);

        /// <summary>Where the model changes and events run. Null is the thread pool.</summary>
        public SynchronizationContext Context { get; set; } = SynchronizationContext.Current;
    }

    /// <summary>
    /// A copy of a parent's model that a view can bind to. Each commit is applied whole, then its
    /// events are raised, and only then is it acknowledged. A handler that throws ends the link.
    /// </summary>
    public sealed class Mirror : INotifyPropertyChanged, IDisposable
    {
        static readonly TimeSpan GoodbyeTimeout = TimeSpan.FromSeconds(1);

        readonly MirrorOptions options;
        readonly Session session;
        readonly Proposals proposals = new Proposals();
        readonly TaskCompletionSource<bool> ready = Tasks.Source<bool>();
        readonly TaskCompletionSource<bool> ended = Tasks.Source<bool>();
        volatile Connection connection;
        volatile bool disposed;
        int started;

        /// <summary>A mirror that is not connected yet, so that handlers can come first.</summary>
        public Mirror(MirrorOptions options = null)
        {
            this.options = options ?? new MirrorOptions();
            session = new Session(
                proposals,
                name => PropertyChanged?.Invoke(this, new PropertyChangedEventArgs(name)));
        }

        /// <summary>Raised for <see cref="Seq"/> last, after every other event of a commit.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <summary>
        /// Null, or a bool, long, BigInteger (beyond long), double, string, byte[],
        /// <see cref="MirrorList"/> or <see cref="MirrorMap"/>. A snapshot replaces it.
        /// </summary>
        public object Model => session.Replica.Model;

        /// <summary>False before the first snapshot, and while a view's subtree is not there.</summary>
        public bool Exists => session.Replica.Exists;

        /// <summary>The number of the last commit applied.</summary>
        public ulong Seq => session.Seq;

        /// <summary>How far the model can be trusted.</summary>
        public MirrorState State => session.State;

        /// <summary>The parent's dirty flag, if it shares it.</summary>
        public bool? IsChanged => session.IsChanged;

        /// <summary>The parent's validation errors, if it shares them.</summary>
        public IReadOnlyList<Fault> Errors => session.Errors;

        /// <summary>Held while the model changes. Lock it to read from outside the context.</summary>
        public object SyncRoot { get; } = new object();

        /// <summary>Succeeds after a goodbye, and fails with the reason when the link is lost.</summary>
        public Task Completion => ended.Task;

        /// <summary>Connects, and completes when the model is there.</summary>
        public Task ConnectAsync()
        {
            if (options.Pipe == null)
                throw new InvalidOperationException("no parent started this process: give a Pipe");
            if (Interlocked.Exchange(ref started, 1) != 0)
                throw new InvalidOperationException("a mirror connects once: make a new one");
            Task.Run(RunAsync);
            return ready.Task;
        }

        /// <summary>Asks for an edit of the model as it is now.</summary>
        public Task<Verdict> ProposeAsync(params Operation[] operations)
        {
            lock (SyncRoot) return ProposeAsync(Seq, operations);
        }

        /// <summary>
        /// Asks for an edit that was worked out at commit <paramref name="basis"/>. A committed edit
        /// is in the model when the task completes. An IOException means that the outcome is unknown.
        /// </summary>
        public Task<Verdict> ProposeAsync(ulong basis, params Operation[] operations)
        {
            lock (SyncRoot)
            {
                if (disposed || (State != MirrorState.Live && State != MirrorState.Resyncing))
                    throw new InvalidOperationException("the mirror is not connected");
                return proposals.Add(basis, operations, connection.Send);
            }
        }

        /// <summary>Says goodbye, and closes the pipe.</summary>
        public void Dispose()
        {
            disposed = true;
            connection?.Send("<goodbye/>");
            connection?.CloseAsync(GoodbyeTimeout).Wait();
        }

        async Task RunAsync()
        {
            Exception failure = null;
            try
            {
                await FollowAsync();
            }
            catch (Exception error) when (!disposed)
            {
                failure = error;
                connection?.Send(Wire.Element("error", Wire.Escape(error.Message)));
            }
            catch (Exception)
            {
                // Closing the pipe is how Dispose interrupts a read.
            }
            if (connection != null) await connection.CloseAsync(GoodbyeTimeout);
            try
            {
                await InContext(() => session.End(failure == null ? MirrorState.Closed : MirrorState.Lost));
            }
            catch (Exception error)
            {
                failure = failure ?? error;
            }
            ready.TrySetException(failure ?? new IOException("the link closed before a snapshot came"));
            if (failure == null) ended.SetResult(true);
            else ended.SetException(failure);
        }

        async Task FollowAsync()
        {
            connection = await Connection.OpenAsync(options.Pipe, options.Timeout);
            if (disposed) return;
            connection.Send(Wire.Element(
                "hello", "", "version", 1, "format", "xml", "acks", "true", "only", options.Only,
                "launch", Environment.GetEnvironmentVariable("PIPEMIRROR_LAUNCH")));
            Task<List<XmlElement>> reading = connection.ReadAsync();
            if (!await Tasks.EndsWithin(reading, options.Timeout))
                throw new TimeoutException($"the parent at {options.Pipe} does not answer");
            while (!disposed)
            {
                List<XmlElement> messages = await reading;
                await InContext(() => session.Receive(messages, connection.Send));
                if (State != MirrorState.Connecting) ready.TrySetResult(true);
                if (session.SaidGoodbye) return;
                reading = connection.ReadAsync();
            }
        }

        // Post rather than Send, which some contexts lack, and which would tie up a thread.
        Task InContext(Action action)
        {
            var done = Tasks.Source<bool>();
            SendOrPostCallback run = unused =>
            {
                try
                {
                    lock (SyncRoot) action();
                    done.SetResult(true);
                }
                catch (Exception error)
                {
                    done.SetException(error);
                }
            };
            if (options.Context == null) run(null);
            else options.Context.Post(run, null);
            return done.Task;
        }
    }
}
