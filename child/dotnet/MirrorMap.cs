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
        : IReadOnlyDictionary<string, object>, INotifyCollectionChanged, INotifyPropertyChanged, IObserved
    {
        readonly List<string> keys = new List<string>();
        readonly Dictionary<string, object> values = new Dictionary<string, object>();

        internal MirrorMap(IEnumerable<Entry> entries)
        {
            foreach (Entry entry in entries) Add(Count, entry);
        }

        /// <inheritdoc/>
        public event NotifyCollectionChangedEventHandler CollectionChanged;

        /// <summary>Raised for each key whose value is replaced, added or removed, `Count` and `Item[]`.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <inheritdoc/>
        public int Count => keys.Count;

        /// <inheritdoc/>
        public IEnumerable<string> Keys => keys.AsReadOnly();

        /// <inheritdoc/>
        public IEnumerable<object> Values => keys.Select(key => values[key]);

        /// <inheritdoc/>
        public object this[string key] => values[key];

        PropertyChangedEventHandler IObserved.PropertyListeners => PropertyChanged;
        NotifyCollectionChangedEventHandler IObserved.CollectionListeners => CollectionChanged;

        /// <inheritdoc/>
        public bool ContainsKey(string key) => values.ContainsKey(key);

        /// <inheritdoc/>
        public bool TryGetValue(string key, out object value) => values.TryGetValue(key, out value);

        /// <inheritdoc/>
        public IEnumerator<Entry> GetEnumerator() => keys.Select(EntryAt).GetEnumerator();

        IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

        /// <summary>The index that a new key gets in the canonical order.</summary>
        internal int SortedIndex(string key)
        {
            int found = keys.BinarySearch(key, Order.Keys);
            return found < 0 ? ~found : found;
        }

        internal void Set(string key, object value, Journal journal)
        {
            Entry old = EntryAt(key);
            values[key] = value;
            journal.OnRollBack(() => values[key] = old.Value);
            // Finding the index takes a search, which only a listener is worth.
            int at = CollectionChanged == null ? -1 : keys.IndexOf(key);
            journal.Notify(this, new Change(Kind.Replace, EntryAt(key), old, at), key, Journal.Indexer);
        }

        internal void Insert(int at, string key, object value, Journal journal)
        {
            Add(at, new Entry(key, value));
            journal.OnRollBack(() => RemoveAt(at));
            journal.Notify(this, new Change(Kind.Add, EntryAt(key), at), key, nameof(Count), Journal.Indexer);
        }

        internal void Remove(string key, Journal journal)
        {
            Entry old = EntryAt(key);
            int at = keys.IndexOf(key);
            RemoveAt(at);
            journal.OnRollBack(() => Add(at, old));
            journal.Notify(this, new Change(Kind.Remove, old, at), key, nameof(Count), Journal.Indexer);
        }

        Entry EntryAt(string key) => new Entry(key, values[key]);

        void Add(int at, Entry entry)
        {
            if (ContainsKey(entry.Key)) throw new InvalidDataException($"the key \"{entry.Key}\" exists");
            values.Add(entry.Key, entry.Value);
            keys.Insert(at, entry.Key);
        }

        void RemoveAt(int at)
        {
            values.Remove(keys[at]);
            keys.RemoveAt(at);
        }
    }
}
