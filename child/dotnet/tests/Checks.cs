using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using Pipemirror;
using static Expect;

/// <summary>What only the C# child has, and so the suite in tests/children cannot check.</summary>
static class Checks
{
    static void Main()
    {
        var checks = new Action<ScriptedParent>[]
        {
            AMapKeepsItsOrderAndTellsIndexes, WatchersHearOnlyOfTheirOwnPath, CancellingEndsEachWait,
            CancellingTheConnectionClosesTheMirror, TheOptionsTimeoutIsTheDefault, MistakesAreThrownAndSendNothing,
            AMirrorThatNeverConnectedCanBeDisposedOf, DisposeDoesNotWaitForTheContext, AFailingHandlerIsNotRetried,
            AnUnknownUserCannotBeTrusted, SetMembersHaveTheCanonicalOrder, AnInterruptionTellsItsCause,
            ACallerTellsItsState, EverydayValuesGoInSerdesForm, AFeedCanBeReadByBlocking, CancellingAWaitForAnItemLosesNone,
            CancellingAFeedClosesIt, WritesThatOverlapKeepTheirOrder, WritesToManyPathsGoAFewAtATime,
            WhatComesBeforeTheCheckIsAcknowledgedOnce,
        };
        foreach (Action<ScriptedParent> check in checks)
            using (var parent = new ScriptedParent()) check(parent);
        Console.WriteLine($"{checks.Length} checks passed");
    }

    static void AMapKeepsItsOrderAndTellsIndexes(ScriptedParent parent)
    {
        parent.Join("<map/>");
        var map = (MirrorMap)parent.Mirror.Model;
        int told = -1;
        map.CollectionChanged += (sender, change) => told = Math.Max(change.OldStartingIndex, change.NewStartingIndex);
        var keys = new List<string>();
        var random = new Random(1);
        for (int step = 0; step < 600; step++)
        {
            int kind = keys.Count == 0 ? 0 : random.Next(4), at = random.Next(keys.Count + (kind < 2 ? 1 : 0));
            if (kind < 2)
            {
                keys.Insert(at, "k" + step);
                parent.Commit($"<insert path=\"/k{step}\" at=\"{at}\"><null/></insert>");
            }
            else if (kind == 2)
            {
                parent.Commit($"<set path=\"/{keys[at]}\"><int>{step}</int></set>");
            }
            else
            {
                parent.Commit($"<remove path=\"/{keys[at]}\"/>");
                keys.RemoveAt(at);
            }
            Equal(at, told);
            Equal(string.Join(" ", keys), string.Join(" ", map.Keys));
        }
    }

    static void WatchersHearOnlyOfTheirOwnPath(ScriptedParent parent)
    {
        parent.Join("<map><list key=\"l\"><int>1</int><int>2</int></list><int key=\"n\">0</int></map>");
        var heard = new List<string>();
        List<IDisposable> watchers = new[] { "/l", "/l/0", "/l/2", "/n" }.Select(path => parent.Mirror.Watch(
            path, now => heard.Add(path + "=" + (now.Exists ? Json.Write(now.Value) : "gone")))).ToList();
        Action<string, string> tells = (operations, expected) =>
        {
            heard.Clear();
            parent.Commit(operations);
            Equal(expected, string.Join(" ", heard));
        };
        tells("<splice path=\"/l\" at=\"1\" delete=\"0\"><list><int>5</int></list></splice>", "/l=[1,5,2] /l/2=2");
        tells("<move path=\"/l\" from=\"0\" to=\"1\"/>", "/l=[5,1,2] /l/0=5");
        tells("<set path=\"/l\"><list><int>5</int></list></set>", "/l=[5] /l/2=gone");
        tells("<set path=\"\"><map><list key=\"l\"><int>5</int></list><int key=\"n\">1</int></map></set>", "/n=1");
        watchers[0].Dispose();
        tells("<remove path=\"/l\"/>", "/l/0=gone");
    }

    static void CancellingEndsEachWait(ScriptedParent parent)
    {
        parent.Join("<null/>");
        var source = new CancellationTokenSource();
        Task call = parent.Mirror.CallAsync("slow", null, Timeout.InfiniteTimeSpan, source.Token);
        Task proposal = parent.Mirror.ProposeAsync(new[] { Operation.Set("", 1) }, null, TimeSpan.MaxValue, source.Token);
        parent.Hear("<call id=\"1\"");
        parent.Hear("<propose ");
        source.Cancel();
        Fails<OperationCanceledException>(call);
        Fails<OperationCanceledException>(proposal);
        parent.Hear("<cancel id=\"1\"/>");
        Fails<OperationCanceledException>(parent.Mirror.CallAsync("unsent", cancellation: source.Token));
        parent.Commit("");
    }

    static void CancellingTheConnectionClosesTheMirror(ScriptedParent parent)
    {
        parent.Options.Timeout = Timeout.InfiniteTimeSpan;
        var source = new CancellationTokenSource();
        Task connecting = parent.Mirror.ConnectAsync(source.Token);
        parent.Accept();
        source.Cancel();
        Fails<OperationCanceledException>(connecting);
        Await(parent.Mirror.Completion);
        Equal(MirrorState.Closed, parent.Mirror.State);
    }

    static void TheOptionsTimeoutIsTheDefault(ScriptedParent parent)
    {
        parent.Options.Timeout = TimeSpan.FromSeconds(2);
        parent.Join("<null/>");
        Task call = parent.Mirror.CallAsync("slow");
        Equal(true, Fails<OutcomeUnknownException>(parent.Mirror.ProposeAsync(Operation.Set("", 1))).InnerException is TimeoutException);
        Equal(CallFailure.Unknown, Fails<CallException>(call).Failure);
        Equal(MirrorState.Live, parent.Mirror.State);
    }

    static void MistakesAreThrownAndSendNothing(ScriptedParent parent)
    {
        parent.Options.MaxRequestBytes = 1000;
        parent.Join("<null/>");
        Mirror mirror = parent.Mirror;
        var cycle = new List<object>();
        cycle.Add(cycle);
        var twice = new Dictionary<object, int> { [1] = 0, ["1"] = 0 };
        foreach (object bad in new[] { cycle, twice, "\ud800", new object(), new string('x', 1000), 1m / 3, (DayOfWeek)9, TimeSpan.Zero, new Hidden(), new Knot() })
        {
            Throws<ArgumentException>(() => mirror.ProposeAsync(Operation.Set("", bad)));
            Equal(CallFailure.NotRun, Fails<CallException>(mirror.CallAsync("method", bad)).Failure);
        }
        foreach (string path in new[] { null, "name", "/a~b", "/\ud800" })
        {
            Throws<ArgumentException>(() => Operation.Claim(path));
            Throws<ArgumentException>(() => mirror.Watch(path, now => { }));
        }
        Throws<ArgumentException>(() => mirror.ProposeAsync(new Operation[] { null }));
        Throws<ArgumentException>(() => mirror.CallAsync("method", timeout: TimeSpan.FromSeconds(-1)));
        parent.Commit("");
    }

    static void EverydayValuesGoInSerdesForm(ScriptedParent parent)
    {
        parent.Join("<null/>");
        // The parent's reply is the call's own arguments.
        Action<object, string> arrives = (value, expected) =>
        {
            Task<object> call = parent.Mirror.CallAsync("echo", value);
            parent.Send(parent.Line().Replace("<call ", "<reply at=\"0\" ").Replace("</call>", "</reply>"));
            Await(call);
            Equal(expected.Replace('\'', '"'), Json.Write(call.Result));
        };
        arrives(new { size = new Size { Width = 3, Depth = 4 }, day = DayOfWeek.Friday }, "{'size':{'Width':3,'Depth':4},'day':'Friday'}");
        arrives(new[] { 0.7f, -0.1f, 16777216f, float.MaxValue, float.Epsilon }, "[0.7,-0.1,16777216.0,3.4028235e38,1e-45]");
        arrives(new[] { 4.25m, -0.10m, 5m, 5.0m, decimal.MaxValue }, "[4.25,-0.1,5,5.0,79228162514264337593543950335]");
        var noon = new DateTime(2024, 2, 29, 12, 0, 0, DateTimeKind.Utc);
        arrives(noon.AddMilliseconds(5), "'2024-02-29T12:00:00.005Z'");
        arrives(new DateTime(noon.Ticks), "'2024-02-29T12:00:00'");
        arrives(new DateTimeOffset(noon).ToOffset(TimeSpan.FromHours(2)), "'2024-02-29T14:00:00+02:00'");
        arrives(Tuple.Create(Guid.Empty, 'x'), "['00000000-0000-0000-0000-000000000000','x']");
        arrives(FileShare.Read | FileShare.Delete, "'Read | Delete'");
        arrives(new Dictionary<int, bool> { [1] = true }.Where(entry => entry.Value), "{'1':true}");
        arrives(new object[] { new byte[] { 1 }, new sbyte[] { 1 } }, "[{'$bytes':'AQ=='},[1]]");
    }

    static void AMirrorThatNeverConnectedCanBeDisposedOf(ScriptedParent parent)
    {
        parent.Mirror.Dispose();
        Await(parent.Mirror.Completion);
        Throws<ObjectDisposedException>(() => parent.Mirror.ConnectAsync());
    }

    static void DisposeDoesNotWaitForTheContext(ScriptedParent parent)
    {
        var context = new StoppableContext();
        parent.Options.Context = context;
        parent.Join("<null/>");
        Task call = parent.Mirror.CallAsync("slow");
        parent.Hear("<call ");
        context.IsStopped = true;
        Await(Task.Run(() => parent.Mirror.Dispose()));
        parent.Hear("<goodbye/>");
        Equal(MirrorState.Closed, parent.Mirror.State);
        Equal(CallFailure.Unknown, Fails<CallException>(call).Failure);
    }

    static void AFailingHandlerIsNotRetried(ScriptedParent parent)
    {
        parent.Options.Reconnect = true;
        parent.Mirror.SignalReceived += (sender, signal) => { throw new IOException("the handler broke"); };
        parent.Join("<null/>");
        parent.Send("<signal n=\"1\" at=\"0\" name=\"ring\"><null/></signal>");
        parent.Hear("<error>the handler broke");
        Equal("the handler broke", Fails<IOException>(parent.Mirror.Completion).Message);
    }

    static void AnInterruptionTellsItsCause(ScriptedParent parent)
    {
        parent.Options.Reconnect = true;
        var cause = new TaskCompletionSource<Exception>();
        parent.Mirror.Interrupted += (sender, interruption) => cause.TrySetResult(interruption.Error);
        parent.Join("<null/>");
        parent.Send("<error>go away</error>");
        Await(cause.Task);
        Equal("the parent says: go away", cause.Task.Result.Message);
    }

    static void ACallerTellsItsState(ScriptedParent parent)
    {
        var caller = new Caller(parent.Options);
        Task connecting = caller.ConnectAsync();
        parent.Accept();
        Equal(MirrorState.Connecting, caller.State);
        parent.Send("<welcome version=\"2\" format=\"xml\" epoch=\"1\"/>");
        Await(connecting);
        Equal(MirrorState.Live, caller.State);
        caller.Dispose();
        Equal(MirrorState.Closed, caller.State);
    }

    static void AnUnknownUserCannotBeTrusted(ScriptedParent parent)
    {
        parent.Options.Trust.Add("no such user");
        Fails<ArgumentException>(parent.Mirror.ConnectAsync());
    }

    static void SetMembersHaveTheCanonicalOrder(ScriptedParent parent)
    {
        parent.Join("<list/>");
        foreach (string number in new[] { "1e16", "10.0", "1.5e-5", "1.0", "0.0001", "INF" })
            parent.Commit($"<include path=\"\"><float>{number}</float></include>");
        Equal("[{\"$float\":\"Infinity\"},0.0001,1.0,1.5e-5,10.0,1e16]", Json.Write(parent.Mirror.Model));
    }

    static void AFeedCanBeReadByBlocking(ScriptedParent parent)
    {
        parent.Join("<null/>");
        Feed<object> feed = parent.Mirror.Open("tail");
        parent.Hear("<open id=\"1\"");
        for (int item = 0; item < 3; item++) parent.Send($"<item id=\"1\" at=\"0\"><int>{item}</int></item>");
        parent.Commit("");
        Equal("0 1", string.Join(" ", feed.Blocking().Take(2)));
        parent.Hear("<cancel id=\"1\"/>");
        Equal(false, Await(feed.MoveNextAsync()));
    }

    static void CancellingAWaitForAnItemLosesNone(ScriptedParent parent)
    {
        parent.Join("<null/>");
        Feed<object> feed = parent.Mirror.Open("tail");
        var source = new CancellationTokenSource();
        Task<bool> next = feed.MoveNextAsync(source.Token);
        Throws<InvalidOperationException>(() => feed.MoveNextAsync());
        source.Cancel();
        Fails<OperationCanceledException>(next);
        parent.Send("<item id=\"1\" at=\"0\"><int>7</int></item>");
        Equal(true, Await(feed.MoveNextAsync()));
        Equal(7L, feed.Current);
        next = feed.MoveNextAsync();
        feed.Dispose();
        Equal(false, Await(next));
    }

    static void CancellingAFeedClosesIt(ScriptedParent parent)
    {
        parent.Join("<null/>");
        var source = new CancellationTokenSource();
        Task<bool> next = parent.Mirror.Open("tail", null, source.Token).MoveNextAsync();
        parent.Hear("<open ");
        source.Cancel();
        Fails<OperationCanceledException>(next);
        parent.Hear("<cancel id=\"1\"/>");
        Fails<OperationCanceledException>(parent.Mirror.Open("unsent", null, source.Token).MoveNextAsync());
        parent.Commit("");
    }

    static void WritesThatOverlapKeepTheirOrder(ScriptedParent parent)
    {
        parent.Join("<map><map key=\"a\"><int key=\"b\">0</int></map></map>");
        parent.Mirror.Set("/a/b", 1);
        parent.Mirror.Set("/a/b", 2);
        parent.Mirror.Set("/a", new { b = 3 });
        Task last = parent.Mirror.Set("/a/b", 4);
        foreach (string value in new[] { ">1<", ">3<", ">4<" })
        {
            string proposal = parent.Line();
            Equal(true, proposal.Contains(value));
            // The next message is this ack, and so no other write is in flight.
            parent.Commit("");
            parent.Decide(proposal, "unchanged");
        }
        Await(last);
    }

    static void WritesToManyPathsGoAFewAtATime(ScriptedParent parent)
    {
        parent.Join("<map/>");
        Task all = Task.WhenAll(Enumerable.Range(0, 100).Select(key => parent.Mirror.Set("/" + key, 1)));
        List<string> first = Enumerable.Range(0, 16).Select(key => parent.Line()).ToList();
        parent.Commit("");
        foreach (string proposal in first) parent.Decide(proposal, "unchanged");
        for (int key = 16; key < 100; key++) parent.Decide(parent.Line(), "unchanged");
        Await(all);
    }

    static void WhatComesBeforeTheCheckIsAcknowledgedOnce(ScriptedParent parent)
    {
        parent.Options.Interface = "{\"methods\":{\"signals\":{\"a\":1}},\"signals\":{\"q\\\"\\u00e9\":{\"b\":\":\"}}}";
        parent.Mirror.OnSignal("q\"\u00e9", value => { });
        foreach (string unknown in new[] { "a", "b" }) Throws<ArgumentException>(() => parent.Mirror.OnSignal(unknown, value => { }));
        Task connecting = parent.Mirror.ConnectAsync();
        parent.Accept();
        parent.Send("<welcome version=\"3\" epoch=\"1\"/>\n<snapshot seq=\"0\"><null/></snapshot>\n<commit seq=\"1\"/>");
        foreach (string start in new[] { "<call ", "<ack seq=\"0\"/>", "<ack seq=\"1\"/>" }) parent.Hear(start);
        Equal(false, parent.Mirror.Exists);
        parent.Send("<reply id=\"1\" at=\"1\"><map><list key=\"breaks\"/><list key=\"uncompared\"/></map></reply>");
        Await(connecting);
        parent.Commit("");
    }

    struct Size
    {
        public int Depth;

        public int Width { get; set; }
    }

    sealed class Hidden
    {
        internal int Content => 1;
    }

    sealed class Knot
    {
        public Knot Next => this;
    }

    /// <summary>Like a window's thread, which runs nothing more once the window has closed.</summary>
    sealed class StoppableContext : SynchronizationContext
    {
        public volatile bool IsStopped;

        public override void Post(SendOrPostCallback callback, object state)
        {
            if (!IsStopped) base.Post(callback, state);
        }
    }
}
