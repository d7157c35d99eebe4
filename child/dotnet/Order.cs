// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Numerics;
using System.Text.RegularExpressions;

namespace Pipemirror
{
    /// <summary>The canonical order of a typed map's keys and of a set's members.</summary>
    static class Order
    {
        public static readonly IComparer<string> Keys =
            Comparer<string>.Create((a, b) => CompareMembers(AsMember(a), AsMember(b)));
        public static readonly IComparer<object> Members = Comparer<object>.Create(CompareMembers);

        static readonly Regex PlainInteger = new Regex(@"\A(0|-?[1-9][0-9]{0,38})\z");
        static readonly Regex JsonEscaped = new Regex(@"[""\\\x00-\x1F\x7F-\x9F]");

        static object AsMember(string key)
        {
            if (!PlainInteger.IsMatch(key)) return key;
            BigInteger integer = BigInteger.Parse(key, CultureInfo.InvariantCulture);
            return Values.IsInRange(integer) ? (object)integer : key;
        }

        static int CompareMembers(object a, object b)
        {
            int rank = Rank(a);
            if (rank != Rank(b)) return rank.CompareTo(Rank(b));
            if (rank == 0) return Values.Integer(a).Value.CompareTo(Values.Integer(b).Value);
            return CompareCodePoints(a as string ?? Json(a), b as string ?? Json(b));
        }

        static int Rank(object member) => Values.Integer(member).HasValue ? 0 : member is string ? 1 : 2;

        // Ordinal order would put a surrogate pair before U+E000 to U+FFFF.
        static int CompareCodePoints(string a, string b)
        {
            for (int at = 0; at < a.Length && at < b.Length; at++)
                if (a[at] != b[at]) return Weight(a[at]) - Weight(b[at]);
            return a.Length - b.Length;
        }

        static int Weight(char unit) => char.IsSurrogate(unit) ? unit + 0x10000 : unit;

        static string Json(object value)
        {
            if (value == null) return "null";
            if (value is bool) return (bool)value ? "true" : "false";
            if (value is byte[]) return Json(Convert.ToBase64String((byte[])value));
            if (value is string) return "\"" + JsonEscaped.Replace((string)value, JsonEscape) + "\"";
            if (value is MirrorList) return "[" + string.Join(",", ((MirrorList)value).Select(Json)) + "]";
            if (value is MirrorMap)
                return "{" + string.Join(",", ((MirrorMap)value).Select(e => Json(e.Key) + ":" + Json(e.Value))) + "}";
            if (value is double) return Floats.Json((double)value);
            return ((IFormattable)value).ToString("D", CultureInfo.InvariantCulture);
        }

        static string JsonEscape(Match match)
        {
            int known = "\"\\\n\r\t".IndexOf(match.Value[0]);
            return known >= 0 ? "\\" + "\"\\nrt"[known] : $"\\u{(int)match.Value[0]:x4}";
        }
    }
}
