//! Keeps a document's list of definitions in order.

use std::collections::HashSet;

use super::tree::Document;

impl Document {
    /// Drops the definitions that nothing uses, and sorts the others by name.
    pub(super) fn tidy_definitions(&mut self) {
        let mut waiting = Vec::new();
        for root in self.roots_mut() {
            root.for_each_name(&mut |index| waiting.push(*index));
        }
        let mut is_used = vec![false; self.definitions.len()];
        while let Some(index) = waiting.pop() {
            if !std::mem::replace(&mut is_used[index], true) {
                self.definitions[index].ty.for_each_name(&mut |index| waiting.push(*index));
            }
        }

        let all = std::mem::take(&mut self.definitions).into_iter().enumerate();
        let mut kept = Vec::from_iter(all.filter(|(old, _)| is_used[*old]));
        kept.sort_by(|(_, a), (_, b)| a.name.cmp(&b.name));
        let mut positions = vec![0; is_used.len()];
        for (new, (old, _)) in kept.iter().enumerate() {
            positions[*old] = new;
        }
        let mut renumber = |index: &mut usize| *index = positions[*index];
        for (_, mut definition) in kept {
            definition.ty.for_each_name(&mut renumber);
            self.definitions.push(definition);
        }
        for root in self.roots_mut() {
            root.for_each_name(&mut renumber);
        }
    }

    /// Takes the definitions of `other`, whose types then refer to this document's. One that is here
    /// already is shared. One that differs from its namesake gets `suffix`.
    #[cfg(feature = "schemars")]
    pub(super) fn adopt_definitions(&mut self, other: &mut Self, suffix: &str) {
        let theirs = std::mem::take(&mut other.definitions);
        let ours: std::collections::HashMap<_, _> =
            self.definitions.iter().map(|one| one.name.clone()).zip(0..).collect();
        let mut twins = Vec::from_iter(theirs.iter().map(|one| ours.get(&one.name).copied()));

        // Namesakes count as the same until they differ. That parts those that hold them, in turn.
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (index, definition) in theirs.iter().enumerate() {
                let Some(twin) = twins[index] else { continue };
                let mut ty = definition.ty.clone();
                ty.for_each_name(&mut |index| *index = twins[*index].unwrap_or(usize::MAX));
                if ty != self.definitions[twin].ty {
                    twins[index] = None;
                    has_changed = true;
                }
            }
        }

        let mut fresh = self.definitions.len()..;
        let positions =
            Vec::from_iter(twins.iter().filter_map(|twin| twin.or_else(|| fresh.next())));
        let mut renumber = |index: &mut usize| *index = positions[*index];
        let mut names: HashSet<_> =
            ours.keys().chain(theirs.iter().map(|one| &one.name)).cloned().collect();
        for (mut definition, _) in theirs.into_iter().zip(twins).filter(|(_, twin)| twin.is_none())
        {
            if ours.contains_key(&definition.name) {
                definition.name = unused_name(&(definition.name + suffix), &mut names);
            }
            definition.ty.for_each_name(&mut renumber);
            self.definitions.push(definition);
        }
        for root in other.roots_mut() {
            root.for_each_name(&mut renumber);
        }
    }
}

/// Takes `wanted`, with a number after it if it is taken.
pub(super) fn unused_name(wanted: &str, taken: &mut HashSet<String>) -> String {
    /// After so many tries the number jumps, so that thousands of equal names take linear time.
    const PATIENCE: usize = 20;

    let mut name = wanted.to_owned();
    let mut numbers = (2..PATIENCE).chain(PATIENCE + taken.len()..);
    while !taken.insert(name.clone()) {
        name = format!("{wanted}{}", numbers.next().expect("there is no last number"));
    }
    name
}
