// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;
using Change = System.Collections.Specialized.NotifyCollectionChangedEventArgs;
using Kind = System.Collections.Specialized.NotifyCollectionChangedAction;

namespace Pipemirror
{
    /// <summary>The workings of a <see cref="MirrorMap{TKey,TValue}"/>. A key keeps its entry for as long as it is there.</summary>
    sealed class MapNode : Node
    {
        const string ValueProperty = "Value";

        readonly Codec codec;
        readonly Func<Slot, Bindable> makeEntry;

        /// <summary>Those that have been asked for.</summary>
        readonly Dictionary<string, Slot> slots = new Dictionary<string, Slot>();

        public MapNode(MirrorView view, Codec codec, Func<Slot, Bindable> makeEntry) : base(view)
        {
            this.codec = codec;
            this.makeEntry = makeEntry;
        }

        public MirrorMap Map { get; private set; }

        /// <summary>The slot of a key, which need not exist yet.</summary>
        public Slot this[string key]
        {
            get
            {
                if (slots.ContainsKey(key)) return slots[key];
                object raw;
                bool exists = Map.TryGetValue(key, out raw);
                return slots[key] = MakeSlot(key, exists, raw);
            }
        }

        /// <summary>Whether the key is there, or the user is adding it.</summary>
        public bool Shows(string key) => Map.ContainsKey(key) || (slots.ContainsKey(key) && slots[key].Write != null);

        public override void Apply(Edit edit, Journal journal)
        {
            Slot part;
            bool wasSeen = slots.TryGetValue(edit.Key, out part);
            if (wasSeen) Refresh(part, journal);
            if (edit.Kind == EditKind.Set)
            {
                if (!wasSeen) journal.Notify(View, null, Journal.Indexer);
                return;
            }
            Change change = null;
            if (((IObserved)View).CollectionListeners != null)
            {
                part = part ?? (Map.ContainsKey(edit.Key) ? this[edit.Key] : MakeSlot(edit.Key, false, null));
                change = new Change(edit.Kind == EditKind.Insert ? Kind.Add : Kind.Remove, part.Entry, edit.At);
            }
            journal.Notify(View, change, "Count", Journal.Indexer);
        }

        public override void Announce(Slot part, object old, Journal journal)
        {
            journal.Notify(part.Entry, null, ValueProperty);
            journal.Notify(View, null, Journal.Indexer);
        }

        public override void SetError(Slot part, Exception error, Journal journal) => part.Entry.setError(ValueProperty, error, journal);

        public override void AddStepsTo(Slot part, List<string> path) => path.Add(part.Key);

        public override void Store(Slot part, object raw, Journal journal) => Map.Put(part.Key, raw, journal);

        protected override object Blank() => Values.Copy(new Dictionary<string, object>());

        protected override void Rebind(Journal journal)
        {
            Slot.Follow(Raw, this);
            MirrorMap old = Map;
            Map = (MirrorMap)Raw;
            if (journal == null || old == Map) return;
            foreach (Slot part in slots.Values.ToList()) Refresh(part, journal);
            if (!old.Keys.SequenceEqual(Map.Keys)) journal.Notify(View, Journal.Reset, "Count", Journal.Indexer);
            else if (old.Any(entry => !slots.ContainsKey(entry.Key) && !Values.AreSame(entry.Value, Map[entry.Key])))
                journal.Notify(View, null, Journal.Indexer);
        }

        Slot MakeSlot(string key, bool exists, object raw)
        {
            var part = new Slot(codec, this, exists, raw) { Key = key };
            part.Entry = makeEntry(part);
            return part;
        }

        void Refresh(Slot part, Journal journal)
        {
            object raw;
            if (Map.TryGetValue(part.Key, out raw))
            {
                part.Update(true, raw, journal);
            }
            else if (part.Exists)
            {
                part.IsRemoved = true;
                slots.Remove(part.Key);
            }
        }
    }
}
