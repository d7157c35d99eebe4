// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.IO;

namespace Pipemirror
{
    /// <summary>
    /// One place in a typed value: the root, a property, a list's item or a map's value. A slot holds the model's
    /// value there, and makes the typed one when that is first read. If the typed value is a view, the slot keeps
    /// it for as long as the model's value is of that class, which is why bindings outlive snapshots.
    /// <para>
    /// Slots and <see cref="Node"/>s alternate down the tree: in `mixer.Volumes["music"]`, the root slot has the
    /// node of `mixer`, which has a slot for `Volumes`, whose node has a slot for "music". Only what has been read
    /// is in the tree. All of a tree is guarded by its <see cref="SyncRoot"/>.
    /// </para>
    /// </summary>
    sealed class Slot : IFollower
    {
        readonly Codec codec;

        /// <summary>The node of the view that is shown here, once it has been read.</summary>
        Node node;

        /// <summary>The user's value, which is shown while <see cref="Write"/> is not null.</summary>
        object own;
        bool hasError;

        /// <summary>For the root of an object that stands in for a view until a write is answered: the slot that was written.</summary>
        Slot standsInFor;

        /// <param name="codec">The type that is read here.</param>
        /// <param name="owner">Null for a root.</param>
        /// <param name="exists">False for a key that is missing.</param>
        /// <param name="raw">The model's value.</param>
        public Slot(Codec codec, Node owner, bool exists, object raw)
        {
            this.codec = codec;
            Owner = owner;
            Exists = exists;
            Raw = raw;
            Controls = owner?.Slot.Controls;
            SyncRoot = owner?.Slot.SyncRoot ?? new object();
        }

        /// <summary>The root of a value that the user has made.</summary>
        public Slot(Node made, object raw) : this(Codec.Of(made.View.GetType()), null, true, raw)
        {
            node = made;
        }

        public Node Owner { get; }
        public bool Exists { get; private set; }
        public object Raw { get; private set; }
        public object SyncRoot { get; set; }

        /// <summary>Where writes go. Null for a value that belongs to no mirror, which is changed in place.</summary>
        public Controls Controls { get; set; }

        /// <summary>Null for a root, a list's item, and a property that is its object's whole value.</summary>
        public string Key { get; set; }

        /// <summary>Null unless it is a property.</summary>
        public Field Field { get; set; }

        /// <summary>Null unless it is a map's value.</summary>
        public Bindable Entry { get; set; }

        /// <summary>It has left the model, and keeps its last value.</summary>
        public bool IsRemoved { get; set; }

        /// <summary>The user's latest write, until the parent has answered it.</summary>
        public object Write { get; private set; }

        Slot IFollower.Slot => this;

        Slot Root => Owner == null ? this : Owner.Slot.Root;

        /// <summary>Whether neither it nor anything that holds it has left the model.</summary>
        public bool IsCurrent => !IsRemoved && (Owner == null || Owner.Slot.IsCurrent);

        /// <summary>What the user sees. Throws if the model's value is not of the generated type.</summary>
        public object Value
        {
            get
            {
                object value;
                if (TryRead(out value)) return value;
                string found = !Exists ? "nothing" : Raw == null ? "null" : Raw is IObserved ? "a " + Raw.GetType().Name : $"\"{Raw}\"";
                throw new InvalidDataException(
                    $"expected a {codec.Name} at \"{Pointer.Join(Path())}\", found {found}: " +
                    "that is outside the mirror's view, or the types must be generated again");
            }
        }

        public bool TryRead(out object value)
        {
            value = own;
            if (Write != null) return true;
            if (!Exists) return Field?.IsOptional ?? false;
            if (node == null) MakeView();
            value = node?.View;
            return node != null || codec.TryRead(Raw, out value);
        }

        /// <summary>Like <see cref="Value"/>, but null where that would throw.</summary>
        public object Peek()
        {
            object value;
            return TryRead(out value) ? value : null;
        }

        public List<string> Path()
        {
            List<string> path = Owner?.Slot.Path() ?? new List<string>();
            Owner?.AddStepsTo(this, path);
            return path;
        }

        /// <summary>What a setter does.</summary>
        public void Assign(object value)
        {
            object raw = Values.Copy(value), shown;
            lock (SyncRoot)
            {
                var journal = new Journal(null);
                if (Controls == null)
                {
                    Store(raw, journal);
                    journal.UpdateViews();
                    Slot written = Root.standsInFor;
                    written?.Controls.Send(written, Root.Value, Values.Copy(Root.Raw), journal);
                }
                // A control may write back what it has just been shown, which is not the user's wish.
                else if (!TryRead(out shown) || !Equals(shown, value))
                {
                    Controls.Send(this, value is MirrorView ? StandIn(raw) : value, raw, journal);
                }
                journal.Raise();
            }
        }

        /// <summary>Changes a value that belongs to no mirror.</summary>
        public void Store(object raw, Journal journal)
        {
            if (Owner != null) Owner.Store(this, raw, journal);
            else Update(true, raw, journal);
        }

        /// <summary>Shows the user's value until <see cref="Settle"/>.</summary>
        public void Show(object value, object write, Journal journal)
        {
            object old = Peek();
            own = value;
            Write = write;
            SetError(null, journal);
            Owner?.Announce(this, old, journal);
        }

        /// <summary>Shows the parent's value again, and the reason if the write failed.</summary>
        public void Settle(Exception error, Journal journal)
        {
            object old = own;
            own = null;
            Write = null;
            if (!Equals(old, Peek())) Owner?.Announce(this, old, journal);
            SetError(error, journal);
        }

        /// <summary>Takes the model's new value.</summary>
        public void Update(bool exists, object raw, Journal journal)
        {
            if (exists == Exists && (raw is IObserved ? raw == Raw : Values.AreSame(raw, Raw))) return;
            object old = node?.View;
            if (node == null) codec.TryRead(Raw, out old);
            Exists = exists;
            Raw = raw;
            Rebind(old, journal);
        }

        /// <summary>Something within the value has changed, which may make it another variant, or other bytes.</summary>
        public void Review(bool isFollower, Journal journal)
        {
            if (isFollower || (codec.HasVariants && node != null)) Rebind(node?.View, journal);
            Owner?.Slot.Review(false, journal);
        }

        void IFollower.Apply(Edit edit, Journal journal) { }

        /// <summary>Makes <paramref name="follower"/> hear of the changes to a list or a map.</summary>
        public void Follow(object container, IFollower follower)
        {
            // A view that has left the model must not take a container from the view that replaced it.
            if (container is IFollowed && IsCurrent) ((IFollowed)container).Follower = follower;
        }

        /// <summary>
        /// The copy of an assigned object that is shown until the answer. A change to it writes it again, so that
        /// `model.Eq = new Eq(0, 0); model.Eq.Low = 3;` loses nothing.
        /// </summary>
        object StandIn(object raw) => new Slot(codec, null, true, Values.Copy(raw)) { SyncRoot = SyncRoot, standsInFor = this }.Value;

        void Rebind(object old, Journal journal)
        {
            if (node != null && Exists && codec.ClassFor(Raw) == node.View.GetType())
            {
                FollowRaw();
                node.Bind(Raw, journal);
                return;
            }
            // The old view keeps its last values, under a root of its own.
            if (node != null) node.Slot = new Slot(node, node.Raw) { Controls = Controls, SyncRoot = SyncRoot, IsRemoved = true };
            node = null;
            if (Write != null) return;
            SetError(null, journal);
            Owner?.Announce(this, old, journal);
        }

        void MakeView()
        {
            FollowRaw();
            Type view = codec.ClassFor(Raw);
            if (view == null) return;
            node = ((MirrorView)Activator.CreateInstance(view, true)).node;
            node.Slot = this;
            node.Bind(Raw, null);
        }

        /// <summary>
        /// The slot follows what no node does: the map around a variant's content, and a list that is read as
        /// bytes. A node that is bound next takes over the container that is its own.
        /// </summary>
        void FollowRaw()
        {
            if (!codec.IsAnything && node?.Raw != Raw) Follow(Raw, this);
        }

        void SetError(Exception error, Journal journal)
        {
            if (error != null || hasError) Owner?.SetError(this, error, journal);
            hasError = error != null;
        }
    }
}
