// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;
using System.Threading;
using System.Threading.Tasks;
using System.Xml;

namespace Pipemirror
{
    /// <summary>
    /// The start of a link, while the parent checks the child's interface. What the parent sends meanwhile is
    /// put aside, so that no value is handed out before the check has passed.
    /// </summary>
    sealed class Checking
    {
        public const ulong FirstVersion = 3;

        readonly Requests requests;
        readonly Action<string> send;
        readonly Task<InterfaceCheck> answer;

        public Checking(string document, Requests requests, Action<string> send)
        {
            this.requests = requests;
            this.send = send;
            answer = requests.CallAsync("pipemirror:check", document, InterfaceCheck.Read, Deadline.Never, CancellationToken.None);
            Tasks.Observe(answer);
        }

        /// <summary>The messages that were put aside. Those that need an ack have had it.</summary>
        public Queue<XmlElement> Aside { get; } = new Queue<XmlElement>();

        /// <summary>The last sequence number that was acknowledged, or null if none was.</summary>
        public ulong? Acked { get; private set; }

        /// <summary>Null until the parent has answered. Throws if the check could not be made.</summary>
        public InterfaceCheck Outcome()
        {
            if (!answer.IsCompleted) return null;
            try
            {
                return answer.GetAwaiter().GetResult();
            }
            catch (CallException error)
            {
                if (error.Reason == "no-such-method") return InterfaceCheck.NothingCompared;
                throw new IOException($"the parent did not check the interface: {error.Message}", error);
            }
        }

        public void Receive(XmlElement message)
        {
            switch (message.Name)
            {
                case "reply":
                    requests.Hold(message, 0);
                    requests.Release(ulong.MaxValue, 0);
                    break;
                case "ping":
                    send("<pong/>");
                    break;
                case "goodbye":
                    send("<goodbye/>");
                    throw new IOException("the parent said goodbye before it had checked the interface");
                case "snapshot":
                case "commit":
                case "skip":
                    // The parent holds its reply back until these are acknowledged.
                    Acked = Wire.Number(message, "seq");
                    send(Wire.Element("ack", "", "seq", Acked));
                    Aside.Enqueue(message);
                    break;
                default:
                    Aside.Enqueue(message);
                    break;
            }
        }
    }
}
