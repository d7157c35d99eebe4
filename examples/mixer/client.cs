// A typed client of the mixer, for .NET 8. Make it the Program.cs of a console project that has the package
// Pipemirror, as in docs/dotnet.md. Then, with the daemon running:
//
//     pipemirror-child --pipe mixer --generate csharp > Mixer.cs
//     dotnet run music 95

using MixerApi;
using Pipemirror;

if (args.Length != 2 || !byte.TryParse(args[1], out byte volume))
{
    Console.Error.WriteLine("usage: client CHANNEL VOLUME");
    return 2;
}
string channel = args[0];

using var mixer = new MixerMirror(new MirrorOptions { Pipe = Environment.GetEnvironmentVariable("MIXER_PIPE") ?? "mixer" });
mixer.TooLoud += (sender, signal) => Console.WriteLine($"{signal.Value} is too loud");
try
{
    await mixer.ConnectAsync();
    byte before = await mixer.SetVolumeAsync(new SetVolume(channel, volume));
    Console.WriteLine($"{channel}: {before} -> {mixer.Model.Volumes[channel]}");

    // The daemon measures only while this feed is open, and leaving the loop closes it.
    await foreach (var levels in mixer.OpenMeters())
    {
        foreach (var (name, level) in levels) Console.WriteLine($"{name} is at {level:F2}");
        break;
    }
    return 0;
}
catch (Exception error) when (error is CallException or IOException)
{
    Console.Error.WriteLine(error.Message);
    return 1;
}
