// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;

namespace Pipemirror
{
    /// <summary>The workings of a <see cref="MirrorObject"/>.</summary>
    sealed class ObjectNode : Node
    {
        readonly Form form;
        readonly Dictionary<string, Slot> byProperty = new Dictionary<string, Slot>();

        /// <summary>The properties that have keys, and those other keys that the indexer has been asked for.</summary>
        readonly Dictionary<string, Slot> byKey = new Dictionary<string, Slot>();
        object body;

        public ObjectNode(MirrorView view) : base(view)
        {
            form = Form.Of(view.GetType());
        }

        public List<string> OtherKeys() => form.OtherKeys(body).ToList();

        public Slot Property(string name) => byProperty[name];

        public Slot Other(string key, Codec codec)
        {
            if (form.Keys.Contains(key)) throw new ArgumentException($"the key \"{key}\" has a property of its own", nameof(key));
            return byKey.ContainsKey(key) ? byKey[key] : Add(key, codec);
        }

        public override void Apply(Edit edit, Journal journal)
        {
            Slot part;
            if (edit.Key == null) RefreshAll(journal);
            else if (byKey.TryGetValue(edit.Key, out part)) Refresh(part, journal);
            if (form.HasOthers && edit.Key != null && !form.Keys.Contains(edit.Key)) AnnounceOthers(journal);
        }

        public override void Announce(Slot part, object old, Journal journal) => journal.Notify(View, null, NameOf(part));

        public override void SetError(Slot part, Exception error, Journal journal) => View.setError(NameOf(part), error, journal);

        public override void AddStepsTo(Slot part, List<string> path)
        {
            if (form.Inside != null) path.Add(form.Inside);
            if (part.Key != null) path.Add(part.Key);
        }

        public override void Store(Slot part, object raw, Journal journal)
        {
            var map = body as MirrorMap;
            if (part.Key == null) Slot.Store(raw, journal);
            else if (map == null) ((MirrorList)body).Set(Pointer.Index(part.Key), raw, journal);
            else if (raw != null || part.Field?.OmitsNull != true) map.Put(part.Key, raw, journal);
            else if (part.Exists) map.Remove(part.Key, journal);
        }

        protected override object Blank() => form.Blank();

        protected override void Rebind(Journal journal)
        {
            object old = body;
            body = form.BodyOf(Raw);
            Slot.Follow(body, this);
            if (journal == null)
            {
                foreach (Field field in form.Fields.Values)
                {
                    Slot part = field.Key == null ? new Slot(field.Codec, this, true, Raw) : Add(field.Key, field.Codec);
                    part.Field = field;
                    byProperty.Add(field.Name, part);
                }
            }
            else if (form.Whole != null)
            {
                byProperty[form.Whole.Name].Update(true, Raw, journal);
            }
            else if (body != old)
            {
                RefreshAll(journal);
                if (form.HasOthers) AnnounceOthers(journal);
            }
        }

        static string NameOf(Slot part) => part.Field?.Name ?? Journal.Indexer;

        Slot Add(string key, Codec codec)
        {
            object raw;
            bool exists = Values.TryGetPart(body, key, out raw);
            return byKey[key] = new Slot(codec, this, exists, raw) { Key = key };
        }

        void RefreshAll(Journal journal)
        {
            foreach (Slot part in byKey.Values) Refresh(part, journal);
        }

        void Refresh(Slot part, Journal journal)
        {
            object raw;
            bool exists = Values.TryGetPart(body, part.Key, out raw);
            part.Update(exists, raw, journal);
        }

        void AnnounceOthers(Journal journal) => journal.Notify(View, null, "OtherKeys", Journal.Indexer);
    }
}
