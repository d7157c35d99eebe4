//! Most of the tests, in one binary so that they link once.

mod abandoned_calls;
mod asynchronous;
mod binaries;
mod call_faults;
mod calls;
mod conformance;
mod cursors;
mod derive;
// The run under Wine builds no examples.
#[cfg(unix)]
mod examples;
mod faults;
mod feeds;
mod field_types;
#[cfg(unix)]
mod file_owners;
mod foreign;
mod hangs;
mod hostile;
mod interface;
mod json;
mod key_spellings;
mod lag;
mod limits;
mod long_lists;
mod mirroring;
mod misfits;
mod old_clients;
mod oracle;
mod own_loop;
mod proposals;
mod publish_cost;
mod publishing;
mod recorded;
mod serde_shapes;
mod serde_types;
#[cfg(unix)]
mod service;
mod short_cuts;
mod signals;
mod simulation;
mod status_bars;
mod tracking;
#[cfg(unix)]
mod unix;
mod unsendable;
mod values;
mod versions;
mod views;
mod watchers;
mod web;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use pipemirror_child::Mirror;
use pipemirror_model::Model;
use pipemirror_parent::{Format, Parent};
use pipemirror_tests::PATIENCE;

#[derive(Model, Clone, Debug, Default, PartialEq)]
struct Shop {
    name: String,
    note: Option<String>,
    goods: Vec<Goods>,
    stock: BTreeMap<String, u32>,
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
struct Goods {
    price: f64,
    count: i64,
}

/// A shop whose goods have the prices 0, 1, 2 and so on.
fn shop(goods: usize) -> Shop {
    Shop {
        goods: (0..goods).map(|i| Goods { price: i as f64, count: 0 }).collect(),
        ..Shop::default()
    }
}

fn serve<T: Model>(model: T) -> Parent<T> {
    Parent::builder(model).listen().unwrap()
}

/// Like [`serve`], and lets children propose anything.
fn writable<T: Model>(model: T) -> Parent<T> {
    Parent::builder(model).writable(|all| all).listen().unwrap()
}

fn follow<T: Model, P: Model>(parent: &Parent<P>, format: Format) -> Mirror<T> {
    Mirror::builder().pipe(parent.pipe()).format(format).timeout(PATIENCE).connect().unwrap()
}

#[track_caller]
fn sync<T: Model>(parent: &Parent<T>) {
    parent.wait_for_acks(parent.seq(), PATIENCE).unwrap();
}

fn pipe_of<T: Model>(parent: &Parent<T>) -> &str {
    parent.pipe().to_str().unwrap()
}

/// Collects what callbacks see.
#[derive(Clone)]
struct Seen<T>(Arc<Mutex<Vec<T>>>);

impl<T> Seen<T> {
    fn pair() -> (Self, Self) {
        let shared = Arc::default();
        (Self(Arc::clone(&shared)), Self(shared))
    }

    fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
