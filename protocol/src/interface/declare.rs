//! `Interface`: a document from the user's own types.

use std::fmt;
use std::sync::Arc;

use pipemirror_model::__private::{Schema, Type as ModelType};
use pipemirror_model::{Map, Model, Value};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};

use super::read::Source;
use super::tree::Document;
use super::{derived, from_schemars};
use crate::call::{Feed, Method, Signal};

/// The types of a parent's model, methods, feeds and signals.
///
/// Give it to `ParentBuilder::interface`. `pipemirror-child` can then describe the parent, generate
/// types for TypeScript, Python and C#, and check that an older child still fits. It displays as a
/// JSON document, which is the same from build to build.
///
/// ```
/// use pipemirror_protocol::{Interface, Method, Signal};
///
/// /// All that is for sale.
/// #[derive(serde::Serialize, schemars::JsonSchema)]
/// struct Shop { goods: Vec<String> }
///
/// const SELL: Method<String, u32> = Method::new("sell");
/// const SOLD_OUT: Signal<String> = Signal::new("sold-out");
///
/// let interface = Interface::new("shop")
///     .model::<Shop>()
///     .method(SELL).doc("Sells one item, and gives the number that is left.")
///     .signal(SOLD_OUT);
/// assert!(interface.to_string().contains("All that is for sale."));
/// ```
///
/// # Types without `JsonSchema`
///
/// [`Value`] stands for "anything". Put `#[schemars(with = "Value")]` on a field, or declare the
/// same name with `Value` in place of the type:
///
/// ```
/// # use pipemirror_model::Value;
/// # use pipemirror_protocol::{Interface, Method};
/// # struct Foreign;
/// const IMPORT: Method<Foreign, u32> = Method::new("import");
///
/// let interface = Interface::new("shop").method(Method::<Value, u32>::new(IMPORT.name()));
/// ```
#[derive(Clone, Debug)]
pub struct Interface {
    name: String,
    model: Describe,
    /// Takes the place of `model`.
    derived_model: Option<Arc<Schema>>,
    entries: Vec<Entry>,
}

type Describe = fn(&mut SchemaGenerator) -> schemars::Schema;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Method,
    Feed,
    Signal,
}

#[derive(Clone, Debug)]
struct Entry {
    kind: Kind,
    name: &'static str,
    doc: String,
    args: Describe,
    output: Describe,
}

impl Interface {
    /// An interface that declares nothing yet. Generated code is named after it.
    pub fn new(name: impl Into<String>) -> Self {
        let model = SchemaGenerator::subschema_for::<Value>;
        Self { name: name.into(), model, derived_model: None, entries: Vec::new() }
    }

    /// Declares the model as the serde type that the parent publishes.
    #[must_use]
    pub fn model<T: JsonSchema + ?Sized>(self) -> Self {
        Self { model: SchemaGenerator::subschema_for::<T>, derived_model: None, ..self }
    }

    /// Declares the model as a type with `#[derive(Model)]`, which needs no other derive.
    ///
    /// A parent with such a model does this itself. It is for a document that is written without one.
    #[must_use]
    pub fn derived_model<T: Model>(self) -> Self {
        Self { derived_model: Some(Schema::of::<T>()), ..self }
    }

    /// Declares a method, in place of any that has its name.
    #[must_use]
    pub fn method<A: JsonSchema, R: JsonSchema>(self, method: Method<A, R>) -> Self {
        self.with::<A, R>(Kind::Method, method.name())
    }

    /// Declares a feed, in place of any that has its name.
    #[must_use]
    pub fn feed<A: JsonSchema, T: JsonSchema>(self, feed: Feed<A, T>) -> Self {
        self.with::<A, T>(Kind::Feed, feed.name())
    }

    /// Declares a signal, in place of any that has its name.
    #[must_use]
    pub fn signal<T: JsonSchema>(self, signal: Signal<T>) -> Self {
        self.with::<(), T>(Kind::Signal, signal.name())
    }

    /// Gives a doc comment to the method, feed or signal that was declared last. The comment on its
    /// `const` is out of a program's reach.
    ///
    /// # Panics
    ///
    /// If none has been declared.
    #[must_use]
    #[track_caller]
    pub fn doc(mut self, doc: impl Into<String>) -> Self {
        let last = self.entries.last_mut().expect("`doc` goes after `method`, `feed` or `signal`");
        last.doc = doc.into();
        self
    }

    fn with<A: JsonSchema, T: JsonSchema>(mut self, kind: Kind, name: &'static str) -> Self {
        self.entries.retain(|entry| (entry.kind, entry.name) != (kind, name));
        let (args, output) =
            (SchemaGenerator::subschema_for::<A>, SchemaGenerator::subschema_for::<T>);
        self.entries.push(Entry { kind, name, doc: String::new(), args, output });
        self
    }

    /// The interface of a parent whose model has this schema. A derived model is sent in its own
    /// form, whatever serde would make of it, so its schema wins over what was declared.
    #[doc(hidden)]
    pub fn __for_model(mut self, schema: Arc<Schema>) -> Self {
        if !matches!(schema.types[0], ModelType::Any | ModelType::Foreign { .. }) {
            self.derived_model = Some(schema);
        }
        self
    }

    #[doc(hidden)]
    pub fn __document(&self) -> Document {
        // A field can be optional in one direction only, so each has its own schemas.
        let mut document = self.half(SchemaSettings::draft2020_12().for_serialize());
        let mut sent = self.half(SchemaSettings::draft2020_12().for_deserialize());
        document.adopt_definitions(&mut sent, "Input");
        let functions = document.methods.iter_mut().chain(&mut document.feeds);
        for (function, sent) in functions.zip(sent.methods.into_iter().chain(sent.feeds)) {
            function.args = sent.args;
        }
        if let Some(schema) = &self.derived_model {
            let mut model = derived::describe(schema);
            model.adopt_definitions(&mut document, "Value");
            (document.model, document.definitions) = (model.model, model.definitions);
        }
        document.tidy_definitions();
        // Reading gives each type its plainest form, and holds it to the limits of a document.
        read(&document.to_value())
    }

    /// A document of either what children read, or what they send.
    fn half(&self, settings: SchemaSettings) -> Document {
        let is_sent = settings.contract.is_deserialize();
        let mut generator = settings.into_generator();
        let mut schema = |describe: Describe| from_schemars::inline(describe(&mut generator));

        let mut top = Map::from_iter([("name", self.name.as_str())]);
        if !is_sent && self.derived_model.is_none() {
            top.insert("model", schema(self.model));
        }
        let (mut methods, mut feeds, mut signals) = (Map::new(), Map::new(), Map::new());
        for Entry { kind, name, doc, args, output } in &self.entries {
            let mut entry = Map::from_iter([("description", doc.as_str())]);
            match (kind, is_sent) {
                (Kind::Signal, true) => continue,
                (Kind::Signal, false) => entry.insert("allOf", vec![schema(*output)]),
                (_, true) => entry.insert("args", schema(*args)),
                (Kind::Method, false) => entry.insert("result", schema(*output)),
                (Kind::Feed, false) => entry.insert("item", schema(*output)),
            };
            match kind {
                Kind::Method => methods.insert(*name, entry),
                Kind::Feed => feeds.insert(*name, entry),
                Kind::Signal => signals.insert(*name, entry),
            };
        }
        top.insert("methods", methods);
        top.insert("feeds", feeds);
        top.insert("signals", signals);
        top.insert("$defs", from_schemars::definitions(&generator));
        read(&top.into())
    }
}

fn read(json: &Value) -> Document {
    Document::read(json, Source::Schemars)
        .expect("only the types can be wrong, and those are forgiven")
}

/// The document, as indented JSON.
impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.__document().fmt(f)
    }
}
