using System;
using System.Collections;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Numerics;
using System.Text;
using System.Threading;
using System.Threading.Tasks;
using Pipemirror;
using Fields = System.Collections.Generic.Dictionary<string, object>;

/// <summary>Obeys the suite in tests/children, whose README gives the commands.</summary>
static class Driver
{
    static Mirror mirror;
    static Caller caller;
    static EventLoop loop;
    static readonly Dictionary<string, Feed<object>> feeds = new Dictionary<string, Feed<object>>();
    static volatile bool isBlocked;

    static void Main()
    {
        // A blocked callback keeps one thread of the pool.
        ThreadPool.SetMinThreads(8, 8);
        var input = new StreamReader(Console.OpenStandardInput(), Encoding.UTF8);
        for (string line; (line = input.ReadLine()) != null;) Answer((Fields)Json.Read(line));
        Environment.Exit(0);
    }

    static void Print(Fields fields) => Console.WriteLine(Json.Write(fields));

    static async void Answer(Fields command)
    {
        Fields answer;
        try
        {
            answer = new Fields { ["ok"] = await Obey(command) };
        }
        catch (Exception error)
        {
            answer = new Fields { ["error"] = KindOf(error), ["message"] = error.Message };
            string reason = (error as CallException)?.Reason;
            if (reason != null) answer["reason"] = reason;
        }
        answer["id"] = command["id"];
        Print(answer);
    }

    static string KindOf(Exception error)
    {
        if (error is Refused) return KindOf(((Refused)error).Verdict);
        if (error is RefusedException) return KindOf(((RefusedException)error).Verdict);
        if (error is InterfaceException) return "interface";
        if (error is ArgumentException) return "usage";
        if (error is NotCommittedException || error is InvalidOperationException) return "not-live";
        if (error is OutcomeUnknownException) return "unknown";
        var call = error as CallException;
        if (call == null) return "link";
        return call.Failure == CallFailure.NotRun ? "not-run" : call.Failure.ToString().ToLowerInvariant();
    }

    static string KindOf(Verdict verdict) =>
        verdict.Outcome == Outcome.ReadOnly ? "read-only" : verdict.Outcome.ToString().ToLowerInvariant();

    static async Task<object> Obey(Fields command)
    {
        var path = (string)Get(command, "path");
        switch ((string)command["do"])
        {
            case "connect":
                await Connect(command);
                return null;
            case "read":
                return Read();
            case "watch":
                mirror.Watch(path, now => Print(new Fields { ["event"] = "watch", ["path"] = path, ["value"] = now.Value }));
                return null;
            case "propose":
                var operations = ((List<object>)command["ops"]).Cast<Fields>().Select(OperationOf).ToList();
                Verdict verdict = Accepted(await mirror.ProposeAsync(operations, timeout: TimeoutOf(command)));
                return new Fields { ["changed"] = verdict.Outcome == Outcome.Committed, ["seq"] = mirror.Seq };
            case "increment":
                Accepted(await mirror.ProposeRetryingAsync(
                    model => new[] { Operation.Set(path, (long)At(model, path) + 1) }, TimeoutOf(command)));
                return null;
            case "call":
                var method = (string)command["method"];
                object result = await (caller?.CallAsync(method, Get(command, "args"), TimeoutOf(command))
                    ?? mirror.CallAsync(method, Get(command, "args"), TimeoutOf(command)));
                return new Fields { ["value"] = result, ["seq"] = mirror?.Seq };
            case "drag":
                Verdict[] verdicts = await Task.WhenAll(((List<object>)command["values"]).Select(
                    value => mirror.ProposeRetryingAsync(model => new[] { Operation.Set(path, value) }, TimeoutOf(command))));
                foreach (Verdict each in verdicts) Accepted(each);
                return null;
            case "start":
                var started = new TaskCompletionSource<Task>();
                loop.Post(unused => started.SetResult(Start(command)), null);
                await await started.Task;
                return null;
            case "methods":
                return caller?.Methods ?? mirror.Methods;
            case "feeds":
                return caller?.Feeds ?? mirror.Feeds;
            case "open":
                var feed = (string)command["feed"];
                feeds[(string)command["name"]] = caller?.Open(feed, Get(command, "args")) ?? mirror.Open(feed, Get(command, "args"));
                return null;
            case "take":
                return await Take(feeds[(string)command["name"]], command.ContainsKey("count") ? Number(command, "count") : int.MaxValue);
            case "cancel":
                feeds[(string)command["name"]].Dispose();
                return null;
            case "set":
                List<Task> writes = ((List<object>)command["values"]).Select(value => Set(path, value, (string)Get(command, "method"))).ToList();
                Print(new Fields { ["event"] = "set" });
                await Task.WhenAll(writes);
                return new Fields { ["seq"] = mirror.Seq };
            case "checked":
                InterfaceCheck check = caller?.InterfaceCheck ?? mirror.InterfaceCheck;
                return new Fields { ["breaks"] = check.Breaks.Select(found => found.Path), ["complete"] = check.Uncompared.Count == 0 };
            case "callback":
                mirror.Watch("", now => Callback((string)command["then"]));
                return null;
            case "close":
                caller?.Dispose();
                mirror?.Dispose();
                return null;
            case "closed":
                await (caller?.Completion ?? mirror.Completion);
                return null;
            default:
                throw new NotSupportedException((string)command["do"]);
        }
    }

    static async Task<object> Take(Feed<object> feed, int count)
    {
        var items = new List<object>();
        while (items.Count < count && await feed.MoveNextAsync()) items.Add(feed.Current);
        return new Fields { ["value"] = items, ["done"] = items.Count < count, ["seq"] = mirror?.Seq };
    }

    static Task Set(string path, object value, string method) =>
        method == null ? mirror.Set(path, value) : mirror.Set(path, value, last => mirror.CallAsync(method, last));

    static async Task Start(Fields command)
    {
        Task<object> call = mirror.CallAsync((string)command["method"], Get(command, "args"), TimeoutOf(command));
        if (command.ContainsKey("busy_ms")) Thread.Sleep(Number(command, "busy_ms"));
        Print(new Fields { ["event"] = "returned", ["value"] = await call });
    }

    static Task Connect(Fields command)
    {
        var options = new MirrorOptions
        {
            Pipe = (string)command["pipe"],
            Only = (string)Get(command, "only"),
            Reconnect = true.Equals(Get(command, "reconnect")),
            ReportAbsent = true,
            Trust = Names(command, "trust"),
            Interface = (string)Get(command, "interface"),
            TolerateBreaks = true.Equals(Get(command, "tolerate_breaks")),
        };
        options.Timeout = TimeoutOf(command) ?? options.Timeout;
        if (command.ContainsKey("heartbeat_ms")) options.Heartbeat = TimeSpan.FromMilliseconds(Number(command, "heartbeat_ms"));
        if (command.ContainsKey("max_message")) options.MaxMessageBytes = Number(command, "max_message");
        if (true.Equals(Get(command, "event_loop"))) options.Context = loop = new EventLoop();
        if (true.Equals(Get(command, "caller")))
        {
            caller = new Caller(options);
            return caller.ConnectAsync();
        }
        List<string> wanted = Names(command, "signals");
        mirror = new Mirror(options);
        foreach (string name in wanted)
            mirror.OnSignal(name, value => Print(new Fields { ["event"] = "signal", ["name"] = name, ["value"] = value, ["seq"] = mirror.Seq }));
        mirror.SignalsMissed += (sender, missed) =>
        {
            foreach (string name in wanted.Where(missed.MayInclude)) Print(new Fields { ["event"] = "missed", ["name"] = name });
        };
        return mirror.ConnectAsync();
    }

    static object Read()
    {
        // A blocked callback holds the lock for ever, and then nothing changes.
        while (!Monitor.TryEnter(mirror.SyncRoot, 10))
            if (isBlocked) return Standing();
        try
        {
            return Standing();
        }
        finally
        {
            Monitor.Exit(mirror.SyncRoot);
        }
    }

    static object Standing() => new Fields
    {
        ["state"] = mirror.State == MirrorState.Resyncing ? "reconnecting" : mirror.State.ToString().ToLowerInvariant(),
        ["seq"] = mirror.Seq,
        ["value"] = new Json.Written(mirror.Model),
    };

    static void Callback(string action)
    {
        if (action == "close")
        {
            mirror.Dispose();
            return;
        }
        isBlocked = true;
        Print(new Fields { ["event"] = "blocked" });
        Thread.Sleep(Timeout.Infinite);
    }

    static Operation OperationOf(Fields fields)
    {
        var path = (string)fields["path"];
        object value = Get(fields, "value");
        switch ((string)fields["op"])
        {
            case "set": return Operation.Set(path, value);
            case "insert": return Operation.Insert(path, value);
            case "remove": return Operation.Remove(path);
            case "splice": return Operation.Splice(path, Number(fields, "at"), Number(fields, "delete"), (IEnumerable)value);
            case "move": return Operation.Move(path, Number(fields, "from"), Number(fields, "to"));
            case "include": return Operation.Include(path, value);
            case "exclude": return Operation.Exclude(path, value);
            case "claim": return Operation.Claim(path);
            default: throw new NotSupportedException((string)fields["op"]);
        }
    }

    static Verdict Accepted(Verdict verdict)
    {
        if (verdict.Outcome == Outcome.Committed || verdict.Outcome == Outcome.Unchanged) return verdict;
        throw new Refused(verdict);
    }

    static object At(object model, string path) => path.Split('/').Skip(1).Aggregate(
        model, (value, token) => value is MirrorList ? ((MirrorList)value)[int.Parse(token)] : ((MirrorMap)value)[token]);

    static object Get(Fields fields, string name) => fields.ContainsKey(name) ? fields[name] : null;

    static int Number(Fields fields, string name) => (int)(BigInteger)fields[name];

    static List<string> Names(Fields fields, string name) =>
        ((List<object>)Get(fields, name) ?? new List<object>()).Select(item => item.ToString()).ToList();

    static TimeSpan? TimeoutOf(Fields command)
    {
        if (!command.ContainsKey("timeout_ms")) return null;
        return command["timeout_ms"] == null ? Timeout.InfiniteTimeSpan : TimeSpan.FromMilliseconds(Number(command, "timeout_ms"));
    }

    sealed class Refused : Exception
    {
        public Refused(Verdict verdict) : base(string.Join("; ", verdict.Faults))
        {
            Verdict = verdict;
        }

        public Verdict Verdict { get; }
    }
}
