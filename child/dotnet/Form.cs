// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Linq;
using System.Reflection;

namespace Pipemirror
{
    /// <summary>Where the properties of one generated class are in a model's value, as its attributes say.</summary>
    sealed class Form
    {
        static readonly ConcurrentDictionary<Type, Form> Known = new ConcurrentDictionary<Type, Form>();

        readonly MirrorFormAttribute form;

        /// <summary>The type of the indexer, which a class has if its struct has a flattened map.</summary>
        readonly Type others;

        Form(Type type)
        {
            Type = type;
            form = type.GetCustomAttribute<MirrorFormAttribute>() ?? new MirrorFormAttribute();
            PropertyInfo[] properties = type.GetProperties();
            Fields = properties.Where(property => property.IsDefined(typeof(MirrorKeyAttribute)))
                .ToDictionary(property => property.Name, property => new Field(property));
            Whole = Fields.Values.FirstOrDefault(field => field.Key == null);
            Keys = new HashSet<string>(Fields.Values.Select(field => field.Key).Where(key => key != null));
            if (form.Tag != null && form.Inside == null) Keys.Add(form.Tag);
            others = properties.FirstOrDefault(property => property.GetIndexParameters().Length == 1)?.PropertyType;
        }

        public Type Type { get; }
        public int Choice => form.Choice;
        public string Inside => form.Inside;
        public bool HasOthers => others != null;

        /// <summary>By the name of the property.</summary>
        public Dictionary<string, Field> Fields { get; }

        /// <summary>The property that is the whole value, if the class only wraps one.</summary>
        public Field Whole { get; }

        /// <summary>The keys that the class itself accounts for.</summary>
        public HashSet<string> Keys { get; }

        bool IsText => form.Name != null && form.Tag == null;

        public static Form Of(Type type) => Known.GetOrAdd(type, unknown => new Form(unknown));

        /// <summary>The list or map that holds the properties, or null if there is none.</summary>
        public object BodyOf(object value)
        {
            if (Whole != null || IsText) return null;
            if (Inside != null && !(value is MirrorMap && ((MirrorMap)value).TryGetValue(Inside, out value))) return null;
            return form.Tuple ? (object)(value as MirrorList) : value as MirrorMap;
        }

        /// <summary>The value of a new object, of which no property has been set.</summary>
        public object Blank()
        {
            if (Whole != null || IsText) return form.Name;
            var entries = new Dictionary<string, object>();
            if (form.Tag != null) entries[form.Tag] = form.Name;
            object[] items = new object[Fields.Count];
            if (Inside != null) entries[Inside] = form.Tuple ? (object)items : new Dictionary<string, object>();
            return Values.Copy(form.Tuple && Inside == null ? (object)items : entries);
        }

        /// <summary>Whether the value is of this variant, by its name and by the kind of its body.</summary>
        public bool Accepts(object value)
        {
            if (Whole != null) return true;
            if (IsText) return form.Name.Equals(value);
            object name;
            if (form.Tag != null && !(Values.TryGetPart(value, form.Tag, out name) && form.Name.Equals(name))) return false;
            return BodyOf(value) != null;
        }

        /// <summary>Whether it has every key that it must, and with <paramref name="deeply"/>, whether their values fit.</summary>
        public bool Fits(object value, bool deeply)
        {
            if (Whole != null) return Whole.Fits(value, deeply);
            if (!Accepts(value)) return false;
            object body = BodyOf(value), part;
            if (form.Tuple && ((MirrorList)body).Count != Fields.Count) return false;
            foreach (Field field in Fields.Values)
                if (Values.TryGetPart(body, field.Key, out part) ? deeply && !field.Fits(part, true) : !field.IsOptional) return false;
            return !deeply || !HasOthers || OtherKeys(body).All(key => Codec.Of(others).Fits(((MirrorMap)body)[key], true));
        }

        /// <summary>Whether the class would leave some of the value's keys unseen.</summary>
        public bool Hides(object value) => !HasOthers && OtherKeys(BodyOf(value)).Any();

        public IEnumerable<string> OtherKeys(object body) => (body as MirrorMap)?.Keys.Where(key => !Keys.Contains(key)) ?? new string[0];
    }

    /// <summary>One property of a generated class.</summary>
    sealed class Field
    {
        readonly PropertyInfo property;
        readonly MirrorKeyAttribute key;

        public Field(PropertyInfo property)
        {
            this.property = property;
            key = property.GetCustomAttribute<MirrorKeyAttribute>();
        }

        public string Name => property.Name;
        public string Key => key.Key;
        public bool IsOptional => key.Optional;
        public bool OmitsNull => key.Optional && !key.Nullable;
        public Codec Codec => Codec.Of(property.PropertyType);

        public bool Fits(object value, bool deeply) => value == null ? key.Nullable : Codec.Fits(value, deeply);
    }
}
