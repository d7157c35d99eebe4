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
            if (edit.Kind == EditKind.Set)
            {
                // If a later edit removes the key, that one needs the slot for its event.
                if (!wasSeen) journal.Notify(View, null, Journal.Indexer);
                else if (Map.ContainsKey(edit.Key)) Refresh(part, journal);
                return;
            }
            if (wasSeen) Refresh(part, journal);
            bool isHeard = ((IObserved)View).CollectionListeners != null;
            journal.Notify(View, isHeard ? ChangeFor(edit, part) : null, "Count", Journal.Indexer);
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

        Change ChangeFor(Edit edit, Slot seen)
        {
            // The same commit has gone on to replace the map, or to undo this edit.
            if (edit.Container != Map || Map.ContainsKey(edit.Key) != (edit.Kind == EditKind.Insert)) return Journal.Reset;
            if (edit.Kind == EditKind.Insert) return new Change(Kind.Add, this[edit.Key].Entry, edit.At);
            Slot removed = seen ?? MakeSlot(edit.Key, true, edit.Values[0]);
            removed.IsRemoved = true;
            return new Change(Kind.Remove, removed.Entry, edit.At);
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
