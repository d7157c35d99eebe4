//! What a serde type is given, when it has not said what it wants and the value there is bytes.
//!
//! An untagged or internally tagged enum, and `flatten`, ask for anything, and decide later. Neither
//! answer suits them all:
//!
//! | Type | Given bytes | Given a list of numbers, as `serde_json` would |
//! |---|---|---|
//! | untagged `List(Vec<u8>) \| Data(bytes)`, or a `Value` | right | silently a list |
//! | untagged `Text(String) \| Data(bytes)` | silently text, if they are UTF-8 | right |
//! | a `Vec<u8>`, or a `serde_json::Value` | refused | right |
//!
//! So bytes are offered first, and lists if that fails. A type that can be serialized is also checked
//! for bytes that have not come back, and gets the other offer in those places.

use std::cell::Cell;

use serde::Serialize;
use serde::de::{Deserialize, DeserializeOwned};

use super::Value;
use super::reader::read;
use crate::error::Result;

/// Tells one `Value::Bytes` in a form from the others.
type Address = *const Value;

/// Which of a form's bytes are offered as lists.
#[derive(Default)]
pub(super) struct BytesOffer {
    /// Whether that goes for all but the exceptions.
    lists_as_a_rule: bool,
    /// Sorted.
    exceptions: Vec<Address>,
    /// Whether any type has asked for anything where there were bytes.
    was_needed: Cell<bool>,
}

impl BytesOffer {
    pub(super) fn is_list(&self, bytes: &Value) -> bool {
        self.was_needed.set(true);
        let is_exception = self.exceptions.binary_search(&std::ptr::from_ref(bytes)).is_ok();
        self.lists_as_a_rule != is_exception
    }

    /// Reads with bytes, or else with lists. Afterwards this is the offer that was taken.
    pub(super) fn read_either_way<'a, T: Deserialize<'a>>(&mut self, form: &'a Value) -> Result<T> {
        match read(form, self) {
            Err(error) if self.was_needed.get() => {
                self.lists_as_a_rule = true;
                read(form, self).map_err(|_| error.into())
            }
            outcome => Ok(outcome?),
        }
    }
}

/// Like [`Value::to_serde`], and prefers the `T` that serializes to the same bytes as `form` has.
pub(crate) fn read_faithfully<T: Serialize + DeserializeOwned>(form: &Value) -> Result<T> {
    let mut offer = BytesOffer::default();
    let first: T = offer.read_either_way(form)?;
    if !offer.was_needed.get() {
        return Ok(first);
    }
    offer.exceptions = lost_bytes(form, &first);
    if offer.exceptions.is_empty() {
        return Ok(first);
    }
    match read::<T>(form, &offer) {
        Ok(second) if lost_bytes(form, &second).len() < offer.exceptions.len() => Ok(second),
        Ok(_) | Err(_) => Ok(first),
    }
}

/// The places at which `form` has bytes, and what `value` serializes to does not.
fn lost_bytes(form: &Value, value: &impl Serialize) -> Vec<Address> {
    fn find(form: &Value, own: &Value, lost: &mut Vec<Address>) {
        if let Some(items) = form.as_list() {
            for (index, item) in items.iter().enumerate() {
                find(item, &own[index], lost);
            }
        } else if let Some(map) = form.as_map() {
            for (key, entry) in map {
                find(entry, &own[key.as_str()], lost);
            }
        } else if matches!(form, Value::Bytes(_)) && form != own {
            lost.push(form);
        }
    }

    let mut lost = Vec::new();
    if let Ok(own) = Value::from_serde(value) {
        find(form, &own, &mut lost);
    }
    lost.sort_unstable();
    lost
}
