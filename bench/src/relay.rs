//! A socket in the middle, which counts what a parent sends to its child.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use anyhow::Result;

use crate::contenders::Invite;
use crate::contenders::socket::accept;

#[derive(Default)]
pub(crate) struct Relay {
    bytes: Arc<AtomicU64>,
}

impl Relay {
    /// Invites a child to the relay, in place of `parent`. It ends when both sides have closed.
    pub(crate) fn stand_before(&self, parent: &str, invite: Invite<'_>) -> Result<()> {
        let child = accept(invite)?;
        let parent = UnixStream::connect(parent)?;
        forward(parent.try_clone()?, child.try_clone()?, Arc::clone(&self.bytes));
        forward(child, parent, Arc::default());
        Ok(())
    }

    /// The bytes so far. All that the child has acknowledged is among them.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(SeqCst)
    }
}

fn forward(mut from: UnixStream, mut to: UnixStream, bytes: Arc<AtomicU64>) {
    // A failure drops the sockets, and the contender reports that.
    thread::spawn(move || -> io::Result<()> {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(len @ 1..) = from.read(&mut buffer) {
            bytes.fetch_add(len as u64, SeqCst);
            to.write_all(&buffer[..len])?;
        }
        to.shutdown(Shutdown::Write)
    });
}
