using System;
using System.Threading;
using System.Threading.Tasks;

/// <summary>The assertions of the programs here.</summary>
static class Expect
{
    public static void Await(Task task)
    {
        if (Task.WaitAny(new[] { task }, ScriptedParent.Patience) < 0) throw new Exception("a task did not end");
        task.GetAwaiter().GetResult();
    }

    public static T Fails<T>(Task task) where T : Exception => Throws<T>(() => Await(task));

    public static T Throws<T>(Action action) where T : Exception
    {
        try
        {
            action();
        }
        catch (T error)
        {
            return error;
        }
        throw new Exception($"expected a {typeof(T).Name}");
    }

    public static void Equal<T>(T expected, T found)
    {
        if (!Equals(expected, found)) throw new Exception($"expected {expected}, found {found}");
    }

    public static T Await<T>(Task<T> task)
    {
        Await((Task)task);
        return task.Result;
    }

    public static void Until(Func<bool> condition)
    {
        if (!SpinWait.SpinUntil(condition, ScriptedParent.Patience)) throw new Exception("a condition did not come true");
    }
}
