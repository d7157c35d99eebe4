// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.IO;
using System.IO.Pipes;
using System.Linq;
using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace Pipemirror
{
    /// <summary>
    /// Opens a parent's named pipe, and checks who owns it. `NamedPipeClientStream` would not do: it
    /// asks for too much access, and .NET Framework lacks its `CurrentUserOnly`.
    /// </summary>
    static class WindowsPipe
    {
        const string Prefix = @"\\.\pipe\";

        // Not GENERIC_WRITE, which includes the right to serve the name. A parent keeps that from other users.
        const uint GenericRead = 0x80000000, FileWriteData = 2;

        // The parent may learn who this is, but may not act as this user.
        const uint SecuritySqosPresent = 0x100000, SecurityIdentification = 0x10000;

        // Without it, a write waits for the pending read.
        const uint FileFlagOverlapped = 0x40000000;
        const uint OpenExisting = 3, TokenQuery = 8;
        const int ErrorFileNotFound = 2, ErrorPipeBusy = 231;
        const int KernelObject = 6, OwnerInformation = 1, TokenUser = 1, TokenOwner = 4;
        const int SidBytes = 68;

        public static Stream Open(string name, IEnumerable<string> trust)
        {
            // What an elevated process makes belongs to its token's owner, which is not its user.
            List<string> trusted = trust.Select(SidOf).Concat(new[] { OwnSid(TokenUser), OwnSid(TokenOwner) }).ToList();
            if (name.StartsWith(Connection.DotnetPrefix, StringComparison.Ordinal))
                name = name.Substring(Connection.DotnetPrefix.Length);
            string path = name.StartsWith(Prefix, StringComparison.OrdinalIgnoreCase) ? name : Prefix + name;
            SafePipeHandle handle = CreateFileW(
                path, GenericRead | FileWriteData, 0, IntPtr.Zero, OpenExisting,
                FileFlagOverlapped | SecuritySqosPresent | SecurityIdentification, IntPtr.Zero);
            int error = Marshal.GetLastWin32Error();
            try
            {
                if (handle.IsInvalid && error == ErrorFileNotFound) throw new NoParentException(path, "no parent is listening there");
                if (handle.IsInvalid && error == ErrorPipeBusy) throw new NoParentException(path, "it is busy");
                if (handle.IsInvalid) throw Failure($"cannot connect to a parent at {path}", error);
                string owner = OwnerOf(handle);
                if (!trusted.Contains(owner, StringComparer.OrdinalIgnoreCase)) throw new UntrustedParentException(path, owner);
                return new NamedPipeClientStream(PipeDirection.InOut, true, true, handle);
            }
            catch (Exception)
            {
                handle.Dispose();
                throw;
            }
        }

        static string OwnerOf(SafePipeHandle pipe)
        {
            IntPtr owner, descriptor;
            int error = GetSecurityInfo(
                pipe, KernelObject, OwnerInformation, out owner, IntPtr.Zero, IntPtr.Zero, IntPtr.Zero, out descriptor);
            if (error != 0) throw Failure("cannot tell who owns the pipe", error);
            try
            {
                return TextOf(owner);
            }
            finally
            {
                LocalFree(descriptor);
            }
        }

        static string OwnSid(int kind)
        {
            IntPtr token;
            if (!OpenProcessToken(GetCurrentProcess(), TokenQuery, out token))
                throw Failure("cannot open this process's token", Marshal.GetLastWin32Error());
            // Either answer is a pointer to the SID, at most one more word, and the SID.
            int size = 2 * IntPtr.Size + SidBytes;
            IntPtr answer = Marshal.AllocHGlobal(size);
            try
            {
                if (!GetTokenInformation(token, kind, answer, size, out size))
                    throw Failure("cannot read this process's token", Marshal.GetLastWin32Error());
                return TextOf(Marshal.ReadIntPtr(answer));
            }
            finally
            {
                Marshal.FreeHGlobal(answer);
                CloseHandle(token);
            }
        }

        static string SidOf(string user)
        {
            if (user.StartsWith("S-1-", StringComparison.OrdinalIgnoreCase)) return user;
            int size = SidBytes, domainLength = 256, use;
            IntPtr sid = Marshal.AllocHGlobal(size);
            try
            {
                if (!LookupAccountNameW(null, user, sid, ref size, new StringBuilder(domainLength), ref domainLength, out use))
                    throw new ArgumentException($"MirrorOptions.Trust names \"{user}\", but there is no such user");
                return TextOf(sid);
            }
            finally
            {
                Marshal.FreeHGlobal(sid);
            }
        }

        static string TextOf(IntPtr sid)
        {
            IntPtr text;
            if (!ConvertSidToStringSidW(sid, out text)) throw Failure("cannot read a SID", Marshal.GetLastWin32Error());
            string result = Marshal.PtrToStringUni(text);
            LocalFree(text);
            return result;
        }

        static IOException Failure(string what, int error) => new IOException($"{what}: {new Win32Exception(error).Message}");

        [DllImport("kernel32", CharSet = CharSet.Unicode, SetLastError = true)]
        static extern SafePipeHandle CreateFileW(
            string path, uint access, uint share, IntPtr security, uint disposition, uint flags, IntPtr template);

        [DllImport("kernel32")]
        static extern IntPtr GetCurrentProcess();

        [DllImport("kernel32")]
        static extern bool CloseHandle(IntPtr handle);

        [DllImport("kernel32")]
        static extern IntPtr LocalFree(IntPtr memory);

        [DllImport("advapi32")]
        static extern int GetSecurityInfo(
            SafePipeHandle handle, int type, int wanted, out IntPtr owner, IntPtr group, IntPtr dacl, IntPtr sacl,
            out IntPtr descriptor);

        [DllImport("advapi32", SetLastError = true)]
        static extern bool OpenProcessToken(IntPtr process, uint access, out IntPtr token);

        [DllImport("advapi32", SetLastError = true)]
        static extern bool GetTokenInformation(IntPtr token, int kind, IntPtr answer, int size, out int filled);

        [DllImport("advapi32", CharSet = CharSet.Unicode)]
        static extern bool LookupAccountNameW(
            string system, string name, IntPtr sid, ref int size, StringBuilder domain, ref int domainLength, out int use);

        [DllImport("advapi32", SetLastError = true)]
        static extern bool ConvertSidToStringSidW(IntPtr sid, out IntPtr text);
    }
}
