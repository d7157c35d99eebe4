//! Where an inline element goes when the text round it changes.
//!
//! The model has `Only <b>%d</b> left.` as the text `Only  left.`, and does not say where `<b>` stood.
//! In `Just  left!` the two spaces still show it. In `Nothing remains` nothing does.

/// The byte of `new` that stands for the byte `at` of `old`, if that can be told.
pub(super) fn same_place(old: &str, at: usize, new: &str) -> Option<usize> {
    let width = |(a, b): (char, char)| (a == b).then(|| a.len_utf8());
    let head: usize = old.chars().zip(new.chars()).map_while(width).sum();
    let tail: usize =
        old[head..].chars().rev().zip(new[head..].chars().rev()).map_while(width).sum();
    let (before, after) = old.split_at(at);
    let from_end = || new.len() - after.len();
    if at < head || at == 0 || new.is_empty() {
        return Some(at.min(new.len()));
    }
    if after.len() < tail {
        return Some(from_end());
    }

    // The words on both sides, with the spaces between them.
    let word_start = before.trim_end().trim_end_matches(|c: char| !c.is_whitespace()).len();
    let after_word = after.trim_start().trim_start_matches(|c: char| !c.is_whitespace());
    let by_words = || by_context(old, word_start..old.len() - after_word.len(), at, new);
    // A space that no word follows is the hole that the element has left.
    let by_hole = || {
        let space = before.chars().next_back().filter(|c| c.is_whitespace())?;
        let Some(next) = after.chars().next() else {
            return new.ends_with(space).then_some(new.len());
        };
        let hole = at - space.len_utf8()..at + next.len_utf8();
        let same_hole = (!next.is_alphanumeric()).then(|| by_context(old, hole, at, new));
        // The mark after the hole may have changed, as from `by .` to `from !`.
        let holes = |text: &str| {
            let is_hole = |&end: &usize| {
                text[end..].starts_with(|c: char| c.is_whitespace() || ".,;:!?)".contains(c))
            };
            text.match_indices(space)
                .map(|(start, _)| start + space.len_utf8())
                .filter(is_hole)
                .collect()
        };
        same_hole.flatten().or_else(|| counterpart(holes(old), at, holes(new)))
    };
    // The change begins or ends right at the element, so one side of it is as it was.
    let by_edge = || (at == head).then_some(at).or_else(|| (after.len() == tail).then(from_end));
    by_words().filter(|_| !after.is_empty()).or_else(by_hole).or_else(by_edge)
}

/// Finds `at` again by the text round it.
fn by_context(old: &str, context: std::ops::Range<usize>, at: usize, new: &str) -> Option<usize> {
    let offset = at - context.start;
    let places = |text: &str| {
        text.match_indices(&old[context.clone()]).map(|(start, _)| start + offset).collect()
    };
    counterpart(places(old), at, places(new))
}

/// If both texts have as many such places, the second in one is the second in the other.
fn counterpart(old: Vec<usize>, at: usize, new: Vec<usize>) -> Option<usize> {
    let index = old.iter().position(|&place| place == at)?;
    (old.len() == new.len()).then(|| new[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_element_is_placed_by_what_is_left_of_its_surroundings() {
        for (old, new, expected) in [
            ("Only | left.", "Just  left!", Some("Just | left!")),
            ("Only | left.", "Only a few  left!", Some("Only a few | left!")),
            ("Only | left.", "Noch  übrig", Some("Noch | übrig")),
            ("Only | left.", "Only  left, so hurry", Some("Only | left, so hurry")),
            ("Made by |.", "Written with love by !", Some("Written with love by |!")),
            ("Hello |", "Hello there ", Some("Hello there |")),
            ("| left", " übrig", Some("| übrig")),
            ("a (|) b", "c () d", Some("c (|) d")),
            ("Only | left.", "", Some("|")),
            ("Only | left.", "Nothing remains", None),
            ("Only | left.", "a  b  c", None),
            ("a|c", "xy", None),
        ] {
            let at = same_place(&old.replace('|', ""), old.find('|').unwrap(), new);
            let marked = at.map(|at| format!("{}|{}", &new[..at], &new[at..]));
            assert_eq!(marked.as_deref(), expected, "{old} to {new}");
        }
    }
}
