using System;
using System.IO;
using System.Net;
using System.Net.Sockets;
using System.Text;
using Pipemirror;

/// <summary>A socket on which a program plays the parent of its own mirror.</summary>
sealed class ScriptedParent : IDisposable
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    readonly string directory = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName());
    readonly Socket listener = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    readonly bool isTyped;
    Socket link;
    StreamReader reader;

    /// <param name="makeMirror">For a typed mirror, whose untyped one it returns.</param>
    public ScriptedParent(Func<MirrorOptions, Mirror> makeMirror = null)
    {
        Directory.CreateDirectory(directory);
        string pipe = Path.Combine(directory, "pipe");
        listener.Bind(new SocketPath(pipe));
        listener.Listen(1);
        Options = new MirrorOptions { Pipe = pipe, Timeout = Patience };
        Mirror = makeMirror?.Invoke(Options) ?? new Mirror(Options);
        isTyped = makeMirror != null;
    }

    public MirrorOptions Options { get; }
    public Mirror Mirror { get; }

    /// <summary>Connects the mirror, and gives it this XML as snapshot 0.</summary>
    public void Join(string model)
    {
        var connecting = Mirror.ConnectAsync();
        Accept();
        Welcome(1);
        Snapshot(model);
        connecting.Wait();
    }

    /// <summary>A typed mirror's interface passes its check, since this parent has none.</summary>
    public void Welcome(int epoch)
    {
        Send($"<welcome version=\"3\" format=\"xml\" epoch=\"{epoch}\" signals=\"0\"><list/></welcome>");
        if (isTyped) Send($"<reply id=\"{IdOf(Line())}\" at=\"0\" error=\"not-run\" reason=\"no-such-method\"/>");
    }

    /// <summary>Sends a snapshot, and waits for its ack.</summary>
    public void Snapshot(string model)
    {
        Send($"<snapshot seq=\"{Mirror.Seq}\">{model}</snapshot>");
        Hear("<ack ");
    }

    /// <summary>Answers a proposal that <see cref="Line"/> gave.</summary>
    public void Decide(string proposal, string outcome, string faults = "") =>
        Send($"<verdict id=\"{IdOf(proposal)}\" at=\"{Mirror.Seq}\" outcome=\"{outcome}\">{faults}</verdict>");

    public void Cut() => link.Dispose();

    public static string IdOf(string request) => request.Split('"')[1];

    public void Accept()
    {
        if (!listener.Poll((int)Patience.TotalMilliseconds * 1000, SelectMode.SelectRead))
            throw new TimeoutException("no child came");
        link = listener.Accept();
        link.ReceiveTimeout = (int)Patience.TotalMilliseconds;
        reader = new StreamReader(new NetworkStream(link));
        Hear("<hello ");
    }

    public void Send(string lines) => link.Send(Encoding.UTF8.GetBytes(lines + "\n"));

    public string Line() => reader.ReadLine();

    public void Hear(string start)
    {
        string line = Line();
        if (line == null || !line.StartsWith(start, StringComparison.Ordinal))
            throw new Exception($"expected {start}, heard {line}");
    }

    /// <summary>Sends the next commit, and waits for its ack.</summary>
    public void Commit(string operations)
    {
        ulong seq = Mirror.Seq + 1;
        Send($"<commit seq=\"{seq}\">{operations}</commit>");
        Hear($"<ack seq=\"{seq}\"/>");
    }

    public void Dispose()
    {
        Mirror.Dispose();
        link?.Dispose();
        listener.Dispose();
        Directory.Delete(directory, true);
    }

    /// <summary>Mono has UnixDomainSocketEndPoint in an assembly in which .NET 8 does not find it.</summary>
    sealed class SocketPath : EndPoint
    {
        const int FamilyBytes = 2;
        readonly byte[] path;

        public SocketPath(string path)
        {
            this.path = Encoding.UTF8.GetBytes(path + "\0");
        }

        public override AddressFamily AddressFamily => AddressFamily.Unix;

        public override EndPoint Create(SocketAddress address) => this;

        public override SocketAddress Serialize()
        {
            var address = new SocketAddress(AddressFamily.Unix, FamilyBytes + path.Length);
            for (int at = 0; at < path.Length; at++) address[FamilyBytes + at] = path[at];
            return address;
        }
    }
}
