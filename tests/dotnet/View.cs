using System;
using System.Collections;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.Linq;
using Pipemirror;

/// <summary>
/// A copy of a value that only events keep right. Like WPF, it takes one item for each event, and
/// checks the event against the collection as it is then.
/// </summary>
sealed class View
{
    readonly object source;
    readonly string key, path;
    readonly Action<string> report;
    List<View> items = new List<View>();
    bool dropped;

    /// <param name="item">A value, or a map's entry.</param>
    /// <param name="outer">The keys that lead to its container.</param>
    /// <param name="report">Is told of each event.</param>
    public View(object item, string outer, Action<string> report)
    {
        key = (item as KeyValuePair<string, object>?)?.Key;
        source = ValueOf(item);
        path = key == null ? outer : $"{outer}/{key}";
        this.report = report;
        if (!(source is INotifyCollectionChanged)) return;
        Load();
        ((INotifyCollectionChanged)source).CollectionChanged += (sender, change) => Follow(change);
        ((INotifyPropertyChanged)source).PropertyChanged += (sender, change) => report($"{path}.{change.PropertyName}");
    }

    IEnumerable<object> SourceItems => ((IEnumerable)source).Cast<object>();

    /// <summary>Throws unless this shows the very objects that are in the item.</summary>
    public void Check(object item)
    {
        CheckIs(item);
        if (!(source is INotifyCollectionChanged)) return;
        CheckCount();
        foreach (var pair in items.Zip(SourceItems, Tuple.Create)) pair.Item1.Check(pair.Item2);
    }

    static object ValueOf(object item) =>
        item is KeyValuePair<string, object> ? ((KeyValuePair<string, object>)item).Value : item;

    void Load()
    {
        items.ForEach(item => item.Drop());
        items = SourceItems.Select(item => new View(item, path, report)).ToList();
    }

    void Drop()
    {
        dropped = true;
        items.ForEach(item => item.Drop());
    }

    void Follow(NotifyCollectionChangedEventArgs change)
    {
        if (dropped) return;
        report($"{path}: {change.Action} {change.OldStartingIndex} {change.NewStartingIndex}");
        if (change.Action == NotifyCollectionChangedAction.Reset) Load();
        if (change.OldItems != null)
        {
            items[change.OldStartingIndex].CheckIs(change.OldItems.Cast<object>().Single());
            items[change.OldStartingIndex].Drop();
            items.RemoveAt(change.OldStartingIndex);
        }
        if (change.NewItems != null)
            items.Insert(change.NewStartingIndex, new View(change.NewItems.Cast<object>().Single(), path, report));
        CheckCount();
    }

    void CheckIs(object item)
    {
        if (!ReferenceEquals(source, ValueOf(item)) || key != (item as KeyValuePair<string, object>?)?.Key)
            throw new Exception($"the view of {path} is stale");
    }

    void CheckCount()
    {
        if (items.Count != SourceItems.Count()) throw new Exception($"the view of {path} has the wrong length");
    }
}
