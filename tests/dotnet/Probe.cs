using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using Pipemirror;

/// <summary>
/// A program with one thread, like a window's, that binds a view to a mirror and obeys its input.
///
/// Usage: Probe PIPE [--trace] [--pool] [--only=POINTER]. It prints each state, and with --trace each
/// event. It ends when its input does, and fails if the view ever differs from the model.
/// </summary>
sealed class Probe : SynchronizationContext
{
    readonly BlockingCollection<Action> work = new BlockingCollection<Action>();
    readonly SemaphoreSlim released = new SemaphoreSlim(0);
    readonly int thread = Thread.CurrentThread.ManagedThreadId;
    readonly MirrorOptions options;
    readonly Mirror mirror;
    readonly bool trace;
    View view;
    Action onNextCommit;

    Probe(string[] args)
    {
        SetSynchronizationContext(this);
        options = new MirrorOptions { Pipe = args[0], Timeout = TimeSpan.FromMinutes(1) };
        options.Only = args.Where(arg => arg.StartsWith("--only=")).Select(arg => arg.Substring(7)).FirstOrDefault();
        if (args.Contains("--pool")) options.Context = null;
        trace = args.Contains("--trace");
        view = new View(null, "", Report);
        mirror = new Mirror(options);
        mirror.PropertyChanged += (sender, change) => Changed(change.PropertyName);
    }

    static int Main(string[] args)
    {
        var probe = new Probe(args);
        Task run = probe.RunAsync();
        while (!run.IsCompleted) probe.work.Take()();
        if (run.IsFaulted) Console.Error.WriteLine(run.Exception.InnerException);
        return run.IsFaulted ? 1 : 0;
    }

    public override void Post(SendOrPostCallback callback, object state) => work.Add(() => callback(state));

    async Task RunAsync()
    {
        await mirror.ConnectAsync();
        await Task.Run(() => ReadCommands());
        mirror.Dispose();
        await mirror.Completion;
    }

    void ReadCommands()
    {
        for (string line; (line = Console.ReadLine()) != null;)
        {
            string[] words = line.Split(' ');
            // The main thread is the one being held.
            if (line == "release") released.Release();
            else work.Add(() => Obey(words));
        }
    }

    void Changed(string property)
    {
        if (property == "State") Console.WriteLine(mirror.State);
        if (property == "Errors") Console.WriteLine($"changed {mirror.IsChanged} [{string.Join("; ", mirror.Errors)}]");
        if (property == "Model") view = new View(mirror.Model, "", Report);
        if (property != "Seq") return;
        Report($"seq {mirror.Seq}");
        view.Check(mirror.Model);
        Interlocked.Exchange(ref onNextCommit, null)?.Invoke();
    }

    void Report(string what)
    {
        if ((Thread.CurrentThread.ManagedThreadId == thread) != (options.Context != null))
            throw new Exception($"{what}: on the wrong thread");
        if (trace) Console.WriteLine(what);
    }

    async void Obey(string[] words)
    {
        switch (words[0])
        {
            case "model":
                lock (mirror.SyncRoot) Console.WriteLine(mirror.Exists ? Values.Write(mirror.Model) : "nothing");
                break;
            case "hold":
                Arm(() =>
                {
                    Console.WriteLine("holding");
                    released.Wait();
                });
                break;
            case "throw":
                Arm(() => { throw new Exception("the handler broke"); });
                break;
            case "copy":
                var model = (MirrorMap)mirror.Model;
                await Tell(mirror.ProposeAsync(Operation.Set(Operation.Path(words[2]), model[words[1]])));
                break;
            case "set":
                await Tell(mirror.ProposeAsync(ulong.Parse(words[1]), Operation.Set(words[2], words[3])));
                break;
            case "everything":
                await Tell(mirror.ProposeAsync(
                    Operation.Claim("/note"),
                    Operation.Splice("/name", 1, 1, "<\n"),
                    Operation.Splice("/bytes", 0, 0, new byte[] { 1, 255 }),
                    Operation.Splice("/queue", 0, 0, new int?[] { 1, null, 3 }),
                    Operation.Move("/queue", 0, 2),
                    Operation.Insert(
                        Operation.Path("rooms", "a/~b"),
                        new Dictionary<string, object> { ["topic"] = "new", ["rows"] = new object[0] }),
                    Operation.Remove("/by_number/1"),
                    Operation.Include("/words", "in"),
                    Operation.Exclude("/words", "out")));
                break;
            default:
                throw new ArgumentException(words[0]);
        }
    }

    void Arm(Action action)
    {
        onNextCommit = action;
        Console.WriteLine("armed");
    }

    async Task Tell(Task<Verdict> proposal)
    {
        try
        {
            Verdict verdict = await proposal;
            string paths = string.Join(" ", verdict.Faults.Select(fault => fault.Path));
            Console.WriteLine($"{verdict.Outcome} at {verdict.At}, seen at {mirror.Seq} [{paths}]");
        }
        catch (System.IO.IOException error)
        {
            Console.WriteLine(error.Message);
        }
    }
}
