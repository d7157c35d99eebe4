// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections;
using System.Globalization;
using System.Linq;

namespace Pipemirror
{
    /// <summary>
    /// One step of a proposal. A path is a JSON Pointer. A value is anything that a model holds, any
    /// other number, an enum, a Guid, a date, a dictionary, any other sequence, or an object of your own.
    /// </summary>
    public sealed class Operation
    {
        Operation(string name, string path, string content, params object[] attributes)
        {
            // The parent would disconnect for a path that is not a pointer.
            Pointer.Parse(path);
            Xml = Wire.Element(name, content, new object[] { "path", path }.Concat(attributes).ToArray());
        }

        internal string Xml { get; }

        /// <summary>The path through these keys and indexes, with their `~` and `/` escaped.</summary>
        public static string Path(params object[] tokens) => Pointer.Join(tokens.Select(Token));

        /// <summary>Replaces a value that exists.</summary>
        public static Operation Set(string path, object value) =>
            new Operation("set", path, Values.Write(value));

        /// <summary>Adds or replaces the map key that the path ends in.</summary>
        public static Operation Insert(string path, object value) =>
            new Operation("insert", path, Values.Write(value));

        /// <summary>Removes the map key that the path ends in.</summary>
        public static Operation Remove(string path) => new Operation("remove", path, "");

        /// <summary>Replaces part of a list, of bytes, or of text, which is counted in code points.</summary>
        public static Operation Splice(string path, int at, int delete, IEnumerable items) =>
            new Operation("splice", path, Values.Write(items), "at", Position(at), "delete", Position(delete));

        /// <summary>Takes an item out of a list, and puts it back so that it is item <paramref name="to"/>.</summary>
        public static Operation Move(string path, int from, int to) =>
            new Operation("move", path, "", "from", Position(from), "to", Position(to));

        /// <summary>Adds a member to a set.</summary>
        public static Operation Include(string path, object member) =>
            new Operation("include", path, Values.Write(member));

        /// <summary>Removes a member from a set.</summary>
        public static Operation Exclude(string path, object member) =>
            new Operation("exclude", path, Values.Write(member));

        /// <summary>Changes nothing, but makes the proposal conflict if this value has changed.</summary>
        public static Operation Claim(string path) => new Operation("claim", path, "");

        static string Token(object token)
        {
            if (token == null) throw new ArgumentNullException(nameof(token));
            return Convert.ToString(token, CultureInfo.InvariantCulture);
        }

        // The parent would take a negative number for a broken child, and disconnect it.
        static int Position(int position)
        {
            if (position < 0) throw new ArgumentOutOfRangeException(nameof(position));
            return position;
        }
    }
}
