// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>The mirror's task: connects, feeds a session from the pipe, and connects again.</summary>
    sealed class Follower
    {
        static readonly TimeSpan GoodbyeTimeout = TimeSpan.FromSeconds(1);
        static readonly TimeSpan FirstPause = TimeSpan.FromMilliseconds(10);
        static readonly TimeSpan LongestFirstPause = TimeSpan.FromMilliseconds(40);
        static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(1);

        /// <summary>A parent that is there gets this long to answer, however short the timeout.</summary>
        static readonly TimeSpan LeastPatience = TimeSpan.FromMilliseconds(500);

        /// <summary>The first try also loads and compiles the runtime's socket code, which is slow on a busy machine.</summary>
        static readonly TimeSpan LeastTimeToOpen = TimeSpan.FromSeconds(5);

        /// <summary>A parent may be silent for this many timeouts while it makes the first snapshot.</summary>
        const int SnapshotPatience = 10;

        /// <summary>A parent has hung when it has not answered a ping for this many heartbeats.</summary>
        const int HeartbeatsToAnswer = 2;

        /// <summary>How often connecting gets its time anew, because this process was too busy to say hello.</summary>
        const int MostFreshStarts = 3;

        readonly Standing standing;
        readonly CancellationTokenSource stopping = new CancellationTokenSource();
        readonly TaskCompletionSource<bool> ready = Tasks.Source<bool>();
        readonly TaskCompletionSource<bool> ended = Tasks.Source<bool>();
        MirrorOptions options;
        volatile Connection connection;

        /// <summary>What a handler threw that was run by <see cref="Post"/>.</summary>
        volatile Exception postedFailure;

        /// <summary>The latest link's, or null if its pipe did not open.</summary>
        Session session;

        public Follower(Standing standing)
        {
            this.standing = standing;
        }

        public Task Ready => ready.Task;
        public Task Ended => ended.Task;

        public void Start(MirrorOptions settings)
        {
            options = settings;
            Task.Run(RunAsync);
        }

        /// <summary>Waits for the pipe alone, never for the lock or the context, which a handler may hold.</summary>
        public void Stop()
        {
            standing.IsDisposed = true;
            standing.Requests?.End(false);
            Task closing = connection?.CloseAsync("<goodbye/>", GoodbyeTimeout);
            // On the pool, because cancelling runs the follower's next step, and with it handlers.
            Task.Run(() => stopping.Cancel());
            closing?.Wait();
        }

        /// <summary>Runs handlers that no message has set off, in the way that all others are run.</summary>
        public void Post(Action handlers) => InContext(handlers).ContinueWith(
            ran =>
            {
                postedFailure = ran.Exception.InnerException;
                Stop();
            },
            CancellationToken.None, TaskContinuationOptions.OnlyOnFaulted, TaskScheduler.Default);

        async Task RunAsync()
        {
            Exception failure = null;
            try
            {
                await FollowAsync();
            }
            catch (Exception error)
            {
                // Cancelling, and closing the pipe, are how Stop interrupts a wait.
                if (!standing.IsDisposed) failure = error;
            }
            failure = failure ?? postedFailure;
            try
            {
                await EndLinkAsync(failure == null ? MirrorState.Closed : MirrorState.Lost, null);
            }
            catch (Exception error)
            {
                failure = failure ?? error;
            }
            ready.TrySetException(failure ?? new IOException("the link closed before a snapshot came"));
            Tasks.Observe(ready.Task);
            if (failure == null) ended.SetResult(true);
            else ended.SetException(failure);
        }

        /// <summary>One link after another, until the mirror ends.</summary>
        async Task FollowAsync()
        {
            Deadline firstBy = Deadline.After(options.Timeout);
            TimeSpan pause = FirstPause;
            int freshStarts = 0;
            while (!standing.IsDisposed)
            {
                Deadline lasted = Deadline.After(pause);
                Exception interruption = null;
                try
                {
                    await FollowOneLinkAsync(standing.HasJoined ? Deadline.After(options.Timeout) : firstBy);
                    if (!options.Reconnect) return;
                }
                catch (IOException error) when (GaveUpOnHello(error) && freshStarts < MostFreshStarts)
                {
                    freshStarts++;
                    firstBy = Deadline.After(options.Timeout);
                }
                catch (Exception error) when (MayTryAgain(error, firstBy))
                {
                    interruption = error;
                }
                if (standing.HasJoined)
                {
                    bool wasUp = standing.State != MirrorState.Reconnecting;
                    // A link that fails as soon as it is up counts as one more failed try.
                    if (wasUp && lasted.HasPassed) pause = FirstPause;
                    // That a parent is still not there is no news.
                    await EndLinkAsync(MirrorState.Reconnecting, interruption is NoParentException ? null : interruption);
                }
                await Task.Delay(pause, stopping.Token);
                TimeSpan longest = standing.HasJoined ? LongestPause : LongestFirstPause;
                pause = pause + pause < longest ? pause + pause : longest;
            }
        }

        /// <summary>A parent's refusal names the limit that was passed.</summary>
        bool GaveUpOnHello(IOException error) => !standing.HasJoined && error.Message.Contains("`hello_timeout`");

        bool MayTryAgain(Exception error, Deadline firstBy)
        {
            if (standing.IsDisposed || standing.HasHandlerFailed || error is InterfaceException) return false;
            return standing.HasJoined ? options.Reconnect : error is NoParentException && !firstBy.HasPassed;
        }

        Task EndLinkAsync(MirrorState state, Exception interruption) => InContext(() =>
        {
            try
            {
                standing.Become(state);
                if (interruption != null) standing.Tell(interruption);
            }
            finally
            {
                // After the state, so that whoever is woken does not find the mirror live.
                session?.EndRequests();
            }
        });

        async Task FollowOneLinkAsync(Deadline answerBy)
        {
            session = null;
            Deadline openBy = Deadline.Later(answerBy, Deadline.After(LeastTimeToOpen));
            Connection link = await Connection.OpenAsync(options, openBy, stopping.Token);
            connection = link;
            string lastWords = null;
            try
            {
                // Stop sets this before it looks for the connection, so one of the two closes it.
                if (standing.IsDisposed) return;
                session = new Session(options, standing, link.Send);
                session.SayHello();
                await ConverseAsync(link, Deadline.Later(answerBy, Deadline.After(LeastPatience)));
            }
            catch (Exception error) when (!standing.IsDisposed)
            {
                bool isParentsDoing = !standing.HasHandlerFailed && (error is IOException || error is TimeoutException);
                if (!isParentsDoing || error is InterfaceException) lastWords = Wire.Element("error", Wire.Escape(error.Message));
                throw;
            }
            finally
            {
                await link.CloseAsync(standing.IsDisposed ? "<goodbye/>" : lastWords, GoodbyeTimeout);
            }
        }

        async Task ConverseAsync(Connection link, Deadline answerBy)
        {
            while (!session.HasHeardGoodbye && !standing.IsDisposed)
            {
                Task<int> reading = link.ReadAsync();
                try
                {
                    if (session.IsWelcomed) await WatchSilenceAsync(link, reading);
                    else if (!await answerBy.WaitAsync(reading, stopping.Token))
                        throw new TimeoutException($"the parent at {options.Pipe} does not answer");
                }
                catch (Exception)
                {
                    Tasks.Observe(reading);
                    throw;
                }
                var messages = new Queue<XmlElement>(link.Parse(await reading));
                for (bool isDone = messages.Count == 0; !isDone;) await InContext(() => isDone = session.Receive(messages));
                if (standing.HasJoined) ready.TrySetResult(true);
            }
        }

        /// <summary>Waits for the read. Its time starts now, since the time that handlers took is no silence.</summary>
        async Task WatchSilenceAsync(Connection link, Task reading)
        {
            Deadline snapshotBy = standing.HasJoined && !session.IsChecking ? Deadline.Never : Deadline.Later(
                Deadline.After(options.Timeout, SnapshotPatience), Deadline.After(LeastPatience, SnapshotPatience));
            TimeSpan heartbeat = options.Heartbeat ?? Timeout.InfiniteTimeSpan;
            if (await Deadline.Earlier(snapshotBy, Deadline.After(heartbeat)).WaitAsync(reading, stopping.Token)) return;
            if (!snapshotBy.HasPassed)
            {
                link.Send("<ping/>");
                Deadline pongBy = Deadline.After(heartbeat, HeartbeatsToAnswer);
                if (await Deadline.Earlier(snapshotBy, pongBy).WaitAsync(reading, stopping.Token)) return;
            }
            string owed = session.IsChecking ? "check of the interface" : "snapshot";
            if (snapshotBy.HasPassed) throw new TimeoutException($"the parent at {options.Pipe} sent no {owed}");
            throw new IOException("the parent has hung: it did not answer a ping");
        }

        // Post rather than Send, which some contexts lack, and which would tie up a thread.
        Task InContext(Action action)
        {
            var done = Tasks.Source<bool>();
            SendOrPostCallback run = unused =>
            {
                try
                {
                    lock (standing.SyncRoot) action();
                    done.SetResult(true);
                }
                catch (Exception error)
                {
                    done.SetException(error);
                }
            };
            if (options.Context == null)
            {
                run(null);
                return done.Task;
            }
            standing.Backlog.Posted();
            options.Context.Post(unused =>
            {
                standing.Backlog.Started();
                run(null);
            }, null);
            return done.Task;
        }
    }
}
