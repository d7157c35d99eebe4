//! Threads that are joined when the parent closes.

use std::io;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct Threads(Mutex<Vec<JoinHandle<()>>>);

impl Threads {
    pub(crate) fn spawn(&self, name: &str, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let mut threads = self.0.lock();
        threads.retain(|thread| !thread.is_finished());
        threads.push(thread::Builder::new().name(format!("pipemirror-{name}")).spawn(job)?);
        Ok(())
    }

    /// Waits for all but the calling thread, and for those that they start meanwhile.
    pub(crate) fn join(&self) {
        loop {
            let Some(thread) = self.0.lock().pop() else { return };
            if thread.thread().id() != thread::current().id() {
                let _panic_was_reported = thread.join();
            }
        }
    }
}
