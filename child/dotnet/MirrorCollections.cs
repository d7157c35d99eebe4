// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629, 8769

using System;
using System.Collections;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.IO;
using System.Linq;

namespace Pipemirror
{
    /// <summary>
    /// A typed list or map, for an items control. A commit that changes one item raises Add, Remove, Replace or
    /// Move, and one that changes several raises Reset. A `foreach` goes over the items that were there at its start.
    /// </summary>
    public abstract class MirrorCollection<T> : MirrorView, IReadOnlyCollection<T>, IList, INotifyCollectionChanged
    {
        internal MirrorCollection(Func<MirrorView, Node> makeNode) : base(makeNode) { }

        /// <inheritdoc/>
        public event NotifyCollectionChangedEventHandler CollectionChanged
        {
            add { lock (syncRoot) collectionListeners += value; }
            remove { lock (syncRoot) collectionListeners -= value; }
        }

        /// <inheritdoc/>
        public abstract int Count { get; }

        // Items controls want an IList, to reach an item without going over those before it.
        bool IList.IsReadOnly => true;
        bool IList.IsFixedSize => true;
        bool ICollection.IsSynchronized => true;
        object ICollection.SyncRoot => syncRoot;

        object IList.this[int index]
        {
            get { lock (syncRoot) return ItemAt(index); }
            set { throw ReadOnly(); }
        }

        /// <inheritdoc/>
        public IEnumerator<T> GetEnumerator() => Items().GetEnumerator();

        IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

        int IList.IndexOf(object value) => ((IList)Items()).IndexOf(value);

        bool IList.Contains(object value) => ((IList)Items()).Contains(value);

        void ICollection.CopyTo(Array array, int index) => ((IList)Items()).CopyTo(array, index);

        int IList.Add(object value) { throw ReadOnly(); }

        void IList.Insert(int index, object value) { throw ReadOnly(); }

        void IList.Remove(object value) { throw ReadOnly(); }

        void IList.RemoveAt(int index) { throw ReadOnly(); }

        void IList.Clear() { throw ReadOnly(); }

        internal abstract T ItemAt(int index);

        static Exception ReadOnly() => new NotSupportedException("to add or remove items, propose that or call a method");

        List<T> Items()
        {
            lock (syncRoot) return Enumerable.Range(0, Count).Select(ItemAt).ToList();
        }
    }

    /// <summary>A typed list or set. The view of an item stays with that item when others are added, removed or moved.</summary>
    public sealed class MirrorList<T> : MirrorCollection<T>, IReadOnlyList<T>
    {
        /// <summary>An empty list that belongs to no mirror.</summary>
        public MirrorList() : base(view => new ListNode(view, Codec.Of(typeof(T)))) { }

        /// <summary>A list of copies of these items, which belongs to no mirror.</summary>
        public MirrorList(IEnumerable<T> items) : this()
        {
            node.MakeRoot(Values.Copy(items.Cast<object>().ToArray()));
        }

        /// <inheritdoc/>
        public override int Count
        {
            get { lock (syncRoot) return Slots.Count; }
        }

        ListNode Slots => (ListNode)node;

        /// <summary>An item. Setting it is like setting a property.</summary>
        public T this[int index]
        {
            get { lock (syncRoot) return ItemAt(index); }
            set { lock (syncRoot) Slots[index].Assign(value); }
        }

        /// <summary>So that an array will do as an argument.</summary>
        public static implicit operator MirrorList<T>(T[] items) => items == null ? null : new MirrorList<T>(items);

        /// <summary>So that a list will do as an argument.</summary>
        public static implicit operator MirrorList<T>(List<T> items) => items == null ? null : new MirrorList<T>(items);

        internal override T ItemAt(int index) => (T)Slots[index].Value;
    }

    /// <summary>
    /// A typed map, in the parent's order. Its items are entries that a control can bind to both ways. A new value
    /// changes its entry and not the collection, so a control that is being dragged is not made anew.
    /// </summary>
    public sealed class MirrorMap<TKey, TValue> : MirrorCollection<MirrorEntry<TKey, TValue>>
    {
        /// <summary>An empty map that belongs to no mirror.</summary>
        public MirrorMap() : base(view => new MapNode(view, Codec.Of(typeof(TValue)), slot => new MirrorEntry<TKey, TValue>(slot))) { }

        /// <summary>A map of copies of these values, which belongs to no mirror.</summary>
        public MirrorMap(IEnumerable<KeyValuePair<TKey, TValue>> entries) : this()
        {
            node.MakeRoot(Pipemirror.Values.Copy(entries.Select(entry => new KeyValuePair<string, object>(TextOf(entry.Key), entry.Value))));
        }

        /// <inheritdoc/>
        public override int Count
        {
            get { lock (syncRoot) return Slots.Map.Count; }
        }

        /// <summary>The keys, in order.</summary>
        public IEnumerable<TKey> Keys => this.Select(entry => entry.Key);

        /// <summary>The values, in order.</summary>
        public IEnumerable<TValue> Values => this.Select(entry => entry.Value);

        MapNode Slots => (MapNode)node;

        /// <summary>A key's value. Setting it is like setting a property, and adds a key that is missing.</summary>
        public TValue this[TKey key]
        {
            get
            {
                TValue value;
                if (TryGetValue(key, out value)) return value;
                throw new KeyNotFoundException($"the map has no key \"{key}\"");
            }
            set { lock (syncRoot) Slots[TextOf(key)].Assign(value); }
        }

        /// <summary>So that a dictionary will do as an argument.</summary>
#pragma warning disable 8714 // The constraint `notnull` is one that Mono's compiler lacks.
        public static implicit operator MirrorMap<TKey, TValue>(Dictionary<TKey, TValue> entries) =>
            entries == null ? null : new MirrorMap<TKey, TValue>(entries);
#pragma warning restore 8714

        /// <summary>Whether the indexer has a value for the key.</summary>
        public bool ContainsKey(TKey key)
        {
            lock (syncRoot) return Slots.Shows(TextOf(key));
        }

        /// <summary>Reads a key's value, if it has one.</summary>
        public bool TryGetValue(TKey key, out TValue value)
        {
            lock (syncRoot)
            {
                bool found = ContainsKey(key);
                value = found ? (TValue)Slots[TextOf(key)].Value : default(TValue);
                return found;
            }
        }

        internal override MirrorEntry<TKey, TValue> ItemAt(int index) => (MirrorEntry<TKey, TValue>)Slots[Slots.Map.KeyAt(index)].Entry;

        static string TextOf(TKey key)
        {
            if (key == null) throw new ArgumentNullException(nameof(key));
            return Everyday.KeyText(key);
        }
    }

    /// <summary>A key of a <see cref="MirrorMap{TKey,TValue}"/>, with its value.</summary>
    public sealed class MirrorEntry<TKey, TValue> : Bindable
    {
        readonly Slot slot;

        internal MirrorEntry(Slot slot)
        {
            this.slot = slot;
        }

        /// <summary>The key, which never changes.</summary>
        public TKey Key
        {
            get
            {
                object key;
                if (Codec.Of(typeof(TKey)).TryReadKey(slot.Key, out key)) return (TKey)key;
                throw new InvalidDataException($"the key \"{slot.Key}\" is no {typeof(TKey).Name}: generate the types again");
            }
        }

        /// <summary>The value. Setting it is like setting a property.</summary>
        public TValue Value
        {
            get { lock (slot.SyncRoot) return (TValue)slot.Value; }
            set { slot.Assign(value); }
        }

        /// <summary>For `foreach (var (key, value) in map)`.</summary>
        public void Deconstruct(out TKey key, out TValue value)
        {
            key = Key;
            value = Value;
        }
    }
}
