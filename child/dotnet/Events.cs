using System;
using System.Collections.Generic;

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

    /// <summary>Some signals are lost, at this point in their order.</summary>
    public sealed class SignalsMissedEventArgs : EventArgs
    {
        internal SignalsMissedEventArgs(IReadOnlyList<string> names)
        {
            Names = names;
        }

        /// <summary>The names that they had.</summary>
        public IReadOnlyList<string> Names { get; }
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
