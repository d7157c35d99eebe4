//! Keeps a typed mirror right when its parent's model is a `Value`, wholly or in part.
//!
//! The parent's operations are about its own form, and the mirror's types may not have that form:
//! a set reorders a list, and serde fills in defaults. So the mirror keeps the parent's form too, and
//! applies every operation to that. Where the typed model has the same shape, it takes the operation
//! as well. Any other place is marked as stale, and is built again from the form when the commit is
//! complete, so that a half-changed value, which may not fit its type, is never looked at.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Bound;

use super::locate::Walk;
use super::lower::{Leniency, lower, lower_field};
use crate::codec::Encoder;
use crate::error::{EditError, Result};
use crate::operation::{Action, Kind, Op, Operation, Patch};
use crate::path::{EncodedPath, EncodedPathBuf, Step};
use crate::pointer::{Pointer, parse_index};
use crate::reflect::{Journal, Mode, Node, Shape, Site};
use crate::schema::Named;
use crate::schema::{Field, Id, Record, Schema, Type};
use crate::value::Value;

/// The parent's model as the parent has it.
#[derive(Debug)]
pub struct ParentForm {
    form: Value,
    /// What the latest commits did to the form, if that was asked for.
    journal: Journal,
}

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
        Self { form, journal: Journal::silent() }
    }

    /// The form.
    pub fn value(&self) -> &Value {
        &self.form
    }

    /// Gives up the form.
    pub fn into_value(self) -> Value {
        self.form
    }

    /// Applies an operation to the form alone.
    pub fn apply(&mut self, operation: Operation) -> Result<()> {
        let site = self.journal.root();
        Schema::of::<Value>().apply(&mut self.form, operation, Leniency::SkipUnknown, site)
    }

    /// Empties the record of operations, and says whether to keep one for the next [`follow`](Self::follow).
    pub fn record(&mut self, records: bool) {
        self.journal.begin(if records { Mode::Follow } else { Mode::Silent });
    }

    /// What was recorded, as a patch.
    pub fn patch(&self) -> Result<Patch> {
        Schema::of::<Value>().patch(self.journal.ops(), &self.form)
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
        let dynamic = Schema::of::<Value>();
        for operation in operations {
            if let Some(effect) = Locator::new(schema, root, &self.form).effect(&operation) {
                stale.take_in(effect, &operation.action, || {
                    let operation = operation.clone();
                    schema.apply(root, operation, Leniency::SkipUnknown, site.reborrow()).is_ok()
                });
            }
            dynamic.apply(&mut self.form, operation, Leniency::SkipUnknown, self.journal.root())?;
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
            let value = self.form.pointer(pointer).ok_or_else(EditError::missing)?;
            let lowered = match *source {
                Source::Value(_, id) => {
                    lower(schema, id, value, Leniency::SkipUnknown, out)?;
                    Some(value)
                }
                Source::Field(_, field) => {
                    let map = value.as_map().ok_or_else(EditError::missing)?;
                    lower_field(schema, field, map, Leniency::SkipUnknown, out)?;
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

/// What is left of an operation's pointer.
struct Tokens<'t> {
    rest: std::slice::Iter<'t, Cow<'t, str>>,
    adds_or_removes: bool,
}

impl<'t> Tokens<'t> {
    fn next(&mut self) -> Option<&'t str> {
        self.rest.next().map(|token| &**token)
    }

    /// Whether the token that was taken last is the key of an entry that comes or goes.
    fn was_entry(&self) -> bool {
        self.adds_or_removes && self.rest.as_slice().is_empty()
    }
}

/// What following one token has led to.
enum Progress<'a> {
    Entered,
    /// The typed model leads no further.
    Found(Effect<'a>),
    /// The mirror has no use for what lies there.
    Unused,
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
        let mut tokens = Tokens { rest: tokens.iter(), adds_or_removes };
        while let Some(token) = tokens.next() {
            match self.advance(token, &mut tokens) {
                Progress::Entered => {}
                Progress::Found(effect) => return Some(effect),
                Progress::Unused => return None,
            }
        }
        let fits = self.takes(&operation.action);
        Some(self.here(fits))
    }

    fn advance(&mut self, token: &str, tokens: &mut Tokens<'_>) -> Progress<'a> {
        if self.walk.enter_wrappers().is_err() {
            return self.stale_here();
        }
        match &self.schema.types[self.walk.id] {
            Type::Any => Progress::Found(self.here(true)),
            Type::Struct(record) => self.field(record, 0, token, tokens.was_entry()),
            Type::Enum { variants, .. } if !tokens.was_entry() => {
                self.variant(variants, token, tokens)
            }
            Type::List(_) if self.walk.node.is_some_and(Node::is_ordered_set) => self.stale_here(),
            &Type::List(of) | &Type::Array { of, .. } => match parse_index(token) {
                Some(index) => self.enter(Step::Index(index), of, token),
                None => self.stale_here(),
            },
            Type::Map { .. } => self.entry(token, tokens.was_entry()),
            Type::Bool
            | Type::Int { .. }
            | Type::F32
            | Type::F64
            | Type::Char
            | Type::Text
            | Type::Foreign { .. }
            | Type::Option { .. }
            | Type::Set(_)
            | Type::Enum { .. } => self.stale_here(),
        }
    }

    /// Steps into a field of `record`, whose fields are numbered from `first`.
    fn field(
        &mut self,
        record: &'a Record,
        first: usize,
        name: &str,
        adds_or_removes: bool,
    ) -> Progress<'a> {
        let Some(number) = Field::find(&record.fields, name, true) else { return Progress::Unused };
        let field = &record.fields[number];
        let step = Step::Field(first + number);
        if field.unshared {
            return Progress::Unused;
        }
        if adds_or_removes {
            let source = Source::Field(self.pointer.clone(), field);
            return Progress::Found(Effect {
                path: self.walk.path.child(step),
                source,
                fits: false,
                entry: None,
            });
        }
        // Of several names for one field, only one counts.
        if self.form.as_map().is_some_and(|map| field.key_in(map) != Some(name)) {
            return Progress::Unused;
        }
        self.enter(step, field.of, name)
    }

    /// Steps into the variant called `name`, and on into the field that the next token names.
    fn variant(
        &mut self,
        variants: &'a [Record],
        name: &str,
        tokens: &mut Tokens<'_>,
    ) -> Progress<'a> {
        let Some((variant, first_field)) = self.current_variant(variants, name) else {
            return self.stale_here();
        };
        if let Some(content) = variant.transparent() {
            return self.enter(Step::Field(first_field), content.of, name);
        }
        // A variant's fields have paths of their own, but the record of them has none.
        let (Some(field), Some(form)) = (tokens.next(), self.form.part_named(name)) else {
            return self.stale_here();
        };
        self.form = form;
        self.pointer.push(name);
        self.field(variant, first_field, field, tokens.was_entry())
    }

    fn stale_here(&self) -> Progress<'a> {
        Progress::Found(self.here(false))
    }

    fn here(&self, fits: bool) -> Effect<'a> {
        let source = Source::Value(self.pointer.clone(), self.walk.id);
        Effect { path: self.walk.path.clone(), source, fits, entry: None }
    }

    /// Steps into a part, if both sides have it.
    fn enter(&mut self, step: Step<'_>, id: Id, token: &str) -> Progress<'a> {
        let Some(form) = self.form.part_named(token) else { return self.stale_here() };
        if self.walk.take(step, id).is_err() {
            return self.stale_here();
        }
        self.form = form;
        self.pointer.push(token);
        Progress::Entered
    }

    /// The variant called `name` and the number of its first field, if the enum here is that one.
    fn current_variant(&self, variants: &'a [Record], name: &str) -> Option<(&'a Record, usize)> {
        let index = Record::find(variants, name, true)?;
        let Shape::Fields { variant, fields } = self.walk.node?.shape() else { return None };
        (variant == index).then(|| (&variants[index], fields.start))
    }

    /// Steps into a map's entry.
    fn entry(&mut self, token: &str, adds_or_removes: bool) -> Progress<'a> {
        let (Some(map), Some(form), Ok((key, of))) =
            (self.walk.node, self.form.as_map(), self.walk.key(token))
        else {
            return self.stale_here();
        };
        // Two spellings of one typed key make two entries in the form, and one here.
        let step = Step::Key(&key);
        let same_keys = matches!(map.shape(), Shape::Keyed { len, .. } if len == form.len());
        if !same_keys || map.part(step).is_some() != form.contains_key(token) {
            return self.stale_here();
        }
        if adds_or_removes {
            let entry = Some(self.walk.path.child(step));
            return Progress::Found(Effect { entry, ..self.here(true) });
        }
        self.enter(step, of, token)
    }

    /// Whether `action` means the same for the typed value here as for its form.
    fn takes(&mut self, action: &Action) -> bool {
        if matches!(action, Action::Set(_) | Action::Claim) {
            return true;
        }
        if self.walk.enter_wrappers().is_err() {
            return false;
        }
        match (self.walk.ty(), self.form) {
            (Type::Any, _) | (Type::Text, Value::Text(_)) => true,
            (&Type::List(of), Value::List(_) | Value::Bytes(_)) => {
                self.schema.is_byte(of) || self.form.as_list().is_some()
            }
            // One typed member can stand for several of the parent's, and must then outlive one of them.
            (Type::Set(_), Value::List(members)) if matches!(action, Action::Exclude(_)) => {
                let shape = self.walk.node.map(Node::shape);
                matches!(shape, Some(Shape::Keyed { len, .. }) if len == members.len())
            }
            (Type::Set(_), _) => matches!(action, Action::Include(_)),
            _ => false,
        }
    }
}
