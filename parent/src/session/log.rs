//! The recent commits, encoded once for all children.

use std::collections::VecDeque;

use pipemirror_model::__private::Encoder;
use pipemirror_protocol::__private::{commits, write_commit_header};

/// The log is indexed, read and dropped in blocks of whole commits, each about this size.
pub(crate) const BLOCK: usize = 32 << 10;

/// The most that is reserved in advance. Pages cost nothing until they are written.
const MOST_RESERVED: usize = 64 << 20;

/// The point in the log just after commit `seq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    /// The commit before it.
    pub seq: u64,
    /// The bytes before it, since the parent started.
    pub(crate) offset: u64,
}

/// A ring of binary commit messages. It keeps at least its limit, so that the newest commit is
/// there however large it is, and at most one block more.
#[derive(Debug)]
pub struct Log {
    /// Every block but the last.
    bytes: VecDeque<u8>,
    /// The last block, since appending to a ring costs several times as much.
    open: Encoder,
    /// Where each block starts. Never empty.
    blocks: VecDeque<Mark>,
    head: Mark,
    limit: usize,
    block: usize,
}

impl Log {
    /// An empty log, for a model at `seq`.
    pub fn new(seq: u64, limit: usize) -> Self {
        let (head, block) = (Mark { seq, offset: 0 }, BLOCK.min(limit / 8).max(1));
        let reserved = Self::usual_size(limit.min(MOST_RESERVED));
        let mut blocks = VecDeque::with_capacity(reserved / block.max(16) + 2);
        blocks.push_back(head);
        Self {
            bytes: VecDeque::with_capacity(reserved),
            blocks,
            head,
            limit,
            block,
            open: Vec::with_capacity(2 * BLOCK).into(),
        }
    }

    fn usual_size(limit: usize) -> usize {
        limit.saturating_add(4 * BLOCK)
    }

    /// The point after the newest commit.
    #[inline]
    pub fn head(&self) -> Mark {
        self.head
    }

    /// Whether every commit after `mark` is still here.
    pub(crate) fn holds(&self, mark: Mark) -> bool {
        mark >= self.blocks[0]
    }

    /// The size of the commits after `mark`.
    #[inline]
    pub(crate) fn bytes_after(&self, mark: Mark) -> u64 {
        self.head.offset - mark.offset
    }

    /// Adds a commit. Returns true if it ended a block, which is the time to [`trim`](Self::trim).
    #[inline]
    pub fn append(&mut self, ops: &[u8]) -> bool {
        let before = self.open.bytes.len();
        write_commit_header(ops.len(), &mut self.open);
        let after = self.open.bytes.len() + ops.len();
        self.head =
            Mark { seq: self.head.seq + 1, offset: self.head.offset + (after - before) as u64 };
        if after < self.block {
            self.open.raw(ops);
        } else {
            self.end_block(ops);
        }
        after >= self.block
    }

    #[inline(never)]
    fn end_block(&mut self, rest: &[u8]) {
        let len = self.open.bytes.len() + rest.len();
        if self.bytes.capacity() - self.bytes.len() < len {
            self.bytes.reserve_exact(len.max(self.bytes.len() / 4));
        }
        self.bytes.extend(&self.open.bytes);
        self.bytes.extend(rest);
        self.open.bytes.clear();
        self.blocks.push_back(self.head);
    }

    /// Drops the blocks that the limit does not need, but nothing after `keep`.
    pub fn trim(&mut self, keep: Option<Mark>) {
        while let Some(&next) = self.blocks.get(1)
            && self.bytes_after(next) >= self.limit.max(1) as u64
            && keep.is_none_or(|keep| keep >= next)
        {
            self.bytes.drain(..(next.offset - self.blocks[0].offset) as usize);
            self.blocks.pop_front();
        }
        let usual = Self::usual_size(self.limit);
        if self.bytes.len() <= usual && self.bytes.capacity() / 2 > usual {
            self.bytes.shrink_to(usual);
        }
    }

    /// Copies commits after `from` to `out`, up to `until` or the end of a few blocks, and returns
    /// where it stopped.
    pub fn read(&self, from: Mark, until: Mark, out: &mut Vec<u8>) -> Mark {
        let enough = from.offset + 2 * self.block as u64;
        let to = match until.offset <= enough {
            true => until,
            false => self
                .blocks
                .get(self.blocks.partition_point(|start| start.offset < enough))
                .map_or(until, |&end| end.min(until)),
        };
        let mut wanted = [from, to].map(|mark| (mark.offset - self.blocks[0].offset) as usize);
        let (front, back) = self.bytes.as_slices();
        out.clear();
        for piece in [front, back, &self.open.bytes] {
            let [start, end] = wanted.map(|at| at.min(piece.len()));
            out.extend_from_slice(&piece[start..end]);
            wanted = wanted.map(|at| at.saturating_sub(piece.len()));
        }
        to
    }

    /// The point after commit `seq`, if every later commit is still here.
    pub fn find(&self, seq: u64) -> Option<Mark> {
        if seq >= self.head.seq {
            return Some(self.head).filter(|head| head.seq == seq);
        }
        let index = self.blocks.partition_point(|start| start.seq <= seq).checked_sub(1)?;
        let (start, mut block) = (self.blocks[index], Vec::new());
        if start.seq == seq {
            return Some(start);
        }
        self.read(start, self.blocks.get(index + 1).map_or(self.head, |&end| end), &mut block);
        let last = commits(&block).nth((seq - start.seq - 1) as usize)?;
        Some(Mark {
            seq,
            offset: start.offset + (last.as_ptr_range().end.addr() - block.as_ptr().addr()) as u64,
        })
    }
}
