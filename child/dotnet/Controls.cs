// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading.Tasks;

namespace Pipemirror
{
    /// <summary>Joins a typed model to its mirror: keeps the root up to date, and sends what the setters are given.</summary>
    sealed class Controls
    {
        readonly Mirror mirror;
        readonly Action<SetFailedEventArgs> failed;

        /// <summary>The mirror's model as the root last saw it.</summary>
        object model;

        public Controls(Mirror mirror, Type type, Action<SetFailedEventArgs> failed)
        {
            this.mirror = mirror;
            this.failed = failed;
            Root = new Slot(Codec.Of(type), null, false, null) { Controls = this, SyncRoot = mirror.SyncRoot };
        }

        public Slot Root { get; }

        /// <summary>The calls that take the place of a proposal: for a property, and for the parts of the collection in one.</summary>
        public Dictionary<Field, Func<Slot, object, Task>> Through { get; } = new Dictionary<Field, Func<Slot, object, Task>>();
        public Dictionary<Field, Func<Slot, object, Task>> PartsThrough { get; } = new Dictionary<Field, Func<Slot, object, Task>>();

        /// <summary>Takes the mirror's model if that was replaced.</summary>
        public void Update(Journal journal)
        {
            if (model == mirror.Model && Root.Exists == mirror.Exists) return;
            model = mirror.Model;
            // The types are those of the whole model, so a subtree is put where it is in that.
            object whole = Enumerable.Reverse(mirror.View).Aggregate(
                model, (part, key) => new MirrorMap(new[] { new KeyValuePair<string, object>(key, part) }));
            Root.Update(mirror.Exists, whole, journal);
        }

        /// <summary>The slot's path as the mirror's own methods take it.</summary>
        public string PathOf(Slot slot)
        {
            if (!slot.IsCurrent) throw new InvalidOperationException("this value is no longer in the model");
            List<string> path = slot.Path();
            if (!path.Take(mirror.View.Length).SequenceEqual(mirror.View))
                throw new InvalidOperationException($"\"{Pointer.Join(path)}\" is outside the mirror's view");
            return Pointer.Join(path.Skip(mirror.View.Length));
        }

        /// <summary>Shows the user's value in the slot, until the parent has answered the last write to it.</summary>
        public void Send(Slot slot, object value, object raw, Journal journal)
        {
            string path = Pointer.Join(slot.Path());
            Task write;
            try
            {
                path = PathOf(slot);
                write = Start(slot, path, value, raw);
            }
            catch (InvalidOperationException error)
            {
                // A control can outlive its item by a moment, so this is a failed write and not a mistake.
                write = Task.FromException(error);
            }
            // A write that replaces one which waits has that one's task.
            bool isNew = write != slot.Write;
            slot.Show(value, write, journal);
            if (isNew) write.ContinueWith(ended => mirror.Post(() => Settle(slot, path, ended)), TaskScheduler.Default);
        }

        Task Start(Slot slot, string path, object value, object raw)
        {
            Func<Slot, object, Task> through;
            Field field = slot.Field ?? slot.Owner.Slot.Field;
            if (field != null && (slot.Field != null ? Through : PartsThrough).TryGetValue(field, out through))
                return mirror.Set(path, value, last => through(slot, last));

            // Earlier writes may yet add or remove the key, so the operation is chosen when it is sent.
            Func<bool> exists = () => mirror.Has(path);
            if (raw == null && slot.Field?.OmitsNull == true)
                return mirror.Write(path, () => exists() ? Operation.Remove(path) : Operation.Claim(path), null);
            bool mayAdd = slot.Field?.IsOptional ?? !slot.Exists;
            return mirror.Write(path, () => mayAdd && !exists() ? Operation.Insert(path, raw) : Operation.Set(path, raw), null);
        }

        void Settle(Slot slot, string path, Task write)
        {
            Exception error = write.IsCanceled ? new OperationCanceledException() : write.Exception?.InnerException;
            var journal = new Journal(null);
            if (slot.Write == write) slot.Settle(error, journal);
            journal.Raise();
            if (error != null) failed(new SetFailedEventArgs(path, error));
        }
    }
}
