// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>Only calls methods and opens feeds. It gets no model and no signals, and the parent does not wait for it.</summary>
    public sealed class Caller : IDisposable
    {
        readonly Mirror link;

        /// <summary>A caller that is not connected yet. It has no model and no events, and so uses no view and no context.</summary>
        public Caller(MirrorOptions options = null)
        {
            link = new Mirror((options ?? new MirrorOptions()).ForCaller());
        }

        /// <summary>Whether it has a link. Calls are sent while it is <see cref="MirrorState.Live"/>.</summary>
        public MirrorState State => link.State;

        /// <summary>The names of the methods that it may call.</summary>
        public IReadOnlyList<string> Methods => link.Methods;

        /// <summary>The names of the feeds that it may open.</summary>
        public IReadOnlyList<string> Feeds => link.Feeds;

        /// <summary>The outcome of the last check of <see cref="MirrorOptions.Interface"/>, or null if there was none.</summary>
        public InterfaceCheck InterfaceCheck => link.InterfaceCheck;

        /// <summary>Succeeds after a goodbye, and fails with the reason when the link is lost.</summary>
        public Task Completion => link.Completion;

        /// <summary>Connects, and completes when the parent has admitted it.</summary>
        public Task ConnectAsync(CancellationToken cancellation = default(CancellationToken)) => link.ConnectAsync(cancellation);

        /// <summary>Like <see cref="Mirror.CallAsync"/>.</summary>
        public Task<object> CallAsync(
            string method, object args = null, TimeSpan? timeout = null,
            CancellationToken cancellation = default(CancellationToken)) =>
            link.CallAsync(method, args, timeout, cancellation);

        /// <summary>Like <see cref="Mirror.Open(string, object, CancellationToken)"/>.</summary>
        public Feed<object> Open(string feed, object args = null, CancellationToken cancellation = default(CancellationToken)) =>
            link.Open(feed, args, cancellation);

        /// <summary>Says goodbye, and closes the pipe.</summary>
        public void Dispose() => link.Dispose();
    }
}
