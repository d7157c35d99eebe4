using System;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Text;
using System.Text.RegularExpressions;
using System.Xml;

namespace Pipemirror
{
    /// <summary>Elements, attributes and text, with the protocol's `_xHHHH_` escape.</summary>
    static class Wire
    {
        // Not XmlConvert.DecodeName, which also takes eight digits and a capital X.
        static readonly Regex Escaped = new Regex("_x([0-9A-Fa-f]{4})_");
        static readonly Regex Unsafe = new Regex(@"[&<>""\x00-\x1F\uFFFE\uFFFF]|_(?=x[0-9A-Fa-f]{4})");

        public static XmlElement Parse(string line)
        {
            var document = new XmlDocument { PreserveWhitespace = true };
            using (var reader = XmlReader.Create(new StringReader(line))) document.Load(reader);
            return document.DocumentElement;
        }

        public static IEnumerable<XmlElement> Children(XmlElement element) =>
            element.ChildNodes.OfType<XmlElement>();

        public static string Text(XmlElement element) => Unescape(element.InnerText);

        public static string Attribute(XmlElement element, string name)
        {
            if (!element.HasAttribute(name)) throw new InvalidDataException($"<{element.Name}> lacks `{name}`");
            return Unescape(element.GetAttribute(name));
        }

        public static ulong Number(XmlElement element, string name) =>
            ulong.Parse(Attribute(element, name), NumberStyles.None, CultureInfo.InvariantCulture);

        /// <param name="name">The element's name.</param>
        /// <param name="content">XML, which is already escaped.</param>
        /// <param name="attributes">Names and values in turn. One whose value is null is left out.</param>
        public static string Element(string name, string content, params object[] attributes)
        {
            var xml = new StringBuilder("<" + name);
            for (int at = 0; at < attributes.Length; at += 2)
            {
                if (attributes[at + 1] == null) continue;
                string value = Convert.ToString(attributes[at + 1], CultureInfo.InvariantCulture);
                xml.Append($" {attributes[at]}=\"{Escape(value)}\"");
            }
            return xml.Append(content == "" ? "/>" : $">{content}</{name}>").ToString();
        }

        public static string Escape(string text) => Unsafe.Replace(text, match =>
        {
            char c = match.Value[0];
            return "&<>\"\t\n\r".IndexOf(c) >= 0 ? $"&#{(int)c};" : $"_x{(int)c:X4}_";
        });

        static string Unescape(string text) =>
            Escaped.Replace(text, match => ((char)Convert.ToInt32(match.Groups[1].Value, 16)).ToString());
    }
}
