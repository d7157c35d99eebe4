// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.Linq;

namespace Pipemirror
{
    /// <summary>A list, a map or a typed view, with those who listen to it now.</summary>
    interface IObserved
    {
        PropertyChangedEventHandler PropertyListeners { get; }
        NotifyCollectionChangedEventHandler CollectionListeners { get; }
    }

    /// <summary>What one commit has changed: to be undone if it fails, and told once it is whole.</summary>
    sealed class Journal
    {
        public const string Indexer = "Item[]";
        public static readonly NotifyCollectionChangedEventArgs Reset =
            new NotifyCollectionChangedEventArgs(NotifyCollectionChangedAction.Reset);

        readonly Stack<Action> undo = new Stack<Action>();
        readonly List<Notice> notices = new List<Notice>();
        readonly List<Edit> edits = new List<Edit>();
        Action afterNotices;

        public Journal(Watchers watchers)
        {
            Watchers = watchers;
        }

        /// <summary>To be told where each operation falls.</summary>
        public Watchers Watchers { get; }

        public void OnRollBack(Action action) => undo.Push(action);

        /// <summary>Keeps a change for the typed view that follows the container, if one does.</summary>
        public void Record(
            IFollowed container, EditKind kind, string key, int at, int delete = 0, IList<object> values = null, int to = 0)
        {
            if (container.Follower == null) return;
            edits.Add(new Edit
            {
                Follower = container.Follower,
                Container = container,
                Kind = kind,
                Key = key,
                At = at,
                Delete = delete,
                Values = values,
                To = to,
            });
        }

        /// <summary>Brings the typed views up to date. It runs no handler, so none sees a view that is behind.</summary>
        public void UpdateViews()
        {
            if (edits.Count == 0) return;
            // A list's edits make sense only in their order, while the others read the model as it is now.
            foreach (Edit edit in edits.Where(edit => edit.Follower is ListNode)) edit.Follower.Apply(edit, this);
            // Next, so that the view of a variant which has gone keeps its last values.
            foreach (IFollower follower in edits.Select(edit => edit.Follower).Distinct())
                follower.Slot.Review(follower is Slot, this);
            foreach (Edit edit in edits.Where(edit => !(edit.Follower is ListNode) && edit.Follower.Slot.IsCurrent))
                edit.Follower.Apply(edit, this);
            edits.Clear();
        }

        public void AfterNotices(Action raise) => afterNotices += raise;

        /// <summary>
        /// A change of null tells only of the properties. The listeners are taken now: one that subscribes during
        /// this commit's events has read the new content, and must not be told of the change as well.
        /// </summary>
        public void Notify(IObserved container, NotifyCollectionChangedEventArgs change, params string[] properties)
        {
            if (container.PropertyListeners == null && container.CollectionListeners == null) return;
            notices.Add(new Notice
            {
                Container = container,
                Change = change,
                Properties = properties,
                PropertyListeners = container.PropertyListeners,
                CollectionListeners = container.CollectionListeners,
            });
        }

        public void RollBack()
        {
            while (undo.Count > 0) undo.Pop()();
            Watchers.Forget();
        }

        public void Raise()
        {
            foreach (var group in notices.GroupBy(notice => notice.Container))
            {
                Notice first = group.First();
                foreach (string name in group.SelectMany(notice => notice.Properties).Distinct())
                    first.PropertyListeners?.Invoke(group.Key, new PropertyChangedEventArgs(name));
                // A view checks each event against the collection, which by now shows only the last.
                var changes = group.Select(notice => notice.Change).Where(change => change != null).Take(2).ToList();
                if (changes.Count > 0) first.CollectionListeners?.Invoke(group.Key, changes.Count == 1 ? changes[0] : Reset);
            }
            afterNotices?.Invoke();
        }

        sealed class Notice
        {
            public IObserved Container;
            public NotifyCollectionChangedEventArgs Change;
            public string[] Properties;
            public PropertyChangedEventHandler PropertyListeners;
            public NotifyCollectionChangedEventHandler CollectionListeners;
        }
    }
}
