//! A `Value` as elements: the inverse of `read_dynamic`.
//!
//! When a file is saved, each element is given the `old` one that it replaces, and follows it in
//! all that the value leaves open.

use std::collections::HashMap;

use pipemirror_model::__private::parse_index;
use pipemirror_model::{EditError, Map, Pointer, Value};

use super::moves::{Moves, Source, Unmoved};
use super::name::{self, ARRAY_OF, ATTRIBUTE, KNOWN_PREFIXES, TEXT};
use super::primitive::{self, Kind, implied_name};
use super::tree::{Element, is_markup};
use super::{inexpressible, read_dynamic, under};
use crate::xml::Fault;

type Result<T> = std::result::Result<T, EditError>;

/// Who reads the XML.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Target {
    /// We do, and must find every key again.
    File,
    /// `XmlSerializer` does, for which absence is the surest way to say null.
    Line,
}

/// What a value takes the place of.
#[derive(Clone, Copy)]
pub(super) struct Old<'e, 'a> {
    pub(super) element: Option<&'e Element<'a>>,
    pub(super) origin: &'e dyn Moves,
}

impl Old<'_, '_> {
    pub(super) const NOTHING: Self = Self { element: None, origin: &Unmoved };
}

pub(super) struct Writer<'e, 'a> {
    target: Target,
    /// The prefixes that the enclosing maps declare.
    prefixes: Vec<String>,
    /// Of the element being written; 1 for the root.
    depth: usize,
    /// Where a value that has moved is looked for.
    old_root: Option<&'e Element<'a>>,
}

impl<'e, 'a> Writer<'e, 'a> {
    pub(super) fn new(target: Target) -> Self {
        Self { target, prefixes: Vec::new(), depth: 0, old_root: None }
    }

    pub(super) fn root(
        &mut self,
        key: &str,
        value: &Value,
        old: Old<'e, 'a>,
    ) -> Result<Element<'a>> {
        self.old_root = old.element;
        self.element(key, value, old)
    }

    pub(super) fn element(
        &mut self,
        key: &str,
        value: &Value,
        old: Old<'e, 'a>,
    ) -> Result<Element<'a>> {
        if let Some(same) = unchanged(key, old, value, read_dynamic::value) {
            return Ok(same);
        }
        let outer_prefixes = self.prefixes.len();
        let keys = value.as_map().into_iter().flat_map(Map::keys);
        self.prefixes.extend(keys.filter_map(|key| key.strip_prefix("@xmlns:")).map(str::to_owned));
        self.depth += 1;

        let name = match old.element {
            Some(old) if name::decode(&old.name) == key => old.name.clone(),
            _ => self.name(key)?.into(),
        };
        let replaces = old.element.map(|old| old.at);
        let mut element = Element { name, replaces, ..Element::default() };
        match value {
            Value::Null => element.nil = true,
            Value::Map(map) => self.fill(&mut element, map, old)?,
            Value::List(items) => element.children = self.typed_list(items, old)?,
            _ => element.text = primitive::write(value)?.into(),
        }
        if let Some(old) = old.element {
            follow_attributes(&mut element, old);
        }

        self.depth -= 1;
        self.prefixes.truncate(outer_prefixes);
        Ok(element)
    }

    /// The elements that held the value at `path`: several for a list of repeated ones.
    fn old_at(&self, path: &Pointer) -> Vec<&'e Element<'a>> {
        let mut found = Vec::from_iter(self.old_root);
        for token in path.tokens() {
            let named = |child: &&Element<'_>| name::decode(&child.name) == token;
            found = match (&found[..], parse_index(&token)) {
                ([one], Some(index)) if read_dynamic::item_name(one).is_some() => {
                    Vec::from_iter(one.children.get(index))
                }
                ([one], _) if one.children.iter().any(|child| named(&child)) => {
                    one.children.iter().filter(named).collect()
                }
                (several, Some(index)) => Vec::from_iter(several.get(index).copied()),
                (_, None) => Vec::new(),
            };
        }
        found
    }

    /// What a list's item takes the place of, given the list's old elements.
    fn old_item(
        &self,
        old: &[&'e Element<'a>],
        origin: &'e dyn Moves,
        index: usize,
    ) -> Old<'e, 'a> {
        let (source, origin) = origin.of_item(index);
        let element = match source {
            Source::Index(index) => old.get(index).copied(),
            Source::Elsewhere(path) => self.old_at(path).first().copied(),
            Source::New | Source::Key(_) => None,
        };
        Old { element, origin }
    }

    fn name(&self, key: &str) -> Result<String> {
        let is_declared = |prefix: &str| {
            KNOWN_PREFIXES.contains(&prefix) || self.prefixes.iter().any(|known| known == prefix)
        };
        match key.split_once(':') {
            Some((prefix, local)) if is_declared(prefix) && !local.is_empty() => {
                Ok(format!("{}:{}", name::encode(prefix), name::encode(local)))
            }
            _ if key.is_empty() => Err(inexpressible("an empty name")),
            _ => Ok(name::encode(key)),
        }
    }

    fn fill(&mut self, element: &mut Element<'a>, map: &Map, old: Old<'e, 'a>) -> Result<()> {
        let groups = old.element.map(read_dynamic::by_name).unwrap_or_default();
        let old_members: HashMap<_, _> =
            groups.into_iter().map(|group| (name::decode(&group[0].name), group)).collect();
        let alone = map.keys().filter(|key| !key.starts_with(ATTRIBUTE)).count() == 1;
        for (key, value) in map {
            let members = match old.origin.source_of_entry(key) {
                Source::Key(key) => old_members.get(key).cloned().unwrap_or_default(),
                Source::Elsewhere(path) => self.old_at(path),
                Source::New | Source::Index(_) => Vec::new(),
            };
            let origin = old.origin.inside_entry(key);
            self.entry(element, key, value, &members, origin, alone).map_err(under(key))?;
        }
        if element.nil && !element.children.is_empty() {
            return Err(inexpressible("null text beside elements"));
        }
        // Beside elements, it would be read as their indentation.
        if !element.children.is_empty() && element.is_blank() {
            element.text = "".into();
        }
        Ok(())
    }

    /// Adds one entry of a map to its element. It is `alone` if all others are attributes.
    fn entry(
        &mut self,
        element: &mut Element<'a>,
        key: &str,
        value: &Value,
        old: &[&'e Element<'a>],
        origin: &'e dyn Moves,
        alone: bool,
    ) -> Result<()> {
        match (key.strip_prefix(ATTRIBUTE), value) {
            (_, Value::Null) if self.target == Target::Line => {}
            (Some(key), _) => {
                element.attributes.push((self.name(key)?.into(), primitive::write(value)?.into()));
            }
            (_, Value::Null) if key == TEXT => element.nil = true,
            _ if key == TEXT => element.text = primitive::write(value)?.into(),
            (_, Value::List(items)) if alone && is_typed(key, items) => {
                element.children = self.items(key, items, old, origin)?;
            }
            (_, Value::List(items)) if self.repeats(items, old, alone) => {
                element.children.reserve(items.len());
                for (index, row) in items.iter().enumerate() {
                    let old = self.old_item(old, origin, index);
                    element.children.push(self.row(key, row, old).map_err(under(index))?);
                }
            }
            _ if alone && self.target == Target::File && reads_as_item(key, value) => {
                return Err(inexpressible(format_args!(
                    "a lone <{key}> that is not a list's item"
                )));
            }
            _ => {
                let old = Old { element: old.first().copied(), origin };
                element.children.push(self.element(key, value, old)?);
            }
        }
        Ok(())
    }

    /// Whether a list under a key is that element repeated, and not one element around items.
    fn repeats(&self, items: &[Value], old: &[&Element<'_>], alone: bool) -> bool {
        // `{"Rows": {"Row": []}}` must not arrive as one blank row. If it was a class with one list
        // instead, nothing is lost: `XmlSerializer` makes an empty list for one that is left out.
        let may_be_emptied_rows = self.target == Target::Line && alone && self.depth > 1;
        let was_rows = match old {
            [] => false,
            [one] if read_dynamic::item_name(one).is_some() => return false,
            [one] => !one.children.is_empty() || one.data().next().is_some(),
            _ => true,
        };
        items.iter().any(|item| item.as_map().is_some())
            || (was_rows && items.iter().all(Value::is_null))
            || (may_be_emptied_rows && items.is_empty())
    }

    /// One of several elements with the same name.
    fn row(&mut self, key: &str, row: &Value, old: Old<'e, 'a>) -> Result<Element<'a>> {
        match (unchanged(key, old, row, read_dynamic::repeated), row) {
            (Some(same), _) => Ok(same),
            (_, Value::Null | Value::Map(_)) => self.element(key, row, old),
            _ => Err(EditError::mismatch("a map, like the other items", row.kind_name())),
        }
    }

    pub(super) fn typed_list(
        &mut self,
        items: &[Value],
        old: Old<'e, 'a>,
    ) -> Result<Vec<Element<'a>>> {
        let name = match old.element.and_then(read_dynamic::item_name) {
            Some(name) => name::decode(name),
            None => implied_name(&items.iter().collect::<Vec<_>>()).ok_or_else(|| {
                inexpressible(
                    "a list without one primitive type: put it under the name of its items, as \
                     in {\"Row\": [{…}]} or {\"decimal\": […]}",
                )
            })?,
        };
        let children: Vec<_> = old.element.iter().flat_map(|old| &old.children).collect();
        self.items(&name, items, &children, old.origin)
    }

    fn items(
        &mut self,
        name: &str,
        items: &[Value],
        old: &[&'e Element<'a>],
        origin: &'e dyn Moves,
    ) -> Result<Vec<Element<'a>>> {
        let item = |(index, item)| {
            let old = self.old_item(old, origin, index);
            self.item(name, item, old).map_err(under(index))
        };
        items.iter().enumerate().map(item).collect()
    }

    fn item(&mut self, name: &str, item: &Value, old: Old<'e, 'a>) -> Result<Element<'a>> {
        if let Some(same) = unchanged(name, old, item, read_dynamic::item) {
            return Ok(same);
        }
        if let Some(kind) = Kind::named(name)
            && !item.is_null()
            && !kind.holds(item)
            && !(name == "decimal" && matches!(item, Value::Int(_) | Value::Float(_)))
        {
            return Err(EditError::mismatch(format_args!("an item for a list of <{name}>"), item));
        }
        self.element(name, item, old)
    }
}

/// Whether these are the items of a typed list, and not classes that have a primitive's name.
fn is_typed(name: &str, items: &[Value]) -> bool {
    let has_map = || items.iter().any(|item| item.as_map().is_some());
    name.starts_with(ARRAY_OF) || (Kind::named(name).is_some() && !has_map())
}

/// Whether an only child with this name and value would be read as a list of that type.
fn reads_as_item(name: &str, value: &Value) -> bool {
    let reads = |kind: Kind| primitive::write(value).is_ok_and(|text| kind.read(&text).is_some());
    Kind::named(name).is_some_and(reads)
}

/// The old element, if it holds `value`: it keeps its whole text.
fn unchanged<'a>(
    key: &str,
    old: Old<'_, 'a>,
    value: &Value,
    read: fn(&Element<'_>) -> std::result::Result<Value, Fault>,
) -> Option<Element<'a>> {
    let element = old.element.filter(|element| name::decode(&element.name) == key)?;
    let is_same = (old.origin.is_untouched() || element.children.is_empty())
        && read(element).is_ok_and(|old| old == *value);
    is_same.then(|| Element { replaces: Some(element.at), ..element.clone() })
}

/// Keeps the old element's declarations, and the order of its attributes.
fn follow_attributes<'a>(element: &mut Element<'a>, old: &Element<'a>) {
    for (name, value) in &old.attributes {
        if is_markup(name, value) && element.attribute(name).is_none() {
            element.attributes.push((name.clone(), value.clone()));
        }
    }
    let place = |name: &str| old.attributes.iter().take_while(|(old, _)| old != name).count();
    element.attributes.sort_by_cached_key(|(name, _)| place(name));
}
