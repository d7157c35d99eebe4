//! What the threads share: the log, and each child's place in it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use pipemirror_protocol::__private::{Inbox, Spinner, Stream};

use super::send::Outbox;
use crate::session::link::Link;
use crate::session::log::Log;
use crate::session::render::Renderer;
use crate::{ChildInfo, Peer};

/// A child's pipe, and what is fixed about it.
pub(super) struct Connection {
    pub(super) id: u64,
    pub(super) stream: Arc<Stream>,
    pub(super) peer: Peer,
    pub(super) renderer: Renderer,
    pub(super) confined: bool,
    /// The started command that it belongs to.
    pub(super) launch: Option<u64>,
    /// Whoever holds this reads the pipe.
    pub(super) inbox: Mutex<Inbox>,
    /// For whoever has made the slot busy.
    pub(super) outbox: Mutex<Outbox>,
    /// Both wait on the hub's lock.
    pub(super) writer_bell: Condvar,
    pub(super) reader_bell: Condvar,
    /// A thread that waits for acks would like to read them itself.
    pub(super) inbox_wanted: AtomicBool,
    pub(super) spinner: Spinner,
}

/// How a connection ends.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fate {
    /// With a goodbye.
    Left,
    /// From the child's side, for this reason.
    Lost(String),
    /// A write failed. The reader may yet find a goodbye, and will otherwise find the end.
    Broken,
    /// From our side. The child is told this reason, if the pipe has room.
    Dismissed(String),
}

pub(super) struct Slot {
    pub(super) connection: Arc<Connection>,
    pub(super) link: Link,
    /// Whether its starting point is fixed, from which on it counts as a child.
    pub(super) joined: bool,
    /// Some thread is sending for it, and will look for more work afterwards.
    pub(super) busy: bool,
    /// The outbox holds what a thread in a hurry could not write.
    pub(super) unflushed: bool,
    /// Whether it is in `Hub::hungry`.
    pub(super) listed: bool,
    /// When its writer will wake by itself.
    pub(super) alarm: Option<Instant>,
    /// The snapshot that it is being sent.
    pub(super) snapshot: Option<u64>,
    pub(super) fate: Option<Fate>,
}

/// A child whose connection ended without a goodbye.
pub(super) struct Loss {
    pub(super) child: ChildInfo,
    /// The parent's sequence number at the time.
    pub(super) at: u64,
    pub(super) reported: bool,
}

pub(super) struct Hub {
    pub(super) log: Log,
    pub(super) slots: BTreeMap<u64, Slot>,
    /// Connections that have not been given a slot, oldest first.
    pub(super) greeting: BTreeMap<u64, Arc<Stream>>,
    pub(super) last_id: u64,
    /// The children that the next commit should go to at once.
    pub(super) hungry: Vec<u64>,
    /// Writers to wake. The editing thread wakes one, and that one wakes the rest.
    pub(super) to_wake: Vec<u64>,
    /// A reader that has stepped aside for a waiting thread.
    pub(super) resting: Option<u64>,
    /// Counts changes of status that came without a commit.
    pub(super) revision: u64,
    pub(super) losses: VecDeque<Loss>,
    /// How many children have joined, and how many started ones have left with a goodbye.
    pub(super) joins: u64,
    pub(super) finished: usize,
    /// For each number of children, the last join that made it that many.
    pub(super) reached: Vec<u64>,
    /// Whether connections are no longer taken at all.
    pub(super) closed: bool,
}

impl Slot {
    pub(super) fn new(connection: Arc<Connection>, link: Link) -> Self {
        Self {
            connection,
            link,
            joined: false,
            busy: false,
            unflushed: false,
            listed: false,
            alarm: None,
            snapshot: None,
            fate: None,
        }
    }

    pub(super) fn info(&self, log: &Log) -> ChildInfo {
        let Connection { id, peer, renderer, launch, .. } = &*self.connection;
        let acked = self.link.progress();
        let (format, only, lag) =
            (renderer.format, renderer.view.pointer.clone(), log.head().seq - acked.unwrap_or(0));
        ChildInfo { id: *id, pid: peer.pid(), started: launch.is_some(), format, only, acked, lag }
    }

    /// Decides how the connection ends, unless that is decided, and wakes its threads.
    pub(super) fn end(&mut self, fate: Fate) {
        if matches!(self.fate, None | Some(Fate::Broken)) {
            self.fate = Some(fate);
        }
        self.connection.writer_bell.notify_one();
        self.connection.reader_bell.notify_one();
    }

    /// Like `end`, for a child that may have stopped reading.
    pub(super) fn cut(&mut self, reason: String) {
        let writer_has_gone = self.fate == Some(Fate::Broken);
        self.end(Fate::Dismissed(reason));
        if self.busy || writer_has_gone {
            self.connection.stream.shut_down();
        }
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.joined && self.link.is_awaited()
    }
}

impl Hub {
    pub(super) fn new(seq: u64, log_bytes: usize) -> Self {
        Self {
            log: Log::new(seq, log_bytes),
            slots: BTreeMap::new(),
            greeting: BTreeMap::new(),
            last_id: 0,
            hungry: Vec::new(),
            to_wake: Vec::new(),
            resting: None,
            revision: 0,
            losses: VecDeque::new(),
            joins: 0,
            finished: 0,
            reached: Vec::new(),
            closed: false,
        }
    }

    pub(super) fn infos(&self, wanted: impl Fn(&Slot) -> bool) -> Vec<ChildInfo> {
        self.slots
            .values()
            .filter(|slot| slot.joined && wanted(slot))
            .map(|slot| slot.info(&self.log))
            .collect()
    }

    /// The number that `wait_for_children` goes by.
    pub(super) fn headcount(&self) -> usize {
        self.finished + self.slots.values().filter(|slot| slot.joined).count()
    }

    /// Counts a child from now on. Returns it if that is news.
    pub(super) fn join(&mut self, id: u64) -> Option<ChildInfo> {
        let slot = self.slots.get_mut(&id).filter(|slot| !slot.joined)?;
        slot.joined = true;
        let child = slot.info(&self.log);
        self.losses.retain(|loss| child.pid.is_none() || loss.child.pid != child.pid);
        self.joins += 1;
        let count = self.headcount();
        self.reached.resize(self.reached.len().max(count + 1), 0);
        self.reached[..=count].fill(self.joins);
        Some(child)
    }

    pub(super) fn wake_all_writers(&mut self) {
        self.slots.values().for_each(|slot| _ = slot.connection.writer_bell.notify_one());
    }

    /// Wakes one writer, which wakes the rest.
    pub(super) fn wake_hungry(&mut self) {
        if self.to_wake.is_empty() {
            // A busy writer may be stuck for good. If it is not, it looks for more work by itself.
            let mut hungry = self.hungry.iter().map(|id| &self.slots[id]);
            let Some(free) = hungry.find(|slot| !slot.busy && slot.fate.is_none()) else { return };
            free.connection.writer_bell.notify_one();
        }
        self.to_wake.append(&mut self.hungry);
    }

    pub(super) fn wake_listed_writers(&mut self) {
        for id in self.to_wake.drain(..) {
            if let Some(slot) = self.slots.get_mut(&id) {
                slot.listed = false;
                slot.connection.writer_bell.notify_one();
            }
        }
    }

    pub(super) fn recall_reader(&mut self) {
        if let Some(slot) = self.resting.take().and_then(|id| self.slots.get(&id)) {
            slot.connection.reader_bell.notify_one();
        }
    }
}
