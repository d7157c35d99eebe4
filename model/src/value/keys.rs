//! The keys of a small map, which it shares with others that have the same ones.
//!
//! Most maps are rows, with the same few keys as thousands of others. Each thread remembers the lists
//! of keys that it has seen lately, so rows share one, whoever builds them and in whatever way.

use std::cell::RefCell;
use std::ops::Deref;
use std::sync::Arc;

/// Each bucket has room for two lists, so that a row and a map inside it cannot evict each other.
const BUCKETS: usize = 256;

/// Longer lists are not remembered, which bounds what a thread keeps alive.
const MOST_BYTES: usize = 1 << 10;

type Bucket = [Option<Keys>; 2];

thread_local! {
    static RECENT: RefCell<Vec<Bucket>> = RefCell::new(vec![Bucket::default(); BUCKETS]);
}

/// Keys that all differ. The pointer is a thin one, which keeps a `Value` at four words.
#[derive(Clone)]
pub(super) struct Keys(Arc<Vec<String>>);

impl Keys {
    /// `None` if one of `names` comes twice.
    pub(super) fn of(names: &[impl AsRef<str>]) -> Option<Self> {
        let bytes: usize = names.iter().map(|name| name.as_ref().len()).sum();
        if bytes > MOST_BYTES {
            return Self::new(names);
        }
        let from_recent = |recent: &RefCell<Vec<Bucket>>| {
            let bucket = &mut recent.borrow_mut()[bucket_of(names)];
            if let Some(known) = bucket.iter().flatten().find(|known| known.are(names)) {
                return Some(known.clone());
            }
            let keys = Self::new(names)?;
            bucket[1] = bucket[0].replace(keys.clone());
            Some(keys)
        };
        // It is gone while the thread is ending.
        RECENT.try_with(from_recent).unwrap_or_else(|_| Self::new(names))
    }

    fn new(names: &[impl AsRef<str>]) -> Option<Self> {
        let keys = Vec::from_iter(names.iter().map(|name| name.as_ref().to_owned()));
        let has_repeat = keys.iter().enumerate().any(|(index, key)| keys[..index].contains(key));
        (!has_repeat).then(|| Self(Arc::new(keys)))
    }

    fn are(&self, names: &[impl AsRef<str>]) -> bool {
        self.len() == names.len() && self.iter().zip(names).all(|(key, name)| key == name.as_ref())
    }

    /// Whether both are one list in memory. Equal lists need not be.
    #[inline]
    pub(super) fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Deref for Keys {
    type Target = [String];

    #[inline]
    fn deref(&self) -> &[String] {
        &self.0
    }
}

/// It looks only at each name's length and ends. A collision costs some sharing, and nothing else.
fn bucket_of(names: &[impl AsRef<str>]) -> usize {
    let mut hash = 0_u64;
    for name in names {
        let bytes = name.as_ref().as_bytes();
        let [first, last] = [bytes.first(), bytes.last()].map(|end| end.copied().unwrap_or(0));
        let outline = u32::from_le_bytes([first, last, bytes.len() as u8, 1]);
        hash = (hash.rotate_left(26) ^ u64::from(outline)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    (hash >> 56) as usize % BUCKETS
}
