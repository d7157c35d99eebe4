using System;
using System.Collections;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.Linq;
using System.Reflection;
using Pipemirror;

/// <summary>
/// Stands for a window that shows all of a typed value. It reads everything once, and from then on only what an
/// event names. So it goes stale if an event is missing or wrong.
/// </summary>
sealed class Bound
{
    readonly object value;
    readonly Dictionary<string, Bound> properties = new Dictionary<string, Bound>();
    Dictionary<string, Bound> others = new Dictionary<string, Bound>();
    List<Bound> items;

    public Bound(object value)
    {
        this.value = value;
        if (!(value is Bindable)) return;
        if (value is IList)
        {
            items = Bind((IList)value);
            ((INotifyCollectionChanged)value).CollectionChanged += (sender, change) => Apply(change);
            return;
        }
        foreach (PropertyInfo property in value.GetType().GetProperties()) Read(property.Name);
        ((INotifyPropertyChanged)value).PropertyChanged += (sender, change) => Read(change.PropertyName);
    }

    /// <summary>What is shown, as a new value that is made with the public constructors and setters of a type.</summary>
    public object Make(Type type)
    {
        if (!(value is Bindable)) return value;
        if (items != null) return MakeCollection(type);
        if (type.IsAbstract) type = type.GetNestedType(value.GetType().Name);
        ConstructorInfo constructor = type.GetConstructors().Single();
        List<string> required = constructor.GetParameters().Select(p => char.ToUpperInvariant(p.Name[0]) + p.Name.Substring(1)).ToList();
        Func<string, object> part = name => properties[name].Make(type.GetProperty(name).PropertyType);
        object made = constructor.Invoke(required.Select(part).ToArray());
        foreach (string name in properties.Keys.Except(required)) type.GetProperty(name).SetValue(made, part(name));
        foreach (var other in others)
            IndexerOf(type).SetValue(made, other.Value.Make(IndexerOf(type).PropertyType), new object[] { other.Key });
        return made;
    }

    static List<Bound> Bind(IList list) => list.Cast<object>().Select(item => new Bound(item)).ToList();

    static PropertyInfo IndexerOf(Type type) => type.GetProperties().Single(property => property.GetIndexParameters().Length > 0);

    object MakeCollection(Type type)
    {
        Type[] parts = type.GetGenericArguments();
        if (parts.Length == 1)
        {
            Array array = Array.CreateInstance(parts[0], items.Count);
            for (int at = 0; at < items.Count; at++) array.SetValue(items[at].Make(parts[0]), at);
            return Activator.CreateInstance(type, new object[] { array });
        }
        object map = Activator.CreateInstance(type);
        foreach (Bound entry in items)
            IndexerOf(type).SetValue(map, entry.properties["Value"].Make(parts[1]), new[] { entry.properties["Key"].value });
        return map;
    }

    void Read(string name)
    {
        PropertyInfo property = value.GetType().GetProperty(name);
        if (name == "OtherKeys")
            others = ((IEnumerable<string>)property.GetValue(value))
                .ToDictionary(key => key, key => new Bound(IndexerOf(value.GetType()).GetValue(value, new object[] { key })));
        else if (property != null && name != "HasErrors" && property.GetIndexParameters().Length == 0)
            properties[name] = new Bound(property.GetValue(value));
    }

    void Apply(NotifyCollectionChangedEventArgs change)
    {
        if (change.Action == NotifyCollectionChangedAction.Reset)
        {
            items = Bind((IList)value);
            return;
        }
        if (change.OldItems != null)
        {
            // WPF checks this too.
            if (!(change.OldItems[0] is byte[])) Expect.Equal(items[change.OldStartingIndex].value, change.OldItems[0]);
            items.RemoveAt(change.OldStartingIndex);
        }
        if (change.NewItems != null) items.Insert(change.NewStartingIndex, new Bound(change.NewItems[0]));
        Expect.Equal(((IList)value).Count, items.Count);
    }
}
