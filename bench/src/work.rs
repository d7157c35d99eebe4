//! The models, and the changes that every contender makes to them.

use std::hash::{DefaultHasher, Hash, Hasher};

use fastrand::Rng;
use pipemirror_parent::{CursorOf, Model};
use serde::{Deserialize, Serialize};

/// The size of the table, wherever a section does not vary it.
pub(crate) const ROWS: u32 = 10_000;

/// Changes are made this many at a time: enough to hide the cost of the dynamic call and of reading
/// the clock, and few enough to stay in the first-level cache.
pub(crate) const BATCH: usize = 1000;

const SEED: u64 = 0x5eed;

/// Starting prices are below this, and new ones count up from it, so every change alters its row.
const FIRST_NEW_CENTS: u64 = 100_000;

/// A model, and one commit's worth of change to it.
pub(crate) trait Work: Model {
    type Change;

    /// Makes the change with pipemirror's cursors.
    fn edit(model: &mut CursorOf<'_, Self>, change: &Self::Change);

    /// Equal models give equal sums in every process of this program.
    fn checksum(&self) -> u64;
}

#[derive(Model, Serialize, Deserialize)]
pub(crate) struct Table {
    pub(crate) rows: Vec<Row>,
}

#[derive(Model, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "peers", derive(zbus::Type))]
pub(crate) struct Row {
    pub(crate) id: u64,
    pub(crate) name: String,
    pub(crate) price: f64,
    pub(crate) count: i64,
    pub(crate) tags: Vec<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SetPrice {
    pub(crate) row: u32,
    pub(crate) price: f64,
}

impl Table {
    /// The same rows every time. A longer table begins with the rows of a shorter one.
    pub(crate) fn new(rows: u32) -> Self {
        let mut rng = Rng::with_seed(SEED);
        let row = |id| Row {
            id,
            name: format!("item {id:07}"),
            price: rng.u64(..FIRST_NEW_CENTS) as f64 / 100.0,
            count: rng.i64(0..1000),
            tags: vec![format!("aisle {}", rng.u8(..40)), format!("maker {}", rng.u8(..))],
        };
        Self { rows: (0..rows.into()).map(row).collect() }
    }

    #[inline]
    pub(crate) fn apply(&mut self, change: SetPrice) {
        self.rows[change.row as usize].price = change.price;
    }
}

impl Work for Table {
    type Change = SetPrice;

    #[inline]
    fn edit(table: &mut CursorOf<'_, Self>, change: &SetPrice) {
        table.rows().at(change.row as usize).price().set(change.price);
    }

    fn checksum(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for Row { id, name, price, count, tags } in &self.rows {
            (id, name, price.to_bits(), count, tags).hash(&mut hasher);
        }
        hasher.finish()
    }
}

/// An endless series of changes to a table, the same every time.
pub(crate) struct Changes {
    rows: u32,
    hot_rows: u32,
    rng: Rng,
    made: u64,
    batch: Vec<SetPrice>,
}

impl Changes {
    /// Changes anywhere in a table of `rows`.
    pub(crate) fn new(rows: u32) -> Self {
        Self::within(rows, rows)
    }

    /// Changes to only the first `hot_rows` of a table of `rows`.
    pub(crate) fn within(hot_rows: u32, rows: u32) -> Self {
        Self { rows, hot_rows, rng: Rng::with_seed(SEED), made: 0, batch: Vec::new() }
    }

    /// The table before the first change.
    pub(crate) fn table(&self) -> Table {
        Table::new(self.rows)
    }

    pub(crate) fn made(&self) -> u64 {
        self.made
    }

    #[inline]
    pub(crate) fn one(&mut self) -> SetPrice {
        self.made += 1;
        let price = (FIRST_NEW_CENTS + self.made) as f64 / 100.0;
        SetPrice { row: self.rng.u32(..self.hot_rows), price }
    }

    pub(crate) fn batch(&mut self, len: usize) -> &[SetPrice] {
        self.batch.clear();
        for _ in 0..len {
            let change = self.one();
            self.batch.push(change);
        }
        &self.batch
    }

    /// The checksum of the table after the changes so far, worked out without any contender.
    pub(crate) fn checksum(&self) -> u64 {
        let mut table = self.table();
        let mut again = Self::within(self.hot_rows, self.rows);
        for _ in 0..self.made {
            table.apply(again.one());
        }
        table.checksum()
    }
}

#[derive(Model)]
pub(crate) struct Document {
    pub(crate) text: String,
}

/// One step of typing.
#[derive(Deserialize)]
pub(crate) struct Keystroke {
    /// Position, length deleted and text inserted, in code points.
    pub(crate) patches: Vec<(u32, u32, String)>,
}

impl Work for Document {
    type Change = Keystroke;

    fn edit(document: &mut CursorOf<'_, Self>, change: &Keystroke) {
        for (at, deleted, inserted) in &change.patches {
            document.text().splice(*at as usize..(at + deleted) as usize, inserted);
        }
    }

    fn checksum(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.text.hash(&mut hasher);
        hasher.finish()
    }
}
