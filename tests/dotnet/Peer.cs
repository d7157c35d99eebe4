using System;
using System.Collections.Generic;
using System.IO;
using System.IO.Pipes;
using System.Linq;
using System.Text;
using System.Xml;
using System.Xml.Serialization;

public class Order
{
    public string Name;
    public string Note;
    public List<int> Numbers;
    public List<string> Words;
}

/// <summary>
/// Either half of a .NET pair that knows nothing of pipemirror: one line of XmlSerializer's XML, and
/// one byte in answer. PIPE is a .NET pipe name, or an absolute path.
///
/// Peer server PIPE: prints "listening". Sends an order to the first client, and another for each line
/// of input, which is its name. Prints "answer BYTE" for each. Ends when its input does.
///
/// Peer client PIPE [COUNT]: prints each order as JSON and answers it, until the pipe closes or it has
/// had COUNT. Fails on an element that the class lacks.
/// </summary>
static class Peer
{
    const byte Answer = 24;
    static readonly XmlSerializer Serializer = new XmlSerializer(typeof(Order));

    static int Main(string[] args)
    {
        if (args.Length == 2 && args[0] == "server") Serve(args[1]);
        else if (args.Length >= 2 && args[0] == "client") Follow(args[1], args.Length > 2 ? int.Parse(args[2]) : -1);
        else
        {
            Console.Error.WriteLine("usage: Peer server PIPE | Peer client PIPE [COUNT]");
            return 2;
        }
        return 0;
    }

    static void Serve(string name)
    {
        var order = new Order
        {
            Name = "Caf\u00e9 <1>",
            Numbers = new List<int> { 1, -2, int.MaxValue },
            Words = new List<string> { "007" },
        };
        using (var pipe = new NamedPipeServerStream(name, PipeDirection.InOut))
        {
            Console.WriteLine("listening");
            pipe.WaitForConnection();
            // This encoding sends a byte-order mark, and a StringWriter declares UTF-16.
            var writer = new StreamWriter(pipe, Encoding.UTF8) { NewLine = "\r\n" };
            do
            {
                var line = new StringWriter();
                using (var xml = XmlWriter.Create(line)) Serializer.Serialize(xml, order);
                writer.WriteLine(line);
                writer.Flush();
                Console.WriteLine($"answer {pipe.ReadByte()}");
            } while ((order.Name = Console.ReadLine()) != null);
        }
    }

    static void Follow(string name, int count)
    {
        Serializer.UnknownElement += (sender, unknown) => { throw new InvalidDataException(unknown.Element.Name); };
        using (var pipe = new NamedPipeClientStream(".", name, PipeDirection.InOut))
        {
            pipe.Connect(60000);
            var reader = new StreamReader(pipe);
            for (string line; count != 0 && (line = reader.ReadLine()) != null; count--)
            {
                var order = (Order)Serializer.Deserialize(new StringReader(line));
                Console.WriteLine(
                    "{\"Name\":" + Json(order.Name) + ",\"Note\":" + Json(order.Note)
                    + ",\"Numbers\":[" + string.Join(",", order.Numbers)
                    + "],\"Words\":[" + string.Join(",", order.Words.Select(Json)) + "]}");
                pipe.WriteByte(Answer);
            }
        }
    }

    static string Json(string text)
    {
        Func<char, string> escape = c => c < ' ' || c > '~' || c == '"' || c == '\\' ? $"\\u{(int)c:x4}" : $"{c}";
        return text == null ? "null" : "\"" + string.Concat(text.Select(escape)) + "\"";
    }
}
