// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System.Collections.Generic;
using System.IO;
using System.Linq;

namespace Pipemirror
{
    /// <summary>What the parent found when it compared <see cref="MirrorOptions.Interface"/> with its own.</summary>
    public sealed class InterfaceCheck
    {
        /// <summary>For a parent that cannot compare.</summary>
        internal static readonly InterfaceCheck NothingCompared =
            new InterfaceCheck(new Fault[0], new[] { "model", "methods", "feeds", "signals" });

        InterfaceCheck(IReadOnlyList<Fault> breaks, IReadOnlyList<string> uncompared)
        {
            Breaks = breaks;
            Uncompared = uncompared;
        }

        /// <summary>Where this child would break. Each path is a place in the interface, such as `model/volumes`.</summary>
        public IReadOnlyList<Fault> Breaks { get; }

        /// <summary>The places that passed only because they could not be compared.</summary>
        public IReadOnlyList<string> Uncompared { get; }

        internal static InterfaceCheck Read(object result) => new InterfaceCheck(
            Field<MirrorList>(result, "breaks")
                .Select(found => new Fault(Field<string>(found, "place"), Field<string>(found, "message"))).ToList(),
            Field<MirrorList>(result, "uncompared").OfType<string>().ToList());

        static T Field<T>(object map, string key)
        {
            object value;
            if (map is MirrorMap && ((MirrorMap)map).TryGetValue(key, out value) && value is T) return (T)value;
            throw new InvalidDataException($"the parent's check of the interface lacks `{key}`");
        }
    }
}
