using System;
using System.Diagnostics;
using System.Linq;
using Pipemirror;

/// <summary>What a commit costs in a map of 1,000 keys and in one of 100,000, from the pipe to the ack.</summary>
static class Benchmark
{
    const int Commits = 2000, Rounds = 7;

    static void Main()
    {
        Console.WriteLine("us a commit, at 1,000 and 100,000 keys, and their ratio");
        Compare("set, watcher on one leaf", false, Set);
        Compare("set, collection listener too", true, Set);
        Compare("remove and insert, both", true, (key, seq) =>
            $"<remove path=\"/k{key}\"/><insert path=\"/k{key}\" at=\"{key}\"><int>{seq}</int></insert>");
        Console.WriteLine("ms of processor time for one commit of 10,000 and of 100,000 keys, and their ratio");
        foreach (string at in new[] { "sorted", "0" })
        {
            double[] few = MeasureMany(10000, at), many = MeasureMany(100000, at);
            Print($"add, at {at}", few[0], many[0]);
            Print("remove them", few[1], many[1]);
        }
    }

    /// <summary>
    /// The mean processor time to fill an empty map, each key going first, and to empty it. Each size handles the
    /// same number of keys in all, so that each pays its share of garbage collection.
    /// </summary>
    static double[] MeasureMany(int keys, string at)
    {
        string[] paths = Enumerable.Range(0, keys).Reverse().Select(key => $"/k{key:D7}").ToArray();
        string[] commits =
        {
            string.Concat(paths.Select(path => $"<insert path=\"{path}\" at=\"{at}\"><null/></insert>")),
            string.Concat(paths.Select(path => $"<remove path=\"{path}\"/>")),
        };
        int repeats = 400000 / keys;
        var means = new double[2];
        using (var parent = new ScriptedParent())
        {
            parent.Join("<map/>");
            for (int round = 0; round < 2 * repeats; round++)
            {
                TimeSpan before = Process.GetCurrentProcess().TotalProcessorTime;
                parent.Commit(commits[round % 2]);
                TimeSpan spent = Process.GetCurrentProcess().TotalProcessorTime - before;
                means[round % 2] += spent.TotalMilliseconds / repeats;
            }
        }
        return means;
    }

    static void Print(string name, double small, double large) =>
        Console.WriteLine($"{name,-30} {small,7:F1} {large,7:F1} {large / small,6:F2}");

    static string Set(int key, int seq) => $"<set path=\"/k{key}\"><int>{seq}</int></set>";

    static void Compare(string name, bool listens, Func<int, int, string> edit)
    {
        Print(name, Measure(1000, listens, edit), Measure(100000, listens, edit));
    }

    /// <summary>The best round's microseconds for a commit. Every other commit is to the watched key.</summary>
    static double Measure(int keys, bool listens, Func<int, int, string> edit)
    {
        using (var parent = new ScriptedParent())
        {
            parent.Join("<map>" + string.Concat(Enumerable.Range(0, keys).Select(key => $"<int key=\"k{key}\">0</int>")) + "</map>");
            int watched = 0, heard = 0, seq = 0;
            parent.Mirror.Watch($"/k{keys - 1}", now => watched++);
            if (listens) ((MirrorMap)parent.Mirror.Model).CollectionChanged += (sender, change) => heard++;
            var random = new Random(1);
            double best = double.PositiveInfinity;
            for (int round = 0; round < Rounds; round++)
            {
                var commits = new string[Commits];
                for (int at = 0; at < Commits; at++)
                {
                    seq++;
                    commits[at] = $"<commit seq=\"{seq}\">{edit(at % 2 == 0 ? keys - 1 : random.Next(keys - 1), seq)}</commit>";
                }
                string batch = string.Join("\n", commits), lastAck = $"<ack seq=\"{seq}\"/>";
                var clock = Stopwatch.StartNew();
                parent.Send(batch);
                for (string line; (line = parent.Line()) != lastAck;)
                    if (line == null || !line.StartsWith("<ack")) throw new Exception($"the mirror said {line}");
                best = Math.Min(best, clock.Elapsed.TotalMilliseconds * 1000 / Commits);
            }
            if (watched != seq / 2 || heard != (listens ? seq : 0)) throw new Exception("a handler was not called");
            return best;
        }
    }
}
