// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System.Collections.Generic;
using System.Text.RegularExpressions;

namespace Pipemirror
{
    /// <summary>The little that a child reads of an interface's document. The parent reads the rest.</summary>
    static class Document
    {
        /// <summary>The keys of the top-level map `signals`.</summary>
        public static HashSet<string> SignalsIn(string json)
        {
            var signals = new HashSet<string>();
            string lastText = "", section = null;
            int depth = 0;
            for (int at = 0; at < json.Length; at++)
            {
                char c = json[at];
                if (c == '"')
                {
                    int start = ++at;
                    while (at < json.Length && json[at] != '"') at += json[at] == '\\' ? 2 : 1;
                    if (at < json.Length) lastText = json.Substring(start, at - start);
                }
                else if (c == '{' || c == '[') depth++;
                else if (c == '}' || c == ']') depth--;
                else if (c == ':' && depth == 1) section = lastText;
                // JSON's escapes are among those of a regular expression.
                else if (c == ':' && depth == 2 && section == "signals") signals.Add(Regex.Unescape(lastText));
            }
            return signals;
        }
    }
}
