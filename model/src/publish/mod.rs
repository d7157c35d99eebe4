//! Publishing: making a `Value` what a serde type serializes to, with operations for what differs.
//!
//! It takes two passes. [`compare`] walks the held value while the new state serializes, and builds
//! only what differs, as a [`Delta`]. That is the only time that the user's code runs, and nothing has
//! changed yet. [`apply`] then turns the delta into operations.

mod apply;
mod compare;
mod delta;
mod hash_order;
mod parts;

use serde::Serialize;

use self::apply::apply;
use self::compare::compare;
use crate::error::{EditError, Result};
use crate::owner::{Commit, Tracked};
use crate::types::dynamic::ValueCursor;
use crate::value::Value;
use crate::value::depth::Depth;

impl ValueCursor<'_> {
    /// Makes the value here what `state` serializes to, and sends only what differs. See
    /// [`Tracked::publish`].
    ///
    /// ```
    /// # use pipemirror_model::{Tracked, Value};
    /// let mut value = Tracked::new(r#"{"ports": [80], "up": false}"#.parse::<Value>()?);
    /// value.edit(|value| {
    ///     value.key("ports").publish(&[80, 443]);
    ///     value.key("up").set(true);
    /// })?;
    /// assert_eq!(value.read().to_string(), r#"{"ports":[80,443],"up":true}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn publish<S: Serialize + ?Sized>(&mut self, state: &S) {
        self.0.edit(|held, site| {
            let depth = Depth::top(site.journal.limits.nesting);
            match compare(held, state, depth).map_err(EditError::from)? {
                Some(delta) => apply(&delta, held, site),
                None => Ok(()),
            }
        });
    }
}

impl Tracked<Value> {
    /// Makes the model what `state` serializes to, in one commit of what differs. The commit is empty
    /// if nothing does. If serializing fails or panics, nothing changes.
    ///
    /// This serializes all of `state`, once. See [`Value::from_serde`] for the form that it takes.
    ///
    /// ```
    /// use pipemirror_model::{Tracked, Value};
    ///
    /// #[derive(serde::Serialize)]
    /// struct Mixer { volume: u8, muted: bool }
    ///
    /// let mut mixer = Mixer { volume: 7, muted: false };
    /// let mut model = Tracked::new(Value::from_serde(&mixer)?);
    /// assert!(model.publish(&mixer)?.is_empty());
    ///
    /// mixer.volume = 8;
    /// model.publish(&mixer)?;
    /// assert_eq!(model.changed_paths()[0].path, "/volume");
    /// # Ok::<(), pipemirror_model::EditError>(())
    /// ```
    pub fn publish<S: Serialize + ?Sized>(&mut self, state: &S) -> Result<Commit> {
        self.edit(|model| model.publish(state))
    }
}
