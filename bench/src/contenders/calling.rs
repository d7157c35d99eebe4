//! pipemirror's calls. The roles are turned round: the other process is the parent, and this one
//! asks it for each change, and mirrors the commit.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pipemirror_child::Mirror;
use pipemirror_parent::{Method, Parent};

use super::contender::{Contender, Delivery, Invite};
use crate::work::{ROWS, SetPrice, Table, Work};

const TIMEOUT: Duration = Duration::from_secs(60);
const SET_PRICE: Method<SetPrice, ()> = Method::new("set-price");
/// Gives the checksum of the parent's table.
const QUIT: Method<(), u64> = Method::new("quit");

pub(crate) struct Calling {
    mirror: Mirror<Table>,
    _directory: tempfile::TempDir,
}

impl Contender<Table> for Calling {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let pipe = directory.path().join("pipe");
        invite(pipe.to_str().context("the pipe's path is not UTF-8")?)?;
        let mirror = Mirror::<Table>::builder().pipe(pipe).timeout(TIMEOUT).connect()?;
        ensure!(mirror.read().checksum() == table.checksum(), "the parent has another table");
        Ok(Self { mirror, _directory: directory })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        for change in changes {
            self.commit_acked(change)?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        Ok(self.mirror.call(SET_PRICE, change, TIMEOUT)?)
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        let checksum = self.mirror.call(QUIT, &(), TIMEOUT)?;
        ensure!(self.mirror.read().checksum() == checksum, "the mirror differs");
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let (quit, told_to_quit) = mpsc::channel();
        let parent = Parent::builder(Table::new(ROWS))
            .pipe(address)
            .method(SET_PRICE, |parent, call| {
                match parent.edit(|table| Table::edit(table, call.args())) {
                    Ok(_) => call.reply(&()),
                    Err(error) => call.fail(error),
                }
            })
            .method(QUIT, move |_, call| drop(quit.send(call)))
            .listen()?;
        let call = told_to_quit.recv()?;
        let checksum = parent.read().checksum();
        call.reply(&checksum);
        parent.close(TIMEOUT)?;
        Ok(checksum)
    }
}
