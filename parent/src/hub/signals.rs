//! The recent signals, kept once for all children that may have the same ones.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use pipemirror_model::Value;
use pipemirror_protocol::__private::Down;

use super::log::Point;

/// The methods and signals that a child may use.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Audience {
    Unconfined,
    /// A confined child has only those that it is granted by name.
    Granted(BTreeSet<String>),
}

impl Audience {
    pub(super) fn includes(&self, name: &str) -> bool {
        match self {
            Self::Unconfined => true,
            Self::Granted(names) => names.contains(name),
        }
    }
}

/// A signal, as it was emitted.
#[derive(Clone, Debug)]
pub struct Emitted {
    /// Its name on the pipe.
    pub name: &'static str,
    /// What it carries.
    pub value: Arc<Value>,
    /// About how much memory that takes.
    pub size: usize,
}

/// Each audience has its own log and its own numbers, so that a gap always means a loss, and a
/// confined child cannot tell how many other signals there were.
#[derive(Debug, Default)]
pub(super) struct SignalLog {
    kept: VecDeque<(Point, Emitted)>,
    bytes: usize,
    /// The number of the newest. The first is number 1.
    last: u64,
    /// For each name, the number of the newest such signal that is no longer kept.
    dropped: BTreeMap<&'static str, u64>,
    /// Until a child of this audience has connected, nobody could ask for a signal, so none is kept.
    pub(super) has_listeners: bool,
}

impl SignalLog {
    pub(super) fn last(&self) -> u64 {
        self.last
    }

    /// The number of the newest signal that is no longer kept.
    fn last_dropped(&self) -> u64 {
        self.last - self.kept.len() as u64
    }

    /// Adds a signal. The newest is kept however large it is, and the others within `room` bytes.
    pub(super) fn push(&mut self, point: Point, signal: Emitted, room: usize) {
        self.last += 1;
        self.bytes += cost(&signal);
        self.kept.push_back((point, signal));
        while !self.has_listeners || (self.bytes > room && self.kept.len() > 1) {
            let Some((_, oldest)) = self.kept.pop_front() else { break };
            self.bytes -= cost(&oldest);
            self.dropped.insert(oldest.name, self.last_dropped());
        }
    }

    /// If signals after number `sent` have been dropped: the last of them, and the message that says so.
    pub(super) fn missed_after(&self, sent: u64) -> Option<(u64, Down<'static>)> {
        let number = Some(self.last_dropped()).filter(|&last| last > sent)?;
        let missed = self.dropped.iter().filter(|&(_, &last)| last > sent);
        Some((
            number,
            Down::Missed { number, names: missed.map(|(&name, _)| name.into()).collect() },
        ))
    }

    /// The signal after number `sent`, if there is one and it is still kept.
    pub(super) fn after(&self, sent: u64) -> Option<(Point, &Emitted)> {
        let index = usize::try_from(sent.checked_sub(self.last_dropped())?).ok()?;
        self.kept.get(index).map(|(point, signal)| (*point, signal))
    }

    pub(super) fn message_after(&self, sent: u64) -> Option<Down<'static>> {
        let (point, Emitted { name, value, .. }) = self.after(sent)?;
        let (name, value) = ((*name).to_owned(), Arc::clone(value));
        Some(Down::Signal { number: sent + 1, seq: point.seq, name, value })
    }
}

fn cost(signal: &Emitted) -> usize {
    size_of::<(Point, Emitted)>() + signal.size
}
