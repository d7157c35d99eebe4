//! A `Value` as elements: the inverse of `read_dynamic`.
//!
//! When a file is saved, each element is given the `old` one that it replaces, and follows it in
//! all that the value leaves open.

use std::collections::HashMap;

use pipemirror_model::{EditError, Map, Value};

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

pub(super) struct Writer {
    target: Target,
    /// The prefixes that the enclosing maps declare.
    prefixes: Vec<String>,
    /// Of the element being written; 1 for the root.
    depth: usize,
}

impl Writer {
    pub(super) fn new(target: Target) -> Self {
        Self { target, prefixes: Vec::new(), depth: 0 }
    }

    /// Like `element`, but always printed afresh, so that it can be given declarations.
    pub(super) fn root<'a>(
        &mut self,
        key: &str,
        value: &Value,
        old: Option<&Element<'a>>,
    ) -> Result<Element<'a>> {
        self.element(key, value, old).map(|root| Element { source: "", ..root })
    }

    pub(super) fn element<'a>(
        &mut self,
        key: &str,
        value: &Value,
        old: Option<&Element<'a>>,
    ) -> Result<Element<'a>> {
        if let Some(same) = unchanged(old, value, read_dynamic::value) {
            return Ok(same);
        }
        let outer_prefixes = self.prefixes.len();
        let keys = value.as_map().into_iter().flat_map(Map::keys);
        self.prefixes.extend(keys.filter_map(|key| key.strip_prefix("@xmlns:")).map(str::to_owned));
        self.depth += 1;

        let mut element = Element { name: self.name(key)?, ..Element::default() };
        match value {
            Value::Null => element.nil = true,
            Value::Map(map) => self.fill(&mut element, map, old)?,
            Value::List(items) => element.children = self.typed_list(items, old)?,
            _ => element.text = primitive::write(value)?,
        }
        if let Some(old) = old {
            follow_attributes(&mut element, old);
        }

        self.depth -= 1;
        self.prefixes.truncate(outer_prefixes);
        Ok(element)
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

    fn fill<'a>(
        &mut self,
        element: &mut Element<'a>,
        map: &Map,
        old: Option<&Element<'a>>,
    ) -> Result<()> {
        let old_members: HashMap<_, _> = children(old)
            .chunk_by(|a, b| a.name == b.name)
            .map(|run| (name::decode(&run[0].name), run))
            .collect();
        let alone = map.keys().filter(|key| !key.starts_with(ATTRIBUTE)).count() == 1;
        for (key, value) in map {
            let old = old_members.get(key).copied().unwrap_or_default();
            self.entry(element, key, value, old, alone).map_err(under(key))?;
        }
        Ok(())
    }

    /// Adds one entry of a map to its element. It is `alone` if all others are attributes.
    fn entry<'a>(
        &mut self,
        element: &mut Element<'a>,
        key: &str,
        value: &Value,
        old: &[Element<'a>],
        alone: bool,
    ) -> Result<()> {
        match (key.strip_prefix(ATTRIBUTE), value) {
            (_, Value::Null) if self.target == Target::Line => {}
            (Some(key), _) => element.attributes.push((self.name(key)?, primitive::write(value)?)),
            _ if key == TEXT && alone => element.text = primitive::write(value)?,
            _ if key == TEXT => return Err(inexpressible("text mixed with elements")),
            (_, Value::List(items)) if alone && is_typed(key, items) => {
                element.children = self.items(key, items, old)?;
            }
            (_, Value::List(items)) if self.repeats(items, old, alone) => {
                for (index, row) in items.iter().enumerate() {
                    element
                        .children
                        .push(self.row(key, row, old.get(index)).map_err(under(index))?);
                }
            }
            // It would be read as a list of that type, or not at all.
            _ if alone
                && self.target == Target::File
                && Kind::named(key).is_some()
                && is_leaf(value) =>
            {
                return Err(inexpressible(format_args!(
                    "a lone <{key}> that is not a list's item"
                )));
            }
            _ => element.children.push(self.element(key, value, old.first())?),
        }
        Ok(())
    }

    /// Whether a list under a key is that element repeated, and not one element around items.
    fn repeats(&self, items: &[Value], old: &[Element<'_>], alone: bool) -> bool {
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
    fn row<'a>(
        &mut self,
        key: &str,
        row: &Value,
        old: Option<&Element<'a>>,
    ) -> Result<Element<'a>> {
        match (unchanged(old, row, read_dynamic::repeated), row) {
            (Some(same), _) => Ok(same),
            (_, Value::Null | Value::Map(_)) => self.element(key, row, old),
            _ => Err(EditError::mismatch("a map, like the other items", row.kind_name())),
        }
    }

    pub(super) fn typed_list<'a>(
        &mut self,
        items: &[Value],
        old: Option<&Element<'a>>,
    ) -> Result<Vec<Element<'a>>> {
        let name = match old.and_then(read_dynamic::item_name) {
            Some(name) => name::decode(name),
            None => implied_name(&items.iter().collect::<Vec<_>>()).ok_or_else(|| {
                inexpressible(
                    "a list without one primitive type: put it under the name of its items, as \
                     in {\"Row\": [{…}]} or {\"decimal\": […]}",
                )
            })?,
        };
        self.items(&name, items, children(old))
    }

    fn items<'a>(
        &mut self,
        name: &str,
        items: &[Value],
        old: &[Element<'a>],
    ) -> Result<Vec<Element<'a>>> {
        let item = |(index, item)| self.item(name, item, old.get(index)).map_err(under(index));
        items.iter().enumerate().map(item).collect()
    }

    fn item<'a>(
        &mut self,
        name: &str,
        item: &Value,
        old: Option<&Element<'a>>,
    ) -> Result<Element<'a>> {
        if let Some(same) = unchanged(old, item, read_dynamic::item) {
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

fn is_leaf(value: &Value) -> bool {
    !matches!(value, Value::Null | Value::List(_) | Value::Map(_))
}

fn children<'a, 'b>(element: Option<&'b Element<'a>>) -> &'b [Element<'a>] {
    element.map_or(&[], |element| &element.children)
}

/// The old element, if it is a leaf that holds `value`: it keeps its CDATA, quotes and digits.
fn unchanged<'a>(
    old: Option<&Element<'a>>,
    value: &Value,
    read: fn(&Element<'_>) -> std::result::Result<Value, Fault>,
) -> Option<Element<'a>> {
    old.filter(|old| old.children.is_empty() && read(old).is_ok_and(|old| old == *value)).cloned()
}

/// Keeps the old element's declarations, and the order of its attributes.
fn follow_attributes(element: &mut Element<'_>, old: &Element<'_>) {
    for (name, value) in &old.attributes {
        if is_markup(name, value) && element.attribute(name).is_none() {
            element.attributes.push((name.clone(), value.clone()));
        }
    }
    let place = |name: &str| old.attributes.iter().take_while(|(old, _)| old != name).count();
    element.attributes.sort_by_cached_key(|(name, _)| place(name));
}
