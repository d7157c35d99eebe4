// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;

namespace Pipemirror
{
    /// <summary>
    /// The workings of a <see cref="MirrorView"/>: its <see cref="Pipemirror.Slot"/>s, and what a change does to them.
    /// They are kept apart from the view, so that no name here can clash with a generated property.
    /// </summary>
    abstract class Node : IFollower
    {
        Slot slot;

        protected Node(MirrorView view)
        {
            View = view;
        }

        public MirrorView View { get; }

        /// <summary>The model's value that it shows.</summary>
        public object Raw { get; private set; }

        /// <summary>Where it is. A view that the user has made becomes a root when it is first used.</summary>
        public Slot Slot
        {
            get
            {
                if (slot == null) MakeRoot(Blank());
                return slot;
            }
            set { slot = value; }
        }

        public void MakeRoot(object raw)
        {
            slot = new Slot(this, raw);
            Bind(raw, null);
        }

        /// <summary>Shows another value of the same class, and tells of what differs. The first time has no journal.</summary>
        public void Bind(object raw, Journal journal)
        {
            Raw = raw;
            Rebind(journal);
        }

        public abstract void Apply(Edit edit, Journal journal);

        /// <summary>Tells that the user sees another value in one of its slots.</summary>
        public abstract void Announce(Slot part, object old, Journal journal);

        public abstract void SetError(Slot part, Exception error, Journal journal);

        /// <summary>Extends the node's own path to one of its slots.</summary>
        public abstract void AddStepsTo(Slot part, List<string> path);

        /// <summary>Changes a value that belongs to no mirror.</summary>
        public abstract void Store(Slot part, object raw, Journal journal);

        protected abstract object Blank();

        protected abstract void Rebind(Journal journal);
    }

    /// <summary>A list or a map, as a typed view knows it.</summary>
    interface IFollowed
    {
        IFollower Follower { get; set; }
    }

    /// <summary>What is told of the changes to one list or map, once their commit is whole.</summary>
    interface IFollower
    {
        Slot Slot { get; }

        void Apply(Edit edit, Journal journal);
    }

    enum EditKind { Set, Insert, Remove, Splice, Move }

    /// <summary>One change to a list or a map that has a follower.</summary>
    sealed class Edit
    {
        public IFollower Follower;
        public IFollowed Container;
        public EditKind Kind;

        /// <summary>Null in a list.</summary>
        public string Key;
        public int At, Delete, To;

        /// <summary>The new items of a list, or the one value that a map has lost.</summary>
        public IList<object> Values;
    }
}
