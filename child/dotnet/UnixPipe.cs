// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.IO.Pipes;
using System.Linq;
using System.Runtime.InteropServices;
using System.Text;

namespace Pipemirror
{
    /// <summary>Finds and opens a parent's socket, and checks who serves it.</summary>
    static class UnixPipe
    {
        const int SolSocket = 1, SoPeerCred = 17;

        /// <summary>The room in a socket address, less the final NUL.</summary>
        static readonly int LongestPath = RuntimeInformation.IsOSPlatform(OSPlatform.Linux) ? 107 : 103;

        public static Stream Open(string name, IEnumerable<string> trust)
        {
            List<uint> trusted = trust.Select(UidOf).Concat(new[] { geteuid() }).ToList();
            List<string> paths = PathsOf(name);
            foreach (string path in paths)
            {
                NamedPipeClientStream pipe = null;
                uint user;
                try
                {
                    // Not CurrentUserOnly, which cannot admit another user, and which not every runtime has.
                    pipe = new NamedPipeClientStream(".", path, PipeDirection.InOut, PipeOptions.Asynchronous);
                    pipe.Connect(0);
                    user = PeerOf(pipe.SafePipeHandle.DangerousGetHandle().ToInt32());
                }
                catch (Exception error)
                {
                    pipe?.Dispose();
                    if (error is TimeoutException) continue;
                    throw new IOException($"cannot connect to a parent at {path}: {error.Message}", error);
                }
                if (trusted.Contains(user)) return pipe;
                pipe.Dispose();
                throw new UntrustedParentException(path, user.ToString(CultureInfo.InvariantCulture));
            }
            throw new NoParentException(name, "no parent is listening on " + string.Join(" or ", paths));
        }

        /// <summary>
        /// The standard library cannot tell who owns a directory, and so not which of the two the parent
        /// chooses. Each try looks in both.
        /// </summary>
        static List<string> PathsOf(string name)
        {
            // Not Path.GetTempPath, which on Mono also reads variables that a parent does not.
            string temporary = Environment.GetEnvironmentVariable("TMPDIR");
            if (!string.IsNullOrEmpty(temporary)) return PathsOf(name, temporary);
            // Without TMPDIR, a Rust parent on macOS uses the user's own folder, and a .NET server uses /tmp.
            return PathsOf(name, UsersFolder() ?? "/tmp").Union(PathsOf(name, "/tmp")).ToList();
        }

        /// <summary>The temporary folder that macOS gives each user, or null on another system.</summary>
        static string UsersFolder()
        {
            const int DarwinUserTempDir = 65537;
            if (!RuntimeInformation.IsOSPlatform(OSPlatform.OSX)) return null;
            var path = new byte[1024];
            long size = confstr(DarwinUserTempDir, path, (IntPtr)path.Length).ToInt64();
            return size > 1 && size <= path.Length ? Encoding.UTF8.GetString(path, 0, (int)size - 1) : null;
        }

        static List<string> PathsOf(string name, string temporary)
        {
            if (name.StartsWith(Connection.DotnetPrefix, StringComparison.Ordinal))
            {
                string bare = name.Substring(Connection.DotnetPrefix.Length);
                name = Path.IsPathRooted(bare) ? bare : Path.Combine(temporary, "CoreFxPipe_" + bare);
            }
            if (name.Contains("/")) return new List<string> { Path.GetFullPath(name) };

            var paths = new List<string>();
            string runtime = Environment.GetEnvironmentVariable("XDG_RUNTIME_DIR");
            if (Directory.Exists(runtime) && Path.IsPathRooted(runtime)) paths.Add(Path.Combine(runtime, "pipemirror", name));
            string fallback = InTemporary("/tmp", name);
            paths.Add(Directory.Exists(temporary) ? InTemporary(temporary, name) : fallback);
            return paths.Select(path => Encoding.UTF8.GetByteCount(path) <= LongestPath ? path : fallback).Distinct().ToList();
        }

        static string InTemporary(string temporary, string name) =>
            Path.GetFullPath(Path.Combine(temporary, $"pipemirror-{geteuid()}", name));

        static uint PeerOf(int socket)
        {
            if (RuntimeInformation.IsOSPlatform(OSPlatform.Linux))
            {
                // A struct ucred: pid, uid, gid.
                var credentials = new uint[3];
                int size = credentials.Length * sizeof(uint), filled = size;
                if (getsockopt(socket, SolSocket, SoPeerCred, credentials, ref filled) == 0 && filled == size)
                    return credentials[1];
            }
            else
            {
                uint user, group;
                if (getpeereid(socket, out user, out group) == 0) return user;
            }
            throw new IOException($"cannot tell which user serves it (error {Marshal.GetLastWin32Error()})");
        }

        static uint UidOf(string user)
        {
            uint uid;
            if (uint.TryParse(user, NumberStyles.None, CultureInfo.InvariantCulture, out uid)) return uid;
            const int EntryBytes = 256, TextBytes = 64 << 10;
            IntPtr entry = Marshal.AllocHGlobal(EntryBytes + TextBytes), found;
            try
            {
                byte[] name = Encoding.UTF8.GetBytes(user + "\0");
                if (getpwnam_r(name, entry, entry + EntryBytes, (IntPtr)TextBytes, out found) != 0 || found == IntPtr.Zero)
                    throw new ArgumentException($"MirrorOptions.Trust names \"{user}\", but there is no such user");
                // In a struct passwd, the uid follows two pointers.
                return unchecked((uint)Marshal.ReadInt32(entry, 2 * IntPtr.Size));
            }
            finally
            {
                Marshal.FreeHGlobal(entry);
            }
        }

        [DllImport("libc")]
        static extern uint geteuid();

        [DllImport("libc")]
        static extern IntPtr confstr(int name, [Out] byte[] text, IntPtr size);

        [DllImport("libc", SetLastError = true)]
        static extern int getsockopt(int socket, int level, int option, [Out] uint[] value, ref int size);

        [DllImport("libc", SetLastError = true)]
        static extern int getpeereid(int socket, out uint user, out uint group);

        [DllImport("libc")]
        static extern int getpwnam_r(byte[] name, IntPtr entry, IntPtr text, IntPtr size, out IntPtr found);
    }
}
