//! The user's receivers for signals, each of one name and one type.

use std::sync::Arc;

use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use pipemirror_model::Value;
use pipemirror_protocol::__private::{BoundedSender, Notifier};
use pipemirror_protocol::Signal;
use serde::de::DeserializeOwned;

use crate::error::SignalError;

/// A receiver's sending end, whatever its type. Each method returns false if the receiver has gone.
trait Sink: Send {
    fn deliver(&mut self, value: &Value, size: usize, room: usize) -> bool;
    fn missed(&mut self, room: usize) -> bool;
}

impl<T: DeserializeOwned + Send> Sink for BoundedSender<Result<T, SignalError>> {
    fn deliver(&mut self, value: &Value, size: usize, room: usize) -> bool {
        let item = || value.to_serde().map_err(SignalError::Unreadable);
        self.send(item, size, || Err(SignalError::Missed), room)
    }

    fn missed(&mut self, room: usize) -> bool {
        let missed = || Err(SignalError::Missed);
        self.send(missed, 0, missed, room)
    }
}

type Sinks = Vec<(&'static str, Box<dyn Sink>)>;

/// It exists before its mirror does, so that a receiver can be there for the first signal.
pub struct SignalReceivers {
    /// `None` once the mirror has ended.
    sinks: Mutex<Option<Sinks>>,
    /// For streams.
    notifier: Arc<Notifier>,
}

impl Default for SignalReceivers {
    fn default() -> Self {
        Self { sinks: Mutex::new(Some(Vec::new())), notifier: Arc::default() }
    }
}

impl SignalReceivers {
    /// A receiver for these signals from now on.
    pub fn subscribe<T>(&self, signal: Signal<T>) -> Receiver<Result<T, SignalError>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let (sender, receiver) = BoundedSender::channel();
        if let Some(sinks) = &mut *self.sinks.lock() {
            sinks.push((signal.name(), Box::new(sender)));
        }
        receiver
    }

    #[cfg(feature = "async")]
    pub(crate) fn stream<T>(&self, signal: Signal<T>) -> crate::Incoming<Result<T, SignalError>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        crate::Incoming::__new(self.subscribe(signal), Arc::clone(&self.notifier))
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

    fn each(&self, is_meant: impl Fn(&str) -> bool, send: impl Fn(&mut dyn Sink) -> bool) {
        if let Some(sinks) = &mut *self.sinks.lock() {
            sinks.retain_mut(|(name, sink)| !is_meant(name) || send(&mut **sink));
        }
        self.notifier.notify();
    }

    /// Ends every receiver, after what it still holds.
    pub(crate) fn close(&self) {
        *self.sinks.lock() = None;
        self.notifier.notify();
    }
}

/// A builder that never connects must end its streams too.
impl Drop for SignalReceivers {
    fn drop(&mut self) {
        self.close();
    }
}
