//! A connection's writer, which does all that may take long: large writes, snapshots and the status.

use std::time::Instant;

use parking_lot::MutexGuard;
use pipemirror_model::{EditError, EditErrorKind};
use pipemirror_protocol::__private::{LOCK_PATIENCE, deadline};

use super::state::{Pipe, Server};
use crate::hub::{Capture, Frozen, Job, LAST_WORDS, Outbox, Stamp, Worker};

pub(super) fn run(server: &Server, pipe: &Pipe) {
    let mut guard = server.locked.lock();
    loop {
        let job = guard.hub.next_job(pipe.id, Worker::Writer, Instant::now());
        // Other writers may be waiting to be woken, and this job may never end.
        if !matches!(job, Job::Sleep(_)) {
            server.carry_out(&mut guard);
        }
        let outcome = match job {
            Job::Sleep(until) => {
                server.sleep(&mut guard, &pipe.writer_wake_up, until);
                continue;
            }
            Job::Write(outbox) => {
                server.write(pipe, outbox, Worker::Writer, &mut guard);
                Ok(())
            }
            Job::TakeSnapshot => MutexGuard::unlocked(&mut guard, || take_snapshot(server, pipe)),
            Job::FindStatus => MutexGuard::unlocked(&mut guard, || find_status(server, pipe)),
            Job::Stop(last_words) => {
                drop(guard);
                return stop(server, pipe, last_words);
            }
        };
        if let Err(error) = outcome {
            guard.hub.job_failed(pipe.id, &error);
        }
        // The log may have room again, for an edit under back pressure.
        server.reporter.waiters.notify();
    }
}

/// Like [`Server::look`], for as long as the connection lasts.
fn look<R>(
    server: &Server,
    pipe: &Pipe,
    look: impl Fn(&dyn Frozen, Stamp) -> Result<R, EditError>,
) -> Result<R, EditError> {
    loop {
        if let Some(seen) = server.look(deadline(LOCK_PATIENCE), &look)? {
            return Ok(seen);
        }
        if server.with_hub(|hub| hub.is_ending(pipe.id)) {
            return Err(EditErrorKind::Closed.into());
        }
    }
}

fn take_snapshot(server: &Server, pipe: &Pipe) -> Result<(), EditError> {
    let terms = pipe.terms();
    let (capture, pause) = look(server, pipe, |model, stamp| {
        let start = Instant::now();
        let capture = Capture::of(model, stamp, &terms.view, server.config.shares_status)?;
        Ok((capture, start..Instant::now()))
    })?;
    let snapshot = capture.render(terms)?;
    server.with_hub(|hub| hub.snapshot_taken(pipe.id, snapshot, pause));
    Ok(())
}

fn find_status(server: &Server, pipe: &Pipe) -> Result<(), EditError> {
    let (status, stamp) =
        look(server, pipe, |model, stamp| Ok((model.status(&pipe.terms().view), stamp)))?;
    server.with_hub(|hub| hub.status_found(pipe.id, status, stamp));
    Ok(())
}

fn stop(server: &Server, pipe: &Pipe, last_words: Option<Box<Outbox>>) {
    if let Some(mut outbox) = last_words
        && outbox.render(pipe.terms()).is_ok()
    {
        let [bytes, _] = outbox.unwritten();
        let _gone = pipe.stream.write_all(bytes, deadline(LAST_WORDS));
    }
    server.with_hub(|hub| hub.writer_stopped(pipe.id));
}
