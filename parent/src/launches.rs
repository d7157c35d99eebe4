//! The ids of started commands, and the rights that go with each.
//!
//! A process tells its id in its hello, and so do the processes that it starts. Those can outlive it,
//! so its rights are remembered after its end, but not for ever. The id itself shows that there were
//! rights, so a process whose rights have been forgotten is turned away, and not let in unconfined.

use std::collections::{BTreeMap, VecDeque};

use pipemirror_protocol::__private::random;

use crate::launch::Rights;

/// How many ended commands of each kind are remembered.
const MOST_REMEMBERED: usize = 1024;

/// The low bits of an id, which are random even if it has rights.
const RANDOM_BITS: u32 = 40;

/// The id had rights that are no longer known.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Forgotten;

pub(crate) struct Launches {
    /// The high bits of every id that has rights. They tell these from the ids of other parents.
    mark: u64,
    rights: BTreeMap<u64, Rights>,
    /// The ids with rights that have ended, oldest first.
    ended: VecDeque<u64>,
    /// Likewise for those that left processes running, so that a restart loop cannot push them out.
    ended_launchers: VecDeque<u64>,
}

impl Default for Launches {
    fn default() -> Self {
        Self {
            mark: random() >> RANDOM_BITS,
            rights: BTreeMap::new(),
            ended: VecDeque::new(),
            ended_launchers: VecDeque::new(),
        }
    }
}

impl Launches {
    /// The id for a command that is about to be started.
    pub(crate) fn add(&mut self, rights: &Rights) -> u64 {
        if *rights == Rights::default() {
            return random();
        }
        let id = self.mark << RANDOM_BITS | (random() % (1 << RANDOM_BITS));
        self.rights.insert(id, rights.clone());
        id
    }

    /// The command has ended, or could not be started.
    pub(crate) fn ended(&mut self, id: u64, has_left_processes: bool) {
        if !self.rights.contains_key(&id) {
            return;
        }
        let ended = if has_left_processes { &mut self.ended_launchers } else { &mut self.ended };
        ended.push_back(id);
        if ended.len() > MOST_REMEMBERED
            && let Some(oldest) = ended.pop_front()
        {
            self.rights.remove(&oldest);
        }
    }

    pub(crate) fn rights(&self, id: u64) -> Result<Rights, Forgotten> {
        match self.rights.get(&id) {
            Some(rights) => Ok(rights.clone()),
            None if id >> RANDOM_BITS == self.mark => Err(Forgotten),
            None => Ok(Rights::default()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_rights_are_forgotten_and_their_ids_then_open_nothing() {
        let confined = Rights { confine: Some("/a".parse().unwrap()), ..Rights::default() };
        let mut launches = Launches { mark: 5, ..Launches::default() };
        let [running, launcher, first] = [(); 3].map(|()| launches.add(&confined));
        launches.ended(launcher, true);
        launches.ended(first, false);
        assert_eq!(launches.rights(first), Ok(confined.clone()));

        for _ in 0..3 * MOST_REMEMBERED {
            let id = launches.add(&confined);
            launches.ended(id, false);
        }
        assert_eq!(launches.rights.len(), MOST_REMEMBERED + 2);
        assert_eq!(launches.rights(first), Err(Forgotten));
        assert_eq!(launches.rights(running), Ok(confined.clone()));
        assert_eq!(launches.rights(launcher), Ok(confined));
        assert_eq!(launches.rights(7), Ok(Rights::default()), "another parent's id");
    }
}
