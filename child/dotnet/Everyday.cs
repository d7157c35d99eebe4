// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Numerics;
using System.Reflection;
using Entry = System.Collections.Generic.KeyValuePair<string, object>;

namespace Pipemirror
{
    /// <summary>A program's own values, in the form that serde reads.</summary>
    static class Everyday
    {
        const BindingFlags PublicMembers = BindingFlags.Public | BindingFlags.Instance;
        const string Rfc3339 = "yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK";
        static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

        /// <summary>
        /// Null, a bool, a BigInteger, a double, a string, a byte[], a sequence of entries for a map, or any
        /// other sequence for a list. The parts of those last two are not simplified yet.
        /// </summary>
        public static object Simplify(object value)
        {
            if (value == null || value is bool || value is double || value is string) return value;
            if (value is MirrorView) return Simplify(((MirrorView)value).copy());
            if (value is IEnumerable) return Entries((IEnumerable)value) ?? value;
            return (object)Values.Integer(value) ?? Scalar(value) ?? Parts(value);
        }

        /// <summary>A map's key, as the model spells it.</summary>
        public static string KeyText(object key) =>
            (key is Enum ? GeneratedName((Enum)key) : null) ?? Convert.ToString(key, Invariant);

        /// <summary>Null unless it is a member of a generated enum.</summary>
        static string GeneratedName(Enum value) =>
            value.GetType().GetField(value.ToString())?.GetCustomAttribute<MirrorKeyAttribute>()?.Key;

        static object Scalar(object value)
        {
            if (value is float) return Floats.Widen((float)value);
            if (value is decimal) return Number((decimal)value);
            if (value is Enum) return GeneratedName((Enum)value) ?? Name((Enum)value);
            if (value is char || value is Guid) return value.ToString();
            if (value is DateTime || value is DateTimeOffset) return ((IFormattable)value).ToString(Rfc3339, Invariant);
            if (value is Uri) return ((Uri)value).OriginalString;
            // By name, because older runtimes lack them.
            switch (value.GetType().FullName)
            {
                case "System.DateOnly":
                case "System.TimeOnly":
                    return ((IFormattable)value).ToString("O", Invariant);
                case "System.Int128":
                case "System.UInt128":
                    return BigInteger.Parse(((IFormattable)value).ToString("D", Invariant), Invariant);
                default:
                    return null;
            }
        }

        /// <summary>As in JSON, 5m is an integer and 5.0m is a float.</summary>
        static object Number(decimal number)
        {
            double? exact = number.ToString(Invariant).Contains(".") ? Floats.Exactly(number) : null;
            if (exact != null) return exact;
            if (number == decimal.Truncate(number)) return new BigInteger(number);
            throw new ArgumentException($"a float cannot hold every digit of {number.ToString(Invariant)}: round it, or send it as a string");
        }

        /// <summary>Several flags are joined as the bitflags crate reads them.</summary>
        static string Name(Enum value)
        {
            string name = value.ToString();
            if (name != value.ToString("D")) return name.Replace(", ", " | ");
            if (name == "0" && value.GetType().IsDefined(typeof(FlagsAttribute), false)) return "";
            throw new ArgumentException($"the {value.GetType().Name} {name} has no name");
        }

        /// <summary>Null for a sequence that is not a map.</summary>
        static IEnumerable<Entry> Entries(IEnumerable value)
        {
            var dictionary = value as IDictionary;
            if (dictionary != null) return dictionary.Keys.Cast<object>().Select(key => EntryOf(key, dictionary[key]));
            if (value is IEnumerable<Entry>) return (IEnumerable<Entry>)value;
            Type pair = value.GetType().GetInterfaces().Where(type => IsGeneric(type, typeof(IEnumerable<>)))
                .Select(type => type.GetGenericArguments()[0]).FirstOrDefault(type => IsGeneric(type, typeof(KeyValuePair<,>)));
            if (pair == null) return null;
            PropertyInfo keyOf = pair.GetProperty("Key"), valueOf = pair.GetProperty("Value");
            return value.Cast<object>().Select(item => EntryOf(keyOf.GetValue(item), valueOf.GetValue(item)));
        }

        static Entry EntryOf(object key, object value) => new Entry(KeyText(key), value);

        static bool IsGeneric(Type type, Type definition) => type.IsGenericType && type.GetGenericTypeDefinition() == definition;

        /// <summary>A tuple's items, or an object's public properties and fields.</summary>
        static IEnumerable Parts(object value)
        {
            Type type = value.GetType();
            bool isFramework = (type.Namespace + ".").StartsWith("System.", StringComparison.Ordinal);
            bool isTuple = isFramework && (type.Name.StartsWith("ValueTuple`", StringComparison.Ordinal)
                || type.Name.StartsWith("Tuple`", StringComparison.Ordinal));
            // The properties of a TimeSpan, a Stream or a Task are not its content.
            if ((isFramework && !isTuple) || value is Delegate || value is Exception)
                throw new ArgumentException($"a model cannot hold the {type.Name} {value}: send a number, a string or an object of your own");
            List<Entry> members = MembersOf(type).Select(member => new Entry(NameOf(member), Read(member, value))).ToList();
            if (members.Count == 0) throw new ArgumentException($"a {type.Name} has no public property or field to send");
            if (!isTuple) return members;
            // A tuple keeps its eighth item and the later ones in another tuple.
            return members.SelectMany(item => item.Key == "Rest" ? Parts(item.Value).Cast<object>() : new[] { item.Value });
        }

        static IEnumerable<MemberInfo> MembersOf(Type type)
        {
            IEnumerable<MemberInfo> properties = type.GetProperties(PublicMembers)
                .Where(property => property.GetGetMethod() != null && property.GetIndexParameters().Length == 0);
            return properties.Concat(type.GetFields(PublicMembers)).Where(member => !IsIgnored(member));
        }

        static bool IsIgnored(MemberInfo member)
        {
            object ignore = JsonAttribute(member, "JsonIgnoreAttribute");
            return ignore != null && (ignore.GetType().GetProperty("Condition")?.GetValue(ignore).ToString() ?? "Always") == "Always";
        }

        static string NameOf(MemberInfo member)
        {
            object renaming = JsonAttribute(member, "JsonPropertyNameAttribute");
            return (string)renaming?.GetType().GetProperty("Name").GetValue(renaming) ?? member.Name;
        }

        // By name, because this library does not depend on System.Text.Json.
        static object JsonAttribute(MemberInfo member, string name) =>
            Attribute.GetCustomAttributes(member).FirstOrDefault(attribute => attribute.GetType().Name == name);

        static object Read(MemberInfo member, object value)
        {
            try
            {
                return member is FieldInfo ? ((FieldInfo)member).GetValue(value) : ((PropertyInfo)member).GetValue(value);
            }
            catch (Exception error) when (error is TargetInvocationException || error is NotSupportedException)
            {
                Exception cause = error.InnerException ?? error;
                throw new ArgumentException($"cannot read {value.GetType().Name}.{member.Name}: {cause.Message}", cause);
            }
        }
    }
}
