//! Reads what a child says, and judges its proposals.

use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use parking_lot::MutexGuard;
use pipemirror_model::{Commit, EditError};
use pipemirror_protocol::__private::{Inbox, LOCK_PATIENCE, Proposal, deadline, remaining};
use pipemirror_protocol::Refusal;

use super::runner;
use super::state::{Pipe, Server};
use crate::hub::{Errand, ProposalCheck, Read};
use crate::owner::CommitSink;

/// A message can take 32 times its size once decoded, so those over this size take turns.
pub(crate) const LARGE_MESSAGE: usize = 64 << 10;

/// How a read waits for its bytes.
#[derive(Clone, Copy)]
pub(super) enum Waiting {
    Asleep,
    /// Spinning for a moment first, while traffic is dense.
    Eagerly,
}

/// A connection's reader.
pub(super) fn run(server: &Server, pipe: &Pipe) {
    // A child may send more right behind its hello.
    pass_on_messages(server, pipe, &mut pipe.inbox.lock());
    let mut guard = server.locked.lock();
    loop {
        match guard.hub.next_read(pipe.id, Instant::now()) {
            Read::Pause(until) => {
                // Unlike a writer, a reader must not ask again at once: that would end its pause.
                server.carry_out(&mut guard);
                server.sleep(&mut guard, &pipe.reader_wake_up, Some(until));
            }
            Read::Until(until) => {
                server.carry_out(&mut guard);
                MutexGuard::unlocked(&mut guard, || {
                    read(server, pipe, pipe.inbox.lock(), until, Waiting::Asleep);
                });
            }
            Read::AwaitHangUp => {
                server.carry_out(&mut guard);
                MutexGuard::unlocked(&mut guard, || pipe.stream.wait_for_hang_up());
                guard.hub.hung_up(pipe.id);
            }
            Read::Stop => return server.carry_out(&mut guard),
        }
    }
}

/// Reads once, and tells the hub what came.
pub(super) fn read(
    server: &Server,
    pipe: &Pipe,
    mut inbox: MutexGuard<'_, Inbox>,
    until: Option<Instant>,
    waiting: Waiting,
) {
    let read = inbox.fill(|room| match waiting {
        Waiting::Asleep => pipe.stream.read(room, remaining(until)),
        Waiting::Eagerly => pipe.stream.read_eagerly(room, until, &pipe.spinner),
    });
    match read {
        Ok(0) => server.with_hub(|hub| hub.input_ended(pipe.id)),
        Ok(_) => pass_on_messages(server, pipe, &mut inbox),
        Err(error) if error.kind() == ErrorKind::TimedOut => {}
        Err(_) => {
            let reason = "it closed the pipe with messages unread".into();
            server.with_hub(|hub| hub.failed(pipe.id, reason));
        }
    }
    // Let go of first, because a waiter may be waiting for the inbox rather than for what came.
    drop(inbox);
    server.reporter.waiters.notify();
}

fn pass_on_messages(server: &Server, pipe: &Pipe, inbox: &mut Inbox) {
    let mut pass_on = || -> Result<(), EditError> {
        while let Some(content) = pipe.terms().split(inbox)? {
            let _turn = (content.len() > LARGE_MESSAGE).then(|| server.decoding.lock());
            let Some(incoming) = pipe.terms().decode(content)? else { continue };
            match server.with_hub(|hub| hub.received(pipe.id, incoming, Instant::now())) {
                // Judged on this thread, so that the proposing child waits and nobody else does.
                Some(Errand::Judge(proposal)) => answer(server, pipe, proposal),
                Some(Errand::Start(call)) => runner::start_at_once(server, pipe, call),
                None => {}
            }
        }
        Ok(())
    };
    if let Err(error) = pass_on() {
        server.with_hub(|hub| hub.received_garbage(pipe.id, error));
    }
}

fn answer(server: &Server, pipe: &Pipe, proposal: Proposal) {
    let id = proposal.id;
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| judge(server, pipe, proposal)));
    let outcome = outcome.unwrap_or_else(|_| {
        Err(Refusal::Vetoed("a validator or a hook of the parent panicked".into()))
    });
    server.with_hub(|hub| hub.judged(pipe.id, id, outcome, Instant::now()));
}

fn judge(server: &Server, pipe: &Pipe, proposal: Proposal) -> Result<Commit, Refusal> {
    let (mut check, mut operations) = ProposalCheck::open(proposal, &server.config, pipe.terms())?;
    if check.may_retype_floats(&operations) {
        // If a commit changes these values before the proposal's own, that is a conflict.
        let mut has_looked = false;
        // The user's code may hold the model for ever, and must not keep this thread beyond `close`.
        while !has_looked {
            server.check_open().map_err(|error| check.refusal(&error))?;
            server.owner.freeze(deadline(LOCK_PATIENCE), &mut |model| {
                ProposalCheck::keep_floats(&mut operations, model);
                has_looked = true;
            });
        }
    }
    // Most of the comparing is done before edits are held up.
    compare(server, &mut check, server.with_hub(|hub| hub.seq()))?;
    let mut compared = Ok(());
    let committed = server.owner.propose(server, operations, &mut || {
        compared = compare(server, &mut check, u64::MAX);
        compared.is_ok()
    });
    compared?;
    committed.map_err(|error| check.refusal(&error))
}

/// Compares the proposal with the commits up to `last`, or up to the newest.
fn compare(server: &Server, check: &mut ProposalCheck<'_>, last: u64) -> Result<(), Refusal> {
    while check.reached() < last && server.with_hub(|hub| hub.fetch_commits(check))? {
        check.compare()?;
    }
    Ok(())
}
