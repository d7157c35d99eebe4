//! The order of a large map's entries, when that is not the order in which they lie in memory.
//!
//! An entry stays in its *slot*, and a [`Sequence`] lists the slots by position. The list is cut into
//! short chunks, so that an insertion or a removal shifts only one of them. A tree of the chunks'
//! lengths leads from a position to its chunk, and back, in logarithmic time.
//!
//! ```text
//! position   0  1  2     3  4     5  6  7
//! chunks    [0  6  1]   [2  7]   [3  4  5]     slots 6 and 7 were inserted later
//! ```

/// A chunk that grows beyond this is split in two.
const LONGEST_CHUNK: usize = 128;

/// The slots from 0 up, each once, in any order.
#[derive(Clone)]
pub(super) struct Sequence {
    /// In no order. A chunk keeps its place here, which is its id.
    chunks: Vec<Chunk>,
    /// The chunks' ids, in the order of their positions. An index into this is a chunk's rank.
    ranked: Vec<usize>,
    /// The id of each slot's chunk.
    homes: Vec<u32>,
    lengths: Sums,
}

#[derive(Clone)]
struct Chunk {
    rank: usize,
    slots: Vec<u32>,
}

/// Where a slot is listed.
struct Home {
    /// Its chunk's id.
    id: usize,
    offset: usize,
}

/// Where a position falls.
struct Spot {
    /// Its chunk's rank. Past the last position, this is the number of chunks.
    rank: usize,
    offset: usize,
}

impl Sequence {
    /// The slots in the order of `slots`.
    pub(super) fn new(slots: &[u32]) -> Self {
        let mut homes = vec![0; slots.len()];
        let mut chunks = Vec::new();
        // Half full, with room to grow. There is always a chunk, for a first slot to go into.
        for rank in 0..slots.len().div_ceil(LONGEST_CHUNK / 2).max(1) {
            let start = rank * LONGEST_CHUNK / 2;
            let slots = slots[start..slots.len().min(start + LONGEST_CHUNK / 2)].to_vec();
            for &slot in &slots {
                homes[slot as usize] = rank as u32;
            }
            chunks.push(Chunk { rank, slots });
        }
        let lengths = Sums::new(chunks.iter().map(|chunk| chunk.slots.len()));
        Self { ranked: (0..chunks.len()).collect(), chunks, homes, lengths }
    }

    /// Every slot, by position.
    pub(super) fn slots(&self) -> impl Iterator<Item = u32> {
        self.ranked.iter().flat_map(|&id| self.chunks[id].slots.iter().copied())
    }

    #[inline]
    pub(super) fn slot_at(&self, position: usize) -> Option<usize> {
        let Spot { rank, offset } = self.lengths.locate(position);
        Some(self.chunks[*self.ranked.get(rank)?].slots[offset] as usize)
    }

    #[inline]
    pub(super) fn position_of(&self, slot: usize) -> usize {
        let Home { id, offset } = self.find(slot);
        self.lengths.before(self.chunks[id].rank) + offset
    }

    #[inline]
    fn find(&self, slot: usize) -> Home {
        let id = self.homes[slot] as usize;
        let offset = self.chunks[id].slots.iter().position(|&other| other as usize == slot);
        Home { id, offset: offset.expect("a slot is in its home") }
    }

    /// Puts the next slot, which has not been used yet, at `position`.
    pub(super) fn insert(&mut self, position: usize) {
        let Spot { mut rank, mut offset } = self.lengths.locate(position);
        if rank == self.ranked.len() {
            rank -= 1;
            offset = self.chunks[self.ranked[rank]].slots.len();
        }
        let id = self.ranked[rank];
        self.chunks[id].slots.insert(offset, self.homes.len() as u32);
        self.homes.push(id as u32);
        self.lengths.add(rank, 1);
        if self.chunks[id].slots.len() > LONGEST_CHUNK {
            self.split(id);
        }
    }

    fn split(&mut self, id: usize) {
        let (rank, new_id) = (self.chunks[id].rank + 1, self.chunks.len());
        let slots = self.chunks[id].slots.split_off(LONGEST_CHUNK / 2);
        for &slot in &slots {
            self.homes[slot as usize] = new_id as u32;
        }
        self.chunks.push(Chunk { rank, slots });
        self.ranked.insert(rank, new_id);
        for (rank, &id) in self.ranked.iter().enumerate().skip(rank) {
            self.chunks[id].rank = rank;
        }
        self.lengths = Sums::new(self.ranked.iter().map(|&id| self.chunks[id].slots.len()));
    }

    /// Takes `slot` out. As in `Vec::swap_remove`, the last slot gets its number, and keeps its position.
    pub(super) fn swap_remove(&mut self, slot: usize) {
        let Home { id, offset } = self.find(slot);
        self.chunks[id].slots.remove(offset);
        self.lengths.add(self.chunks[id].rank, -1);
        let last = self.homes.len() - 1;
        if slot != last {
            let Home { id, offset } = self.find(last);
            self.chunks[id].slots[offset] = slot as u32;
        }
        self.homes.swap_remove(slot);
        // Chunks that have been emptied would otherwise pile up in a map whose keys keep changing.
        if self.chunks.len() > 2 + self.homes.len() / (LONGEST_CHUNK / 8) {
            *self = Self::new(&Vec::from_iter(self.slots()));
        }
    }
}

/// Some lengths, as a Fenwick tree: entry `n - 1` is the sum of the lengths that end with the `n`th,
/// as many as the lowest bit of `n` says.
#[derive(Clone)]
struct Sums(Vec<usize>);

fn lowest_bit(n: usize) -> usize {
    n & n.wrapping_neg()
}

impl Sums {
    fn new(lengths: impl Iterator<Item = usize>) -> Self {
        let mut sums = Vec::from_iter(lengths);
        for n in 1..=sums.len() {
            let sum = sums[n - 1];
            if let Some(wider) = sums.get_mut(n + lowest_bit(n) - 1) {
                *wider += sum;
            }
        }
        Self(sums)
    }

    fn add(&mut self, index: usize, change: isize) {
        let mut n = index + 1;
        while let Some(sum) = self.0.get_mut(n - 1) {
            *sum = sum.wrapping_add_signed(change);
            n += lowest_bit(n);
        }
    }

    /// The sum of the first `count` lengths.
    #[inline]
    fn before(&self, mut count: usize) -> usize {
        let mut sum = 0;
        while count > 0 {
            sum += self.0[count - 1];
            count -= lowest_bit(count);
        }
        sum
    }

    /// How many lengths fit wholly before `position`, and what is left of it after those.
    #[inline]
    fn locate(&self, mut position: usize) -> Spot {
        let mut count = 0;
        let mut step = self.0.len().next_power_of_two();
        while step > 0 {
            if let Some(&sum) = self.0.get(count + step - 1)
                && sum <= position
            {
                count += step;
                position -= sum;
            }
            step /= 2;
        }
        Spot { rank: count, offset: position }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_does_what_a_plain_list_of_slots_does() {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut expected = Vec::from_iter(0..100);
        let mut sequence = Sequence::new(&expected);
        // It grows until chunks split, shrinks to nothing, and grows again.
        for (steps, inserts_in_ten) in [(1500, 8), (2500, 2), (300, 9)] {
            for _ in 0..steps {
                if expected.is_empty() || rng.u8(..10) < inserts_in_ten {
                    let position = rng.usize(..=expected.len());
                    sequence.insert(position);
                    expected.insert(position, expected.len() as u32);
                } else {
                    let slot = expected.remove(rng.usize(..expected.len()));
                    sequence.swap_remove(slot as usize);
                    let last = expected.len() as u32;
                    if let Some(renumbered) = expected.iter_mut().find(|other| **other == last) {
                        *renumbered = slot;
                    }
                }
                assert!(sequence.slots().eq(expected.iter().copied()));
                let position = rng.usize(..=expected.len());
                let slot = sequence.slot_at(position);
                assert_eq!(slot, expected.get(position).map(|&slot| slot as usize));
                assert!(slot.is_none_or(|slot| sequence.position_of(slot) == position));
                assert!(sequence.chunks.len() <= 3 + expected.len() / 16);
            }
        }
    }
}
