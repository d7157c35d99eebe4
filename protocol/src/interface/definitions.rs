//! Keeps a document's list of definitions in order.

use std::collections::HashMap;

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
        let ours: HashMap<_, _> =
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
        let mut names = TakenNames::default();
        for name in ours.keys().chain(theirs.iter().map(|one| &one.name)) {
            names.0.insert(name.clone(), 1);
        }
        for (mut definition, _) in theirs.into_iter().zip(twins).filter(|(_, twin)| twin.is_none())
        {
            if ours.contains_key(&definition.name) {
                definition.name = names.take(&(definition.name + suffix));
            }
            definition.ty.for_each_name(&mut renumber);
            self.definitions.push(definition);
        }
        for root in other.roots_mut() {
            root.for_each_name(&mut renumber);
        }
    }
}

/// Each name that is taken, with the last number that has been tried after it. Going on from there
/// keeps the time linear, whatever names a document has.
#[derive(Default)]
pub(super) struct TakenNames(HashMap<String, usize>);

impl TakenNames {
    /// Takes `wanted`, with a number after it if it is taken.
    pub(super) fn take(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        while self.0.contains_key(&name)
            && let Some(number) = self.0.get_mut(wanted)
        {
            *number += 1;
            name = format!("{wanted}{number}");
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

#[cfg(test)]
mod tests {
    use super::TakenNames;

    #[test]
    fn no_number_is_tried_twice() {
        let mut names = TakenNames::default();
        let taken = ["x", "x3", "x", "x", "x3", "x"].map(|name| names.take(name));
        assert_eq!(taken, ["x", "x3", "x2", "x4", "x32", "x5"]);
        assert_eq!(names.0["x"], 5);
    }
}
