// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.ComponentModel;
using System.Linq.Expressions;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>The base of a generated mirror, whose model is made of typed views.</summary>
    public abstract class TypedMirror<TModel> : TypedClient, INotifyPropertyChanged
    {
        readonly Controls controls;

        /// <summary>The model as the last listener could have read it.</summary>
        object announced;

        /// <summary>A mirror that is not connected yet, and that has the parent check this document.</summary>
        protected TypedMirror(string document, MirrorOptions options)
            : base(new Mirror((options ?? new MirrorOptions()).WithInterface(document)))
        {
            controls = new Controls(link, typeof(TModel), failure => SetFailed?.Invoke(this, failure));
            link.UpdateViewsWith(controls.Update);
            link.PropertyChanged += Forward;
        }

        /// <summary>Raised for <see cref="Model"/>, `State` and `InterfaceCheck`.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <summary>A value that was given to a setter has not reached the parent's model.</summary>
        public event EventHandler<SetFailedEventArgs> SetFailed;

        /// <summary>The model, which stays the same object through snapshots and reconnects. Null before the first snapshot.</summary>
        public TModel Model
        {
            get { lock (link.SyncRoot) return controls.Root.Exists ? (TModel)controls.Root.Value : default(TModel); }
        }

        /// <summary>The mirror beneath, for proposals, watchers and its other events.</summary>
        public Mirror Untyped => link;

        /// <summary>Where a part of the model is now, for an <see cref="Operation"/>.</summary>
        /// <exception cref="InvalidOperationException">It is no longer in the model.</exception>
        public string PathOf(MirrorView part)
        {
            if (part?.node.Slot.Controls != controls) throw new ArgumentException("it is not a part of this mirror's model", nameof(part));
            lock (link.SyncRoot) return controls.PathOf(part.node.Slot);
        }

        /// <summary>Makes a property's setter call a method, and not propose, in every object of its class.</summary>
        /// <param name="property">As in `(Channel channel) => channel.Volume`.</param>
        /// <param name="through">Makes the call, given the object and the value. It runs on any thread.</param>
        public void SetThrough<TObject, TValue>(Expression<Func<TObject, TValue>> property, Func<TObject, TValue, Task> through)
            where TObject : MirrorObject
        {
            Field field = FieldOf(property, through);
            lock (link.SyncRoot) controls.Through[field] = (slot, value) => through((TObject)slot.Owner.View, (TValue)value);
        }

        /// <summary>Makes the setters of a map's values call a method, given the map's object, the key and the value.</summary>
        public void SetThrough<TObject, TKey, TValue>(
            Expression<Func<TObject, MirrorMap<TKey, TValue>>> map, Func<TObject, TKey, TValue, Task> through)
            where TObject : MirrorObject
        {
            Field field = FieldOf(map, through);
            lock (link.SyncRoot)
                controls.PartsThrough[field] = (slot, value) =>
                    through(HolderOf<TObject>(slot), ((MirrorEntry<TKey, TValue>)slot.Entry).Key, (TValue)value);
        }

        /// <summary>Makes the setter of a list's items call a method, given the list's object, the index and the value.</summary>
        public void SetThrough<TObject, TValue>(
            Expression<Func<TObject, MirrorList<TValue>>> list, Func<TObject, int, TValue, Task> through)
            where TObject : MirrorObject
        {
            Field field = FieldOf(list, through);
            lock (link.SyncRoot)
                controls.PartsThrough[field] = (slot, value) =>
                    through(HolderOf<TObject>(slot), ((ListNode)slot.Owner).IndexOf(slot), (TValue)value);
        }

        /// <summary>Runs <paramref name="raise"/> for each signal of this name.</summary>
        protected void Hear<T>(string signal, Action<SignalEventArgs<T>> raise)
        {
            link.SignalReceived += (sender, received) =>
            {
                if (received.Name == signal) raise(new SignalEventArgs<T>(received.Value));
            };
        }

        static T HolderOf<T>(Slot part) where T : MirrorObject
        {
            if (!part.IsCurrent) throw new InvalidOperationException("this value is no longer in the model");
            return (T)part.Owner.Slot.Owner.View;
        }

        static Field FieldOf(LambdaExpression property, Delegate through)
        {
            if (through == null) throw new ArgumentNullException(nameof(through));
            var member = property?.Body as MemberExpression;
            Field field;
            if (member?.Expression is ParameterExpression && Form.Of(member.Expression.Type).Fields.TryGetValue(member.Member.Name, out field))
                return field;
            throw new ArgumentException("give one generated property, as in `(Channel channel) => channel.Volume`", nameof(property));
        }

        void Forward(object sender, PropertyChangedEventArgs change)
        {
            if (change.PropertyName == nameof(State) || change.PropertyName == nameof(InterfaceCheck))
                PropertyChanged?.Invoke(this, change);
            // Any commit can make the root another variant, and each ends with this event.
            if (change.PropertyName != nameof(Mirror.Seq) || Equals(announced, controls.Root.Peek())) return;
            announced = controls.Root.Peek();
            PropertyChanged?.Invoke(this, new PropertyChangedEventArgs(nameof(Model)));
        }
    }
}
