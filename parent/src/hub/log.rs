//! The recent commits, encoded once for all children.

use std::collections::VecDeque;

use pipemirror_model::__private::Encoder;
use pipemirror_protocol::__private::{commits, write_commit_header};

/// The log is indexed, read and dropped in blocks of whole commits, each about this size.
pub(super) const BLOCK: usize = 32 << 10;

/// The most that is reserved in advance. Pages cost nothing until they are written.
const MOST_RESERVED: usize = 64 << 20;

/// The place in the log just after commit `seq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Point {
    /// The commit before it.
    pub(super) seq: u64,
    /// The bytes before it, since the parent started.
    offset: u64,
}

impl Point {
    /// No commit comes before it.
    pub(super) const START: Self = Self { seq: 0, offset: 0 };
}

/// A ring of binary commit messages. It keeps at least its limit, so that the newest commit is
/// there however large it is, and at most one block more.
#[derive(Debug)]
pub(super) struct Log {
    /// Every block but the last.
    bytes: VecDeque<u8>,
    /// The last block, since appending to a ring costs several times as much.
    open: Encoder,
    /// Where each block starts. Never empty.
    blocks: VecDeque<Point>,
    head: Point,
    limit: usize,
    block: usize,
}

impl Log {
    /// An empty log, for a model at `seq`.
    pub(super) fn new(seq: u64, limit: usize) -> Self {
        let head = Point { seq, offset: 0 };
        let block = BLOCK.min(limit / 8).max(1);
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
    pub(super) fn head(&self) -> Point {
        self.head
    }

    /// Whether every commit after `point` is still here.
    pub(super) fn holds(&self, point: Point) -> bool {
        point >= self.blocks[0]
    }

    /// The size of the commits after `point`.
    #[inline]
    pub(super) fn bytes_after(&self, point: Point) -> u64 {
        self.head.offset - point.offset
    }

    /// Adds a commit. Returns true if it ended a block, which is the time to [`trim`](Self::trim).
    #[inline]
    pub(super) fn append(&mut self, ops: &[u8]) -> bool {
        let before = self.open.bytes.len();
        write_commit_header(ops.len(), &mut self.open);
        let after = self.open.bytes.len() + ops.len();
        self.head =
            Point { seq: self.head.seq + 1, offset: self.head.offset + (after - before) as u64 };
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
    pub(super) fn trim(&mut self, keep: Option<Point>) {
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

    /// Appends commits after `from` to `out`, up to `until` or the end of a few blocks, and returns
    /// where it stopped.
    pub(super) fn read(&self, from: Point, until: Point, out: &mut Vec<u8>) -> Point {
        let enough = from.offset + 2 * self.block as u64;
        let mut to = until;
        if until.offset > enough {
            let next_block = self.blocks.partition_point(|start| start.offset < enough);
            to = self.blocks.get(next_block).map_or(until, |&start| start.min(until));
        }
        // The ring's two halves and the open block are one run of bytes, from the oldest block on.
        let (front, back) = self.bytes.as_slices();
        let mut start = (from.offset - self.blocks[0].offset) as usize;
        let mut end = (to.offset - self.blocks[0].offset) as usize;
        for piece in [front, back, &self.open.bytes] {
            out.extend_from_slice(&piece[start.min(piece.len())..end.min(piece.len())]);
            start = start.saturating_sub(piece.len());
            end = end.saturating_sub(piece.len());
        }
        to
    }

    /// The point after commit `seq`, if every later commit is still here.
    pub(super) fn find(&self, seq: u64) -> Option<Point> {
        if seq >= self.head.seq {
            return Some(self.head).filter(|head| head.seq == seq);
        }
        let index = self.blocks.partition_point(|start| start.seq <= seq).checked_sub(1)?;
        let start = self.blocks[index];
        if start.seq == seq {
            return Some(start);
        }
        let end = self.blocks.get(index + 1).map_or(self.head, |&next| next);
        let mut block = Vec::new();
        self.read(start, end, &mut block);
        // The commit's operations are a slice of `block`, and end where the next commit starts.
        let ops = commits(&block).nth((seq - start.seq - 1) as usize)?;
        let len = ops.as_ptr_range().end.addr() - block.as_ptr().addr();
        Some(Point { seq, offset: start.offset + len as u64 })
    }
}
