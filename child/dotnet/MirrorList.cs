// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Collections.ObjectModel;
using System.Collections.Specialized;
using System.ComponentModel;
using System.Linq;
using Change = System.Collections.Specialized.NotifyCollectionChangedEventArgs;
using Kind = System.Collections.Specialized.NotifyCollectionChangedAction;

namespace Pipemirror
{
    /// <summary>
    /// A list or a set in the model. A commit that changes one item raises Add, Remove, Replace or
    /// Move. One that changes several raises Reset, since WPF refuses events about ranges.
    /// </summary>
    public sealed class MirrorList
        : ReadOnlyCollection<object>, INotifyCollectionChanged, INotifyPropertyChanged, IObserved, IFollowed
    {
        readonly List<object> items;

        /// <summary>By index, for the items that a control has written to. Null until one has.</summary>
        Dictionary<int, object> marks;

        internal MirrorList(List<object> items) : base(items)
        {
            this.items = items;
        }

        /// <inheritdoc/>
        public event NotifyCollectionChangedEventHandler CollectionChanged;

        /// <summary>Raised for `Count` and `Item[]`.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        PropertyChangedEventHandler IObserved.PropertyListeners => PropertyChanged;
        NotifyCollectionChangedEventHandler IObserved.CollectionListeners => CollectionChanged;
        IFollower IFollowed.Follower { get; set; }

        /// <summary>A member's index in a set, or the complement of the index that it would get.</summary>
        internal int Search(object member) => items.BinarySearch(member, Order.Members);

        /// <summary>An object that stays the same until a splice or a move puts another item at this index.</summary>
        internal object MarkOf(int index)
        {
            marks = marks ?? new Dictionary<int, object>();
            if (!marks.ContainsKey(index)) marks.Add(index, new object());
            return marks[index];
        }

        internal void Set(int at, object value, Journal journal)
        {
            object old = items[at];
            items[at] = value;
            journal.OnRollBack(() => items[at] = old);
            journal.Record(this, EditKind.Set, null, at, 1, new[] { value });
            journal.Notify(this, new Change(Kind.Replace, value, old, at), Journal.Indexer);
        }

        internal void Splice(int at, int delete, IList<object> added, Journal journal)
        {
            Unmark(at, delete == added.Count ? at + delete : int.MaxValue);
            List<object> removed = items.GetRange(at, delete);
            Replace(at, delete, added);
            journal.OnRollBack(() => Replace(at, added.Count, removed));
            journal.Record(this, EditKind.Splice, null, at, delete, added);
            NotifyOfSplice(this, at, delete, added.Count, removed.FirstOrDefault(), added.FirstOrDefault(), journal);
        }

        /// <summary>The old and the new item are needed only where there is just one of each.</summary>
        internal static void NotifyOfSplice(IObserved list, int at, int delete, int add, object old, object item, Journal journal)
        {
            Change change = Journal.Reset;
            if (delete == 0 && add == 1) change = new Change(Kind.Add, item, at);
            if (delete == 1 && add == 0) change = new Change(Kind.Remove, old, at);
            if (delete == 1 && add == 1) change = new Change(Kind.Replace, item, old, at);
            if (delete == add) journal.Notify(list, change, Journal.Indexer);
            else journal.Notify(list, change, nameof(Count), Journal.Indexer);
        }

        internal void Move(int from, int to, Journal journal)
        {
            Unmark(Math.Min(from, to), Math.Max(from, to) + 1);
            Move(items, from, to);
            journal.OnRollBack(() => Move(items, to, from));
            journal.Record(this, EditKind.Move, null, from, to: to);
            journal.Notify(this, new Change(Kind.Move, items[to], to, from), Journal.Indexer);
        }

        internal static void Move<T>(List<T> list, int from, int to)
        {
            T item = list[from];
            list.RemoveAt(from);
            list.Insert(to, item);
        }

        void Unmark(int first, int end)
        {
            if (marks == null) return;
            foreach (int index in marks.Keys.Where(index => index >= first && index < end).ToList()) marks.Remove(index);
        }

        void Replace(int at, int delete, IList<object> added)
        {
            if (delete == added.Count)
            {
                // Setting an item of a long list should not shift the rest twice.
                for (int offset = 0; offset < delete; offset++) items[at + offset] = added[offset];
                return;
            }
            items.RemoveRange(at, delete);
            items.InsertRange(at, added);
        }
    }
}
