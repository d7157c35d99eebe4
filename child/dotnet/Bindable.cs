// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629, 8769

using System;
using System.Collections;
using System.Collections.Generic;
using System.Collections.Specialized;
using System.ComponentModel;
using System.Linq;

namespace Pipemirror
{
    /// <summary>Something typed that a control can bind to. It tells of changes, and of writes that failed.</summary>
    public abstract class Bindable : INotifyPropertyChanged, INotifyDataErrorInfo, IObserved
    {
        // The internal members here and in the classes below are in lower case. Generated properties never are, so
        // none hides one when the library's sources are in the same project.
        internal NotifyCollectionChangedEventHandler collectionListeners;

        /// <summary>The reasons by property. It is replaced and never changed, so reading it takes no lock.</summary>
        volatile Dictionary<string, string> errors;

        internal Bindable() { }

        /// <summary>Raised for each property that shows another value, once the commit is whole.</summary>
        public event PropertyChangedEventHandler PropertyChanged;

        /// <summary>Raised when a write to a property fails, and when that is no longer so.</summary>
        public event EventHandler<DataErrorsChangedEventArgs> ErrorsChanged;

        /// <summary>Whether <see cref="GetErrors"/> has a reason for any property.</summary>
        public bool HasErrors => errors?.Count > 0;

        PropertyChangedEventHandler IObserved.PropertyListeners => PropertyChanged;
        NotifyCollectionChangedEventHandler IObserved.CollectionListeners => collectionListeners;

        /// <summary>Why the last write to a property failed. The next write clears it, as does a new value from the parent.</summary>
        public IReadOnlyList<string> GetErrors(string propertyName) =>
            errors?.Where(error => error.Key == propertyName).Select(error => error.Value).ToList() ?? new List<string>();

        IEnumerable INotifyDataErrorInfo.GetErrors(string propertyName) => GetErrors(propertyName);

        internal void setError(string property, Exception error, Journal journal)
        {
            var next = new Dictionary<string, string>(errors ?? new Dictionary<string, string>());
            if (error == null) next.Remove(property);
            else next[property] = error.Message;
            errors = next;
            journal.Notify(this, null, nameof(HasErrors));
            journal.AfterNotices(() => ErrorsChanged?.Invoke(this, new DataErrorsChangedEventArgs(property)));
        }
    }
}
