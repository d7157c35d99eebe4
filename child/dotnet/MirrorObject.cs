// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Runtime.CompilerServices;

namespace Pipemirror
{
    /// <summary>
    /// A typed object, list or map. One that is reached from a mirror's model is a view of it: it follows the parent,
    /// and its setters write to the parent. Any other, such as an argument or a result, is a plain value.
    /// </summary>
    public abstract class MirrorView : Bindable
    {
        internal readonly Node node;

        internal MirrorView(Func<MirrorView, Node> makeNode)
        {
            node = makeNode(this);
        }

        internal object syncRoot => node.Slot.SyncRoot;

        /// <summary>
        /// A plain value with what this holds now. The type is its own, or one of the same shape, such as the
        /// `SettingsInput` that a method takes for a model's `Settings`.
        /// </summary>
        /// <exception cref="InvalidCastException">The value does not fit that type.</exception>
        public T CopyAs<T>() where T : MirrorView
        {
            object value = copy();
            if (Codec.Of(typeof(T)).Fits(value, true)) return Codec.Convert<T>(value);
            throw new InvalidCastException($"this {GetType().Name} does not fit a {typeof(T).Name}");
        }

        /// <summary>What it shows now, in the types of a model, and sharing nothing with it.</summary>
        internal object copy()
        {
            lock (syncRoot) return Values.Copy(node.Raw);
        }
    }

    /// <summary>The base of a generated class: a struct, a tuple, or a variant of an enum.</summary>
    public abstract class MirrorObject : MirrorView
    {
        /// <summary>An object of which no property is set yet.</summary>
        protected MirrorObject() : base(view => new ObjectNode(view)) { }

        ObjectNode parts => (ObjectNode)node;

        /// <summary>Reads a property that has a <see cref="MirrorKeyAttribute"/>.</summary>
        protected T GetProperty<T>([CallerMemberName] string property = null)
        {
            lock (syncRoot) return (T)parts.Property(property).Value;
        }

        /// <summary>Writes a property that has a <see cref="MirrorKeyAttribute"/>.</summary>
        protected void SetProperty(object value, [CallerMemberName] string property = null)
        {
            lock (syncRoot) parts.Property(property).Assign(value);
        }

        /// <summary>The keys of a flattened map, which no property has.</summary>
        protected IReadOnlyList<string> GetOtherKeys()
        {
            lock (syncRoot) return parts.OtherKeys();
        }

        /// <summary>Reads a key of a flattened map.</summary>
        protected T GetOther<T>(string key)
        {
            lock (syncRoot)
            {
                Slot slot = parts.Other(key, Codec.Of(typeof(T)));
                if (!slot.Exists && slot.Write == null) throw new KeyNotFoundException($"there is no key \"{key}\"");
                return (T)slot.Value;
            }
        }

        /// <summary>Writes a key of a flattened map.</summary>
        protected void SetOther<T>(string key, T value)
        {
            lock (syncRoot) parts.Other(key, Codec.Of(typeof(T))).Assign(value);
        }
    }
}
