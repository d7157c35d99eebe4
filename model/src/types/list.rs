//! `Vec`, `VecDeque` and arrays.

use std::any::TypeId;
use std::collections::VecDeque;
use std::num::NonZeroU8;
use std::ops::Range;

use super::list_cursor::ListCursor;
use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::model;
use crate::edit::model::Model;
use crate::edit::selector::{Many, Path};
use crate::error::{EditError, Result};
use crate::operation::{Kind, Move, Splice};
use crate::path::{EncodedKey, Step};
use crate::reflect::{
    Codec, Mode, Node, SchemaBuilder, Shape, Site, identical, own_node, placed_in_items,
};
use crate::schema::Type;

/// Items in order: a list or an array.
pub trait Items: Model {
    /// Their type.
    type Item: Model;
    /// All of them, in up to two runs.
    fn runs(&self) -> [&[Self::Item]; 2];
    /// One of them.
    fn item_mut(&mut self, index: usize) -> Option<&mut Self::Item>;

    /// How many there are.
    fn count(&self) -> usize {
        self.runs().iter().map(|run| run.len()).sum()
    }

    /// One of them.
    fn item(&self, index: usize) -> Option<&Self::Item> {
        let [front, back] = self.runs();
        front.get(index).or_else(|| back.get(index - front.len()))
    }
}

/// Items that can come and go.
pub trait List: Items {
    /// Replaces a range, and gives the old items to `removed`.
    fn exchange(
        &mut self,
        range: Range<usize>,
        new: impl Iterator<Item = Self::Item>,
        removed: impl FnMut(Self::Item),
    );
    /// Moves one item.
    fn move_item(&mut self, from: usize, to: usize);
}

fn encode_range<L: Items>(list: &L, range: Range<usize>, out: &mut Encoder) {
    let [front, back] = list.runs();
    let split = front.len();
    out.nested(|out| {
        L::Item::encode_run(&front[range.start.min(split)..range.end.min(split)], out);
        L::Item::encode_run(
            &back[range.start.saturating_sub(split)..range.end.saturating_sub(split)],
            out,
        );
    });
}

pub(crate) fn splice<L: List>(
    list: &mut L,
    run: Splice,
    items: impl AsRef<[L::Item]> + IntoIterator<Item = L::Item>,
    site: Site<'_>,
) -> Result<()> {
    splice_as(Kind::Splice, list, run, items, site)
}

/// Like [`splice`], recorded as `kind`: the bytes in a `Value` are a list with a kind of its own.
pub(crate) fn splice_as<L: List>(
    kind: Kind,
    list: &mut L,
    run: Splice,
    items: impl AsRef<[L::Item]> + IntoIterator<Item = L::Item>,
    mut site: Site<'_>,
) -> Result<()> {
    let range = run.range_within(list.count())?;
    let new = items.as_ref();
    let changes = site.record(
        (kind, |out| {
            run.write_items(new.len(), out, |out| out.nested(|out| L::Item::encode_run(new, out)));
        }),
        (kind, |out| {
            run.inverse(new.len())
                .write_items(run.delete, out, |out| encode_range(list, range.clone(), out));
        }),
    );
    if changes.map_err(|error| placed_in_items(error, run.at, new))? {
        let mut removed = Vec::new();
        list.exchange(range, items.into_iter(), |item| {
            if !L::Item::PLAIN {
                removed.push(item);
            }
        });
        site.displace(!removed.is_empty(), removed);
    }
    Ok(())
}

pub(crate) fn move_item<L: List>(
    list: &mut L,
    from: usize,
    to: usize,
    mut site: Site<'_>,
) -> Result<()> {
    let (first, last) = (from.min(to), from.max(to));
    let moved = list.item(last).ok_or_else(|| EditError::out_of_range(last, list.count()))?;
    let mut others = (first..last).filter_map(|index| list.item(index));
    // Moving an item past identical ones changes nothing.
    if site.journal.mode == Mode::Commit
        && others.all(|other| identical(Codec::node(other), Codec::node(moved)))
    {
        return Ok(());
    }
    let item = Move { from, to };
    if site.record(
        (Kind::Move, |out| item.write(out)),
        (Kind::Move, |out| item.inverse().write(out)),
    )? {
        list.move_item(from, to);
    }
    Ok(())
}

pub(crate) fn operate<L: List>(
    list: &mut L,
    kind: Kind,
    mut payload: Decoder<'_>,
    mut site: Site<'_>,
) -> Result<()> {
    match kind {
        Kind::Splice => {
            let (run, count) = Splice::read(&mut payload, Decoder::count)?;
            let decode = || {
                payload
                    .whole(|input| input.nested(|input| L::Item::decode_run(input, run.at, count)))
            };
            let items: Vec<L::Item> = site.incoming(!L::Item::PLAIN && count > 0, decode)?;
            splice(list, run, items, site)
        }
        Kind::Move => {
            let Move { from, to } = payload.whole(Move::read)?;
            move_item(list, from, to, site)
        }
        Kind::Set
        | Kind::Insert
        | Kind::Remove
        | Kind::SpliceText
        | Kind::SpliceBytes
        | Kind::Claim => Err(kind.unsuited()),
    }
}

macro_rules! items {
    ([$($generics:tt)*] $ty:ty, $shape:ident, |$this:ident| $runs:expr $(, $operate:path)?) => {
        impl<$($generics)*> Items for $ty {
            type Item = T;

            #[inline]
            fn runs(&self) -> [&[T]; 2] {
                let $this = self;
                $runs
            }

            #[inline]
            fn item_mut(&mut self, index: usize) -> Option<&mut T> {
                self.get_mut(index)
            }
        }

        impl<$($generics)*> Node for $ty {
            fn shape(&self) -> Shape {
                Shape::$shape(self.len())
            }

            fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
                let Step::Index(index) = step else { return None };
                Some(T::node(self.get(index)?))
            }

            fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
                let Step::Index(index) = step else { return None };
                Some(T::node_mut(self.get_mut(index)?))
            }

            $(fn operate(&mut self, kind: Kind, _: Option<&EncodedKey>, payload: Decoder<'_>, site: Site<'_>) -> Result<()> {
                $operate(self, kind, payload, site)
            })?
        }

        impl<$($generics)*, K> Path<$ty, K> {
            /// The item at `index`.
            pub fn at(&self, index: usize) -> T::Selector<K> {
                self.__part::<T, K>(Step::Index(index))
            }

            /// Every item, now and later.
            pub fn each(&self) -> T::Selector<Many> {
                self.__part::<T, Many>(Step::Each)
            }
        }

        model!([$($generics)*] $ty => ListCursor<Self>);
    };
}

items!([T: Model] Vec<T>, List, |list| [list, &[]], operate);
items!([T: Model] VecDeque<T>, List, |list| list.as_slices().into(), operate);
items!([T: Model, const N: usize] [T; N], Array, |array| [array, &[]]);

macro_rules! list_codec {
    ($($list:ident),*) => {$(
        impl<T: Model> Codec for $list<T> {
            own_node!();
            const PLAIN: bool = T::PLAIN;

            #[inline]
            fn encode(this: &Self, out: &mut Encoder) {
                out.number(this.len());
                encode_range(this, 0..this.len(), out);
            }

            #[inline]
            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                let count = input.count()?;
                input.nested(|input| T::decode_run(input, 0, count)).map(Self::from)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                // Bytes could hold a zero.
                let is_non_zero = TypeId::of::<T>() == TypeId::of::<NonZeroU8>();
                Type::List(if is_non_zero { schema.add_as_no_byte::<T>() } else { schema.add::<T>() })
            }
        }
    )*};
}

list_codec!(Vec, VecDeque);

impl<T: Model> List for Vec<T> {
    fn exchange(
        &mut self,
        range: Range<usize>,
        new: impl Iterator<Item = T>,
        mut removed: impl FnMut(T),
    ) {
        for item in self.splice(range, new) {
            removed(item);
        }
    }

    fn move_item(&mut self, from: usize, to: usize) {
        if from < to { self[from..=to].rotate_left(1) } else { self[to..=from].rotate_right(1) }
    }
}

impl<T: Model> List for VecDeque<T> {
    fn exchange(
        &mut self,
        range: Range<usize>,
        new: impl Iterator<Item = T>,
        mut removed: impl FnMut(T),
    ) {
        let at = range.start;
        for item in self.drain(range) {
            removed(item);
        }
        // Rotating costs the distance to the nearer end, so both ends stay cheap.
        let after = self.len() - at;
        self.rotate_right(after);
        self.extend(new);
        self.rotate_left(after);
    }

    fn move_item(&mut self, from: usize, to: usize) {
        if let Some(item) = self.remove(from) {
            self.insert(to, item);
        }
    }
}

impl<T: Model, const N: usize> Codec for [T; N] {
    own_node!();
    const PLAIN: bool = T::PLAIN;

    fn encode(this: &Self, out: &mut Encoder) {
        encode_range(this, 0..N, out);
        // Every value takes at least a byte.
        if N == 0 {
            <()>::encode(&(), out);
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let items = input.nested(|input| T::decode_run(input, 0, N))?;
        if N == 0 {
            <()>::decode(input)?;
        }
        items.try_into().map_err(|_| EditError::malformed("an array of the wrong length"))
    }

    fn describe(schema: &mut SchemaBuilder) -> Type {
        Type::Array { of: schema.add::<T>(), len: N }
    }
}
