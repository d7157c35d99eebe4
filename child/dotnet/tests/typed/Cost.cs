using System;
using System.Diagnostics;
using System.Linq;
using Pipemirror;
using StudioApi;

/// <summary>What a commit costs in a list of 1,000 rows and in one of 100,000, without types and with every row bound.</summary>
static class Cost
{
    const int Commits = 2000, Rounds = 7;

    static void Main()
    {
        Console.WriteLine("us a commit, at 1,000 and 100,000 rows");
        foreach (bool isTyped in new[] { false, true })
            Console.WriteLine($"{(isTyped ? "every row bound" : "without types"),-20} {Measure(1000, isTyped),7:F1} {Measure(100000, isTyped),7:F1}");
    }

    /// <summary>The best round's microseconds to set a field of a random row, from the pipe to the ack.</summary>
    static double Measure(int rows, bool isTyped)
    {
        StudioMirror studio = null;
        Func<MirrorOptions, Mirror> typed = options => (studio = new StudioMirror(options)).Untyped;
        using (var parent = new ScriptedParent(isTyped ? typed : null))
        {
            string row = "<map><text key=\"name\">row</text><int key=\"gain\">0</int></map>";
            parent.Join($"<map><list key=\"channels\">{string.Concat(Enumerable.Repeat(row, rows))}</list></map>");
            int shown = 0, seq = 0;
            if (isTyped)
                foreach (Channel channel in studio.Model.Channels) channel.PropertyChanged += (sender, change) => shown = channel.Gain;
            var random = new Random(1);
            double best = double.PositiveInfinity;
            for (int round = 0; round < Rounds; round++)
            {
                string batch = string.Join("\n", Enumerable.Range(0, Commits).Select(at =>
                    $"<commit seq=\"{++seq}\"><set path=\"/channels/{random.Next(rows)}/gain\"><int>{seq}</int></set></commit>"));
                var clock = Stopwatch.StartNew();
                parent.Send(batch);
                for (string line; (line = parent.Line()) != $"<ack seq=\"{seq}\"/>";) Expect.Equal(true, line.StartsWith("<ack"));
                best = Math.Min(best, clock.Elapsed.TotalMilliseconds * 1000 / Commits);
            }
            Expect.Equal(isTyped ? seq : 0, shown);
            return best;
        }
    }
}
