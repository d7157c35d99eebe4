//! pipemirror, through its public API and with its default settings.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use crossbeam_channel::Receiver;
use pipemirror_child::Mirror;
use pipemirror_parent::{Event, Format, Parent};

use super::contender::{Contender, Delivery, Invite};
use crate::work::Work;

/// An edit never waits, so a loop of nothing but edits can push a child off the log. The loop stays
/// about this many commits ahead at most, as a full socket buffer makes the other senders do.
pub(crate) const WINDOW: u64 = 250_000;

/// How many commits pass between two looks at the window.
pub(crate) const STRIDE: u64 = 50_000;

const TIMEOUT: Duration = Duration::from_secs(60);

const FORMATS: [Format; 3] = [Format::Binary, Format::Xml, Format::Json];

pub(crate) type Binary<W> = Pipemirror<W, 0>;
pub(crate) type Xml<W> = Pipemirror<W, 1>;
pub(crate) type Json<W> = Pipemirror<W, 2>;

/// `FORMAT` is a position in [`FORMATS`].
pub(crate) struct Pipemirror<W, const FORMAT: usize> {
    parent: Parent<W>,
    events: Receiver<Event>,
}

impl<W: Work, const FORMAT: usize> Pipemirror<W, FORMAT> {
    /// Like [`Contender::serve`], for any number of children, and a parent that `prepare` sets up.
    pub(crate) fn serve_many(
        model: W,
        prepare: impl FnOnce(&Parent<W>) -> Result<()>,
        children: usize,
        invite: Invite<'_>,
    ) -> Result<Self> {
        let parent = Parent::builder(model).format(FORMATS[FORMAT]).listen()?;
        prepare(&parent)?;
        let this = Self { events: parent.events(), parent };
        invite(this.parent.pipe().to_str().context("the pipe's path is not UTF-8")?)?;
        this.parent.wait_for_children(children, TIMEOUT)?;
        this.wait_for_acks()?;
        let all_acked = this.parent.children().iter().all(|child| child.acked.is_some());
        ensure!(all_acked, "a child has not acknowledged its snapshot");
        Ok(this)
    }

    pub(crate) fn wait_for_acks(&self) -> Result<()> {
        Ok(self.parent.wait_for_acks(self.parent.seq(), TIMEOUT)?)
    }
}

impl<W: Work, const FORMAT: usize> Contender<W> for Pipemirror<W, FORMAT> {
    fn serve(model: W, invite: Invite<'_>) -> Result<Self> {
        Self::serve_many(model, |_| Ok(()), 1, invite)
    }

    fn commit(&mut self, changes: &[W::Change]) -> Result<()> {
        // Asking the parent for its sequence number would add a lock to what is timed.
        let mut after = 0;
        for change in changes {
            after = self.parent.edit(|model| W::edit(model, change))?.seq();
        }
        let before = after.saturating_sub(changes.len() as u64);
        if after > WINDOW && after / STRIDE > before / STRIDE {
            self.parent.wait_for_acks(after - WINDOW, TIMEOUT)?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &W::Change) -> Result<()> {
        let commit = self.parent.edit(|model| W::edit(model, change))?;
        Ok(self.parent.wait_for_acks(commit.seq(), TIMEOUT)?)
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        self.parent.close(TIMEOUT)?;
        // A missed event may have been either of the others.
        let fell_back =
            |event| matches!(event, Event::Lagged(_) | Event::Resyncing { .. } | Event::Missed);
        Ok(if self.events.try_iter().any(fell_back) {
            Delivery::Snapshot
        } else {
            Delivery::EveryCommit
        })
    }

    fn follow(address: &str) -> Result<u64> {
        let mirror = Mirror::<W>::connect(address)?;
        mirror.wait_closed()?;
        Ok(mirror.read().checksum())
    }
}
