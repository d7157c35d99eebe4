//! Threads that are joined when the parent closes.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use parking_lot::Mutex;
use pipemirror_protocol::__private::Notifier;

#[derive(Default)]
pub(crate) struct Threads {
    running: Mutex<Vec<Thread>>,
    /// Notified when the job of one has ended.
    endings: Arc<Notifier>,
}

struct Thread {
    handle: JoinHandle<()>,
    /// From then on, joining it is quick.
    job_has_ended: Arc<AtomicBool>,
}

/// Tells of the end of a job when it is dropped, which a panic does too.
struct EndOfJob(Arc<AtomicBool>, Arc<Notifier>);

impl Drop for EndOfJob {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
        self.1.notify();
    }
}

impl Threads {
    pub(crate) fn spawn(&self, name: &str, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let job_has_ended = Arc::<AtomicBool>::default();
        let (flag, endings) = (Arc::clone(&job_has_ended), Arc::clone(&self.endings));
        let mut running = self.running.lock();
        running.retain(|thread| !thread.handle.is_finished());
        let handle =
            thread::Builder::new().name(format!("pipemirror-{name}")).spawn(move || {
                let _end = EndOfJob(flag, endings);
                job();
            })?;
        running.push(Thread { handle, job_has_ended });
        Ok(())
    }

    /// Waits for all but the calling thread, and for those that they start meanwhile. One that is
    /// still running at the deadline is stuck in the user's code, and is left to end by itself.
    pub(crate) fn join(&self, deadline: Option<Instant>) {
        loop {
            let Some(Thread { handle, job_has_ended }) = self.running.lock().pop() else { return };
            let has_ended = || job_has_ended.load(Relaxed).then_some(());
            if handle.thread().id() != thread::current().id()
                && self.endings.wait(deadline, has_ended).is_some()
            {
                let _panic_was_reported = handle.join();
            }
        }
    }
}
