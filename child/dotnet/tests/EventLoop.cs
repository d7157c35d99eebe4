using System;
using System.Collections.Concurrent;
using System.Threading;

/// <summary>One thread that runs what is posted to it, in order, as a window's does.</summary>
sealed class EventLoop : SynchronizationContext
{
    readonly BlockingCollection<Action> posted = new BlockingCollection<Action>();

    public EventLoop()
    {
        new Thread(() =>
        {
            SetSynchronizationContext(this);
            foreach (Action action in posted.GetConsumingEnumerable()) action();
        }) { IsBackground = true }.Start();
    }

    public override void Post(SendOrPostCallback callback, object state) => posted.Add(() => callback(state));
}
