//! `IndexSet`, which is a list whose items are all different, and so keeps its order in any child.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use indexmap::IndexSet;

use super::set::SetCursor;
use crate::codec::{Decoder, Encoder};
use crate::diff::runs;
use crate::edit::cursor::{get_and_set, model};
use crate::edit::model::Model;
use crate::error::{EditError, Result};
use crate::operation::{Kind, Move, Splice};
use crate::path::{EncodedKey, Step};
use crate::reflect::{Codec, Node, SchemaBuilder, Shape, Site, own_node};
use crate::schema::Type;

/// What a member must be.
trait Member: Model + Eq + Hash {}

impl<K: Model + Eq + Hash> Member for K {}

fn encode_members<'a, K: Member>(members: impl IntoIterator<Item = &'a K>, out: &mut Encoder) {
    out.nested(|out| {
        for member in members {
            K::encode(member, out);
        }
    });
}

fn repeated() -> EditError {
    EditError::mismatch("a set, whose members all differ", "one of them twice")
}

fn splice<K: Member, S: BuildHasher>(
    set: &mut IndexSet<K, S>,
    run: Splice,
    new: Vec<K>,
    mut site: Site<'_>,
) -> Result<()> {
    let range = run.range_within(set.len())?;
    let stays = |member| set.get_index_of(member).is_some_and(|index| !range.contains(&index));
    if new.iter().any(stays) || IndexSet::<&K>::from_iter(&new).len() < new.len() {
        return Err(repeated());
    }
    let old = &set.as_slice()[range.clone()];
    let changes = site.record(
        (Kind::Splice, |out| run.write_items(new.len(), out, |out| encode_members(&new, out))),
        (Kind::Splice, |out| {
            run.inverse(new.len()).write_items(run.delete, out, |out| encode_members(old, out));
        }),
    )?;
    if changes {
        let removed = Vec::from_iter(set.splice(range, new));
        site.displace(!K::PLAIN && !removed.is_empty(), removed);
    }
    Ok(())
}

fn move_member<K, S>(set: &mut IndexSet<K, S>, member: Move, mut site: Site<'_>) -> Result<()> {
    Splice { at: member.from.max(member.to), delete: 1 }.range_within(set.len())?;
    if site.record(
        (Kind::Move, |out| member.write(out)),
        (Kind::Move, |out| member.inverse().write(out)),
    )? {
        set.move_index(member.from, member.to);
    }
    Ok(())
}

impl<K, S> SetCursor<'_, IndexSet<K, S>>
where
    K: Model + Eq + Hash,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    get_and_set!(IndexSet<K, S>);

    /// Adds a member at the end. If it is there already, nothing changes.
    pub fn insert(&mut self, member: K) {
        self.0.edit(|set, mut site| {
            if set.contains(&member) {
                return site.claim();
            }
            splice(set, Splice { at: set.len(), delete: 0 }, vec![member], site)
        });
    }

    /// Removes a member, and keeps the others in order. If it is not there, nothing changes.
    pub fn remove<Q: Eq + Hash + ?Sized>(&mut self, member: &Q)
    where
        K: Borrow<Q>,
    {
        self.0.edit(|set, mut site| match set.get_index_of(member) {
            Some(at) => splice(set, Splice { at, delete: 1 }, Vec::new(), site),
            None => site.claim(),
        });
    }

    /// Moves the member at `from`, so that it ends up at `to`.
    pub fn move_index(&mut self, from: usize, to: usize) {
        self.0.edit(|set, site| move_member(set, Move { from, to }, site));
    }

    /// Removes the members that `keep` refuses.
    pub fn retain(&mut self, mut keep: impl FnMut(&K) -> bool) {
        self.0.edit(|set, mut site| {
            // From the back, so that the positions of the other runs stay valid.
            for run in runs(set.iter().map(|member| !keep(member))).into_iter().rev() {
                let run = Splice { at: run.start, delete: run.len() };
                splice(set, run, Vec::new(), site.reborrow())?;
            }
            Ok(())
        });
    }

    /// Removes every member.
    pub fn clear(&mut self) {
        self.set(IndexSet::default());
    }
}

impl<K, S> Codec for IndexSet<K, S>
where
    K: Model + Eq + Hash,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    own_node!();
    const PLAIN: bool = K::PLAIN;

    fn encode(this: &Self, out: &mut Encoder) {
        out.number(this.len());
        encode_members(this, out);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let members = Vec::<K>::decode(input)?;
        let count = members.len();
        // With one dropped, later positions would mean other members.
        Some(Self::from_iter(members)).filter(|set| set.len() == count).ok_or_else(repeated)
    }

    fn describe(schema: &mut SchemaBuilder) -> Type {
        Type::List(schema.add_as_no_byte::<K>())
    }
}

impl<K, S> Node for IndexSet<K, S>
where
    K: Model + Eq + Hash,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn shape(&self) -> Shape {
        Shape::List(self.len())
    }

    fn is_ordered_set(&self) -> bool {
        true
    }

    fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
        let Step::Index(index) = step else { return None };
        Some(K::node(self.get_index(index)?))
    }

    fn operate(
        &mut self,
        kind: Kind,
        _: Option<&EncodedKey>,
        mut payload: Decoder<'_>,
        mut site: Site<'_>,
    ) -> Result<()> {
        if kind == Kind::Move {
            return move_member(self, payload.whole(Move::read)?, site);
        }
        if kind != Kind::Splice {
            return Err(kind.unsuited());
        }
        let (run, count) = Splice::read(&mut payload, Decoder::count)?;
        let decode =
            || payload.whole(|input| input.nested(|input| K::decode_run(input, run.at, count)));
        let new = site.incoming(!K::PLAIN && count > 0, decode)?;
        splice(self, run, new, site)
    }
}

model!([K: Model + Eq + Hash, S: BuildHasher + Default + Send + Sync + 'static] IndexSet<K, S> => SetCursor<Self>);
