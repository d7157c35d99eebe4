using System;
using System.Collections.Generic;
using System.IO;
using System.Text;
using System.Xml;
using System.Xml.Serialization;

public enum Color { Red, Green }

public class Item
{
    public string Name;
    public double Price;
}

/// <summary>A class with every kind of member that the mapping covers.</summary>
public class Catalog
{
    public string Title;
    public string Note;
    public int? Limit;
    public bool Open;
    public char Grade;
    public float Ratio;
    public Color Color;
    public byte[] Logo;
    public Item Best;
    public List<Item> Items;
    public List<long> Ids;
    public List<double> Weights;
    public List<string> Words;
    public List<Color> Colors;
    public List<List<int>> Grid;
    public List<List<short?>> Gaps;
}

/// <summary>
/// For each line of input, prints what XmlSerializer writes for the catalog that it reads there. Two
/// lines hold the same object if they get the same answer. An empty line stands for a sample.
/// </summary>
static class Program
{
    static void Main()
    {
        var serializer = new XmlSerializer(typeof(Catalog));
        serializer.UnknownElement += (sender, unknown) => { throw new InvalidDataException(unknown.Element.Name); };
        var input = new StreamReader(Console.OpenStandardInput());
        var output = new StreamWriter(Console.OpenStandardOutput(), new UTF8Encoding(false)) { AutoFlush = true };
        var settings = new XmlWriterSettings { NewLineHandling = NewLineHandling.Entitize };
        for (string line; (line = input.ReadLine()) != null;)
        {
            var text = new StringWriter();
            using (var xml = XmlWriter.Create(text, settings))
                serializer.Serialize(xml, line == "" ? Sample() : serializer.Deserialize(new StringReader(line)));
            output.WriteLine(text.ToString().Replace("\n", "&#xA;"));
        }
    }

    static Catalog Sample() => new Catalog
    {
        Title = " a\r\n<b> & \u00e9\U0001F600 _x0041_",
        Open = true,
        Grade = 'A',
        Ratio = 0.1f,
        Color = Color.Green,
        Logo = new byte[] { 0, 255 },
        Items = new List<Item> { new Item { Name = "tea", Price = 2.5 }, null, new Item { Name = "" } },
        Ids = new List<long> { 1 },
        Weights = new List<double> { 1, 0.1 + 0.2, 1e300, double.NegativeInfinity },
        Words = new List<string> { "1", null, "", " \t" },
        Colors = new List<Color> { Color.Green, Color.Red },
        Grid = new List<List<int>> { new List<int> { 1, 2 }, new List<int>() },
        Gaps = new List<List<short?>> { new List<short?> { null, 3 } },
    };
}
