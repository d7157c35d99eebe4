//! Keeps a typed mirror right when its parent's model is a `Value`, wholly or in part.
//!
//! The parent's operations are about its own form, and the mirror's types may not have that form:
//! a set reorders a list, and serde fills in defaults. So the mirror keeps the parent's form too, and
//! applies every operation to that. Where the typed model has the same shape, it takes the operation
//! as well. Any other place is marked as stale, and is built again from the form when the commit is
//! complete, so that a half-changed value, which may not fit its type, is never looked at.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::locate::Walk;
use super::{Field, Id, Leniency, Named, Record, Schema, Type};
use crate::codec::Encoder;
use crate::edit::journal::{Journal, Site};
use crate::edit::op::{Kind, Op};
use crate::error::{EditError, Result};
use crate::model::{Node, Shape};
use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::pointer::parse_index;
use crate::{Action, Operation, Pointer, Value};

/// The parent's model as the parent has it.
#[derive(Debug)]
pub struct ParentForm(Value);

/// Where in the form a typed place gets its value from.
enum Source<'a> {
    /// What is at this pointer, as this type.
    Value(Pointer, Id),
    /// This field of the map at this pointer, which may lack it or have it under an alias.
    Field(Pointer, &'a Field),
}

/// What an operation on the form means for the typed model.
struct Effect<'a> {
    /// The innermost typed place that holds all that it changes.
    path: EncodedPathBuf,
    source: Source<'a>,
    /// Whether the typed model can take the operation as it is.
    fits: bool,
    /// If that place is a map, the path of the entry that comes or goes.
    entry: Option<EncodedPathBuf>,
}

impl ParentForm {
    /// Starts from a snapshot.
    pub fn new(form: Value) -> Self {
        Self(form)
    }

    /// The form.
    pub fn value(&self) -> &Value {
        &self.0
    }

    /// Applies the operations of whole commits to the form, and brings `root` up to it. `schema` is
    /// the mirror's, adapted to the parent. Returns how many values had to be read from the form.
    ///
    /// After an error, the form is of no more use.
    pub fn follow(
        &mut self,
        operations: impl IntoIterator<Item = Operation>,
        schema: &Schema,
        root: &mut dyn Node,
        mut site: Site<'_>,
    ) -> Result<usize> {
        let mut stale = Stale::default();
        let mut silent = Journal::silent();
        let dynamic = Schema::of::<Value>();
        for operation in operations {
            if let Some(effect) = Locator::new(schema, root, &self.0).effect(&operation) {
                stale.take_in(effect, &operation.action, || {
                    let operation = operation.clone();
                    schema.apply(root, operation, Leniency::SkipUnknown, site.reborrow()).is_ok()
                });
            }
            dynamic.apply(&mut self.0, operation, Leniency::SkipUnknown, silent.root())?;
        }

        let mut values_read = 0;
        for (path, source) in stale.0 {
            let mut payload = Encoder::default();
            values_read += self.lower(schema, &source, &mut payload)?;
            let set = Op { kind: Kind::Set, path: &path, payload: &payload.bytes };
            site.reborrow()
                .apply(root, set)
                .map_err(|error| error.under(&schema.pointer(&path)))?;
        }
        Ok(values_read)
    }

    fn lower(&self, schema: &Schema, source: &Source<'_>, out: &mut Encoder) -> Result<usize> {
        let (Source::Value(pointer, _) | Source::Field(pointer, _)) = source;
        let mut lower = || {
            let value = self.0.pointer(pointer).ok_or_else(EditError::missing)?;
            let lowered = match *source {
                Source::Value(_, id) => {
                    schema.lower(id, value, Leniency::SkipUnknown, out)?;
                    Some(value)
                }
                Source::Field(_, field) => {
                    let map = value.as_map().ok_or_else(EditError::missing)?;
                    schema.lower_field(field, map, Leniency::SkipUnknown, out)?;
                    field.key_in(map).and_then(|key| map.get(key))
                }
            };
            out.check()?;
            Ok(lowered.map_or(0, Value::count_parts))
        };
        lower().map_err(|error: EditError| error.under(pointer))
    }
}

/// The typed places that have to be built again, by their paths. None lies inside another.
#[derive(Default)]
struct Stale<'a>(BTreeMap<EncodedPathBuf, Source<'a>>);

impl<'a> Stale<'a> {
    /// Has the typed model `apply` an operation if it can, and otherwise marks the place.
    fn take_in(&mut self, effect: Effect<'a>, action: &Action, apply: impl FnOnce() -> bool) {
        let Effect { path, source, fits, entry } = effect;
        if self.covers(&path) {
            // A field that has gone from the form, or changed its name, has a new source.
            if let (Source::Field(..), Some(known)) = (&source, self.0.get_mut(&path)) {
                *known = source;
            }
            return;
        }
        // What is stale inside is replaced by this operation, or else loses its position to it.
        let had_stale_parts = self.remove_within(entry.as_ref().unwrap_or(&path));
        let shifts = matches!(action, Action::Splice { .. } | Action::Move { .. });
        if !fits || (shifts && had_stale_parts) || !apply() {
            self.remove_within(&path);
            self.0.insert(path, source);
        }
    }

    fn covers(&self, path: &EncodedPath) -> bool {
        let mut before = self.0.range::<EncodedPath, _>((Bound::Unbounded, Bound::Included(path)));
        before.next_back().is_some_and(|(outer, _)| path.starts_with(outer))
    }

    /// Returns whether there were any.
    fn remove_within(&mut self, path: &EncodedPath) -> bool {
        let after = self.0.range::<EncodedPath, _>((Bound::Included(path), Bound::Unbounded));
        let inside = after.map(|(inner, _)| inner).take_while(|inner| inner.starts_with(path));
        let inside: Vec<_> = inside.cloned().collect();
        for inner in &inside {
            self.0.remove(inner);
        }
        !inside.is_empty()
    }
}

/// Follows a pointer through the typed model and the form side by side, while they agree in shape.
struct Locator<'a, 'm> {
    schema: &'a Schema,
    walk: Walk<'m>,
    form: &'m Value,
    /// The tokens that have been followed.
    pointer: Pointer,
}

impl<'a: 'm, 'm> Locator<'a, 'm> {
    fn new(schema: &'a Schema, root: &'m dyn Node, form: &'m Value) -> Self {
        let walk = Walk::new(schema, Some(root), Leniency::SkipUnknown);
        Self { schema, walk, form, pointer: Pointer::root() }
    }

    /// `None` if the mirror has no use for what the operation changes.
    fn effect(mut self, operation: &Operation) -> Option<Effect<'a>> {
        let adds_or_removes = matches!(operation.action, Action::Insert(..) | Action::Remove);
        let tokens: Vec<_> = operation.path.tokens().collect();
        let mut tokens = tokens.iter().map(|token| &**token).peekable();
        while let Some(mut token) = tokens.next() {
            if self.walk.unwrap().is_err() {
                return Some(self.here(false));
            }
            let mut is_entry = adds_or_removes && tokens.peek().is_none();
            let (record, first_field) = match &self.schema.types[self.walk.id] {
                Type::Any => return Some(self.here(true)),
                Type::Struct(record) => (record, 0),
                Type::Enum { variants, .. } if !is_entry => {
                    let Some((variant, first_field)) = self.current_variant(variants, token) else {
                        return Some(self.here(false));
                    };
                    if let Some(content) = variant.transparent() {
                        if !self.enter(Step::Field(first_field), content.of, token) {
                            return Some(self.here(false));
                        }
                        continue;
                    }
                    // A variant's fields have paths of their own, but the record of them has none.
                    let (Some(name), Some(form)) = (tokens.next(), self.form_part(token)) else {
                        return Some(self.here(false));
                    };
                    self.form = form;
                    self.pointer.push(token);
                    token = name;
                    is_entry = adds_or_removes && tokens.peek().is_none();
                    (variant, first_field)
                }
                &Type::List(of) | &Type::Array { of, .. } => {
                    let index = parse_index(token).map(Step::Index);
                    if !index.is_some_and(|step| self.enter(step, of, token)) {
                        return Some(self.here(false));
                    }
                    continue;
                }
                Type::Map { .. } => match self.entry(token, is_entry) {
                    Some(effect) => return Some(effect),
                    None => continue,
                },
                _ => return Some(self.here(false)),
            };

            let number = Field::find(&record.fields, token, true)?;
            let field = &record.fields[number];
            let step = Step::Field(first_field + number);
            if field.unshared {
                return None;
            }
            if is_entry {
                self.walk.path.push(step);
                let source = Source::Field(self.pointer, field);
                return Some(Effect { path: self.walk.path, source, fits: false, entry: None });
            }
            // Of several names for one field, only one counts.
            if self.form.as_map().is_some_and(|map| field.key_in(map) != Some(token)) {
                return None;
            }
            if !self.enter(step, field.of, token) {
                return Some(self.here(false));
            }
        }
        let fits = self.takes(&operation.action);
        Some(self.here(fits))
    }

    fn here(&self, fits: bool) -> Effect<'a> {
        let source = Source::Value(self.pointer.clone(), self.walk.id);
        Effect { path: self.walk.path.clone(), source, fits, entry: None }
    }

    fn form_part(&self, token: &str) -> Option<&'m Value> {
        match self.form.as_list() {
            Some(items) => items.get(parse_index(token)?),
            None => self.form.as_map()?.get(token),
        }
    }

    /// Steps into a part, if both sides have it.
    fn enter(&mut self, step: Step<'_>, id: Id, token: &str) -> bool {
        let Some(form) = self.form_part(token) else { return false };
        if self.walk.take(step, id).is_err() {
            return false;
        }
        self.form = form;
        self.pointer.push(token);
        true
    }

    /// The variant called `name` and the number of its first field, if the enum here is that one.
    fn current_variant(&self, variants: &'a [Record], name: &str) -> Option<(&'a Record, usize)> {
        let index = Record::find(variants, name, true)?;
        let Shape::Fields { variant, fields } = self.walk.node?.shape() else { return None };
        (variant == index).then(|| (&variants[index], fields.start))
    }

    /// Steps into a map's entry. Returns the effect if the path leads no further.
    fn entry(&mut self, token: &str, adds_or_removes: bool) -> Option<Effect<'a>> {
        let (Some(map), Some(form), Ok((key, of))) =
            (self.walk.node, self.form.as_map(), self.walk.key(token))
        else {
            return Some(self.here(false));
        };
        // Two spellings of one typed key make two entries in the form, and one here.
        let step = Step::Key(&key);
        let same_keys = matches!(map.shape(), Shape::Keyed { len, .. } if len == form.len());
        if !same_keys || map.part(step).is_some() != form.contains_key(token) {
            return Some(self.here(false));
        }
        if adds_or_removes {
            let entry = Some(self.walk.path.child(step));
            return Some(Effect { entry, ..self.here(true) });
        }
        if self.enter(step, of, token) { None } else { Some(self.here(false)) }
    }

    /// Whether `action` means the same for the typed value here as for its form.
    fn takes(&mut self, action: &Action) -> bool {
        if matches!(action, Action::Set(_) | Action::Claim) {
            return true;
        }
        if self.walk.unwrap().is_err() {
            return false;
        }
        match (self.walk.ty(), self.form) {
            (Type::Any, _) | (Type::Text, Value::Text(_)) => true,
            (&Type::List(of), Value::List(_) | Value::Bytes(_)) => {
                self.schema.is_byte(of) || self.form.as_list().is_some()
            }
            (Type::Set(_), _) => matches!(action, Action::Include(_) | Action::Exclude(_)),
            _ => false,
        }
    }
}
