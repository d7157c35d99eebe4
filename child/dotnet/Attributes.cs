// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;

namespace Pipemirror
{
    /// <summary>For generated code: the key of a <see cref="MirrorObject"/>'s property, or the name of an enum's member.</summary>
    [AttributeUsage(AttributeTargets.Property | AttributeTargets.Field)]
    public sealed class MirrorKeyAttribute : Attribute
    {
        /// <param name="key">Null for a property that is the object's whole value.</param>
        public MirrorKeyAttribute(string key = null)
        {
            Key = key;
        }

        /// <summary>A map's key, a tuple's index, or a variant's name.</summary>
        public string Key { get; }

        /// <summary>The key can be missing, and then the property is null.</summary>
        public bool Optional { get; set; }

        /// <summary>The value can be null. Otherwise, setting an optional property to null removes its key.</summary>
        public bool Nullable { get; set; }
    }

    /// <summary>For generated code: the form of a <see cref="MirrorObject"/> that is not just a map of its properties.</summary>
    [AttributeUsage(AttributeTargets.Class, Inherited = false)]
    public sealed class MirrorFormAttribute : Attribute
    {
        /// <summary>The variant's name. With a <see cref="Tag"/> it is that key's value, and without one the whole value.</summary>
        public string Name { get; set; }

        /// <summary>The key that tells an enum's variants apart.</summary>
        public string Tag { get; set; }

        /// <summary>The key under which the properties are, if they are one level down.</summary>
        public string Inside { get; set; }

        /// <summary>The properties are the items of a list.</summary>
        public bool Tuple { get; set; }

        /// <summary>Among variants that are told apart only by shape, a lower number is tried first.</summary>
        public int Choice { get; set; }
    }
}
