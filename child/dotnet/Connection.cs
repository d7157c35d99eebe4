using System;
using System.Collections.Generic;
using System.IO;
using System.IO.Pipes;
using System.Runtime.InteropServices;
using System.Text;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>The pipe, as lines of XML.</summary>
    sealed class Connection
    {
        const string WindowsPrefix = @"\\.\pipe\";
        static readonly Encoding Utf8 = new UTF8Encoding(false, true);

        readonly Stream pipe;
        readonly byte[] buffer = new byte[64 << 10];
        readonly object sending = new object();
        MemoryStream line = new MemoryStream();
        Task sent = Task.CompletedTask;

        Connection(Stream pipe)
        {
            this.pipe = pipe;
        }

        public static async Task<Connection> OpenAsync(string name, TimeSpan timeout)
        {
            // By name, because .NET Standard 2.0 lacks it although newer runtimes have it.
            PipeOptions sameUser;
            Enum.TryParse("CurrentUserOnly", out sameUser);
            // On Windows, a write to a pipe that is not asynchronous waits for the pending read.
            var pipe = new NamedPipeClientStream(
                ".", Resolve(name), PipeDirection.InOut, PipeOptions.Asynchronous | sameUser);
            try
            {
                await pipe.ConnectAsync((int)timeout.TotalMilliseconds);
                return new Connection(pipe);
            }
            catch (Exception error)
            {
                pipe.Dispose();
                throw new IOException($"cannot connect to a parent at {name}: {error.Message}", error);
            }
        }

        static string Resolve(string name)
        {
            if (Path.DirectorySeparatorChar == '\\')
            {
                bool full = name.StartsWith(WindowsPrefix, StringComparison.OrdinalIgnoreCase);
                return full ? name.Substring(WindowsPrefix.Length) : name;
            }
            if (name.Contains("/")) return Path.GetFullPath(name);
            // The standard library cannot tell who owns a directory, but a parent that has chosen
            // the temporary one has left its socket there.
            string runtime = Environment.GetEnvironmentVariable("XDG_RUNTIME_DIR");
            string temporary = Path.Combine(Path.GetTempPath(), $"pipemirror-{geteuid()}", name);
            if (!Directory.Exists(runtime)) return temporary;
            string preferred = Path.Combine(runtime, "pipemirror", name);
            return File.Exists(temporary) && !File.Exists(preferred) ? temporary : preferred;
        }

        [DllImport("libc")]
        static extern uint geteuid();

        /// <summary>Waits for a message, and returns it with all that came in the same read.</summary>
        public async Task<List<XmlElement>> ReadAsync()
        {
            var messages = new List<XmlElement>();
            while (messages.Count == 0)
            {
                int count = await pipe.ReadAsync(buffer, 0, buffer.Length);
                if (count == 0) throw new IOException("the parent has vanished");
                int start = 0, end;
                while ((end = Array.IndexOf(buffer, (byte)'\n', start, count - start)) >= 0)
                {
                    line.Write(buffer, start, end - start);
                    messages.Add(Wire.Parse(Utf8.GetString(line.GetBuffer(), 0, (int)line.Length)));
                    line = new MemoryStream();
                    start = end + 1;
                }
                line.Write(buffer, start, count - start);
            }
            return messages;
        }

        /// <summary>Queues a message, so that a stopped parent cannot block a view's thread.</summary>
        public void Send(string message)
        {
            byte[] bytes = Encoding.UTF8.GetBytes(message + "\n");
            lock (sending)
                sent = sent.ContinueWith(previous => WriteAsync(bytes), TaskScheduler.Default).Unwrap();
        }

        async Task WriteAsync(byte[] bytes)
        {
            try
            {
                await pipe.WriteAsync(bytes, 0, bytes.Length);
            }
            catch (Exception error) when (error is IOException || error is ObjectDisposedException)
            {
                // The reader reports the end, and may yet find the parent's reason for it.
            }
        }

        /// <summary>Closes the pipe once what is queued has gone, or the time is up.</summary>
        public async Task CloseAsync(TimeSpan timeout)
        {
            Task queued;
            lock (sending) queued = sent;
            await Tasks.EndsWithin(queued, timeout).ConfigureAwait(false);
            pipe.Dispose();
        }
    }
}
