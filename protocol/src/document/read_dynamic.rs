//! Elements as a `Value`, going by their shape alone.
//!
//! The value keeps whatever `write_dynamic` cannot work out again. `XmlSerializer` skips an element
//! whose name it does not expect, so a list that forgot that it held `<long>`s would arrive empty.

use std::collections::HashMap;

use pipemirror_model::{Map, Value};

use super::name::{self, ARRAY_OF, ATTRIBUTE, TEXT};
use super::primitive::{Kind, implied_name};
use super::tree::Element;
use crate::xml::Fault;

pub(super) fn value(element: &Element<'_>) -> Result<Value, Fault> {
    if is_null(element) {
        return Ok(Value::Null);
    }
    let mut map: Map = element
        .data()
        .map(|(key, value)| (format!("{ATTRIBUTE}{}", name::decode(key)), &**value))
        .collect();
    if element.nil {
        map.insert(TEXT, Value::Null);
    } else if let Some(item_name) = item_name(element) {
        let items = element.children.iter().map(item).collect::<Result<Vec<_>, _>>()?;
        let implied = || implied_name(&items.iter().collect::<Vec<_>>());
        if map.is_empty() && is_plain(item_name) && implied().as_deref() == Some(item_name) {
            return Ok(items.into());
        }
        map.insert(name::decode(item_name), items);
    } else if map.is_empty() && element.children.is_empty() {
        return Ok((&*element.text).into());
    } else {
        if !element.text.is_empty() {
            map.insert(TEXT, &*element.text);
        }
        members(element, &mut map)?;
    }
    Ok(map.into())
}

/// A nil element with attributes is a map of them, whose text is null.
fn is_null(element: &Element<'_>) -> bool {
    element.nil && element.data().all(|(name, _)| name.starts_with("xmlns"))
}

/// The name of the element's children, if they are the items of a typed list.
pub(super) fn item_name<'a>(element: &'a Element<'_>) -> Option<&'a str> {
    let name = &element.children.first()?.name;
    let kind = Kind::named(name);
    let is_item = |child: &Element<'_>| {
        let is_text = || child.children.is_empty() && child.data().next().is_none();
        // `<short>Bob</short>` only happens to have a type's name.
        let is_of_kind = |kind: Kind| is_text() && kind.read(&child.text).is_some();
        child.name == *name && (is_null(child) || kind.is_none_or(is_of_kind))
    };
    let is_known = kind.is_some() || name.starts_with(ARRAY_OF);
    (is_known && element.text.is_empty() && element.children.iter().all(is_item)).then_some(name)
}

/// The element's children by name, in the order in which each name first occurs.
pub(super) fn by_name<'e, 'a>(element: &'e Element<'a>) -> Vec<Vec<&'e Element<'a>>> {
    let mut places = HashMap::new();
    let mut groups: Vec<Vec<_>> = Vec::new();
    for child in &element.children {
        let place = *places.entry(&child.name).or_insert(groups.len());
        if place == groups.len() {
            groups.push(Vec::new());
        }
        groups[place].push(child);
    }
    groups
}

/// Whether the kind of the items tells their name. For `<long>` only their size could, and a
/// model should not change shape when a number does.
fn is_plain(item_name: &str) -> bool {
    !item_name.ends_with("long") && !item_name.ends_with("Long")
}

/// One item of a typed list.
pub(super) fn item(element: &Element<'_>) -> Result<Value, Fault> {
    let Element { name, text, at, .. } = element;
    match Kind::named(name) {
        _ if is_null(element) => Ok(Value::Null),
        Some(kind) => kind.read(text).ok_or_else(|| {
            Fault::new(*at, format_args!("<{name}> cannot hold \"{text:.60}\" exactly"))
        }),
        None if element.is_blank()
            && element.children.is_empty()
            && element.data().count() == 0 =>
        {
            Ok(Value::List(Vec::new()))
        }
        None => value(element),
    }
}

fn members(element: &Element<'_>, map: &mut Map) -> Result<(), Fault> {
    for run in by_name(element) {
        let Element { name, at, .. } = run[0];
        let fault = |what| Fault::new(*at, format_args!("<{name}> {what}"));
        let key = name::decode(name);
        if key.starts_with(ATTRIBUTE) || key == TEXT {
            return Err(fault("would be taken for an attribute or for text"));
        }
        let member = match run[..] {
            [only] => value(only)?,
            _ => Value::List(run.into_iter().map(repeated).collect::<Result<_, _>>()?),
        };
        if map.insert(key, member).is_some() {
            return Err(fault("and another name stand for the same key"));
        }
    }
    Ok(())
}

/// One of several elements with the same name. It is a map, so that the list of them is told from
/// a typed list.
pub(super) fn repeated(element: &Element<'_>) -> Result<Value, Fault> {
    Ok(match value(element)? {
        Value::Text(text) if text.is_empty() => Map::new().into(),
        Value::Text(text) => Map::from_iter([(TEXT, text)]).into(),
        Value::List(items) => Map::from_iter([(&*element.children[0].name, items)]).into(),
        other => other,
    })
}
