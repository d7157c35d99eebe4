// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Threading;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>The base of a generated caller, and through <see cref="TypedMirror{TModel}"/> of a generated mirror.</summary>
    public abstract class TypedClient : IDisposable
    {
        internal readonly Mirror link;

        /// <summary>A caller that is not connected yet, and that has the parent check this document.</summary>
        protected TypedClient(string document, MirrorOptions options)
            : this(new Mirror((options ?? new MirrorOptions()).WithInterface(document).ForCaller())) { }

        internal TypedClient(Mirror link)
        {
            this.link = link;
        }

        /// <summary>Like <see cref="Mirror.State"/>.</summary>
        public MirrorState State => link.State;

        /// <summary>The outcome of the last check of the interface, or null before the first.</summary>
        public InterfaceCheck InterfaceCheck => link.InterfaceCheck;

        /// <summary>Succeeds after a goodbye, and fails with the reason when the link is lost.</summary>
        public Task Completion => link.Completion;

        /// <summary>Connects, and completes when the interface has been checked and a mirror has its model.</summary>
        /// <exception cref="InterfaceException">The parent's interface would break this child.</exception>
        public Task ConnectAsync(CancellationToken cancellation = default(CancellationToken)) => link.ConnectAsync(cancellation);

        /// <summary>Says goodbye, and closes the pipe.</summary>
        public void Dispose() => link.Dispose();

        /// <summary>Like <see cref="Mirror.CallAsync"/>, with a typed result.</summary>
        protected Task<T> Call<T>(string method, object args, TimeSpan? timeout, CancellationToken cancellation) =>
            link.Call(method, args, Codec.Convert<T>, timeout, cancellation);

        /// <summary>Like <see cref="Mirror.Open(string, object, CancellationToken)"/>, with typed items.</summary>
        protected Feed<T> Open<T>(string feed, object args, CancellationToken cancellation) =>
            link.Open(feed, args, Codec.Convert<T>, cancellation);
    }
}
