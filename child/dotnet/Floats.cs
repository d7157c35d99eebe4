// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Globalization;
using System.Numerics;

namespace Pipemirror
{
    /// <summary>Doubles as text, bit for bit.</summary>
    static class Floats
    {
        // Not double.NaN, which has its sign bit set.
        const long PlainNan = 0x7ff8L << 48;
        const int FractionBits = 52, LeastExponent = -1074;
        static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

        public static double Read(string text, string bits)
        {
            if (text == "NaN") return BitConverter.Int64BitsToDouble(bits == "" ? PlainNan : Convert.ToInt64(bits, 16));
            bool negative = text.StartsWith("-", StringComparison.Ordinal);
            string digits = negative ? text.Substring(1) : text;
            long magnitude = digits == "INF" ? 0x7ffL << FractionBits : Nearest(digits);
            return BitConverter.Int64BitsToDouble(negative ? magnitude | long.MinValue : magnitude);
        }

        // Before .NET Core 3, double.Parse can be one bit out, which a digest would show.
        static long Nearest(string text)
        {
            string[] parts = text.Split('e', 'E');
            int point = parts[0].IndexOf('.');
            int tens = (parts.Length > 1 ? short.Parse(parts[1], Invariant) : 0)
                - (point < 0 ? 0 : parts[0].Length - point - 1);
            BigInteger top = BigInteger.Parse(parts[0].Replace(".", ""), NumberStyles.None, Invariant)
                * BigInteger.Pow(10, Math.Max(tens, 0));
            BigInteger bottom = BigInteger.Pow(10, Math.Max(-tens, 0));
            if (top.IsZero) return 0;

            // Start just below the power of two that leaves 53 bits, since the logarithm is rough.
            int estimate = (int)Math.Floor(BigInteger.Log(top, 2) - BigInteger.Log(bottom, 2));
            int twos = Math.Max(estimate - FractionBits - 1, LeastExponent);
            if (twos < 0) top <<= -twos;
            else bottom <<= twos;
            for (; top >= bottom << (FractionBits + 1); twos++) bottom <<= 1;

            BigInteger rest;
            long significand = (long)BigInteger.DivRem(top, bottom, out rest);
            int half = (rest << 1).CompareTo(bottom);
            if (half > 0 || (half == 0 && significand % 2 == 1)) significand++;
            // The significand's leading bit carries into the exponent, as the format means it to.
            return checked((twos - LeastExponent) * (1L << FractionBits) + significand);
        }

        public static string Write(double number)
        {
            if (double.IsNaN(number)) return "NaN";
            string sign = BitConverter.DoubleToInt64Bits(number) < 0 ? "-" : "";
            return sign + (double.IsInfinity(number) ? "INF" : Math.Abs(number).ToString("G17", Invariant));
        }

        /// <summary>As the parent spells it in compact JSON, which decides the order of a set's members.</summary>
        public static string Json(double number)
        {
            if (double.IsNaN(number)) return "\"NaN\"";
            string sign = BitConverter.DoubleToInt64Bits(number) < 0 ? "-" : "";
            if (double.IsInfinity(number)) return $"\"{sign}Infinity\"";
            string[] parts = Shortest(Math.Abs(number)).Split('E');
            int tens = int.Parse(parts[1], Invariant);
            if (tens >= 16 || tens < -4) return sign + parts[0] + "e" + tens.ToString(Invariant);
            string digits = parts[0].Replace(".", "");
            if (tens < 0) return sign + "0." + new string('0', -tens - 1) + digits;
            return sign + digits.PadRight(tens + 2, '0').Insert(tens + 1, ".");
        }

        /// <summary>The fewest digits that identify it, with an exponent. "R" differs between runtimes.</summary>
        static string Shortest(double magnitude)
        {
            const int MostDecimals = 16;
            for (int decimals = 0; ; decimals++)
            {
                string text = magnitude.ToString("E" + decimals, Invariant);
                if (decimals == MostDecimals || Nearest(text) == BitConverter.DoubleToInt64Bits(magnitude)) return text;
            }
        }

        /// <summary>The double with a float's own digits: 0.7 for 0.7f, which a cast makes 0.699999988079071.</summary>
        public static double Widen(float number)
        {
            const int MostDecimals = 8;
            if (number == 0 || float.IsNaN(number) || float.IsInfinity(number)) return number;
            for (int decimals = 0; decimals <= MostDecimals; decimals++)
            {
                double candidate = Read(((double)number).ToString("E" + decimals, Invariant), "");
                if ((float)candidate == number) return candidate;
            }
            return number;
        }

        /// <summary>The double with just a decimal's digits, or null if it has too many.</summary>
        public static double? Exactly(decimal number)
        {
            string text = number.ToString(Invariant);
            double nearest = Read(text, "");
            Func<string, string> significant = digits => digits.Replace(".", "").Trim('-', '0');
            return significant(Shortest(Math.Abs(nearest)).Split('E')[0]) == significant(text) ? nearest : (double?)null;
        }

        /// <summary>The `bits` attribute, or null if the number needs none.</summary>
        public static string NanBits(double number)
        {
            long bits = BitConverter.DoubleToInt64Bits(number);
            return double.IsNaN(number) && bits != PlainNan ? bits.ToString("x16") : null;
        }
    }
}
