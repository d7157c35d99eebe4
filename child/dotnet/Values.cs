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
        static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
        static readonly Encoding StrictUtf8 = new UTF8Encoding(false, true);
        static readonly BigInteger Least = -(BigInteger.One << 127), Most = (BigInteger.One << 128) - 1;

        public static object Read(XmlElement element)
        {
            switch (element.Name)
            {
                case "null": return null;
                case "bool": return XmlConvert.ToBoolean(element.InnerText);
                case "int":
                    BigInteger integer = BigInteger.Parse(element.InnerText, Invariant);
                    return integer >= long.MinValue && integer <= long.MaxValue ? (object)(long)integer : integer;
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

        public static string Write(object value) => Write(value, null);

        static string Write(object value, string key)
        {
            Func<string, string, string> element = (name, content) => Wire.Element(name, content, "key", key);
            BigInteger? integer = Integer(value);
            if (value == null) return element("null", "");
            if (value is bool) return element("bool", XmlConvert.ToString((bool)value));
            if (integer.HasValue && IsInRange(integer.Value))
                return element("int", integer.Value.ToString(Invariant));
            if (value is double || value is float)
            {
                double number = Convert.ToDouble(value);
                return Wire.Element("float", Floats.Write(number), "key", key, "bits", Floats.NanBits(number));
            }
            if (value is string) return element("text", Wire.Escape(Whole((string)value)));
            // Not `is`, which an sbyte[] passes too.
            if (value.GetType() == typeof(byte[])) return element("bytes", Convert.ToBase64String((byte[])value));
            var entries = Entries(value);
            if (entries != null)
                return element("map", string.Concat(entries.Select(entry => Write(entry.Value, Whole(entry.Key)))));
            if (value is IEnumerable)
                return element("list", string.Concat(((IEnumerable)value).Cast<object>().Select(item => Write(item))));
            throw new ArgumentException($"a model cannot hold the {value.GetType().Name} {value}");
        }

        static IEnumerable<KeyValuePair<string, object>> Entries(object value)
        {
            var dictionary = value as IDictionary;
            if (dictionary == null) return value as IEnumerable<KeyValuePair<string, object>>;
            return dictionary.Keys.Cast<object>().Select(
                key => new KeyValuePair<string, object>(Convert.ToString(key, Invariant), dictionary[key]));
        }

        /// <summary>Throws for half a surrogate pair, which would otherwise be sent as U+FFFD.</summary>
        static string Whole(string text)
        {
            StrictUtf8.GetByteCount(text);
            return text;
        }
    }
}
