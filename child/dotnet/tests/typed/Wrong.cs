using System.Threading.Tasks;
using MixerApi;
using ShapesApi;

/// <summary>`check-wrong` expects an error on each line that is marked, and on no other.</summary>
static class Wrong
{
    static async Task Mistakes(MixerMirror mixer, MixerCaller caller, ShapesMirror shapes)
    {
        byte before = await mixer.SetVolumeAsync(new SetVolume("music", 95));
        await mixer.SetVolumAsync(new SetVolume("music", before)); // wrong: no such method
        await mixer.SetVolumeAsync("music"); // wrong: the arguments' type
        await mixer.SetVolumeAsync(new SetVolume("music")); // wrong: a missing argument
        await mixer.SetVolumeAsync(new SetVolume { Channel = "music" }); // wrong: the same, by an initializer
        await mixer.SetVolumeAsync(new SetVolume("music", 300)); // wrong: out of range
        Task<string> text = mixer.SetVolumeAsync(new SetVolume("music", 1)); // wrong: the result's type
        await text;
        mixer.Model.Levels.Clear(); // wrong: no such field
        mixer.Model.Volumes["music"] = "loud"; // wrong: the value's type
        mixer.Model.Volumes[1] = 1; // wrong: the key's type
        caller.Model.Volumes["music"] = 1; // wrong: a caller has no model
        mixer.TooQuiet += (sender, signal) => { }; // wrong: no such signal
        mixer.TooLoud += (sender, signal) => before = signal.Value; // wrong: the signal's type
        mixer.OpenMeters().Current["music"] = "loud"; // wrong: the item's type
        mixer.SetThrough((Mixer model) => model.Volumes, (model, channel, volume) => mixer.SetVolumeAsync(new SetVolume(channel, volume)));
        shapes.Model.Color = Color.Purple; // wrong: no such variant
        shapes.Model.External = new ShapesApi.Internal.Unit(); // wrong: another enum's variant
        shapes.Model.Numbers.Long = shapes.Model.Numbers.Big; // wrong: a u64 need not fit an i64
        before = shapes.Model.MaybeTwice; // wrong: it can be null
    }
}
