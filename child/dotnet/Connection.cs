// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;
using System.Text;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>Nothing listens on the pipe, though a parent may yet appear.</summary>
    sealed class NoParentException : IOException
    {
        public NoParentException(string pipe, string why) : base($"cannot connect to a parent at {pipe}: {why}") { }
    }

    /// <summary>The pipe, as lines of XML.</summary>
    sealed class Connection
    {
        /// <summary>Starts the name of a pipe that is where .NET's own pipe classes would put it.</summary>
        public const string DotnetPrefix = "dotnet:";

        static readonly Encoding Utf8 = new UTF8Encoding(false, true);

        readonly Stream pipe;
        readonly int maxBytes;
        readonly byte[] buffer = new byte[64 << 10];
        readonly object sending = new object();
        MemoryStream line = new MemoryStream();
        Task sent = Task.CompletedTask;
        Task closed;

        /// <summary>What is wrong with the next line. It is thrown once the lines before it are handled.</summary>
        Exception fault;

        Connection(Stream pipe, int maxBytes)
        {
            this.pipe = pipe;
            this.maxBytes = maxBytes;
        }

        /// <summary>Tries once. Nothing is sent before the parent's user is known to be trusted.</summary>
        public static async Task<Connection> OpenAsync(MirrorOptions options, Deadline deadline, CancellationToken stopping)
        {
            // On the pool, because a socket whose backlog is full blocks whoever connects.
            Task<Stream> opening = Task.Run(() => Path.DirectorySeparatorChar == '\\'
                ? WindowsPipe.Open(options.Pipe, options.Trust)
                : UnixPipe.Open(options.Pipe, options.Trust));
            bool isInTime = false;
            try
            {
                isInTime = await deadline.WaitAsync(opening, stopping);
            }
            finally
            {
                if (!isInTime) Tasks.Observe(DiscardAsync(opening));
            }
            if (!isInTime) throw new NoParentException(options.Pipe, "it is busy");
            return new Connection(await opening, options.MaxMessageBytes);
        }

        static async Task DiscardAsync(Task<Stream> opening) => (await opening).Dispose();

        /// <summary>Waits for any bytes, which are a sign of life, and returns how many came.</summary>
        public async Task<int> ReadAsync()
        {
            if (fault != null) throw fault;
            int count;
            try
            {
                count = await pipe.ReadAsync(buffer, 0, buffer.Length);
            }
            catch (IOException error)
            {
                throw new IOException("the parent has vanished", error);
            }
            if (count == 0) throw new IOException("the parent has vanished");
            return count;
        }

        /// <summary>The messages that a read completes. It is apart from the read, so that no timeout counts it.</summary>
        public List<XmlElement> Parse(int count)
        {
            var messages = new List<XmlElement>();
            try
            {
                int start = 0, end;
                while ((end = Array.IndexOf(buffer, (byte)'\n', start, count - start)) >= 0)
                {
                    Append(start, end);
                    messages.Add(Wire.Parse(Utf8.GetString(line.GetBuffer(), 0, (int)line.Length)));
                    line = new MemoryStream();
                    start = end + 1;
                }
                Append(start, count);
            }
            catch (Exception error) when (error is InvalidDataException || error is XmlException || error is ArgumentException)
            {
                fault = error;
            }
            return messages;
        }

        void Append(int start, int end)
        {
            if (line.Length + (end - start) > maxBytes)
                throw new InvalidDataException($"a message is over the limit MirrorOptions.MaxMessageBytes, which is {maxBytes}");
            line.Write(buffer, start, end - start);
        }

        /// <summary>Queues a message, so that a stopped parent cannot block a view's thread.</summary>
        public void Send(string message)
        {
            byte[] bytes = Encoding.UTF8.GetBytes(message + "\n");
            lock (sending)
                if (closed == null) sent = sent.ContinueWith(previous => WriteAsync(bytes), TaskScheduler.Default).Unwrap();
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

        /// <summary>Closes the pipe once what is queued has gone, or the time is up. Only the first call counts.</summary>
        public Task CloseAsync(string lastWords, TimeSpan timeout)
        {
            lock (sending)
            {
                if (closed != null) return closed;
                if (lastWords != null) Send(lastWords);
                Task queued = sent;
                closed = Task.Run(async () =>
                {
                    await Deadline.After(timeout).WaitAsync(queued);
                    pipe.Dispose();
                });
                return closed;
            }
        }
    }
}
