//! `HashSet` and `BTreeSet`, which are edited as maps whose values are `()`.

use std::borrow::Borrow;
use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;

use super::map::{
    Key, decode_entries, encode_entries, encode_key, entry_site, is_written_alike, own_key,
    record_insert, record_remove, remove_all, step_key, visit_entries, wrong_presence,
};
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::{cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::error::{EditError, Result};
use crate::operation::{Kind, Position};
use crate::path::{EncodedKey, EncodedKeyBuf, Step};
use crate::reflect::{Codec, EntryVisitor, Node, SchemaBuilder, Shape, Site, own_node};
use crate::schema::Type;

cursor! {
    /// The cursor for a `HashSet`, a `BTreeSet` or an `IndexSet`.
    ///
    /// ```
    /// # use std::collections::BTreeSet;
    /// # use pipemirror_model::Tracked;
    /// let mut ports = Tracked::new(BTreeSet::from([80]));
    /// ports.edit(|ports| {
    ///     ports.insert(443);
    ///     ports.remove(&80);
    /// })?;
    /// assert_eq!(*ports.read(), BTreeSet::from([443]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    SetCursor<C> for C where C: Model
}

macro_rules! set {
    ($set:ty, [$($generics:tt)*], [$($lookup:tt)*], sorted: $sorted:literal) => {
        impl<$($generics)*> SetCursor<'_, $set> {
            get_and_set!($set);

            /// Adds a member. If it is there already, nothing changes.
            pub fn insert(&mut self, member: K) {
                self.0.edit(|set, mut site| {
                    let mut site = entry_site::<K, K>(&mut site, &member, || set.get::<K>(&member));
                    if set.contains(&member) {
                        return site.claim();
                    }
                    record_insert(&mut site, Position::Sorted, &())?;
                    set.insert(member);
                    Ok(())
                });
            }

            /// Removes a member. If it is not there, nothing changes.
            pub fn remove<Q>(&mut self, member: &Q)
            where
                K: Borrow<Q>,
                Q: Key<K> + $($lookup)* + ?Sized,
            {
                self.0.edit(|set, mut site| {
                    let mut site = entry_site(&mut site, member, || set.get(member));
                    if !set.contains(member) {
                        return site.claim();
                    }
                    record_remove(&mut site, Position::Sorted, &())?;
                    set.remove(member);
                    Ok(())
                });
            }

            /// Removes the members that `keep` refuses.
            pub fn retain(&mut self, mut keep: impl FnMut(&K) -> bool) {
                self.0.edit(|set, site| {
                    let refused = set.iter().filter(|member| !keep(member));
                    let members = Vec::from_iter(refused.map(encode_key));
                    remove_all(set, &members, site)
                });
            }

            /// Removes every member.
            pub fn clear(&mut self) {
                self.set(Default::default());
            }
        }

        impl<$($generics)*> Codec for $set {
            own_node!();
            const PLAIN: bool = K::PLAIN;

            fn encode(this: &Self, out: &mut Encoder) {
                encode_entries(this.iter().map(|member| (member, &())), $sorted, |(), _| (), out);
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                decode_entries(input, K::decode).map_err(EditError::without_path)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                Type::Set(schema.add::<K>())
            }
        }

        impl<$($generics)*> Node for $set {
            fn shape(&self) -> Shape {
                Shape::Keyed { len: self.len(), ordered: false }
            }

            fn own_key(&self, member: &EncodedKey) -> Option<EncodedKeyBuf> {
                own_key::<K>(member, |member| self.get(member))
            }

            fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
                let member = step_key::<K>(step)?;
                is_written_alike(self.get(&member)?, &member).then_some(&())
            }

            fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
                // A box of nothing allocates nothing, so nothing leaks.
                self.part(step).map(|_| Box::leak(Box::new(())) as _)
            }

            fn entries(&self, visit: &mut EntryVisitor<'_>) -> ControlFlow<()> {
                visit_entries(self.iter().map(|member| (member, &())), visit)
            }

            fn operate(&mut self, kind: Kind, key: Option<&EncodedKey>, _: Decoder<'_>, mut site: Site<'_>) -> Result<()> {
                let (member, mut site) = site.operand::<K>(kind, key)?;
                match (kind, self.contains(&member)) {
                    (Kind::Insert, false) => {
                        record_insert(&mut site, Position::Sorted, &())?;
                        self.insert(member);
                        Ok(())
                    }
                    (Kind::Remove, true) => {
                        record_remove(&mut site, Position::Sorted, &())?;
                        self.remove(&member);
                        Ok(())
                    }
                    _ => Err(wrong_presence(kind)),
                }
            }
        }

        model!([$($generics)*] $set => SetCursor<Self>);
    };
}

set!(BTreeSet<K>, [K: Model + Ord], [Ord], sorted: true);
set!(
    HashSet<K, S>,
    [K: Model + Eq + Hash, S: BuildHasher + Default + Send + Sync + 'static],
    [Eq + Hash],
    sorted: false
);
