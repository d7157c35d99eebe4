//! The user's receivers for signals, each of one name and one type.

use std::any::Any;
use std::collections::HashSet;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use pipemirror_model::Value;
use pipemirror_protocol::__private::{Broadcast, Sending};
use pipemirror_protocol::Signal;
use serde::de::DeserializeOwned;

use crate::error::SignalError;

/// The receivers of one signal that read it as a `T`.
type Typed<T> = Broadcast<Result<T, SignalError>>;

/// A [`Typed`], whatever its type. Each receiver holds about `room` bytes.
trait Sink: Any + Send + Sync {
    fn deliver(&self, value: &Value, size: usize, room: usize);
    fn missed(&self, room: usize);
    fn undeclared(&self);
    fn end(&self);
}

fn missed<T>() -> Result<T, SignalError> {
    Err(SignalError::Missed)
}

impl<T: DeserializeOwned + Send + 'static> Sink for Typed<T> {
    fn deliver(&self, value: &Value, size: usize, room: usize) {
        let item = || value.to_serde().map_err(SignalError::Unreadable);
        self.send(Sending { item, size, room, missed });
    }

    fn missed(&self, room: usize) {
        self.send(Sending { item: missed, size: 0, room, missed });
    }

    fn undeclared(&self) {
        self.send(Sending {
            item: || Err(SignalError::Undeclared),
            size: 0,
            room: usize::MAX,
            missed,
        });
    }

    fn end(&self) {
        self.close();
    }
}

type Sinks = Vec<(&'static str, Arc<dyn Sink>)>;

/// It exists before its mirror does, so that a receiver can be there for the first signal.
pub struct SignalReceivers {
    /// `None` once the mirror has ended. It is shared, so that delivering needs no lock.
    sinks: Mutex<Option<Arc<Sinks>>>,
    /// The signals of the child's interface, if it has one.
    declared: Mutex<Option<HashSet<String>>>,
}

impl Default for SignalReceivers {
    fn default() -> Self {
        Self { sinks: Mutex::new(Some(Arc::default())), declared: Mutex::default() }
    }
}

impl SignalReceivers {
    /// A receiver for these signals from now on.
    pub fn subscribe<T>(&self, signal: Signal<T>) -> Receiver<Result<T, SignalError>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let receiver = self.typed(signal).subscribe(missed);
        self.tell_if_undeclared(|name| name == signal.name());
        receiver
    }

    #[cfg(feature = "async")]
    pub(crate) fn stream<T>(&self, signal: Signal<T>) -> crate::Incoming<Result<T, SignalError>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let stream = self.typed(signal).stream(missed);
        self.tell_if_undeclared(|name| name == signal.name());
        stream
    }

    /// From now on, the receivers of any other signal are told that it is not declared.
    #[cfg(feature = "schemars")]
    pub(crate) fn declare(&self, names: HashSet<String>) {
        *self.declared.lock() = Some(names);
        self.tell_if_undeclared(|_| true);
    }

    fn tell_if_undeclared(&self, is_meant: impl Fn(&str) -> bool) {
        let lacks =
            |name: &str| self.declared.lock().as_ref().is_some_and(|all| !all.contains(name));
        self.each(|name| is_meant(name) && lacks(name), |sink| sink.undeclared());
    }

    /// After the end, this is a new one that is dropped at once, which ends its receiver.
    fn typed<T: DeserializeOwned + Send + 'static>(&self, signal: Signal<T>) -> Arc<Typed<T>> {
        let Some(sinks) = &mut *self.sinks.lock() else { return Arc::default() };
        let mut named = sinks.iter().filter(|(name, _)| *name == signal.name());
        let known = named
            .find_map(|(_, sink)| (Arc::clone(sink) as Arc<dyn Any + Send + Sync>).downcast().ok());
        known.unwrap_or_else(|| {
            let new = Arc::<Typed<T>>::default();
            Arc::make_mut(sinks).push((signal.name(), Arc::clone(&new) as _));
            new
        })
    }

    /// Each receiver holds about `room` bytes, of which this signal takes `size`.
    pub(crate) fn deliver(&self, name: &str, value: &Value, size: usize, room: usize) {
        self.each(|own| own == name, |sink| sink.deliver(value, size, room));
    }

    /// Tells the receivers of these signals that they have missed some. No names means any of them.
    pub(crate) fn missed(&self, names: &[String], room: usize) {
        let is_meant = |own: &str| names.is_empty() || names.iter().any(|name| name == own);
        self.each(is_meant, |sink| sink.missed(room));
    }

    fn each(&self, is_meant: impl Fn(&str) -> bool, send: impl Fn(&dyn Sink)) {
        let Some(sinks) = self.sinks.lock().clone() else { return };
        for (_, sink) in sinks.iter().filter(|(name, _)| is_meant(name)) {
            send(&**sink);
        }
    }

    /// Ends every receiver, after what it still holds.
    pub(crate) fn close(&self) {
        let sinks = self.sinks.lock().take().unwrap_or_default();
        for (_, sink) in sinks.iter() {
            sink.end();
        }
    }
}
