// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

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
        // Reading recurses, and a stack overflow cannot be caught. A typed model within the parent's
        // default limit of 128 can take twice as many elements.
        const int DeepestMessage = 512;

        // Not XmlConvert.DecodeName, which also takes eight digits and a capital X.
        static readonly Regex Escaped = new Regex("_x([0-9A-Fa-f]{4})_");
        static readonly Regex LooksEscaped = new Regex(@"\G_x[0-9A-Fa-f]{4}");

        public static XmlElement Parse(string line)
        {
            var document = new XmlDocument { PreserveWhitespace = true };
            using (var reader = XmlReader.Create(new StringReader(line))) document.Load(reader);
            CheckDepth(document.DocumentElement, 0);
            return document.DocumentElement;
        }

        static void CheckDepth(XmlNode node, int depth)
        {
            if (depth > DeepestMessage)
                throw new InvalidDataException($"a message is over the nesting limit of {DeepestMessage}");
            for (XmlNode child = node.FirstChild; child != null; child = child.NextSibling) CheckDepth(child, depth + 1);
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

        public static ulong? OptionalNumber(XmlElement element, string name) =>
            element.HasAttribute(name) ? Number(element, name) : (ulong?)null;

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

        // Not one regular expression, which takes Mono seconds for a long text.
        public static string Escape(string text)
        {
            var xml = new StringBuilder(text.Length);
            for (int at = 0; at < text.Length; at++)
            {
                char c = text[at];
                if (c == '&' || c == '<' || c == '>' || c == '"' || c == '\t' || c == '\n' || c == '\r')
                    xml.Append($"&#{(int)c};");
                else if (c < ' ' || c >= '\uFFFE' || (c == '_' && LooksEscaped.IsMatch(text, at)))
                    xml.Append($"_x{(int)c:X4}_");
                else
                    xml.Append(c);
            }
            return xml.ToString();
        }

        static string Unescape(string text) => text.IndexOf('_') < 0 ? text :
            Escaped.Replace(text, match => ((char)Convert.ToInt32(match.Groups[1].Value, 16)).ToString());
    }
}
