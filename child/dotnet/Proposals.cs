using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>The proposals that wait for a verdict, or for the commit that it names.</summary>
    sealed class Proposals
    {
        readonly Dictionary<ulong, TaskCompletionSource<Verdict>> waiting =
            new Dictionary<ulong, TaskCompletionSource<Verdict>>();
        readonly Dictionary<ulong, Verdict> held = new Dictionary<ulong, Verdict>();
        ulong lastId;

        public Task<Verdict> Add(ulong basis, Operation[] operations, Action<string> send)
        {
            string content = string.Concat(operations.Select(operation => operation.Xml));
            var verdict = Tasks.Source<Verdict>();
            waiting.Add(++lastId, verdict);
            send(Wire.Element("propose", content, "id", lastId, "base", basis));
            return verdict.Task;
        }

        public void Hold(ulong id, Verdict verdict)
        {
            if (waiting.ContainsKey(id)) held[id] = verdict;
        }

        public void Release(ulong seq)
        {
            foreach (var due in held.Where(entry => entry.Value.At <= seq).ToList())
            {
                waiting[due.Key].SetResult(due.Value);
                waiting.Remove(due.Key);
                held.Remove(due.Key);
            }
        }

        /// <summary>A verdict that is known is better told, although its commit will never come.</summary>
        public void End()
        {
            Release(ulong.MaxValue);
            foreach (var verdict in waiting.Values)
                verdict.SetException(new IOException("the link ended: the proposal's outcome is unknown"));
            waiting.Clear();
        }
    }
}
