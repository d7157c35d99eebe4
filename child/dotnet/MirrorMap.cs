// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.IO;
using System.Linq;
using Change = System.Collections.Specialized.NotifyCollectionChangedEventArgs;
using Entry = System.Collections.Generic.KeyValuePair<string, object>;
using Kind = System.Collections.Specialized.NotifyCollectionChangedAction;

namespace Pipemirror
{
    /// <summary>
    /// A map or a struct in the model, in the parent's order. Bind to a value as `[key]`, or to the
    /// map as a collection of key-value pairs.
    /// </summary>
    public sealed class MirrorMap
        : IReadOnlyDictionary<string, object>, INotifyCollectionChanged, INotifyPropertyChanged, IObserved, IFollowed
    {
        readonly KeyOrder order = new KeyOrder();
        readonly Dictionary<string, KeyOrder.Node> nodes = new Dictionary<string, KeyOrder.Node>();

        internal MirrorMap(IEnumerable<Entry> entries)
        {
            foreach (Entry entry in entries) Add(Count, entry);
        }

        /// <inheritdoc/>
        public event NotifyCollectionChangedEventHandler CollectionChanged;

        /// <summary>Raised for each key whose value is replaced, added or removed, `Count` and `Item[]`.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <inheritdoc/>
        public int Count => order.Count;

        /// <inheritdoc/>
        public IEnumerable<string> Keys => order.InOrder().Select(node => node.Key);

        /// <inheritdoc/>
        public IEnumerable<object> Values => order.InOrder().Select(node => node.Value);

        /// <inheritdoc/>
        public object this[string key] => nodes[key].Value;

        PropertyChangedEventHandler IObserved.PropertyListeners => PropertyChanged;
        NotifyCollectionChangedEventHandler IObserved.CollectionListeners => CollectionChanged;
        IFollower IFollowed.Follower { get; set; }

        /// <inheritdoc/>
        public bool ContainsKey(string key) => nodes.ContainsKey(key);

        /// <inheritdoc/>
        public bool TryGetValue(string key, out object value)
        {
            KeyOrder.Node node;
            bool found = nodes.TryGetValue(key, out node);
            value = node?.Value;
            return found;
        }

        /// <inheritdoc/>
        public IEnumerator<Entry> GetEnumerator() =>
            order.InOrder().Select(node => new Entry(node.Key, node.Value)).GetEnumerator();

        IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

        /// <summary>The index that a new key gets in the canonical order.</summary>
        internal int SortedIndex(string key)
        {
            int low = 0, high = Count;
            while (low < high)
            {
                int middle = low + (high - low) / 2;
                if (Order.Keys.Compare(order[middle].Key, key) < 0) low = middle + 1;
                else high = middle;
            }
            return low;
        }

        internal string KeyAt(int index)
        {
            if (index < 0 || index >= Count) throw new ArgumentOutOfRangeException(nameof(index));
            return order[index].Key;
        }

        /// <summary>Sets a key, or adds it last.</summary>
        internal void Put(string key, object value, Journal journal)
        {
            if (ContainsKey(key)) Set(key, value, journal);
            else Insert(Count, key, value, journal);
        }

        internal void Set(string key, object value, Journal journal)
        {
            Entry old = EntryAt(key);
            nodes[key].Value = value;
            journal.OnRollBack(() => nodes[key].Value = old.Value);
            journal.Record(this, EditKind.Set, key, -1);
            // Finding the index takes a search, which only a listener is worth.
            int at = CollectionChanged == null ? -1 : KeyOrder.IndexOf(nodes[key]);
            journal.Notify(this, new Change(Kind.Replace, EntryAt(key), old, at), key, Journal.Indexer);
        }

        internal void Insert(int at, string key, object value, Journal journal)
        {
            Add(at, new Entry(key, value));
            journal.OnRollBack(() => Remove(key));
            journal.Record(this, EditKind.Insert, key, at);
            journal.Notify(this, new Change(Kind.Add, EntryAt(key), at), key, nameof(Count), Journal.Indexer);
        }

        internal void Remove(string key, Journal journal)
        {
            Entry old = EntryAt(key);
            int at = KeyOrder.IndexOf(nodes[key]);
            Remove(key);
            journal.OnRollBack(() => Add(at, old));
            journal.Record(this, EditKind.Remove, key, at, values: new[] { old.Value });
            journal.Notify(this, new Change(Kind.Remove, old, at), key, nameof(Count), Journal.Indexer);
        }

        Entry EntryAt(string key) => new Entry(key, nodes[key].Value);

        void Add(int at, Entry entry)
        {
            if (ContainsKey(entry.Key)) throw new InvalidDataException($"the key \"{entry.Key}\" exists");
            nodes.Add(entry.Key, order.Insert(at, entry.Key, entry.Value));
        }

        void Remove(string key)
        {
            order.Remove(nodes[key]);
            nodes.Remove(key);
        }
    }
}
