using System;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.IO;
using System.Linq;
using System.Reflection;
using System.Threading.Tasks;
using Pipemirror;
using StudioApi;
using static Expect;

/// <summary>The classes of studio.json against a scripted parent: what each change raises, and what each setter sends.</summary>
static class Views
{
    static readonly List<string> heard = new List<string>();
    static ScriptedParent parent;
    static StudioMirror studio;

    static Studio Model => studio.Model;

    static void Main()
    {
        var checks = new Action[]
        {
            ACommitTellsOnlyWhatItChanged, AnItemsViewMovesWithIt, AHandlerSeesTheWholeCommit, ASnapshotKeepsTheViews,
            AVariantChangesItsClass, AUnionIsToldApartByItsContent, RandomEditsReachAWindow, ACommitThatFailsChangesNoView,
            ASetterShowsItsValueUntilTheAnswer, ARefusalShowsTheParentsValueAndTheReason, ASetterAimsAtItsOwnItem,
            SettersAddAndRemoveKeys, AChangeToAnAssignedObjectIsSentToo, SettersCanCallMethods, AMisfitNamesItsPlace,
            PlainValuesSendNothing, HostileNamesStayText, AHandlerThatThrowsAtAnAnswerEndsTheMirror,
        };
        foreach (Action check in checks) Run(check, null, Snapshot(0, "a", "b"));
        Run(AViewOfASubtreeHasTheWholeModelsTypes, "/volumes", Xml("<map><int key='music'>5</int></map>"));
        Console.WriteLine($"{checks.Length + 1} checks of typed views passed");
    }

    static void ACommitTellsOnlyWhatItChanged()
    {
        Listen("model", Model);
        Listen("channels", Model.Channels);
        Listen("b", Model.Channels[1]);
        Listen("volumes", Model.Volumes);
        Listen("music", Model.Volumes.First());
        Tells("<set path='/channels/1/gain'><int>5</int></set>", "b.Gain");
        Tells("<set path='/channels/0/gain'><int>5</int></set>", "");
        Tells("<set path='/volumes/music'><int>6</int></set>", "music.Value volumes.Item[]");
        Tells("<insert path='/volumes/bass' at='0'><int>1</int></insert>", "volumes.Count volumes.Item[] volumes:Add");
        Tells("<insert path='/note'><text>hi</text></insert>", "model.Note");
        Tells($"<set path='/channels/1'>{Channel("c", 5)}</set>", "b.Name");
        Equal("bass=1 music=6", string.Join(" ", Model.Volumes.Select(entry => $"{entry.Key}={entry.Value}")));
    }

    static void AnItemsViewMovesWithIt()
    {
        Channel b = Model.Channels[1];
        Listen("channels", Model.Channels);
        Tells($"<splice path='/channels' at='0' delete='0'><list>{Channel("c", 0)}</list></splice>", "channels.Count channels.Item[] channels:Add");
        Equal("/channels/2", studio.PathOf(b));
        Tells("<move path='/channels' from='2' to='0'/>", "channels.Item[] channels:Move");
        Equal(b, Model.Channels[0]);
        Tells("<splice path='/channels' at='0' delete='2'><list/></splice>", "channels.Count channels.Item[] channels:Reset");
        Equal("b", b.Name);
        Throws<InvalidOperationException>(() => studio.PathOf(b));
    }

    static void AHandlerSeesTheWholeCommit()
    {
        Channel a = Model.Channels[0];
        Model.PropertyChanged += (sender, change) => heard.Add($"{Model.N} {a.Gain} {Model.Channels.Count}");
        Tells("<set path='/n'><int>1</int></set><set path='/channels/0/gain'><int>2</int></set>" +
            "<splice path='/channels' at='1' delete='1'><list/></splice>", "1 2 1");
    }

    static void ASnapshotKeepsTheViews()
    {
        Studio model = Model;
        Channel b = Model.Channels[1];
        var window = new Bound(Model);
        Listen("model", Model);
        Listen("channels", Model.Channels);
        Listen("b", b);
        parent.Snapshot(Snapshot(1, "a", "b"));
        Equal("model.N", Heard());

        parent.Cut();
        parent.Accept();
        parent.Welcome(2);
        parent.Snapshot(Snapshot(1, "new", "a", "b"));
        Equal("channels.Count channels.Item[] channels:Add", Heard());
        Equal(model, Model);
        Equal(b, Model.Channels[2]);
        Tells("<set path='/channels/2/gain'><int>5</int></set>", "b.Gain");
        IsCurrent(window);
    }

    static void AVariantChangesItsClass()
    {
        Equal(true, Model.Source is Source.Off);
        Listen("model", Model);
        Tells("<set path='/source'><map><map key='Set'><int key='off'>1</int></map></map></set>", "model.Source");
        var set = (Source.Set)Model.Source;
        Listen("set", set);
        Tells("<set path='/source/Set/off'><int>2</int></set>", "set.Off");
        Tells("<set path='/source/Set'><map><int key='off'>3</int></map></set>", "set.Off");
        Tells($"<remove path='/source/Set'/><insert path='/source/Channel'>{Channel("c", 0)}</insert>", "model.Source");
        Equal("c", ((Source.Channel)Model.Source).Value.Name);
        Equal(3, set.Off);
    }

    static void AUnionIsToldApartByItsContent()
    {
        Equal(1, ((Either.WithOf)Model.Either).Of[0]);
        Listen("model", Model);
        Tells("<set path='/either/of/0'><text>x</text></set>", "model.Either");
        Equal("x", ((Either.WithOf2)Model.Either).Of[0]);
        Tells("<insert path='/either/more'><int>2</int></insert>", "model.Either");
        Equal(2, ((Either.WithMore)Model.Either).More);
    }

    static void RandomEditsReachAWindow()
    {
        var window = new Bound(Model);
        var random = new Random(1);
        for (int round = 0; round < 300; round++)
        {
            var raw = (MirrorMap)studio.Untyped.Model;
            int count = ((MirrorList)raw["channels"]).Count;
            var keys = new HashSet<string>(((MirrorMap)raw["volumes"]).Keys);
            string operations = "";
            for (int left = 1 + random.Next(3); left > 0; left--) operations += RandomEdit(random, ref count, keys);
            if (round % 20 == 19) parent.Snapshot(Snapshot(round, "a b c d".Split().Where(name => random.Next(3) > 0).ToArray()));
            else parent.Commit(Xml(operations));
            IsCurrent(window);
        }
    }

    static string RandomEdit(Random random, ref int count, HashSet<string> keys)
    {
        int at = random.Next(count), number = random.Next(100);
        string key = "k" + random.Next(3), channel = Channel("r", number);
        switch (count == 0 ? 0 : random.Next(9))
        {
            case 0:
            case 1:
                return $"<splice path='/channels' at='{random.Next(++count)}' delete='0'><list>{channel}</list></splice>";
            case 2:
                count--;
                return $"<splice path='/channels' at='{at}' delete='1'><list/></splice>";
            case 3: return $"<move path='/channels' from='{at}' to='{random.Next(count)}'/>";
            case 4: return $"<set path='/channels/{at}'>{channel}</set>";
            case 5: return $"<set path='/channels/{at}/gain'><int>{number}</int></set>";
            case 6: return $"<set path='/levels/{number % 2}'><int>{number}</int></set>";
            case 7: return $"<splice path='/nest/0' at='0' delete='0'><list><list/></list></splice><set path='/item/x'><int>{number}</int></set>";
            default:
                if (keys.Add(key)) return $"<insert path='/volumes/{key}' at='sorted'><int>{number}</int></insert>";
                keys.Remove(key);
                return $"<set path='/volumes/{key}'><int>-1</int></set><remove path='/volumes/{key}'/>";
        }
    }

    static void ACommitThatFailsChangesNoView()
    {
        Listen("channels", Model.Channels);
        parent.Send(Xml("<commit seq='1'><splice path='/channels' at='0' delete='1'><list/></splice><remove path='/no'/></commit>"));
        parent.Hear("<resync");
        Equal(2, Model.Channels.Count);
        Equal("", Heard());
    }

    static void ASetterShowsItsValueUntilTheAnswer()
    {
        Listen("model", Model);
        Model.N = 1;
        string first = parent.Line();
        Model.N = 2;
        Model.N = 3;
        Equal("model.N model.N model.N", Heard());
        Tells("<set path='/n'><int>1</int></set>", "");
        parent.Decide(first, "committed");
        string last = Proposed("<set path='/n'><int>3</int></set>");
        Equal(3, Model.N);
        // The parent rounds it.
        Tells("<set path='/n'><int>4</int></set>", "");
        parent.Decide(last, "committed");
        Until(() => Model.N == 4);
        Equal("model.N", Heard());
        // What a control writes back is not sent.
        Model.N = 4;
        Tells("", "");
    }

    static void ARefusalShowsTheParentsValueAndTheReason()
    {
        MirrorEntry<string, int> music = Model.Volumes.First();
        Task<SetFailedEventArgs> failure = NextFailure();
        Listen("music", music);
        music.ErrorsChanged += (sender, change) => heard.Add("errors of " + change.PropertyName);
        music.Value = 200;
        Equal(200, Model.Volumes["music"]);
        parent.Decide(parent.Line(), "invalid", Xml("<fault path='/volumes/music'>too loud</fault>"));
        Equal("/volumes/music", Await(failure).Path);
        Equal("music.Value music.Value music.HasErrors errors of Value", Heard());
        Equal(5, music.Value);
        Equal("too loud", music.GetErrors("Value").Single());
        music.Value = 6;
        Equal(false, music.HasErrors);
    }

    static void ASetterAimsAtItsOwnItem()
    {
        Channel b = Model.Channels[1];
        Task<SetFailedEventArgs> failure = NextFailure();
        b.Gain = 1;
        string first = Proposed("<set path='/channels/1/gain'><int>1</int></set>");
        b.Gain = 2;
        Tells("<move path='/channels' from='1' to='0'/>", "");
        parent.Decide(first, "unchanged");
        Equal(Outcome.Conflict, ((RefusedException)Await(failure).Error).Verdict.Outcome);
        b.Gain = 3;
        parent.Decide(Proposed("<set path='/channels/0/gain'><int>3</int></set>"), "unchanged");
        Until(() => b.Gain == 0);

        Tells("<splice path='/channels' at='0' delete='1'><list/></splice>", "");
        failure = NextFailure();
        b.Gain = 4;
        Equal("this value is no longer in the model", Await(failure).Error.Message);
        Tells("", "");
    }

    static void SettersAddAndRemoveKeys()
    {
        Model.Note = "hi";
        string added = Proposed("<insert path='/note'><text>hi</text></insert>");
        Model.Note = null;
        Tells("<insert path='/note'><text>hi</text></insert>", "");
        parent.Decide(added, "committed");
        Proposed("<remove path='/note'/>");
        Model.Volumes["a/b"] = 1;
        Proposed("<insert path='/volumes/a~1b'><int>1</int></insert>");
        Model.Source = new Source.Set(off: 2);
        Proposed("<set path='/source'><map><map key='Set'><int key='off'>2</int></map></map></set>");
    }

    static void AChangeToAnAssignedObjectIsSentToo()
    {
        Model.Channels[0] = Model.Channels[1];
        string first = Proposed($"<set path='/channels/0'>{Channel("b", 0)}</set>");
        Model.Channels[0].Gain = 3;
        Equal("3 0", $"{Model.Channels[0].Gain} {Model.Channels[1].Gain}");
        Tells($"<set path='/channels/0'>{Channel("b", 0)}</set>", "");
        parent.Decide(first, "committed");
        Proposed($"<set path='/channels/0'>{Channel("b", 3)}</set>");
    }

    static void AHandlerThatThrowsAtAnAnswerEndsTheMirror()
    {
        studio.SetFailed += (sender, failure) => { throw new IOException("the handler broke"); };
        Model.N = 1;
        parent.Decide(parent.Line(), "vetoed");
        Equal("the handler broke", Fails<IOException>(studio.Completion).Message);
    }

    static void SettersCanCallMethods()
    {
        var never = new TaskCompletionSource<bool>();
        Func<string, Task> call = what =>
        {
            heard.Add(what);
            return never.Task;
        };
        studio.SetThrough((Channel channel) => channel.Gain, (channel, gain) => call($"{channel.Name}={gain}"));
        studio.SetThrough((Studio all) => all.Volumes, (all, key, volume) => call($"{key}={volume}"));
        studio.SetThrough((Studio all) => all.Levels, (all, index, level) => call($"{index}={level}"));
        Throws<ArgumentException>(() => studio.SetThrough((Studio all) => all.Task.Task, (all, text) => call(text)));
        Model.Channels[1].Gain = 1;
        Model.Volumes["music"] = 2;
        Model.Levels[1] = 3;
        Equal("b=1 music=2 1=3", Heard());
        Tells("", "");
    }

    static void AMisfitNamesItsPlace()
    {
        Tells("<set path='/channels/1/gain'><text>loud</text></set><set path='/source'><text>New</text></set>", "");
        Equal(true, Throws<InvalidDataException>(() => Model.Channels[1].Gain.ToString()).Message.Contains("\"/channels/1/gain\""));
        Throws<InvalidDataException>(() => Model.Source.ToString());
        Equal("b", Model.Channels[1].Name);
    }

    static void PlainValuesSendNothing()
    {
        Studio copy = Model.CopyAs<Studio>();
        var window = new Bound(copy);
        copy.Channels[0].Gain = 9;
        copy.Source = new Source.Channel(Model.Channels[1]);
        ((Source.Channel)copy.Source).Value.Gain = 8;
        copy.Nest.Value[0].Value = new[] { new Nest(new Nest[0]) };
        Tells("", "");
        Equal(0, Model.Channels[0].Gain + Model.Channels[1].Gain);
        var shown = (Studio)window.Make(typeof(Studio));
        Equal("9 8 1", $"{shown.Channels[0].Gain} {((Source.Channel)shown.Source).Value.Gain} {shown.Nest.Value[0].Value.Count}");
        Equal(1, copy.CopyAs<Studio>().Nest.Value[0].Value.Count);
        Throws<InvalidCastException>(() => copy.CopyAs<Channel>());
    }

    static void AViewOfASubtreeHasTheWholeModelsTypes()
    {
        Listen("studio", studio);
        Model.Volumes["music"]++;
        Proposed("<set path='/music'><int>6</int></set>");
        Throws<InvalidDataException>(() => Model.N.ToString());
        Tells("<remove path=''/>", "studio.Model");
        Equal(null, Model);
    }

    /// <summary>Each name in hostile.json's `Fields` is the key of one property, exactly.</summary>
    static void HostileNamesStayText()
    {
        Type mirror = typeof(StudioMirror).Assembly.GetTypes().Single(type => type.Name.Contains("Hostile") && type.Name.EndsWith("Mirror"));
        Type carrier = mirror.Assembly.GetType(mirror.FullName.Substring(0, mirror.FullName.Length - "Mirror".Length) + "Interface");
        var document = (Dictionary<string, object>)Json.Read((string)carrier.GetField("Document").GetValue(null));
        var fields = (Dictionary<string, object>)((Dictionary<string, object>)document["$defs"])["Fields"];
        IEnumerable<string> keys = mirror.Assembly.GetType(mirror.Namespace + ".Fields").GetProperties()
            .Select(property => property.GetCustomAttribute<MirrorKeyAttribute>()?.Key).Where(key => key != null);
        Equal(true, keys.Contains("line\nbreak"));
        Equal(true, new HashSet<string>(keys).SetEquals(((Dictionary<string, object>)fields["properties"]).Keys));
        Equal(((Dictionary<string, object>)document["signals"]).Count, mirror.GetEvents().Count(each => each.DeclaringType == mirror));
    }

    static void Run(Action check, string only, string model)
    {
        Func<MirrorOptions, Mirror> make = options =>
        {
            options.Reconnect = true;
            options.Only = only;
            return (studio = new StudioMirror(options)).Untyped;
        };
        using (parent = new ScriptedParent(make))
        {
            parent.Join(model);
            heard.Clear();
            check();
        }
    }

    static string Xml(string text) => text.Replace('\'', '"');

    static string Channel(string name, int gain) => $"<map><text key='name'>{name}</text><int key='gain'>{gain}</int></map>";

    static string Snapshot(int n, params string[] channels) => Xml(
        $"<map><int key='n'>{n}</int><list key='channels'>{string.Concat(channels.Select(name => Channel(name, 0)))}</list>" +
        "<list key='levels'><int>0</int><int>0</int></list><map key='volumes'><int key='music'>5</int></map>" +
        "<text key='source'>Off</text><map key='either'><list key='of'><int>1</int></list></map><list key='nest'><list/></list>" +
        "<map key='item'><text key='name'/><int key='x'>0</int></map><map key='task'><text key='task'/></map></map>");

    static void Listen(string name, INotifyPropertyChanged view)
    {
        view.PropertyChanged += (sender, change) => heard.Add($"{name}.{change.PropertyName}");
        if (view is INotifyCollectionChanged)
            ((INotifyCollectionChanged)view).CollectionChanged += (sender, change) => heard.Add($"{name}:{change.Action}");
    }

    static string Heard()
    {
        lock (studio.Untyped.SyncRoot)
        {
            string all = string.Join(" ", heard);
            heard.Clear();
            return all;
        }
    }

    /// <summary>It also shows that nothing has been sent, since the next message must be the commit's ack.</summary>
    static void Tells(string operations, string expected)
    {
        parent.Commit(Xml(operations));
        Equal(expected, Heard());
    }

    static string Proposed(string operation)
    {
        string proposal = parent.Line();
        Equal(Xml(operation) + "</propose>", proposal.Substring(proposal.IndexOf('>') + 1));
        return proposal;
    }

    static Task<SetFailedEventArgs> NextFailure()
    {
        var failure = new TaskCompletionSource<SetFailedEventArgs>(TaskCreationOptions.RunContinuationsAsynchronously);
        studio.SetFailed += (sender, failed) => failure.TrySetResult(failed);
        return failure.Task;
    }

    /// <summary>The window, sent as a call's arguments, is the same XML as the model.</summary>
    static void IsCurrent(Bound window)
    {
        string[] sent = new[] { studio.Untyped.Model, window.Make(typeof(Studio)) }.Select(value =>
        {
            Task call = studio.Untyped.CallAsync("show", value);
            string line = parent.Line();
            parent.Send(Xml($"<reply id='{ScriptedParent.IdOf(line)}' at='0'/>"));
            Await(call);
            return line.Substring(line.IndexOf('>'));
        }).ToArray();
        Equal(sent[0], sent[1]);
    }
}
