//! A model with every kind of field, awkward values for it, and random edits of it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use fastrand::Rng;
use pipemirror_model::{Cursor, CursorOf, Map, Model, Serde, Value};
use serde::{Deserialize, Serialize};

use crate::daemon::Daemon;

#[derive(Model, Clone, Debug, Default)]
pub struct World {
    pub name: String,
    pub note: Option<String>,
    pub maybe: Option<Option<i32>>,
    pub numbers: (u8, i8, u128, i128, f32, f64, char, bool),
    pub bytes: Vec<u8>,
    pub rows: Vec<Row>,
    pub queue: VecDeque<Option<i16>>,
    pub grid: [Vec<i32>; 2],
    pub rooms: BTreeMap<String, Room>,
    pub by_number: HashMap<i64, String>,
    pub by_pair: BTreeMap<(bool, Option<String>), ()>,
    pub words: HashSet<String>,
    pub shapes: BTreeSet<Kind>,
    pub shape: Shape,
    pub tree: Option<Box<Tree>>,
    pub any: Value,
    #[model(serde)]
    pub foreign: serde_json::Value,
    pub times: BTreeMap<Serde<std::time::Duration>, Id>,
    #[model(serde)]
    pub hashed: Hashed,
    pub daemon: Daemon,
}

/// A foreign value that serializes differently from one equal copy to the next.
#[derive(Serialize, Deserialize, Clone, Debug, Default, PartialEq)]
pub struct Hashed {
    pub counts: HashMap<String, HashSet<u8>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
pub struct Row {
    pub id: u64,
    pub name: String,
    pub tags: Vec<String>,
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
pub struct Room {
    pub topic: String,
    pub rows: Vec<Row>,
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
pub struct Id(pub u32);

#[derive(Model, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Plain,
    Sized(u8),
}

#[derive(Model, Clone, Debug, Default)]
pub enum Shape {
    #[default]
    Empty,
    Label(String),
    Point(i32, i32),
    Circle {
        radius: f64,
        marks: Vec<u16>,
    },
}

#[derive(Model, Clone, Debug, Default)]
pub struct Tree {
    pub value: i32,
    pub children: Vec<Tree>,
}

pub const TEXTS: &[&str] = &[
    "",
    " ",
    "\t \n",
    "  padded  ",
    "a b",
    "a/b",
    "a:b",
    "~0~1",
    "1",
    "10",
    "9",
    "-1",
    "01",
    "null",
    "\"quoted\"",
    "<&>'\"]]>",
    "&amp;",
    "line\r\nbreak\r",
    "\0\x01\x1b[31m\x7f",
    "\u{85}\u{9b}\u{2028}",
    "\u{fffe}\u{ffff}",
    "\u{feff}",
    "_x0041_",
    "_x0041\0",
    "__x_",
    "é漢😀\u{10ffff}",
    "C:\\new\\u0041",
];

pub const FLOATS: &[f64] = &[
    0.0,
    -0.0,
    0.1,
    -2.5,
    1e300,
    5e-324,
    f64::MAX,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
    -f64::NAN,
    f64::from_bits(0x7ff0_0000_0000_0001),
];

pub const SINGLES: &[f32] = &[
    0.1,
    -0.0,
    7.038531e-26,
    f32::MAX,
    1e-45,
    f32::INFINITY,
    f32::NAN,
    f32::from_bits(0xff80_0001),
];

/// The model's exact content, for comparing: floats by bits, maps in order.
pub fn exact<T: Model>(model: &T) -> Vec<u8> {
    let mut out = pipemirror_model::__private::Encoder::default();
    <Value as pipemirror_model::__private::Codec>::encode(
        &Value::from_model(model).unwrap(),
        &mut out,
    );
    out.bytes
}

#[track_caller]
pub fn assert_same<A: Model, B: Model>(a: &A, b: &B, context: impl std::fmt::Display) {
    assert!(
        exact(a) == exact(b),
        "{context}:\n{}\n{}",
        Value::from_model(a).unwrap(),
        Value::from_model(b).unwrap()
    );
}

/// Random parts of a [`World`], and random edits.
pub struct Dice(pub Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.0.usize(..end.max(1))
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    pub fn text(&mut self) -> String {
        self.pick(TEXTS).to_owned()
    }

    pub fn room_name(&mut self) -> String {
        self.pick(&["hall", "a/b", "9", "10"]).to_owned()
    }

    pub fn some<T, C: FromIterator<T>>(
        &mut self,
        most: usize,
        mut item: impl FnMut(&mut Self) -> T,
    ) -> C {
        (0..self.below(most + 1)).map(|_| item(self)).collect()
    }

    pub fn maybe<T>(&mut self, item: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.below(3) > 0).then(|| item(self))
    }

    pub fn row(&mut self) -> Row {
        Row { id: self.0.u64(..4), name: self.text(), tags: self.some(2, Self::text) }
    }

    pub fn room(&mut self) -> Room {
        Room { topic: self.text(), rows: self.some(3, Self::row) }
    }

    fn kind(&mut self) -> Kind {
        self.maybe(|dice| Kind::Sized(dice.0.u8(8..12))).unwrap_or(Kind::Plain)
    }

    fn shape(&mut self) -> Shape {
        match self.below(4) {
            0 => Shape::Empty,
            1 => Shape::Label(self.text()),
            2 => Shape::Point(self.0.i32(..), -1),
            _ => Shape::Circle {
                radius: self.pick(FLOATS),
                marks: self.some(2, |dice| dice.0.u16(..)),
            },
        }
    }

    fn tree(&mut self, depth: usize) -> Tree {
        Tree { value: self.0.i32(-2..2), children: self.some(depth, |dice| dice.tree(depth - 1)) }
    }

    pub fn value(&mut self, depth: usize) -> Value {
        match self.below(if depth == 0 { 6 } else { 12 }) {
            0 => Value::Null,
            1 => self.0.bool().into(),
            2 => self.pick(&[Value::from(0), Value::from(-7), u128::MAX.into(), i128::MIN.into()]),
            3 => self.pick(FLOATS).into(),
            4 => self.text().into(),
            5 => Value::Bytes(self.some(4, |dice| dice.0.u8(..))),
            6..9 => self.some(4, |dice| dice.value(depth - 1)),
            _ => self.some::<_, Map>(4, |dice| (dice.text(), dice.value(depth - 1))).into(),
        }
    }

    pub fn world(&mut self) -> World {
        World {
            name: self.text(),
            note: self.maybe(Self::text),
            maybe: self.maybe(|dice| dice.maybe(|dice| dice.0.i32(..))),
            numbers: (
                self.pick(&[0, 251, u8::MAX]),
                self.pick(&[i8::MIN, -1, i8::MAX]),
                self.pick(&[0, u64::MAX.into(), u128::MAX]),
                self.pick(&[i128::MIN, -1, i128::MAX]),
                self.pick(SINGLES),
                self.pick(FLOATS),
                self.pick(&['\0', ' ', '1', '😀']),
                self.0.bool(),
            ),
            bytes: self.some(5, |dice| dice.0.u8(..)),
            rows: self.some(5, Self::row),
            queue: self.some(4, |dice| dice.maybe(|dice| dice.0.i16(..3))),
            grid: [self.some(2, |dice| dice.0.i32(..)), Vec::new()],
            rooms: self.some(4, |dice| (dice.room_name(), dice.room())),
            by_number: self.some(4, |dice| (dice.0.i64(-11..11), dice.text())),
            by_pair: self.some(2, |dice| ((dice.0.bool(), dice.maybe(Self::text)), ())),
            words: self.some(4, Self::text),
            shapes: self.some(3, Self::kind),
            shape: self.shape(),
            tree: self.maybe(|dice| Box::new(dice.tree(2))),
            any: self.value(2),
            foreign: serde_json::json!({ self.text(): [self.0.i8(..), null, 0.5] }),
            times: self
                .some(2, |dice| (Serde(std::time::Duration::from_millis(dice.0.u64(..3))), Id(7))),
            hashed: self.hashed(),
            daemon: self.daemon(),
        }
    }

    fn hashed(&mut self) -> Hashed {
        let members = |dice: &mut Self| dice.some(3, |dice| dice.0.u8(..3));
        Hashed {
            counts: self.some(3, |dice| (dice.room_name(), members(dice))),
            note: self.maybe(|_| "note".into()),
        }
    }

    /// A few operations. Some point at nothing, and so fail the edit.
    pub fn edit(&mut self, world: &mut CursorOf<'_, World>) {
        for _ in 0..self.pick(&[1, 1, 1, 2, 3, 5]) {
            self.operation(world);
        }
    }

    fn operation(&mut self, world: &mut CursorOf<'_, World>) {
        match self.below(40) {
            0 => world.name().set(self.text()),
            1 => self.edit_text(&mut world.name()),
            2 => world.note().set(self.maybe(Self::text)),
            3 => self.edit_text(&mut world.note().or_insert_with(String::new)),
            4 => world.maybe().set(self.world().maybe),
            5 => world.maybe().some().some().update(|n| n.wrapping_add(1)),
            6 => world.numbers().set_by_diff(self.world().numbers),
            7 => self.edit_list(
                &mut world.bytes(),
                |dice| dice.0.u8(..3),
                |dice, mut byte| byte.set(dice.0.u8(..)),
            ),
            8..12 => self.edit_rows(&mut world.rows()),
            12 => {
                let at = self.below(world.queue().len() + 1);
                match self.below(4) {
                    0 => world.queue().remove(0),
                    1 => world.queue().move_item(0, at),
                    2 => world.queue().splice(at..at, [None, Some(1)]),
                    _ => world.queue().at(at).some().set(9),
                }
            }
            13 => world.grid().at(self.below(2)).push(self.0.i32(..)),
            14 => world.rooms().insert(self.room_name(), self.room()),
            15 => world.rooms().remove(&self.room_name()),
            16..19 => {
                let name = self.room_name();
                self.edit_room(&mut world.rooms().at(&name));
            }
            19 if self.0.bool() => world.by_number().insert(self.0.i64(-11..11), self.text()),
            19 => world.by_number().remove(&self.0.i64(-11..11)),
            20 => world.by_pair().insert((self.0.bool(), self.maybe(Self::text)), ()),
            21 if self.0.bool() => world.words().insert(self.text()),
            21 => world.words().remove(&self.text()),
            22 if self.0.bool() => world.shapes().insert(self.kind()),
            22 => world.shapes().remove(&self.kind()),
            23 => world.shape().set(self.shape()),
            24 => match world.shape().get() {
                Some(Shape::Label(_)) => self.edit_text(&mut world.shape().label()),
                Some(Shape::Point(..)) => world.shape().point()._1().set(self.0.i32(..)),
                _ => world.shape().circle().marks().push(1),
            },
            25 => world.tree().or_insert_with(Box::default).children().push(self.tree(1)),
            26 => world.tree().some().children().at(0).value().set(self.0.i32(-2..2)),
            27..30 => self.edit_value(&mut world.any()),
            30 => match self.below(3) {
                0 => world.foreign().set(self.world().foreign),
                1 => world.hashed().set(self.hashed()),
                _ => world.hashed().update(|old| Hashed {
                    counts: old.counts.clone().into_iter().collect(),
                    note: old.note.clone(),
                }),
            },
            31..39 => self.edit_daemon(&mut world.daemon()),
            _ => match self.below(4) {
                0 => world.set(self.world()),
                1 => world.rooms().set(self.world().rooms),
                _ => world.set_by_diff(self.world()),
            },
        }
    }

    pub fn edit_room(&mut self, room: &mut CursorOf<'_, Room>) {
        match self.below(6) {
            0 => room.set(self.room()),
            1 => self.edit_text(&mut room.topic()),
            _ => self.edit_rows(&mut room.rows()),
        }
    }

    fn edit_rows(&mut self, rows: &mut CursorOf<'_, Vec<Row>>) {
        self.edit_list(rows, Self::row, |dice, mut row| match dice.below(4) {
            0 => row.id().set(dice.0.u64(..4)),
            1 => dice.edit_text(&mut row.name()),
            2 => row.set(dice.row()),
            _ => row.tags().push(dice.text()),
        });
    }

    fn edit_text(&mut self, text: &mut CursorOf<'_, String>) {
        let len = text.get().map_or(0, |text| text.chars().count());
        let at = self.below(len + 1);
        text.splice(at..at + self.below(len - at + 1), &self.text());
    }

    fn edit_list<T: Model + Clone>(
        &mut self,
        list: &mut CursorOf<'_, Vec<T>>,
        mut item: impl FnMut(&mut Self) -> T,
        inside: impl FnOnce(&mut Self, CursorOf<'_, T>),
    ) {
        let (len, at, other) = (list.len(), self.below(list.len()), self.below(list.len()));
        match self.below(12) {
            0 => list.push(item(self)),
            1 => list.insert(at, item(self)),
            2 => list.remove(at),
            3 => list.pop(),
            4 => list.move_item(at, other),
            5 => list.splice(at..at + self.below(len - at + 1), self.some::<_, Vec<_>>(3, item)),
            6 => list.retain(|_| self.below(4) > 0),
            7 => {
                let mut new = list.get().cloned().unwrap_or_default();
                new.push(item(self));
                self.0.shuffle(&mut new);
                list.set_by_diff(new);
            }
            _ => inside(self, list.at(at)),
        }
    }

    /// One operation that suits the value.
    pub fn edit_value(&mut self, value: &mut CursorOf<'_, Value>) {
        match (value.get().cloned(), self.below(8)) {
            (_, 0) => value.set_by_diff(self.value(2)),
            (Some(Value::List(items)), choice) if !items.is_empty() => {
                let at = self.below(items.len());
                match choice {
                    1 => value.insert(at, self.value(1)),
                    2 => value.remove(at),
                    3 => value.move_item(at, self.below(items.len())),
                    4 => value.push(self.value(1)),
                    _ => self.edit_value(&mut value.at(at)),
                }
            }
            (Some(Value::Map(map)), choice) if !map.is_empty() => {
                let key = map.keys().nth(self.below(map.len())).unwrap();
                match choice {
                    1..3 => value.insert_key(&self.text(), self.value(1)),
                    3 => value.remove_key(key),
                    _ => self.edit_value(&mut value.key(key)),
                }
            }
            (Some(Value::Text(text)), 1..5) => {
                value.splice_text(self.below(text.chars().count() + 1).., &self.text());
            }
            _ => value.set(self.value(2)),
        }
    }
}
