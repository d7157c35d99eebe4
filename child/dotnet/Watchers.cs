// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Linq;
using System.Threading;

namespace Pipemirror
{
    /// <summary>
    /// Watchers, in a tree of their paths, so that an operation visits only those that it may concern.
    /// The mirror's lock guards all of it.
    /// </summary>
    sealed class Watchers
    {
        readonly Branch root = new Branch();

        /// <summary>Those that the commit in hand may concern, and whether a list or map there surely differs.</summary>
        readonly Dictionary<Watcher, bool> concerned = new Dictionary<Watcher, bool>();
        readonly ConcurrentQueue<Watcher> disposed = new ConcurrentQueue<Watcher>();
        long added;

        public IDisposable Add(string[] path, Action<WatchedValue> changed, Replica replica)
        {
            Sweep();
            Branch branch = root;
            foreach (string token in path)
            {
                if (!branch.Children.ContainsKey(token))
                    branch.Children.Add(token, new Branch { Parent = branch, Token = token });
                branch = branch.Children[token];
            }
            var watcher = new Watcher
            {
                Disposed = disposed,
                Branch = branch,
                Path = path,
                Number = added++,
                Last = replica.Find(path),
                Changed = changed,
            };
            branch.Watchers.Add(watcher);
            return watcher;
        }

        /// <summary>The value at the path was set, added or removed.</summary>
        public void Replaced(string[] path)
        {
            Branch branch = MarkAbove(path);
            if (branch != null) MarkAll(branch, false);
        }

        /// <summary>In the list at the path, other items are now at `first` and up to before `end`.</summary>
        public void Shifted(string[] path, int first, int end)
        {
            Branch branch = MarkAbove(path);
            if (branch == null) return;
            Mark(branch, true);
            foreach (Branch item in branch.Children.Values)
            {
                int index = Pointer.Index(item.Token);
                // An item that has moved is still in the model, where this commit may change it
                // further, so it is no record of what the watcher last saw.
                if (index >= first && index < end) MarkAll(item, true);
            }
        }

        /// <summary>The commit was rolled back.</summary>
        public void Forget() => concerned.Clear();

        /// <summary>Calls, in the order in which they were added, those whose value has changed.</summary>
        public void Raise(Replica replica)
        {
            Sweep();
            if (concerned.Count == 0) return;
            var due = concerned.OrderBy(entry => entry.Key.Number).ToList();
            concerned.Clear();
            foreach (var entry in due)
            {
                Watcher watcher = entry.Key;
                WatchedValue last = watcher.Last, now = replica.Find(watcher.Path);
                watcher.Last = now;
                bool differs = last.Exists != now.Exists
                    || (entry.Value && now.Value is IObserved)
                    || !Values.AreSame(last.Value, now.Value);
                if (differs) watcher.Changed?.Invoke(now);
            }
        }

        /// <summary>Marks what contains the path, and returns the path's own branch if it has one.</summary>
        Branch MarkAbove(string[] path)
        {
            Branch branch = root;
            foreach (string token in path)
            {
                Mark(branch, true);
                if (!branch.Children.TryGetValue(token, out branch)) return null;
            }
            return branch;
        }

        void MarkAll(Branch branch, bool surely)
        {
            Mark(branch, surely);
            foreach (Branch child in branch.Children.Values) MarkAll(child, surely);
        }

        void Mark(Branch branch, bool surely)
        {
            foreach (Watcher watcher in branch.Watchers)
                if (surely || !concerned.ContainsKey(watcher)) concerned[watcher] = surely;
        }

        /// <summary>Takes out the watchers that were disposed of, and the branches that are then bare.</summary>
        void Sweep()
        {
            Watcher watcher;
            while (disposed.TryDequeue(out watcher))
            {
                Branch branch = watcher.Branch;
                branch.Watchers.Remove(watcher);
                for (; branch != root && branch.Watchers.Count + branch.Children.Count == 0; branch = branch.Parent)
                    branch.Parent.Children.Remove(branch.Token);
            }
        }

        sealed class Branch
        {
            public readonly Dictionary<string, Branch> Children = new Dictionary<string, Branch>();
            public readonly HashSet<Watcher> Watchers = new HashSet<Watcher>();
            public Branch Parent;
            public string Token;
        }

        sealed class Watcher : IDisposable
        {
            public ConcurrentQueue<Watcher> Disposed;
            public Branch Branch;
            public string[] Path;
            public long Number;
            public WatchedValue Last;
            public Action<WatchedValue> Changed;

            // It takes no lock, which a handler that waits for this thread might hold.
            public void Dispose()
            {
                if (Interlocked.Exchange(ref Changed, null) != null) Disposed.Enqueue(this);
            }
        }
    }
}
