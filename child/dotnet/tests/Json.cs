using System;
using System.Collections;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Numerics;
using System.Text.RegularExpressions;
using Pipemirror;
using Fields = System.Collections.Generic.Dictionary<string, object>;

/// <summary>The JSON that a driver speaks, with its `$bytes`, `$float` and `$map`. Input is taken to be well-formed.</summary>
static class Json
{
    static readonly Regex Unprintable = new Regex(@"[^ -~]|[""\\]");
    static readonly string[] Escapes = { "$bytes", "$float", "$map" };

    public static object Read(string line) => Read(new Queue<string>(Tokens(line)), false);

    public static string Write(object value)
    {
        if (value == null) return "null";
        if (value is Written) return ((Written)value).Text;
        if (value is bool) return (bool)value ? "true" : "false";
        if (value is string) return "\"" + Unprintable.Replace((string)value, unit => $"\\u{(int)unit.Value[0]:x4}") + "\"";
        if (value is byte[]) return Write(new Fields { ["$bytes"] = Convert.ToBase64String((byte[])value) });
        if (value is double)
        {
            string number = Floats.Json((double)value), bits = Floats.NanBits((double)value);
            return number[0] == '"' ? $"{{\"$float\":{(bits == null ? number : Write(bits))}}}" : number;
        }
        var entries = value as IEnumerable<KeyValuePair<string, object>>;
        if (entries != null)
        {
            string map = "{" + string.Join(",", entries.Select(entry => Write(entry.Key) + ":" + Write(entry.Value))) + "}";
            bool looksEscaped = value is MirrorMap && entries.Count() == 1 && Escapes.Contains(entries.First().Key);
            return looksEscaped ? $"{{\"$map\":{map}}}" : map;
        }
        if (value is IEnumerable) return "[" + string.Join(",", ((IEnumerable)value).Cast<object>().Select(Write)) + "]";
        return Convert.ToString(value, CultureInfo.InvariantCulture);
    }

    static IEnumerable<string> Tokens(string line)
    {
        for (int at = 0; at < line.Length; at++)
        {
            int start = at;
            if (" ,:".IndexOf(line[at]) >= 0) continue;
            if (line[at] == '"')
            {
                at++;
                while (line[at] != '"') at += line[at] == '\\' ? 2 : 1;
            }
            else if ("[]{}".IndexOf(line[at]) < 0)
            {
                at = line.IndexOfAny(" ,]}".ToCharArray(), at) - 1;
            }
            yield return line.Substring(start, at + 1 - start);
        }
    }

    static object Read(Queue<string> tokens, bool isInMapEscape)
    {
        string token = tokens.Dequeue();
        if (token == "null") return null;
        if (token == "true" || token == "false") return token == "true";
        if (token[0] == '"') return Regex.Unescape(token.Substring(1, token.Length - 2));
        if (token == "[")
        {
            var items = new List<object>();
            while (tokens.Peek() != "]") items.Add(Read(tokens, false));
            tokens.Dequeue();
            return items;
        }
        if (token == "{")
        {
            var fields = new Fields();
            while (tokens.Peek() != "}")
            {
                var key = (string)Read(tokens, false);
                fields[key] = Read(tokens, key == "$map" && !isInMapEscape);
            }
            tokens.Dequeue();
            return isInMapEscape || fields.Count != 1 ? fields : Unescape(fields);
        }
        if (token.IndexOfAny(".eE".ToCharArray()) >= 0) return Floats.Read(token, "");
        return BigInteger.Parse(token, CultureInfo.InvariantCulture);
    }

    static object Unescape(Fields single)
    {
        object content = single.Values.First();
        switch (single.Keys.First())
        {
            case "$bytes": return Convert.FromBase64String((string)content);
            case "$map": return content;
            case "$float":
                var name = (string)content;
                if (name == "NaN" || name.EndsWith("Infinity")) return Floats.Read(name.Replace("Infinity", "INF"), "");
                return Floats.Read("NaN", name);
            default: return single;
        }
    }

    /// <summary>A value as it is now, although the model may change before it is printed.</summary>
    public sealed class Written
    {
        public Written(object value)
        {
            Text = Write(value);
        }

        public string Text { get; }
    }
}
