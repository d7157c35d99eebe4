//! Remembers who has come and gone, for the waits that ask about it afterwards.

use std::collections::VecDeque;

use crate::event::ChildInfo;

/// A child whose connection ended without a goodbye.
#[derive(Debug)]
struct Loss {
    child: ChildInfo,
    /// The parent's sequence number at the time.
    seq: u64,
    is_reported: bool,
}

/// Which losses a wait reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Losses {
    /// Those that no wait has reported yet.
    New,
    /// Also those that were lost while the commit that is waited for was already made.
    NewOrAfterCommit,
}

#[derive(Debug)]
pub(super) struct Roster {
    /// Oldest first.
    losses: VecDeque<Loss>,
    most_losses: usize,
    /// How many children have joined so far.
    pub(super) joins: u64,
    /// How many started children have left with a goodbye. They still count as having come.
    finished: usize,
    /// For each number of children, the last join that made it at least that many. With this, a wait
    /// sees a number that was reached only for a moment. It starts at one more than `finished`, since
    /// there are never fewer than those.
    reached: VecDeque<u64>,
}

impl Roster {
    pub(super) fn new(most_losses: usize) -> Self {
        Self {
            losses: VecDeque::new(),
            most_losses,
            joins: 0,
            finished: 0,
            reached: VecDeque::new(),
        }
    }

    pub(super) fn finished(&self) -> usize {
        self.finished
    }

    /// A started child has left with a goodbye.
    pub(super) fn one_has_finished(&mut self) {
        self.finished += 1;
        self.reached.pop_front();
    }

    /// `headcount` includes this child.
    pub(super) fn joined(&mut self, child: &ChildInfo, headcount: usize) {
        // A process that has come back is not lost.
        self.losses.retain(|loss| child.pid.is_none() || loss.child.pid != child.pid);
        self.joins += 1;
        let connected = headcount - self.finished;
        self.reached.resize(self.reached.len().max(connected), 0);
        self.reached.make_contiguous()[..connected].fill(self.joins);
    }

    /// Whether there were `count` children at some time since there had been so many `joins`.
    pub(super) fn has_reached(&self, count: usize, joins: u64) -> bool {
        let Some(index) = count.checked_sub(self.finished + 1) else { return true };
        self.reached.get(index).is_some_and(|&join| join > joins)
    }

    pub(super) fn lost(&mut self, child: ChildInfo, seq: u64) {
        if self.losses.len() > self.most_losses {
            self.losses.pop_front();
        }
        self.losses.push_back(Loss { child, seq, is_reported: false });
    }

    /// The lost children that never got commit `seq`. From now on they count as reported.
    pub(super) fn report_losses(&mut self, seq: u64, which: Losses) -> Vec<ChildInfo> {
        let mut lost = Vec::new();
        for loss in self.losses.iter_mut().filter(|loss| loss.child.acked < Some(seq)) {
            // A child that attached itself, and had everything when it went, has missed nothing.
            let matters = loss.child.started || loss.child.acked < Some(loss.seq);
            let is_repeated = which == Losses::NewOrAfterCommit && seq <= loss.seq;
            if (matters && !loss.is_reported) || is_repeated {
                loss.is_reported = true;
                lost.push(loss.child.clone());
            }
        }
        lost
    }

    pub(super) fn mark_all_reported(&mut self) {
        for loss in &mut self.losses {
            loss.is_reported = true;
        }
    }
}
