//! `Value` as a model: its reflection and its cursor.

use std::ops::{ControlFlow, RangeBounds};

use super::list;
use super::map::{read_insert, record_insert, record_remove, wrong_presence};
use crate::codec::Decoder;
use crate::edit::cursor::{Place, cursor, get_and_set, model};
use crate::edit::model::Model;
use crate::edit::selector::{Many, Path};
use crate::error::{EditError, Result};
use crate::limits::Limits;
use crate::operation::{Kind, Move, Position, Splice};
use crate::path::{EncodedKey, Step};
use crate::reflect::{Codec, EntryVisitor, Node, Shape, Site};
use crate::schema::Schema;
use crate::translate::Leniency;
use crate::value::{Map, Value};

impl Node for Value {
    fn shape(&self) -> Shape {
        match self {
            Self::List(items) => items.shape(),
            Self::Map(map) => Shape::Keyed { len: map.len(), ordered: true },
            Self::Null
            | Self::Bool(_)
            | Self::Int(_)
            | Self::Float(_)
            | Self::Text(_)
            | Self::Bytes(_) => Shape::Leaf,
        }
    }

    fn part(&self, step: Step<'_>) -> Option<&dyn Node> {
        match (self, step) {
            (Self::List(items), _) => items.part(step),
            (Self::Map(map), Step::Key(key)) => Some(map.get(key.text().ok()?)?),
            _ => None,
        }
    }

    fn part_mut(&mut self, step: Step<'_>) -> Option<&mut dyn Node> {
        match (self, step) {
            (Self::List(items), _) => items.part_mut(step),
            (Self::Map(map), Step::Key(key)) => Some(map.get_mut(key.text().ok()?)?),
            _ => None,
        }
    }

    fn entries(&self, visit: &mut EntryVisitor<'_>) -> ControlFlow<()> {
        super::map::visit_entries(self.as_map().into_iter().flatten(), visit)
    }

    fn identical(&self, other: &dyn Node) -> Option<bool> {
        Some(other.cast().is_some_and(|other| self.is_identical(other)))
    }

    fn position(&self, key: &EncodedKey) -> Option<usize> {
        self.as_map()?.position(key.text().ok()?)
    }

    fn as_text(&self) -> Option<&str> {
        self.as_str()
    }

    fn as_blob(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    fn operate(
        &mut self,
        kind: Kind,
        key: Option<&EncodedKey>,
        payload: Decoder<'_>,
        mut site: Site<'_>,
    ) -> Result<()> {
        match (self, kind) {
            (Self::List(items), Kind::Splice | Kind::Move) => {
                list::operate(items, kind, payload, site)
            }
            (Self::Text(text), Kind::SpliceText) => text.operate(kind, key, payload, site),

            (Self::Bytes(bytes), Kind::Move) => move_byte(bytes, payload.whole(Move::read)?, site),
            (Self::Bytes(bytes), Kind::SpliceBytes) => {
                let (run, new) = payload.whole(|input| Splice::read(input, Decoder::blob))?;
                list::splice_as(kind, bytes, run, new.to_vec(), site)
            }
            (Self::Map(map), Kind::Insert) => {
                let (position, value) = read_insert(payload, &mut site)?;
                insert(map, kind.entry_key(key)?.text()?, position, value, site)
            }
            (Self::Map(map), Kind::Remove) => remove(map, kind.entry_key(key)?.text()?, site),
            (other, _) => Err(other.unsuited_for(kind)),
        }
    }
}

/// Recorded as splices, so that a move always means a list to whoever reads the commit.
fn move_byte(bytes: &mut Vec<u8>, Move { from, to }: Move, mut site: Site<'_>) -> Result<()> {
    // Both positions are checked first, because an operation that fails must have changed nothing.
    Splice { at: from.max(to), delete: 1 }.range_within(bytes.len())?;
    let byte = bytes[from];
    list::splice_as(Kind::SpliceBytes, bytes, Splice { at: from, delete: 1 }, [], site.reborrow())?;
    list::splice_as(Kind::SpliceBytes, bytes, Splice { at: to, delete: 0 }, [byte], site)
}

pub(crate) fn insert(
    map: &mut Map,
    key: &str,
    position: Position,
    value: Value,
    mut site: Site<'_>,
) -> Result<()> {
    if map.contains_key(key) {
        return Err(wrong_presence(Kind::Insert));
    }
    let index = match position {
        Position::Last => map.len(),
        Position::Sorted => map.sorted_position(key),
        Position::At(index) if index <= map.len() => index,
        Position::At(index) => return Err(EditError::out_of_range(index, map.len())),
    };
    let position = if index == map.len() { Position::Last } else { Position::At(index) };
    record_insert(&mut site.entry(|out| out.blob(key.as_bytes())), position, &value)?;
    map.insert_new(index, key.to_owned(), value);
    Ok(())
}

pub(crate) fn remove(map: &mut Map, key: &str, mut site: Site<'_>) -> Result<()> {
    let index = map.position(key).ok_or_else(EditError::missing)?;
    let (_, value) = map.entry(index);
    let position = if index + 1 == map.len() { Position::Last } else { Position::At(index) };
    record_remove(&mut site.entry(|out| out.blob(key.as_bytes())), position, value)?;
    map.remove(key);
    Ok(())
}

impl Value {
    /// The dynamic form of a typed model, as a `Mirror<Value>` would hold it.
    ///
    /// ```
    /// # use pipemirror_model::{Model, Value};
    /// #[derive(Model)]
    /// struct Goods { count: u8 }
    ///
    /// let value = Value::from_model(&Goods { count: 3 })?;
    /// assert_eq!(value.to_string(), r#"{"count":3}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_model<T: Model>(model: &T) -> Result<Self> {
        Schema::of::<T>().value_of(0, T::node(model))
    }

    /// The typed model whose dynamic form this is.
    ///
    /// ```
    /// # use pipemirror_model::{Model, Value};
    /// #[derive(Model)]
    /// struct Goods { count: u8 }
    ///
    /// let value: Value = r#"{"count": 3}"#.parse()?;
    /// assert_eq!(value.to_model::<Goods>()?.count, 3);
    ///
    /// let too_many: Value = r#"{"count": 300}"#.parse()?;
    /// assert!(too_many.to_model::<Goods>().is_err_and(|error| *error.path() == "/count"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn to_model<T: Model>(&self) -> Result<T> {
        let nesting = Limits::default().nesting;
        let bytes = Schema::of::<T>().lower_bytes(0, self, Leniency::Exact)?;
        Decoder::new(&bytes, nesting).whole(<T as Codec>::decode)
    }

    fn as_list_mut(&mut self) -> Option<&mut Vec<Value>> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    fn as_map_mut(&mut self) -> Option<&mut Map> {
        if let Self::Map(map) = self { Some(map) } else { None }
    }

    fn unsuited_for(&self, kind: Kind) -> EditError {
        EditError::mismatch(kind.operand(), self.kind_name())
    }
}

cursor! {
    /// The cursor for a [`Value`]. An operation that does not suit the value there fails the edit.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#"{"ports": [80]}"#.parse::<Value>()?);
    /// value.edit(|value| value.key("ports").at(0).set(443))?;
    /// assert_eq!(value.read().to_string(), r#"{"ports":[443]}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ValueCursor for Value
}

impl ValueCursor<'_> {
    get_and_set!(Value, impl Into<Value>);

    /// The value at a map's `key`.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#"{"tea": 3}"#.parse::<Value>()?);
    /// value.edit(|value| value.key("tea").set(2))?;
    /// assert_eq!(value.read().to_string(), r#"{"tea":2}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn key(&mut self, key: &str) -> ValueCursor<'_> {
        let value = self.0.value.as_deref_mut().and_then(|value| value.as_map_mut()?.get_mut(key));
        ValueCursor(Place { value, site: self.0.site.entry(|out| out.blob(key.as_bytes())) })
    }

    /// A list's item at `index`.
    pub fn at(&mut self, index: usize) -> ValueCursor<'_> {
        self.0.part::<Value>(Step::Index(index), |value| value.as_list_mut()?.get_mut(index))
    }

    /// Replaces the value with one computed from it.
    pub fn update(&mut self, new: impl FnOnce(&Value) -> Value) {
        self.0.update(new);
    }

    /// Adds an entry at the end of a map, or replaces the value at its key.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#"{"tea": 3}"#.parse::<Value>()?);
    /// value.edit(|value| value.insert_key("rice", 1))?;
    /// assert_eq!(value.read().to_string(), r#"{"tea":3,"rice":1}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn insert_key(&mut self, key: &str, value: impl Into<Value>) {
        if self.key(key).get().is_some() {
            return self.key(key).set(value);
        }
        self.edit_map(|map, site| insert(map, key, Position::Last, value.into(), site));
    }

    /// Removes a map's entry. If there is none, nothing changes.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#"{"tea": 3}"#.parse::<Value>()?);
    /// value.edit(|value| value.remove_key("tea"))?;
    /// assert_eq!(value.read().to_string(), "{}");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove_key(&mut self, key: &str) {
        self.edit_map(|map, mut site| {
            if map.contains_key(key) {
                remove(map, key, site)
            } else {
                site.entry(|out| out.blob(key.as_bytes())).claim()
            }
        });
    }

    /// Appends to a list.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new("[1]".parse::<Value>()?);
    /// value.edit(|value| value.push("two"))?;
    /// assert_eq!(value.read().to_string(), r#"[1,"two"]"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn push(&mut self, item: impl Into<Value>) {
        self.edit_list(|items, site| {
            list::splice(items, Splice { at: items.len(), delete: 0 }, [item.into()], site)
        });
    }

    /// Inserts into a list, before `index`.
    pub fn insert(&mut self, index: usize, item: impl Into<Value>) {
        self.splice(index..index, [item.into()]);
    }

    /// Removes a list's item.
    pub fn remove(&mut self, index: usize) {
        self.splice(index..=index, []);
    }

    /// Moves a list's item at `from`, so that it ends up at `to`.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new("[1, 2, 3]".parse::<Value>()?);
    /// value.edit(|value| value.move_item(0, 2))?;
    /// assert_eq!(value.read().to_string(), "[2,3,1]");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn move_item(&mut self, from: usize, to: usize) {
        self.edit_list(|items, site| list::move_item(items, from, to, site));
    }

    /// Replaces `range` of a list with `items`.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new("[1, 2, 3]".parse::<Value>()?);
    /// value.edit(|value| value.splice(1.., [Value::Null]))?;
    /// assert_eq!(value.read().to_string(), "[1,null]");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn splice(
        &mut self,
        range: impl RangeBounds<usize>,
        items: impl IntoIterator<Item = Value>,
    ) {
        self.edit_list(|list, site| {
            list::splice(list, Splice::of(range, || list.len())?, Vec::from_iter(items), site)
        });
    }

    /// Replaces `range` of a text, counted in code points.
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#""café""#.parse::<Value>()?);
    /// value.edit(|value| value.splice_text(3..4, "e"))?;
    /// assert_eq!(value.read().to_string(), r#""cafe""#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn splice_text(&mut self, range: impl RangeBounds<usize>, with: &str) {
        self.0.edit(|value, site| {
            let Value::Text(text) = value else { return Err(value.unsuited_for(Kind::SpliceText)) };
            super::text::splice(text, Splice::of(range, || text.chars().count())?, with, site)
        });
    }

    fn edit_list(&mut self, edit: impl FnOnce(&mut Vec<Value>, Site<'_>) -> Result<()>) {
        self.0.edit(|value, site| {
            let Value::List(items) = value else { return Err(value.unsuited_for(Kind::Splice)) };
            edit(items, site)
        });
    }

    fn edit_map(&mut self, edit: impl FnOnce(&mut Map, Site<'_>) -> Result<()>) {
        self.0.edit(|value, site| {
            let Value::Map(map) = value else { return Err(value.unsuited_for(Kind::Insert)) };
            edit(map, site)
        });
    }
}

impl<K> Path<Value, K> {
    /// The value at a map's `key`.
    pub fn key(&self, key: &str) -> Self {
        self.entry::<Value>(|out| out.blob(key.as_bytes()))
    }

    /// A list's item at `index`.
    pub fn at(&self, index: usize) -> Self {
        self.__part::<Value, K>(Step::Index(index))
    }

    /// Every item of a list or value of a map, now and later.
    pub fn each(&self) -> Path<Value, Many> {
        self.__part::<Value, Many>(Step::Each)
    }
}

model!([] Value => ValueCursor);
