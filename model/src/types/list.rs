//! `Vec`, `VecDeque` and arrays.

use std::collections::VecDeque;
use std::ops::{Bound, Range, RangeBounds};

use crate::CursorOf;
use crate::codec::{Decoder, Encoder};
use crate::cursors::{Many, Path};
use crate::edit::cursor::{cursor, get_and_set, model};
use crate::edit::journal::{Mode, Site};
use crate::edit::op::Kind;
use crate::error::{EditError, Result};
use crate::model::{Codec, Model, Node, Shape};
use crate::path::{EncodedKey, Step};
use crate::schema::{SchemaBuilder, Type};
use crate::track::compare::identical;

/// A run of items or code points.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) at: usize,
    pub(crate) len: usize,
}

impl Span {
    pub(crate) fn of(
        range: impl RangeBounds<usize>,
        whole: impl FnOnce() -> usize,
    ) -> Result<Self> {
        let at = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => whole().max(at),
        };
        let backwards =
            || EditError::malformed(format_args!("the range {at}..{end} runs backwards"));
        Ok(Self { at, len: end.checked_sub(at).ok_or_else(backwards)? })
    }

    pub(crate) fn read(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self { at: input.number()?, len: input.number()? })
    }
}

pub(crate) fn check_span(span: Span, len: usize) -> Result<Range<usize>> {
    match span.at.checked_add(span.len) {
        Some(end) if end <= len => Ok(span.at..end),
        _ => Err(EditError::out_of_range(span.at.saturating_add(span.len.saturating_sub(1)), len)),
    }
}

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
    fn shift(&mut self, from: usize, to: usize);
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
    span: Span,
    items: impl AsRef<[L::Item]> + IntoIterator<Item = L::Item>,
    site: Site<'_>,
) -> Result<()> {
    splice_as(Kind::Splice, list, span, items, site)
}

pub(crate) fn splice_as<L: List>(
    kind: Kind,
    list: &mut L,
    span: Span,
    items: impl AsRef<[L::Item]> + IntoIterator<Item = L::Item>,
    mut site: Site<'_>,
) -> Result<()> {
    let range = check_span(span, list.count())?;
    let new = items.as_ref();
    let changes = site.record(
        (kind, |out| {
            out.numbers([span.at, span.len, new.len()]);
            out.nested(|out| L::Item::encode_run(new, out));
        }),
        (kind, |out| {
            out.numbers([span.at, new.len(), span.len]);
            encode_range(list, range.clone(), out);
        }),
    )?;
    if changes {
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
    if site.journal.mode == Mode::Commit
        && others.all(|other| identical(Codec::node(other), Codec::node(moved)))
    {
        return Ok(());
    }
    let write = |positions: [usize; 2]| move |out: &mut Encoder| out.numbers(positions);
    if site.record((Kind::Move, write([from, to])), (Kind::Move, write([to, from])))? {
        list.shift(from, to);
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
            let (span, count) = (Span::read(&mut payload)?, payload.count()?);
            let decode =
                || payload.whole(|input| input.nested(|input| L::Item::decode_run(input, count)));
            let items: Vec<L::Item> = site.incoming(!L::Item::PLAIN && count > 0, decode)?;
            splice(list, span, items, site)
        }
        Kind::Move => {
            let (from, to) = payload.whole(|input| Ok((input.number()?, input.number()?)))?;
            move_item(list, from, to, site)
        }
        _ => Err(kind.unsuited()),
    }
}

cursor! {
    /// The cursor for a `Vec`, a `VecDeque` or an array.
    ListCursor<L> for L where L: Model
}

impl<L: Items> ListCursor<'_, L> {
    get_and_set!(L);

    /// The item at `index`.
    #[inline]
    pub fn at(&mut self, index: usize) -> CursorOf<'_, L::Item> {
        self.0.part(Step::Index(index), |list| list.item_mut(index))
    }

    /// The number of items; 0 if the cursor points at nothing.
    pub fn len(&self) -> usize {
        self.0.value.as_deref().map_or(0, L::count)
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<L: List> ListCursor<'_, L> {
    /// Appends an item.
    pub fn push(&mut self, item: L::Item) {
        self.insert(self.len(), item);
    }

    /// Removes the last item, if there is one.
    pub fn pop(&mut self) {
        self.truncate(self.len().saturating_sub(1));
    }

    /// Inserts an item before `index`.
    pub fn insert(&mut self, index: usize, item: L::Item) {
        self.0.edit(|list, site| splice(list, Span { at: index, len: 0 }, [item], site));
    }

    /// Removes the item at `index`.
    pub fn remove(&mut self, index: usize) {
        self.0.edit(|list, site| splice(list, Span { at: index, len: 1 }, [], site));
    }

    /// Moves the item at `from`, so that it ends up at `to`.
    pub fn move_item(&mut self, from: usize, to: usize) {
        self.0.edit(|list, site| move_item(list, from, to, site));
    }

    /// Replaces `range` with `items`.
    pub fn splice(
        &mut self,
        range: impl RangeBounds<usize>,
        items: impl IntoIterator<Item = L::Item>,
    ) {
        self.0.edit(|list, site| {
            splice(list, Span::of(range, || list.count())?, Vec::from_iter(items), site)
        });
    }

    /// Appends items.
    pub fn extend(&mut self, items: impl IntoIterator<Item = L::Item>) {
        self.splice(self.len().., items);
    }

    /// Removes the items after the first `len`.
    pub fn truncate(&mut self, len: usize) {
        self.splice(len.min(self.len()).., []);
    }

    /// Removes every item.
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Removes the items that `keep` refuses, with one operation for each run of them.
    pub fn retain(&mut self, mut keep: impl FnMut(&L::Item) -> bool) {
        self.0.edit(|list, mut site| {
            let refused = list.runs().into_iter().flatten().map(|item| !keep(item));
            crate::edit::align::runs(refused).into_iter().rev().try_for_each(|run| {
                splice(list, Span { at: run.start, len: run.len() }, [], site.reborrow())
            })
        });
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
            crate::model::own_node!();
            const PLAIN: bool = T::PLAIN;

            #[inline]
            fn encode(this: &Self, out: &mut Encoder) {
                out.number(this.len());
                encode_range(this, 0..this.len(), out);
            }

            #[inline]
            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                let count = input.count()?;
                input.nested(|input| T::decode_run(input, count)).map(Self::from)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                Type::List(schema.add::<T>())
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
        removed: impl FnMut(T),
    ) {
        self.splice(range, new).for_each(removed);
    }

    fn shift(&mut self, from: usize, to: usize) {
        if from < to { self[from..=to].rotate_left(1) } else { self[to..=from].rotate_right(1) }
    }
}

impl<T: Model> List for VecDeque<T> {
    fn exchange(
        &mut self,
        range: Range<usize>,
        new: impl Iterator<Item = T>,
        removed: impl FnMut(T),
    ) {
        let at = range.start;
        self.drain(range).for_each(removed);
        // Rotating costs the distance to the nearer end, so both ends stay cheap.
        let after = self.len() - at;
        self.rotate_right(after);
        self.extend(new);
        self.rotate_left(after);
    }

    fn shift(&mut self, from: usize, to: usize) {
        if let Some(item) = self.remove(from) {
            self.insert(to, item);
        }
    }
}

impl<T: Model, const N: usize> Codec for [T; N] {
    crate::model::own_node!();
    const PLAIN: bool = T::PLAIN;

    fn encode(this: &Self, out: &mut Encoder) {
        encode_range(this, 0..N, out);
        if N == 0 {
            <()>::encode(&(), out);
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let items = input.nested(|input| T::decode_run(input, N))?;
        if N == 0 {
            <()>::decode(input)?;
        }
        items.try_into().map_err(|_| EditError::malformed("an array of the wrong length"))
    }

    fn describe(schema: &mut SchemaBuilder) -> Type {
        Type::Array { of: schema.add::<T>(), len: N }
    }
}
