//! Bytes in, whole messages out.

use std::io;

use crate::format::{Limit, Result, Wire};

const SMALLEST: usize = 4 << 10;

/// The buffer grows this far just because reads fill it, and shrinks back to this after a large message.
const USUAL: usize = 256 << 10;

/// Holds what has been read, however the messages were split or joined on the way. It grows with
/// the bytes that arrive, never with a length that a peer declares.
#[derive(Debug, Default)]
pub struct Inbox {
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// How many bytes after `start` are known to hold no whole message.
    seen: usize,
}

impl Inbox {
    /// Lets `read` add bytes, and returns how many it did.
    pub fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<usize> {
        let was_full = self.end == self.buffer.len();
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        let len = self.buffer.len();
        if self.end == len || (was_full && len < USUAL) {
            // Only the capacity doubles: a page that is never written costs no memory.
            self.buffer.resize(len + len.clamp(SMALLEST, USUAL), 0);
        } else if self.end == 0 && len > USUAL {
            self.buffer = vec![0; USUAL];
        }
        let count = read(&mut self.buffer[self.end..])?;
        self.end += count;
        Ok(count)
    }

    /// Adds bytes.
    pub fn push(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let _infallible = self.fill(|room| io::Read::read(&mut bytes, room));
        }
    }

    /// Takes the next message's content, if all of it is here.
    #[inline]
    pub fn next(&mut self, wire: &(impl Wire + ?Sized), limit: Limit) -> Result<Option<&[u8]>> {
        let unread = &self.buffer[self.start..self.end];
        let found = wire.split(unread, self.seen, limit)?;
        self.seen = if found.is_some() { 0 } else { unread.len() };
        Ok(found.map(|(content, next)| {
            self.start += next;
            &unread[content]
        }))
    }

    /// Takes as many bytes as `take` says that it has used, which must be whole messages.
    #[inline]
    pub fn take(&mut self, take: impl FnOnce(&[u8]) -> usize) {
        self.start += take(&self.buffer[self.start..self.end]);
        self.seen = 0;
    }

    /// All that has not been taken.
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Takes everything, whole message or not.
    pub fn drain(&mut self) -> &[u8] {
        let start = std::mem::replace(&mut self.start, self.end);
        self.seen = 0;
        &self.buffer[start..self.end]
    }
}
