// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Numerics;
using System.Text;
using System.Xml;

namespace Pipemirror
{
    /// <summary>A model's values, from and to XML.</summary>
    static class Values
    {
        /// <summary>The parent's default limit. It would disconnect for more, and a cycle has no end.</summary>
        const int DeepestValue = 128;

        static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
        static readonly Encoding StrictUtf8 = new UTF8Encoding(false, true);
        static readonly BigInteger Least = -(BigInteger.One << 127), Most = (BigInteger.One << 128) - 1;

        public static object Read(XmlElement element)
        {
            switch (element.Name)
            {
                case "null": return null;
                case "bool": return XmlConvert.ToBoolean(element.InnerText);
                case "int": return Narrow(BigInteger.Parse(element.InnerText, Invariant));
                case "float": return Floats.Read(element.InnerText, element.GetAttribute("bits"));
                case "text": return Wire.Text(element);
                case "bytes": return Convert.FromBase64String(element.InnerText);
                case "list": return new MirrorList(Wire.Children(element).Select(Read).ToList());
                case "map":
                    return new MirrorMap(Wire.Children(element).Select(
                        entry => new KeyValuePair<string, object>(Wire.Attribute(entry, "key"), Read(entry))));
                default: throw new InvalidDataException($"<{element.Name}> is not a value");
            }
        }

        /// <summary>Any value that can be sent, in the types of a model, and sharing no list or map with it.</summary>
        public static object Copy(object value) => Copy(value, 0);

        static object Copy(object value, int depth)
        {
            value = Everyday.Simplify(value);
            if (value is BigInteger) return Narrow((BigInteger)value);
            if (value is string || !(value is IEnumerable)) return value;
            if (value.GetType() == typeof(byte[])) return ((byte[])value).Clone();
            CheckDepth(depth);
            var entries = value as IEnumerable<KeyValuePair<string, object>>;
            if (entries == null) return new MirrorList(((IEnumerable)value).Cast<object>().Select(item => Copy(item, depth + 1)).ToList());
            return new MirrorMap(entries.Select(entry => new KeyValuePair<string, object>(entry.Key, Copy(entry.Value, depth + 1))));
        }

        static object Narrow(BigInteger integer) =>
            integer >= long.MinValue && integer <= long.MaxValue ? (object)(long)integer : integer;

        static void CheckDepth(int depth)
        {
            if (depth >= DeepestValue)
                throw new ArgumentOutOfRangeException("value", $"it holds itself, or is over the nesting limit of {DeepestValue}");
        }

        /// <summary>The value that a message holds. Without one, it is null.</summary>
        public static object In(XmlElement message)
        {
            XmlElement value = Wire.Children(message).FirstOrDefault();
            return value == null ? null : Read(value);
        }

        /// <summary>A map's value by its key, or a list's item by its index in decimal.</summary>
        public static bool TryGetPart(object whole, string token, out object part)
        {
            if (whole is MirrorMap) return ((MirrorMap)whole).TryGetValue(token, out part);
            var list = whole as MirrorList;
            int index = list == null ? -1 : Pointer.Index(token);
            bool exists = index >= 0 && index < list.Count;
            part = exists ? list[index] : null;
            return exists;
        }

        /// <summary>Any kind of integer as one kind, or null for another value.</summary>
        public static BigInteger? Integer(object value)
        {
            if (value is BigInteger) return (BigInteger)value;
            if (value is ulong) return (ulong)value;
            bool small = value is long || value is int || value is uint || value is short
                || value is ushort || value is sbyte || value is byte;
            return small ? new BigInteger(Convert.ToInt64(value)) : (BigInteger?)null;
        }

        public static bool IsInRange(BigInteger integer) => integer >= Least && integer <= Most;

        /// <summary>Whether two of a model's values are equal: floats bit for bit, and maps in order.</summary>
        public static bool AreSame(object a, object b)
        {
            if (ReferenceEquals(a, b)) return true;
            if (a == null || b == null || a.GetType() != b.GetType()) return false;
            if (a is double) return BitConverter.DoubleToInt64Bits((double)a) == BitConverter.DoubleToInt64Bits((double)b);
            if (a is byte[]) return ((byte[])a).SequenceEqual((byte[])b);
            if (a is MirrorList) return AreSameItems((MirrorList)a, (MirrorList)b);
            if (!(a is MirrorMap)) return a.Equals(b);
            MirrorMap first = (MirrorMap)a, second = (MirrorMap)b;
            return first.Count == second.Count
                && first.Keys.SequenceEqual(second.Keys)
                && first.Values.Zip(second.Values, AreSame).All(same => same);
        }

        static bool AreSameItems(MirrorList a, MirrorList b) => a.Count == b.Count && a.Zip(b, AreSame).All(same => same);

        public static string Write(object value) => Write(value, null, 0);

        static string Write(object value, string key, int depth)
        {
            Func<string, string, string> element = (name, content) => Wire.Element(name, content, "key", key);
            value = Everyday.Simplify(value);
            if (value == null) return element("null", "");
            if (value is bool) return element("bool", XmlConvert.ToString((bool)value));
            if (value is BigInteger)
            {
                if (!IsInRange((BigInteger)value)) throw new ArgumentException($"the integer {value} does not fit 128 bits");
                return element("int", ((BigInteger)value).ToString(Invariant));
            }
            if (value is double)
                return Wire.Element("float", Floats.Write((double)value), "key", key, "bits", Floats.NanBits((double)value));
            if (value is string) return element("text", Wire.Escape(Whole((string)value)));
            // Not `is`, which an sbyte[] passes too.
            if (value.GetType() == typeof(byte[])) return element("bytes", Convert.ToBase64String((byte[])value));
            CheckDepth(depth);
            var entries = value as IEnumerable<KeyValuePair<string, object>>;
            if (entries != null) return element("map", WriteEntries(entries, depth + 1));
            IEnumerable<object> items = ((IEnumerable)value).Cast<object>();
            return element("list", string.Concat(items.Select(item => Write(item, null, depth + 1))));
        }

        static string WriteEntries(IEnumerable<KeyValuePair<string, object>> entries, int depth)
        {
            var keys = new HashSet<string>();
            var xml = new StringBuilder();
            foreach (var entry in entries)
            {
                if (!keys.Add(Whole(entry.Key))) throw new ArgumentException($"a map has the key \"{entry.Key}\" twice");
                xml.Append(Write(entry.Value, entry.Key, depth));
            }
            return xml.ToString();
        }

        /// <summary>Throws for half a surrogate pair, which would otherwise be sent as U+FFFD.</summary>
        public static string Whole(string text)
        {
            StrictUtf8.GetByteCount(text);
            return text;
        }
    }
}
