//! Every awkward shape that serde can give a value, with random values and an interface.
//!
//! `tests/fixtures/interface/shapes.json` is this interface's document, and the binary `shapes`
//! serves it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, NaiveDate, Utc};
use fastrand::Rng;
use pipemirror::parent::ParentBuilder;
use pipemirror::{Feed, Interface, Method, Parent, Signal, Value};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub type Taggings = (External, Internal, Adjacent, Untagged);

pub const SHUFFLE: Method<u64, ()> = Method::new("shuffle");
pub const SAMPLE: Method<u64, Shapes> = Method::new("sample");
pub const ECHO: Method<Shapes, Shapes> = Method::new("echo");
pub const PICK: Method<Taggings, Taggings> = Method::new("pick");
pub const DIVIDE: Method<(i32, i32), Result<i32, String>> = Method::new("divide");
pub const SAMPLES: Feed<Samples, Shapes> = Feed::new("samples");
pub const SHUFFLED: Signal<Shapes> = Signal::new("shuffled");

pub fn interface() -> Interface {
    Interface::new("shapes")
        .model::<Shapes>()
        .method(SHUFFLE)
        .doc("Publishes the random model of this seed, and then emits `shuffled`.")
        .method(SAMPLE)
        .doc("Gives the random value of this seed.")
        .method(ECHO)
        .method(PICK)
        .method(DIVIDE)
        .feed(SAMPLES)
        .doc("Sends the random values of `count` seeds, from `seed` on.")
        .signal(SHUFFLED)
        .doc("The model is now this.")
}

/// A parent with that interface, whose first model is that of `seed`.
pub fn parent(seed: u64) -> ParentBuilder<Value> {
    Parent::builder(Value::from_serde(&Shapes::of_seed(seed)).unwrap())
        .interface(interface())
        .method(SHUFFLE, |parent, call| {
            let shapes = Shapes::of_seed(*call.args());
            parent.publish(&shapes).unwrap();
            parent.emit(SHUFFLED, &shapes).unwrap();
            call.reply(&());
        })
        .method(SAMPLE, |_, call| {
            let shapes = Shapes::of_seed(*call.args());
            call.reply(&shapes);
        })
        .method(ECHO, |_, call| {
            let shapes = call.args().clone();
            call.reply(&shapes);
        })
        .method(PICK, |_, call| {
            let taggings = call.args().clone();
            call.reply(&taggings);
        })
        .feed(SAMPLES, |_, outlet| {
            let Samples { seed, count } = *outlet.args();
            for step in 0..count {
                if outlet.send(&Shapes::of_seed(seed.wrapping_add(step.into()))).is_err() {
                    return;
                }
            }
            outlet.finish();
        })
        .method(DIVIDE, |_, call| {
            let (a, b) = *call.args();
            call.reply(&a.checked_div(b).ok_or_else(|| format!("{a} cannot be divided by {b}")));
        })
}

/// Gives each type all the derives, and each struct a random value made of its fields'.
macro_rules! shapes {
    () => {};
    ($(#[$meta:meta])* pub struct $name:ident $(<$param:ident>)? {
        $($(#[$field_meta:meta])* pub $field:ident: $ty:ty,)*
    } $($rest:tt)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        $(#[$meta])*
        pub struct $name $(<$param>)? { $($(#[$field_meta])* pub $field: $ty,)* }

        impl $(<$param: Random>)? Random for $name $(<$param>)? {
            fn random(_rng: &mut Rng) -> Self {
                Self { $($field: Random::random(_rng),)* }
            }
        }

        shapes!($($rest)*);
    };
    ($item:item $($rest:tt)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        $item

        shapes!($($rest)*);
    };
}

shapes! {
    /// One of everything.
    ///
    /// This comment has a second paragraph.
    pub struct Shapes {
        /// Any text.
        pub text: String,
        pub flag: bool,
        pub letter: char,
        pub nothing: (),
        pub numbers: Numbers,
        pub color: Color,
        pub external: External,
        pub internal: Internal,
        pub adjacent: Adjacent,
        pub untagged: Untagged,
        pub history: Vec<Internal>,
        pub outcome: Result<u8, String>,
        pub flattened: Flattened,
        pub placed: Placed,
        pub labelled: Labelled,
        pub tree: Tree,
        pub expression: Expression,
        pub words: Page<String>,
        pub points: Page<Point>,
        pub pair: (u8, String),
        pub single: (bool,),
        pub span: Span,
        pub meters: Meters,
        pub empty: Empty,
        pub corners: [i16; 3],
        pub tags: BTreeSet<String>,
        pub by_name: BTreeMap<String, Point>,
        pub by_number: BTreeMap<u32, String>,
        pub by_offset: HashMap<i64, bool>,
        pub by_color: BTreeMap<Color, u8>,
        pub blobs: Blobs,
        pub maybe: Option<Point>,
        pub maybe_twice: Option<Option<u8>>,
        pub gaps: Vec<Option<Color>>,
        pub options: Options,
        pub time: DateTime<Utc>,
        pub day: NaiveDate,
        pub id: Uuid,
        pub anything: Value,
    }

    pub struct Numbers {
        pub byte: u8,
        pub short: i16,
        pub int: i32,
        pub count: u32,
        pub long: i64,
        pub big: u64,
        pub huge: u128,
        pub signed_huge: i128,
        pub single: f32,
        pub double: f64,
    }

    pub struct Point {
        pub x: i32,
        pub y: i32,
    }

    #[derive(Copy, PartialEq, Eq, PartialOrd, Ord)]
    #[serde(rename_all = "kebab-case")]
    pub enum Color { Red, Green, DarkBlue }

    /// Serde's default form.
    pub enum External {
        /// Has no content.
        Unit,
        Newtype(u64),
        Tuple(u8, String),
        /// Has fields.
        Struct { at: Point, color: Option<Color> },
    }

    #[serde(tag = "type", rename_all = "snake_case")]
    pub enum Internal {
        Unit,
        Newtype(Point),
        /// Has fields.
        Struct { radius: f64, name: String },
    }

    #[serde(tag = "t", content = "c")]
    pub enum Adjacent { Unit, Newtype(String), Tuple(i32, bool), Struct { at: Point } }

    #[serde(untagged)]
    pub enum Untagged {
        Unit,
        /// A whole number.
        Number(i64),
        Text(String),
        List(Vec<bool>),
        Newtype(Point),
        Struct { name: String },
    }

    /// A flattened struct, and a flattened map.
    pub struct Flattened {
        pub name: String,
        #[serde(flatten)]
        pub at: Point,
        #[serde(flatten)]
        pub rest: BTreeMap<String, bool>,
    }

    /// A flattened enum with a tag.
    pub struct Placed {
        pub layer: u8,
        #[serde(flatten)]
        pub shape: Internal,
    }

    /// A flattened enum without one.
    pub struct Labelled {
        pub label: String,
        #[serde(flatten)]
        pub content: External,
    }

    pub struct Tree {
        pub value: i32,
        pub children: Vec<Tree>,
    }

    pub enum Expression { Number(i32), Negate(Box<Expression>), Sum(Vec<Expression>) }

    pub struct Page<T> {
        pub items: Vec<T>,
        pub next: Option<u32>,
    }

    pub struct Span(pub u32, pub u32);

    /// A newtype.
    pub struct Meters(pub f64);

    pub struct Empty {}

    pub struct Blobs {
        /// A list on the pipe.
        pub list: Vec<u8>,
        /// Bytes on the pipe, which schemars cannot know.
        #[serde(with = "serde_bytes")]
        #[schemars(with = "Vec<u8>")]
        pub unmarked: Vec<u8>,
        #[serde(with = "serde_bytes")]
        #[schemars(with = "Vec<u8>", extend("format" = "bytes"))]
        pub bytes: Vec<u8>,
    }

    /// Fields that are optional in one direction only.
    #[serde(rename_all = "camelCase")]
    pub struct Options {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub left_out: Option<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub left_out_if_empty: Vec<i32>,
        #[serde(default)]
        pub has_default: u16,
        #[serde(rename = "class")]
        pub keyword: bool,
    }

    pub struct Samples {
        pub seed: u64,
        pub count: u32,
    }
}

impl Shapes {
    pub fn of_seed(seed: u64) -> Self {
        Self::random(&mut Rng::with_seed(seed))
    }
}

pub trait Random {
    fn random(rng: &mut Rng) -> Self;
}

fn any<T: Random>(rng: &mut Rng) -> T {
    T::random(rng)
}

/// Each type's value is one of its expressions, chosen at random.
macro_rules! one_of {
    ($rng:ident; $($ty:ty $(where $($param:ident $(: $bound:path)?),+)? => [$($choice:expr),+];)+) => {$(
        impl $(<$($param: Random $(+ $bound)?),+>)? Random for $ty {
            #[allow(unused_variables, reason = "a constant needs no randomness")]
            fn random(rng: &mut Rng) -> Self {
                let choices: &[fn(&mut Rng) -> Self] = &[$(|$rng| $choice),+];
                choices[rng.usize(..choices.len())](rng)
            }
        }
    )+};
}

macro_rules! integers {
    ($($ty:ident)+) => {$(
        one_of!(rng; $ty => [$ty::MIN, $ty::MAX, rng.$ty(0..100), rng.$ty(..)];);
    )+};
}

integers!(u8 u16 u32 u64 u128 i16 i32 i64 i128);

one_of! { rng;
    () => [()];
    bool => [rng.bool()];
    char => ['a', '"', 'é', '🎵'];
    String => [String::new(), "NaN".into(), "a/b~\n\"🎵".into(), format!("word{}", rng.u8(..))];
    f32 => [0.1, 2.0, f32::NAN, f32::INFINITY, rng.f32()];
    f64 => [-0.0, 3.0, 1e300, f64::NAN, f64::NEG_INFINITY, rng.f64()];
    Uuid => [Uuid::from_u128(rng.u128(..))];
    DateTime<Utc> => [DateTime::from_timestamp_nanos(rng.i64(0..))];
    NaiveDate => [any::<DateTime<Utc>>(rng).date_naive()];
    Value => [Value::Null, any::<i64>(rng).into(), Value::from_iter(any::<Vec<String>>(rng))];

    Option<T> where T => [None, Some(any(rng)), Some(any(rng))];
    Result<T, E> where T, E => [Ok(any(rng)), Err(any(rng))];
    Box<T> where T => [Box::new(any(rng))];
    // Less than one item on average, so that a recursive value ends.
    Vec<T> where T => [vec![], vec![], vec![any(rng)], vec![any(rng), any(rng)]];
    [T; 3] where T => [[any(rng), any(rng), any(rng)]];
    (T,) where T => [(any(rng),)];
    (T, U) where T, U => [(any(rng), any(rng))];
    BTreeSet<String> => [any::<Vec<_>>(rng).into_iter().collect()];
    BTreeMap<K, V> where K: Ord, V => [any::<Vec<_>>(rng).into_iter().collect()];
    HashMap<i64, V> where V => [any::<Vec<_>>(rng).into_iter().collect()];

    Span => [Self(any(rng), any(rng))];
    Meters => [Self(any(rng))];
    Color => [Self::Red, Self::Green, Self::DarkBlue];
    External => [
        Self::Unit,
        Self::Newtype(any(rng)),
        Self::Tuple(any(rng), any(rng)),
        Self::Struct { at: any(rng), color: any(rng) }
    ];
    Internal => [Self::Unit, Self::Newtype(any(rng)), Self::Struct { radius: any(rng), name: any(rng) }];
    Adjacent => [
        Self::Unit,
        Self::Newtype(any(rng)),
        Self::Tuple(any(rng), any(rng)),
        Self::Struct { at: any(rng) }
    ];
    Untagged => [
        Self::Unit,
        Self::Number(any(rng)),
        Self::Text(any(rng)),
        Self::List(any(rng)),
        Self::Newtype(any(rng)),
        Self::Struct { name: any(rng) }
    ];
    Expression => [Self::Number(any(rng)), Self::Negate(any(rng)), Self::Sum(any(rng))];
}
