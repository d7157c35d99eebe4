//! One run of one contender: from starting its children to comparing their checksums.

use anyhow::{Context, Result, ensure};

use crate::contenders::{Contender, Contested, Delivery, Entry};
use crate::helper::{Helper, hear, say};
use crate::work::{BATCH, Changes, Table};

/// Child processes that have started, and wait for an address.
pub(crate) struct Children(Vec<Helper>);

impl Children {
    /// Returns once all are running, so that no measurement includes the start of a process.
    pub(crate) fn start<W: Contested>(contender: &str, count: usize) -> Result<Self> {
        let start = |_| {
            let mut child = Helper::start(&[W::CHILD_ROLE, contender])?;
            child.receive::<()>()?;
            Ok(child)
        };
        (0..count).map(start).collect::<Result<_>>().map(Self)
    }

    pub(crate) fn invite(&mut self, address: &str) -> Result<()> {
        for child in &mut self.0 {
            child.send(&address)?;
        }
        Ok(())
    }

    pub(crate) fn pids(&self) -> Vec<u32> {
        self.0.iter().map(Helper::pid).collect()
    }
}

/// The whole life of one of the [`Children`].
pub(crate) fn follow<W: Contested>(contender: &str) -> Result<()> {
    let entry = Entry::<W>::named(contender)?;
    say(&())?;
    let checksum = (entry.follow)(&hear::<String>()?);
    say(&checksum.with_context(|| format!("in the child of {contender}"))?)
}

/// A contender, with children that hold its model.
pub(crate) struct Session<C: ?Sized> {
    pub(crate) contender: Box<C>,
    pub(crate) children: Children,
}

impl<W: Contested> Session<dyn Contender<W>> {
    /// With one child, directly connected.
    pub(crate) fn start(entry: &Entry<W>, model: W) -> Result<Self> {
        let mut children = Children::start::<W>(entry.name, 1)?;
        let contender = (entry.serve)(model, &mut |address| children.invite(address))?;
        Ok(Self { contender, children })
    }
}

impl<C: ?Sized> Session<C> {
    /// Makes the next `count` changes, without waiting for the children.
    pub(crate) fn stream(&mut self, changes: &mut Changes, count: usize) -> Result<()>
    where
        C: Contender<Table>,
    {
        for done in (0..count).step_by(BATCH) {
            self.contender.commit(changes.batch(BATCH.min(count - done)))?;
        }
        Ok(())
    }

    /// Checks every child's model, and gives `measured` back if the run counts.
    pub(crate) fn finish<W: Contested, T>(self, checksum: u64, measured: T) -> Result<Option<T>>
    where
        C: Contender<W>,
    {
        let delivery = self.contender.close()?;
        for child in self.children.0 {
            let found: u64 = child.finish()?;
            ensure!(found == checksum, "a child's checksum is {found:x}, not {checksum:x}");
        }
        Ok((delivery == Delivery::EveryCommit).then_some(measured))
    }
}
