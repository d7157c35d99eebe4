//! A socket between a child and its parent, which a test can cut while both go on running.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;

use pipemirror_tests::eventually;

pub(crate) struct Relay {
    path: PathBuf,
    parent: PathBuf,
}

/// One relayed connection, which is cut when this is dropped.
pub(crate) struct Link([UnixStream; 2]);

impl Relay {
    pub(crate) fn to(parent: &Path) -> Self {
        Self { path: parent.with_extension("relay"), parent: parent.to_owned() }
    }

    /// The pipe to give to the child.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Relays the next connection. Before and after, a child finds no pipe.
    pub(crate) fn accept(&self) -> Link {
        let listener = UnixListener::bind(&self.path).unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut accepted = None;
        eventually("a child connects to the relay", || {
            accepted = listener.accept().ok();
            accepted.is_some()
        });
        std::fs::remove_file(&self.path).unwrap();

        let (child, _) = accepted.unwrap();
        child.set_nonblocking(false).unwrap();
        let parent = UnixStream::connect(&self.parent).unwrap();
        forward(&child, &parent);
        forward(&parent, &child);
        Link([child, parent])
    }

    /// Relays the connection of the child that `start` starts and waits for.
    pub(crate) fn accept_while<R>(&self, start: impl FnOnce() -> R) -> (Link, R) {
        thread::scope(|scope| {
            let link = scope.spawn(|| self.accept());
            let started = start();
            (link.join().unwrap(), started)
        })
    }
}

fn forward(from: &UnixStream, to: &UnixStream) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    thread::spawn(move || {
        let _ends_with_the_link = io::copy(&mut from, &mut to);
        let _may_be_cut_already = to.shutdown(Shutdown::Write);
    });
}

impl Drop for Link {
    fn drop(&mut self) {
        for stream in &self.0 {
            let _may_have_ended = stream.shutdown(Shutdown::Both);
        }
    }
}
