// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;

namespace Pipemirror
{
    /// <summary>A signal from the parent.</summary>
    public sealed class SignalEventArgs : EventArgs
    {
        internal SignalEventArgs(string name, object value)
        {
            Name = name;
            Value = value;
        }

        /// <summary>The signal's name.</summary>
        public string Name { get; }

        /// <summary>What it carries, in the types of a model.</summary>
        public object Value { get; }
    }

    /// <summary>A signal that a generated mirror has an event for.</summary>
    public sealed class SignalEventArgs<T> : EventArgs
    {
        readonly Lazy<T> value;

        internal SignalEventArgs(object raw)
        {
            // Lazily, so that a signal which nobody reads cannot fail for its type. A copy, since setters change it.
            value = new Lazy<T>(() => Codec.Convert<T>(Values.Copy(raw)));
        }

        /// <summary>What it carries.</summary>
        public T Value => value.Value;
    }

    /// <summary>Some signals are lost, at this point in their order.</summary>
    public sealed class SignalsMissedEventArgs : EventArgs
    {
        internal SignalsMissedEventArgs(IReadOnlyList<string> names)
        {
            Names = names;
        }

        /// <summary>The names that they had. It is empty if the parent did not say.</summary>
        public IReadOnlyList<string> Names { get; }

        /// <summary>Whether a signal of this name may be among them.</summary>
        public bool MayInclude(string name) => Names.Count == 0 || Names.Contains(name);
    }

    /// <summary>A link has failed, and the mirror is going to reconnect.</summary>
    public sealed class InterruptedEventArgs : EventArgs
    {
        internal InterruptedEventArgs(Exception error)
        {
            Error = error;
        }

        /// <summary>Why it failed.</summary>
        public Exception Error { get; }
    }

    /// <summary>A write from a control did not succeed.</summary>
    public sealed class SetFailedEventArgs : EventArgs
    {
        internal SetFailedEventArgs(string path, Exception error)
        {
            Path = path;
            Error = error;
        }

        /// <summary>Where the value was to land, as a JSON Pointer.</summary>
        public string Path { get; }

        /// <summary>Why it did not. Its message is the parent's reason, if the parent refused.</summary>
        public Exception Error { get; }
    }

    /// <summary>What is now at a watched path.</summary>
    public sealed class WatchedValue
    {
        internal WatchedValue(bool exists, object value)
        {
            Exists = exists;
            Value = value;
        }

        /// <summary>False if nothing is there.</summary>
        public bool Exists { get; }

        /// <summary>The value, or null if nothing is there.</summary>
        public object Value { get; }
    }

    /// <summary>Whom a session tells what has happened. These run the user's handlers.</summary>
    sealed class Listeners
    {
        public Action<string> PropertyChanged;
        public Action<SignalEventArgs> SignalReceived;
        public Action<SignalsMissedEventArgs> SignalsMissed;
        public Action<Exception> Interrupted;
    }
}
