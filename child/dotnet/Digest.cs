// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Numerics;
using System.Text;

namespace Pipemirror
{
    /// <summary>64-bit FNV-1a over a value's binary encoding, by which a parent verifies a mirror.</summary>
    sealed class Digest
    {
        enum Tag { Null, False, True, Number, Negated, Float, Text, Blob, List, Map }

        ulong hash = 0xcbf29ce484222325;

        public static ulong Of(object value)
        {
            var digest = new Digest();
            digest.Value(value);
            return digest.hash;
        }

        void Value(object value)
        {
            BigInteger? integer = Values.Integer(value);
            if (value == null) Start(Tag.Null);
            else if (value is bool) Start((bool)value ? Tag.True : Tag.False);
            else if (integer.HasValue)
                Start(integer.Value.Sign < 0 ? Tag.Negated : Tag.Number).Number(BigInteger.Abs(integer.Value));
            else if (value is double)
                Start(Tag.Float).LittleEndian(unchecked((ulong)BitConverter.DoubleToInt64Bits((double)value)), 8);
            else if (value is string) Start(Tag.Text).Blob(Encoding.UTF8.GetBytes((string)value));
            else if (value is byte[]) Start(Tag.Blob).Blob((byte[])value);
            else if (value is MirrorList) List((MirrorList)value);
            else Map((MirrorMap)value);
        }

        void List(MirrorList list)
        {
            Start(Tag.List).Number(list.Count);
            foreach (object item in list) Value(item);
        }

        void Map(MirrorMap map)
        {
            Start(Tag.Map).Number(map.Count);
            foreach (var entry in map)
            {
                Blob(Encoding.UTF8.GetBytes(entry.Key));
                Value(entry.Value);
            }
        }

        Digest Start(Tag tag)
        {
            Byte((byte)tag);
            return this;
        }

        void Blob(byte[] bytes)
        {
            Number(bytes.Length);
            foreach (byte next in bytes) Byte(next);
        }

        void Number(BigInteger number)
        {
            int size = 1;
            if (number > 250)
            {
                byte marker = 251;
                for (size = 2; !(number >> (8 * size)).IsZero; size *= 2) marker++;
                Byte(marker);
            }
            LittleEndian(number, size);
        }

        void LittleEndian(BigInteger number, int size)
        {
            byte[] bytes = number.ToByteArray();
            for (int at = 0; at < size; at++) Byte(at < bytes.Length ? bytes[at] : (byte)0);
        }

        void Byte(byte next)
        {
            hash = unchecked((hash ^ next) * 0x100000001b3);
        }
    }
}
