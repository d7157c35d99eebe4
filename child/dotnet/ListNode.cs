// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using Change = System.Collections.Specialized.NotifyCollectionChangedEventArgs;
using Kind = System.Collections.Specialized.NotifyCollectionChangedAction;

namespace Pipemirror
{
    /// <summary>The workings of a <see cref="MirrorList{T}"/>. An item's slot, and so its view, moves with the item.</summary>
    sealed class ListNode : Node
    {
        readonly Codec codec;

        /// <summary>For each item, its slot if it has one, and otherwise the model's value.</summary>
        readonly List<object> cells = new List<object>();
        MirrorList list;

        /// <summary>The index of the slot that was last asked for, which spares most searches.</summary>
        int lastIndex;

        public ListNode(MirrorView view, Codec codec) : base(view)
        {
            this.codec = codec;
        }

        public int Count => cells.Count;

        bool IsHeard => ((IObserved)View).CollectionListeners != null;

        public Slot this[int index]
        {
            get
            {
                if (!(cells[index] is Slot)) cells[index] = new Slot(codec, this, true, cells[index]);
                lastIndex = index;
                return (Slot)cells[index];
            }
        }

        public int IndexOf(Slot part) => lastIndex < Count && cells[lastIndex] == part ? lastIndex : cells.IndexOf(part);

        public override void Apply(Edit edit, Journal journal)
        {
            if (edit.Kind == EditKind.Set)
            {
                this[edit.At].Update(true, edit.Values[0], journal);
            }
            else if (edit.Kind == EditKind.Splice)
            {
                Splice(edit.At, edit.Delete, edit.Values, journal);
            }
            else
            {
                MirrorList.Move(cells, edit.At, edit.To);
                journal.Notify(View, IsHeard ? new Change(Kind.Move, this[edit.To].Peek(), edit.To, edit.At) : null, Journal.Indexer);
            }
        }

        public override void Announce(Slot part, object old, Journal journal)
        {
            if (part.IsRemoved) return;
            journal.Notify(View, IsHeard ? new Change(Kind.Replace, part.Peek(), old, IndexOf(part)) : null, Journal.Indexer);
        }

        public override void SetError(Slot part, Exception error, Journal journal) => View.setError(Journal.Indexer, error, journal);

        public override void AddStepsTo(Slot part, List<string> path) =>
            path.Add(part.IsRemoved ? "-" : IndexOf(part).ToString(CultureInfo.InvariantCulture));

        public override void Store(Slot part, object raw, Journal journal)
        {
            if (part.IsRemoved) part.Update(true, raw, journal);
            else list.Set(IndexOf(part), raw, journal);
        }

        protected override object Blank() => Values.Copy(new object[0]);

        /// <summary>
        /// A new list says nothing of which item became which. If its length is the same, each view stays at its
        /// position. Otherwise the equal items at both ends keep their views, and those between get new ones.
        /// </summary>
        protected override void Rebind(Journal journal)
        {
            Slot.Follow(Raw, this);
            if (list == Raw) return;
            list = (MirrorList)Raw;
            if (journal == null)
            {
                cells.AddRange(list);
                return;
            }
            if (list.Count != Count)
            {
                int most = Math.Min(list.Count, Count), first = 0, last = 0;
                while (first < most && Values.AreSame(RawAt(first), list[first])) first++;
                while (first + last < most && Values.AreSame(RawAt(Count - 1 - last), list[list.Count - 1 - last])) last++;
                Splice(first, Count - first - last, list.Skip(first).Take(list.Count - first - last).ToList(), journal);
            }
            for (int index = 0; index < Count; index++)
            {
                bool isUnseen = !(cells[index] is Slot) && Values.AreSame(cells[index], list[index]);
                if (isUnseen) cells[index] = list[index];
                else this[index].Update(true, list[index], journal);
            }
        }

        object RawAt(int index) => cells[index] is Slot ? ((Slot)cells[index]).Raw : cells[index];

        void Splice(int at, int delete, IList<object> added, Journal journal)
        {
            object old = delete == 1 && IsHeard ? this[at].Peek() : null;
            foreach (Slot part in cells.GetRange(at, delete).OfType<Slot>()) part.IsRemoved = true;
            cells.RemoveRange(at, delete);
            cells.InsertRange(at, added);
            object item = added.Count == 1 && IsHeard ? this[at].Peek() : null;
            MirrorList.NotifyOfSplice(View, at, delete, added.Count, old, item, journal);
        }
    }
}
