using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Numerics;
using System.Threading;
using System.Threading.Tasks;
using Pipemirror;
using ShapesApi;
using StudioApi;
using static Expect;

/// <summary>Generated classes against the real parents `shapes` and `stage`, whose directory is the argument.</summary>
static class Served
{
    const ulong Seeds = 100;

    static string binaries, directory;

    static string Pipe => Path.Combine(directory, "pipe");

    static void Main(string[] args)
    {
        binaries = args[0];
        var checks = new Action[]
        {
            RandomValuesAreReadAndSentBack, ABindingOutlivesItsParent, ACallerSendsWhatItMakes, AChangedInterfaceIsRefused,
            ADragNeverJumpsBack,
        };
        foreach (Action check in checks)
        {
            directory = Directory.CreateDirectory(Path.Combine(Path.GetTempPath(), Path.GetRandomFileName())).FullName;
            try
            {
                check();
            }
            finally
            {
                Directory.Delete(directory, true);
            }
        }
        Console.WriteLine($"{checks.Length} checks with real parents passed");
    }

    static void RandomValuesAreReadAndSentBack()
    {
        using (new Parent("shapes", "0"))
        using (var shapes = new ShapesMirror(Options()))
        {
            Shapes signalled = null;
            shapes.Shuffled += (sender, signal) => signalled = signal.Value;
            Await(shapes.ConnectAsync());
            Equal(0, shapes.InterfaceCheck.Breaks.Count);
            var window = new Bound(shapes.Model);
            using (Feed<Shapes> samples = shapes.OpenSamples(new Samples(seed: 1, count: (uint)Seeds)))
            {
                for (ulong seed = 1; seed <= Seeds; seed++)
                {
                    Await(shapes.ShuffleAsync(seed));
                    Equal(true, Await(samples.MoveNextAsync()));
                    Shows(shapes, seed, window);
                    Shows(shapes, seed, new Bound(seed % 3 == 0 ? signalled : seed % 3 == 1 ? samples.Current : Await(shapes.SampleAsync(seed))));
                }
                Equal(false, Await(samples.MoveNextAsync()));
            }
            Shows(shapes, Seeds, new Bound(Await(shapes.EchoAsync(shapes.Model.CopyAs<ShapesInput>()))));
        }
    }

    static void ABindingOutlivesItsParent()
    {
        MirrorOptions options = Options();
        options.Reconnect = true;
        using (var shapes = new ShapesMirror(options))
        {
            Bound window = null;
            for (ulong seed = 1; seed <= 4; seed++)
            {
                using (new Parent("shapes", seed.ToString()))
                {
                    if (window == null) Await(shapes.ConnectAsync());
                    window = window ?? new Bound(shapes.Model);
                    Until(() => shapes.State == MirrorState.Live);
                    Shows(shapes, seed, window);
                }
                Until(() => shapes.State == MirrorState.Reconnecting);
            }
        }
    }

    static void ACallerSendsWhatItMakes()
    {
        using (new Parent("shapes", "0"))
        using (var shapes = new ShapesCaller(Options()))
        {
            Await(shapes.ConnectAsync());
            PickResult picked = Await(shapes.PickAsync(new PickArgs(
                new ExternalInput.Struct(new Point(1, 2)) { Color = Color.DarkBlue }, new ShapesApi.Internal.Struct(double.NaN, "ring"),
                new Adjacent.Tuple(-3, true), new Untagged.List(new[] { false, true }))));
            Equal(Color.DarkBlue, ((External.Struct)picked.Item1).Color);
            Equal(double.NaN, ((ShapesApi.Internal.Struct)picked.Item2).Radius);
            Equal(-3, ((Adjacent.Tuple)picked.Item3).Item1);
            Equal(true, ((Untagged.List)picked.Item4).Value[1]);
            Equal(3, ((ResultOfInt32OrString.Ok)Await(shapes.DivideAsync(new DivideArgs(7, 2)))).Value);
            Equal(true, Await(shapes.DivideAsync(new DivideArgs(7, 0))) is ResultOfInt32OrString.Err);
        }
    }

    static void AChangedInterfaceIsRefused()
    {
        using (new Parent("shapes", "0"))
        using (var studio = new StudioMirror(Options()))
        {
            InterfaceException error = Fails<InterfaceException>(studio.ConnectAsync());
            Equal(true, error.Breaks.Any(found => found.Path == "model/channels"));
            Equal(null, studio.Model);
        }
    }

    /// <summary>A slider on a window's thread takes 60 steps, 5 ms apart, and the parent's handler takes 40 ms.</summary>
    static void ADragNeverJumpsBack()
    {
        string model = Path.Combine(directory, "model.json");
        File.WriteAllText(model, "{\"n\":0}");
        MirrorOptions options = Options();
        options.Context = new EventLoop();
        using (new Parent("stage", model))
        using (var studio = new StudioMirror(options))
        {
            int sent = 0, inFlight = 0, mostInFlight = 0;
            studio.SetThrough((Studio all) => all.N, async (all, n) =>
            {
                sent++;
                mostInFlight = Math.Max(mostInFlight, Interlocked.Increment(ref inFlight));
                await studio.TurnAsync(n);
                Interlocked.Decrement(ref inFlight);
            });
            Await(studio.ConnectAsync());
            var shown = new List<int>();
            studio.Model.PropertyChanged += (sender, change) => shown.Add(studio.Model.N);
            // Each step is posted at its time, so a busy machine makes the drag no slower.
            var clock = Stopwatch.StartNew();
            for (int step = 1; step <= 60; step++)
            {
                Thread.Sleep((int)Math.Max(0, 5 * step - clock.ElapsedMilliseconds));
                options.Context.Post(n => studio.Model.N = (int)n, step);
            }
            Until(() => { lock (studio.Untyped.SyncRoot) return inFlight == 0 && ((MirrorMap)studio.Untyped.Model)["n"].Equals(60L); });
            Equal(string.Join(" ", Enumerable.Range(1, 60)), string.Join(" ", shown));
            Equal(1, mostInFlight);
            Equal(true, sent <= 2 + clock.ElapsedMilliseconds / 40);
            Console.WriteLine($"a drag of 60 steps sent {sent}");
        }
    }

    static MirrorOptions Options() => new MirrorOptions { Pipe = Pipe, Timeout = ScriptedParent.Patience };

    /// <summary>Rust is the judge: it reads what the window shows as arguments, and must find the seed's value.</summary>
    static void Shows(ShapesMirror shapes, ulong seed, Bound window)
    {
        object shown;
        lock (shapes.Untyped.SyncRoot) shown = window.Make(typeof(ShapesInput));
        Equal(Sorted(Await(shapes.Untyped.CallAsync("sample", seed))), Sorted(Await(shapes.Untyped.CallAsync("echo", shown))));
    }

    /// <summary>The order of a HashMap does not count.</summary>
    static string Sorted(object value) => string.Join("\n", ((MirrorMap)value).Select(field => field.Key + " " + Json.Write(
        field.Key == "by_offset" ? ((MirrorMap)field.Value).OrderBy(entry => BigInteger.Parse(entry.Key)) : field.Value)));

    /// <summary>It serves until its input ends.</summary>
    sealed class Parent : IDisposable
    {
        readonly Process process;

        public Parent(string binary, string argument)
        {
            process = Process.Start(new ProcessStartInfo(Path.Combine(binaries, binary), $"\"{Pipe}\" \"{argument}\"")
            {
                UseShellExecute = false,
                RedirectStandardInput = true,
                RedirectStandardOutput = true,
            });
        }

        public void Dispose()
        {
            process.StandardInput.Close();
            Equal(true, process.WaitForExit((int)ScriptedParent.Patience.TotalMilliseconds));
            process.Dispose();
        }
    }
}
