// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;
using System.Text.RegularExpressions;

namespace Pipemirror
{
    /// <summary>RFC 6901 JSON Pointers.</summary>
    static class Pointer
    {
        static readonly Regex BadEscape = new Regex("~(?![01])");
        static readonly Regex PlainDecimal = new Regex(@"\A(0|[1-9][0-9]*)\z");

        /// <summary>The keys and indexes of a path that the user gave.</summary>
        public static string[] Parse(string path)
        {
            if (path == null) throw new ArgumentNullException(nameof(path));
            string[] tokens = TryParse(Values.Whole(path));
            if (tokens != null) return tokens;
            throw new ArgumentException(
                $"\"{path}\" is not a JSON Pointer: begin each key with /, and write ~ as ~0 and / as ~1", nameof(path));
        }

        /// <summary>Null if it is not a pointer.</summary>
        public static string[] TryParse(string path)
        {
            if ((path != "" && path[0] != '/') || BadEscape.IsMatch(path)) return null;
            return path.Split('/').Skip(1).Select(token => token.Replace("~1", "/").Replace("~0", "~")).ToArray();
        }

        public static string Join(IEnumerable<string> tokens) =>
            string.Concat(tokens.Select(token => "/" + token.Replace("~", "~0").Replace("/", "~1")));

        /// <summary>The list index that a token spells in plain decimal, or -1.</summary>
        public static int Index(string token)
        {
            int index;
            return PlainDecimal.IsMatch(token) && int.TryParse(token, out index) ? index : -1;
        }
    }
}
