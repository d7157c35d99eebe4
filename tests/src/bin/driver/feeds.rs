//! The commands for feeds.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use pipemirror_child::{CallError, Feed, Items, Value};

use crate::forms::{Failure, escaped, object};
use crate::{CALLER, MIRROR, mirror, text};

type Opened = Arc<Mutex<Result<Items<Value>, CallError>>>;

static OPENED: Mutex<BTreeMap<String, Opened>> = Mutex::new(BTreeMap::new());

pub(crate) fn names() -> Value {
    CALLER.get().map_or_else(|| mirror().feeds(), |caller| caller.feeds()).into_iter().collect()
}

pub(crate) fn open(command: &Value) {
    let feed = Feed::<Value, Value>::new(text(command, "feed").to_owned().leak());
    let items = match CALLER.get() {
        Some(caller) => caller.open(feed, &command["args"]),
        None => mirror().open(feed, &command["args"]),
    };
    OPENED.lock().unwrap().insert(text(command, "name").into(), Arc::new(items.into()));
}

pub(crate) fn cancel(command: &Value) {
    OPENED.lock().unwrap().remove(text(command, "name"));
}

pub(crate) fn take(command: &Value) -> Result<Value, Failure> {
    let opened = Arc::clone(&OPENED.lock().unwrap()[text(command, "name")]);
    let mut opened = opened.lock().unwrap();
    let items = opened.as_mut().map_err(|error| error.clone())?;
    let count = command["count"].as_u64().map_or(usize::MAX, |count| count as usize);
    let taken = items.take(count).collect::<Result<Vec<_>, _>>()?;
    Ok(object([
        ("done", (taken.len() < count).into()),
        ("value", taken.iter().map(escaped).collect()),
        ("seq", MIRROR.get().map_or(Value::Null, |mirror| mirror.seq().into())),
    ]))
}
