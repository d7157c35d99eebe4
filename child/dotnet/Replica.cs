// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Xml;

namespace Pipemirror
{
    /// <summary>The model, and what each operation does to it.</summary>
    sealed class Replica
    {
        /// <param name="value">A snapshot's value, or null if there is none.</param>
        public Replica(XmlElement value = null)
        {
            Exists = value != null;
            Model = Exists ? Values.Read(value) : null;
        }

        public object Model { get; private set; }
        public bool Exists { get; private set; }

        public WatchedValue Find(string[] path)
        {
            object value = Model;
            foreach (string token in path)
                if (!Values.TryGetPart(value, token, out value)) return new WatchedValue(false, null);
            return new WatchedValue(Exists, value);
        }

        /// <summary>
        /// Stands for the innermost list item on a path, and is null if there is none. It is another object once
        /// the path may lead to another item.
        /// </summary>
        public object ItemAt(string[] path)
        {
            object value = Model, item = null;
            for (int depth = 0; depth < path.Length; depth++)
            {
                var list = value as MirrorList;
                bool exists = Values.TryGetPart(value, path[depth], out value);
                // A write to the item itself replaces the object, so then its position stands for it.
                if (list != null) item = exists && depth < path.Length - 1 ? value : list.MarkOf(Pointer.Index(path[depth]));
            }
            return item;
        }

        public void Apply(XmlElement operation, Journal journal)
        {
            string path = Wire.Attribute(operation, "path");
            try
            {
                string[] tokens = Pointer.TryParse(path);
                if (tokens == null) throw new InvalidDataException("not a JSON Pointer");
                Apply(operation, Locate(tokens), journal);
            }
            catch (InvalidDataException error)
            {
                throw new InvalidDataException($"<{operation.Name}> at \"{path}\": {error.Message}");
            }
        }

        void Apply(XmlElement operation, Place place, Journal journal)
        {
            switch (operation.Name)
            {
                case "set":
                    Set(place, Content(operation), journal);
                    break;
                case "insert":
                    Insert(As<MirrorMap>(place.Container), place.Token, operation, journal);
                    journal.Watchers.Replaced(place.Path);
                    break;
                case "remove":
                    Get(place);
                    if (place.Token == null) SetRoot(null, false, journal);
                    else As<MirrorMap>(place.Container).Remove(place.Token, journal);
                    journal.Watchers.Replaced(place.Path);
                    break;
                case "splice":
                    Splice(place, operation, journal);
                    break;
                case "move":
                    Move(place, operation, journal);
                    break;
                case "include":
                case "exclude":
                    ChangeSet(place, Content(operation), operation.Name == "include", journal);
                    break;
                default:
                    throw new InvalidDataException("an unknown operation");
            }
        }

        Place Locate(string[] path)
        {
            var place = new Place { Path = path };
            foreach (string token in path) place = new Place { Container = Get(place), Token = token, Path = path };
            return place;
        }

        object Get(Place place)
        {
            var list = place.Container as MirrorList;
            var map = place.Container as MirrorMap;
            if (place.Token == null && Exists) return Model;
            if (list != null) return list[Position(place.Token, list.Count - 1)];
            if (map != null && map.ContainsKey(place.Token)) return map[place.Token];
            throw new InvalidDataException("nothing is there");
        }

        void Set(Place place, object value, Journal journal)
        {
            journal.Watchers.Replaced(place.Path);
            if (place.Token == null)
            {
                SetRoot(value, true, journal);
                return;
            }
            Get(place);
            var list = place.Container as MirrorList;
            if (list != null) list.Set(Position(place.Token, list.Count - 1), value, journal);
            else As<MirrorMap>(place.Container).Set(place.Token, value, journal);
        }

        void SetRoot(object value, bool exists, Journal journal)
        {
            object old = Model;
            bool existed = Exists;
            journal.OnRollBack(() =>
            {
                Model = old;
                Exists = existed;
            });
            Model = value;
            Exists = exists;
        }

        static void Insert(MirrorMap map, string key, XmlElement operation, Journal journal)
        {
            string at = operation.GetAttribute("at");
            int index = at == "" ? map.Count : at == "sorted" ? map.SortedIndex(key) : Position(at, map.Count);
            map.Insert(index, key, Content(operation), journal);
        }

        void Splice(Place place, XmlElement operation, Journal journal)
        {
            object target = Get(place), added = Content(operation);
            var text = target as string;
            var bytes = target as byte[];
            int length = text != null ? text.Count(unit => !char.IsLowSurrogate(unit))
                : bytes != null ? bytes.Length : As<MirrorList>(target).Count;
            int at = Position(Wire.Attribute(operation, "at"), length);
            int delete = Position(Wire.Attribute(operation, "delete"), length - at);
            if (text != null)
            {
                int start = Advance(text, 0, at), end = Advance(text, start, delete);
                Set(place, text.Substring(0, start) + As<string>(added) + text.Substring(end), journal);
            }
            else if (bytes != null)
                Set(place, bytes.Take(at).Concat(As<byte[]>(added)).Concat(bytes.Skip(at + delete)).ToArray(), journal);
            else
            {
                MirrorList items = As<MirrorList>(added);
                As<MirrorList>(target).Splice(at, delete, items, journal);
                journal.Watchers.Shifted(place.Path, at, items.Count == delete ? at + delete : int.MaxValue);
            }
        }

        static int Advance(string text, int offset, int codePoints)
        {
            for (; codePoints > 0; codePoints--) offset += char.IsSurrogatePair(text, offset) ? 2 : 1;
            return offset;
        }

        void Move(Place place, XmlElement operation, Journal journal)
        {
            object target = Get(place);
            var bytes = (target as byte[])?.ToList();
            int last = (bytes != null ? bytes.Count : As<MirrorList>(target).Count) - 1;
            int from = Position(Wire.Attribute(operation, "from"), last);
            int to = Position(Wire.Attribute(operation, "to"), last);
            if (bytes == null)
            {
                As<MirrorList>(target).Move(from, to, journal);
                journal.Watchers.Shifted(place.Path, Math.Min(from, to), Math.Max(from, to) + 1);
                return;
            }
            MirrorList.Move(bytes, from, to);
            Set(place, bytes.ToArray(), journal);
        }

        void ChangeSet(Place place, object member, bool include, Journal journal)
        {
            MirrorList set = As<MirrorList>(Get(place));
            int at = set.Search(member);
            if (include != (at < 0)) throw new InvalidDataException(include ? "it is a member" : "no such member");
            if (include) set.Splice(~at, 0, new[] { member }, journal);
            else set.Splice(at, 1, new object[0], journal);
            journal.Watchers.Shifted(place.Path, include ? ~at : at, int.MaxValue);
        }

        static object Content(XmlElement operation)
        {
            XmlElement value = Wire.Children(operation).FirstOrDefault();
            if (value == null) throw new InvalidDataException("it has no value");
            return Values.Read(value);
        }

        static int Position(string digits, int most)
        {
            int position;
            if (int.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out position) && position <= most)
                return position;
            throw new InvalidDataException($"position {digits} is out of range");
        }

        static T As<T>(object value) where T : class
        {
            if (value is T) return (T)value;
            throw new InvalidDataException($"expected a {typeof(T).Name}, found {value?.GetType().Name ?? "null"}");
        }

        /// <summary>A key or an index in a container. Without a token, the whole model.</summary>
        struct Place
        {
            public object Container;
            public string Token;
            public string[] Path;
        }
    }
}
