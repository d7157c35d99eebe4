// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Numerics;
using System.Reflection;

namespace Pipemirror
{
    /// <summary>How a model's value becomes one of the types that generated code uses.</summary>
    sealed class Codec
    {
        static readonly ConcurrentDictionary<Type, Codec> Known = new ConcurrentDictionary<Type, Codec>();

        readonly Type type;
        readonly bool takesNull;

        /// <summary>An enum's members, by their names in the model. Null for any other type.</summary>
        readonly Dictionary<string, object> members;

        /// <summary>The classes nested in an abstract one. Null for any other type.</summary>
        readonly List<Form> variants;

        Codec(Type declared)
        {
            type = Nullable.GetUnderlyingType(declared) ?? declared;
            takesNull = !declared.IsValueType || type != declared;
            if (type.IsEnum)
                members = type.GetFields(BindingFlags.Public | BindingFlags.Static).ToDictionary(NameOf, member => member.GetValue(null));
            if (type.IsAbstract)
                variants = type.GetNestedTypes().Where(type.IsAssignableFrom).Select(Form.Of).OrderBy(form => form.Choice).ToList();
        }

        public string Name => type.Name;

        /// <summary>Whether the class of a value's view depends on the value.</summary>
        public bool HasVariants => variants != null;

        /// <summary>Whether values are handed out as the model holds them.</summary>
        public bool IsAnything => type == typeof(object);

        bool IsList => type.IsGenericType && type.GetGenericTypeDefinition() == typeof(MirrorList<>);
        bool IsMap => type.IsGenericType && type.GetGenericTypeDefinition() == typeof(MirrorMap<,>);
        bool IsObject => typeof(MirrorObject).IsAssignableFrom(type);

        public static Codec Of(Type type) => Known.GetOrAdd(type, unknown => new Codec(unknown));

        /// <summary>The name of an enum's member in the model.</summary>
        public static string NameOf(FieldInfo member) => member.GetCustomAttribute<MirrorKeyAttribute>()?.Key ?? member.Name;

        /// <summary>A result, an item or a signal as a value that belongs to no mirror.</summary>
        public static T Convert<T>(object value) => (T)new Slot(Of(typeof(T)), null, true, value).Value;

        /// <summary>The class of the view that shows this value, or null if no view does.</summary>
        public Type ClassFor(object value)
        {
            if (value == null) return null;
            if (HasVariants) return VariantFor(value)?.Type;
            bool isView = IsObject ? Form.Of(type).Accepts(value) : IsList ? value is MirrorList : IsMap && value is MirrorMap;
            return isView ? type : null;
        }

        /// <summary>Reads a value that needs no view. False if it is not of this type.</summary>
        public bool TryRead(object value, out object read)
        {
            read = value == null || IsAnything ? value : Scalar(value);
            return value == null ? takesNull : read != null;
        }

        /// <summary>Whether the value is of this type. Without <paramref name="deeply"/>, its parts are not looked at.</summary>
        public bool Fits(object value, bool deeply)
        {
            object read;
            if (value == null) return takesNull;
            if (HasVariants) return variants.Any(variant => variant.Fits(value, deeply));
            if (IsObject) return Form.Of(type).Fits(value, deeply);
            if (!IsList && !IsMap) return TryRead(value, out read);
            if (ClassFor(value) == null) return false;
            if (!deeply) return true;
            Codec[] parts = type.GetGenericArguments().Select(Of).ToArray();
            if (IsList) return ((MirrorList)value).All(item => parts[0].Fits(item, true));
            return ((MirrorMap)value).All(entry => parts[0].TryReadKey(entry.Key, out read) && parts[1].Fits(entry.Value, true));
        }

        public bool TryReadKey(string key, out object read)
        {
            BigInteger integer;
            bool isInteger = BigInteger.TryParse(key, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out integer);
            return TryRead(type == typeof(BigInteger) && isInteger ? (object)integer : key, out read);
        }

        /// <summary>This runs after each change within the value, so it looks deep only where it must.</summary>
        Form VariantFor(object value)
        {
            List<Form> fitting = variants.FindAll(variant => variant.Fits(value, false));
            if (fitting.Count > 1) fitting = fitting.FindAll(variant => variant.Fits(value, true));
            return fitting.Count > 1 ? fitting.Find(variant => !variant.Hides(value)) ?? fitting[0] : fitting.FirstOrDefault();
        }

        /// <summary>Null if it is not of this type.</summary>
        object Scalar(object value)
        {
            if (value.GetType() == type) return value;
            if (value is string) return FromText((string)value);
            if (value is double) return type == typeof(float) ? (object)(float)(double)value : null;
            if (value is MirrorList) return type == typeof(byte[]) ? Bytes((MirrorList)value) : null;
            BigInteger? integer = Values.Integer(value);
            return integer == null ? null : FromInteger(integer.Value);
        }

        object FromText(string text)
        {
            object member;
            Guid guid;
            if (members != null) return members.TryGetValue(text, out member) ? member : null;
            return type == typeof(Guid) && Guid.TryParse(text, out guid) ? (object)guid : null;
        }

        object FromInteger(BigInteger integer)
        {
            if (type == typeof(BigInteger)) return integer;
            if (type == typeof(double)) return (double)integer;
            if (type == typeof(float)) return (float)integer;
            if (!type.IsPrimitive || type == typeof(bool)) return null;
            try
            {
                return System.Convert.ChangeType((decimal)integer, type, CultureInfo.InvariantCulture);
            }
            catch (OverflowException)
            {
                return null;
            }
        }

        static byte[] Bytes(MirrorList list) =>
            list.All(item => item is long && (long)item >= 0 && (long)item <= byte.MaxValue)
                ? list.Select(item => (byte)(long)item).ToArray()
                : null;
    }
}
