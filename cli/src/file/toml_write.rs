//! Writes a model into a TOML text, and touches only what differs.

use std::collections::{HashMap, HashSet, VecDeque};
use std::mem;

use pipemirror_model::{Map, Pointer, Value};
use toml_edit::{
    Array, ArrayOfTables, DocumentMut, InlineTable, Item, RawString, Table, TableLike,
    Value as Toml,
};

use super::syntax::Syntax;

type Written<T = ()> = Result<T, String>;

/// `original` with `model` in place of `old`, which is what it holds now.
pub(super) fn render(model: &Value, original: &str, old: &Value) -> Written<String> {
    let root = Pointer::root();
    let new = model.as_map().ok_or_else(|| Syntax::Toml.cannot_hold(&root, model.kind_name()))?;
    // The parser would tie the file's heading to the first key, which may go or stop being first.
    let (heading, body) = original.split_at(heading_len(original));
    let mut document: DocumentMut = body.parse().map_err(|error| format!("{error}"))?;
    merge_table(document.as_table_mut(), old, new, &root, true)?;
    let text = format!("{heading}{document}");
    match lost_comment(original, &text) {
        None => Ok(text),
        Some(line) => {
            Err(format!("the comment on line {line} would be lost with the key below it"))
        }
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

/// The comments at the top, as far as a blank line sets them apart.
fn heading_len(text: &str) -> usize {
    let top =
        text.split_inclusive('\n').take_while(|line| is_comment(line) || line.trim().is_empty());
    text[..top.map(str::len).sum()].rfind("\n\n").map_or(0, |at| at + 2)
}

/// A comment on or directly above a key goes with it. One that a blank line follows is not the key's.
fn lost_comment(original: &str, text: &str) -> Option<usize> {
    let kept: HashSet<_> = text.lines().filter(|line| is_comment(line)).collect();
    let mut pairs = original.lines().zip(original.lines().skip(1));
    let lost = |(line, next): (&str, &str)| {
        is_comment(line) && next.trim().is_empty() && !kept.contains(line)
    };
    pairs.position(lost).map(|index| index + 1)
}

/// `sections` is whether new maps may get a `[header]` of their own.
fn merge_table(
    table: &mut dyn TableLike,
    old: &Value,
    new: &Map,
    path: &Pointer,
    sections: bool,
) -> Written {
    for gone in old.as_map().into_iter().flat_map(Map::keys).filter(|key| !new.contains_key(key)) {
        table.remove(gone);
    }
    for (name, value) in new {
        let path = path.child(name);
        let Some((mut key, item)) = table.get_key_value_mut(name) else {
            table.insert(
                name,
                if sections { new_item(value, &path)? } else { new_value(value, &path)?.into() },
            );
            continue;
        };
        let header = header_decor(item);
        merge_item(item, &old[name.as_str()], value, &path)?;
        // A section that has become `key = value` hands its comments over.
        if let (Some((above, beside)), Item::Value(value)) = (header, item) {
            key.leaf_decor_mut().clear();
            key.leaf_decor_mut().set_prefix(above);
            value.decor_mut().set_suffix(beside);
        }
    }
    Ok(())
}

/// What stands above and beside a section's header.
fn header_decor(item: &Item) -> Option<(String, String)> {
    let decor = item.as_table().or_else(|| item.as_array_of_tables()?.get(0))?.decor();
    Some((raw(decor.prefix()).into(), raw(decor.suffix()).into()))
}

fn raw(text: Option<&RawString>) -> &str {
    text.and_then(RawString::as_str).unwrap_or_default()
}

fn merge_item(item: &mut Item, old: &Value, new: &Value, path: &Pointer) -> Written {
    match (item, new) {
        _ if old == new => Ok(()),
        (Item::Value(value), _) => merge_value(value, old, new, path),
        (Item::Table(table), Value::Map(new)) => merge_section(table, old, new, path),
        (Item::ArrayOfTables(tables), Value::List(new)) if are_maps(new) => {
            merge_sections(tables, old, new, path)
        }
        (item, _) => {
            *item = new_value(new, path)?.into();
            Ok(())
        }
    }
}

fn merge_section(table: &mut Table, old: &Value, new: &Map, path: &Pointer) -> Written {
    // Without a key or a header of its own, it would not be written at all.
    if new.is_empty() {
        table.set_implicit(false);
        table.set_dotted(false);
    }
    let sections = !table.is_dotted();
    merge_table(table, old, new, path, sections)
}

fn merge_sections(
    tables: &mut ArrayOfTables,
    old: &Value,
    new: &[Value],
    path: &Pointer,
) -> Written {
    let origins = origins(old, new);
    let position = tables.get(0).and_then(Table::position);
    let mut spare: Vec<_> = mem::take(tables).into_iter().collect();
    for (index, (origin, item)) in
        origins.iter().zip(new.iter().filter_map(Value::as_map)).enumerate()
    {
        let mut table = origin.map(|origin| mem::take(&mut spare[origin])).unwrap_or_default();
        let old = origin.map_or(&Value::Null, |origin| &old[origin]);
        merge_section(&mut table, old, item, &path.child(&index.to_string()))?;
        tables.push(table);
    }
    if !origins.iter().all(Option::is_some) || !origins.is_sorted() {
        for table in tables.iter_mut() {
            place(table, position);
        }
    }
    Ok(())
}

/// Sections are written by position, and those that share one in the order of the tree.
fn place(table: &mut Table, position: Option<isize>) {
    table.set_position(position);
    for (_, item) in table.iter_mut() {
        match item {
            Item::Table(table) => place(table, position),
            Item::ArrayOfTables(tables) => {
                for table in tables.iter_mut() {
                    place(table, position);
                }
            }
            Item::None | Item::Value(_) => {}
        }
    }
}

fn merge_value(value: &mut Toml, old: &Value, new: &Value, path: &Pointer) -> Written {
    let mut replacement = match (&mut *value, new) {
        _ if old == new => return Ok(()),
        (Toml::InlineTable(table), Value::Map(new)) => {
            let len = table.len();
            merge_table(table, old, new, path, false)?;
            table.set_dotted(table.is_dotted() && !new.is_empty());
            if table.len() != len && !table.to_string().trim().contains('\n') {
                table.fmt();
            }
            return Ok(());
        }
        (Toml::Array(array), Value::List(new)) => return merge_array(array, old, new, path),
        (Toml::Datetime(_), Value::Text(text)) => {
            text.parse().ok().filter(Toml::is_datetime).unwrap_or_else(|| text.into())
        }
        _ => new_value(new, path)?,
    };
    *replacement.decor_mut() = value.decor().clone();
    *value = replacement;
    Ok(())
}

fn merge_array(array: &mut Array, old: &Value, new: &[Value], path: &Pointer) -> Written {
    let origins = origins(old, new);
    let is_in_place = origins.iter().copied().eq((0..array.len()).map(Some));
    let mut items: Vec<_> = array.iter().cloned().collect();
    let margins = (!is_in_place).then(|| Margins::of(array)).flatten();
    array.clear();
    for (index, (origin, item)) in origins.iter().zip(new).enumerate() {
        let path = path.child(&index.to_string());
        array.push_formatted(match *origin {
            Some(origin) => {
                let mut kept = mem::replace(&mut items[origin], false.into());
                merge_value(&mut kept, &old[origin], item, &path)?;
                kept
            }
            None => new_value(item, &path)?,
        });
    }
    match margins {
        Some(margins) => margins.apply(array, &origins),
        None if is_in_place => {}
        None => array.fmt(),
    }
    Ok(())
}

/// What lies between the items of an array of several lines: before each, and after the last.
///
/// The parser gives a comment beside an item to the next one, so each gap is split at its first line
/// break, into what stands beside the item before it and what stands above the item after it.
struct Margins(Vec<(String, String)>);

impl Margins {
    fn of(array: &Array) -> Option<Self> {
        let before = array.iter().map(|item| raw(item.decor().prefix()));
        let after = [""].into_iter().chain(array.iter().map(|item| raw(item.decor().suffix())));
        let gaps = after.zip(before.chain([raw(Some(array.trailing()))])).map(|(after, before)| {
            let mut beside = [after, before].concat();
            let above = beside.split_off(beside.find('\n').unwrap_or(0));
            (beside, above)
        });
        Some(Self(gaps.collect()))
            .filter(|gaps| gaps.0.iter().any(|(_, above)| above.contains('\n')))
    }

    fn apply(&self, array: &mut Array, origins: &[Option<usize>]) {
        let end = self.0.len() - 1;
        let indentation = self.0[..end].iter().find_map(|(_, above)| above.rsplit_once('\n'));
        let fresh = format!("\n{}", indentation.map_or("    ", |(_, indentation)| indentation));
        // A comment runs to the end of its line, so one must follow it.
        let gap = |beside: &str, above: &str| {
            let ends_the_line = beside.is_empty() || above.starts_with('\n');
            [beside, if ends_the_line { above } else { &fresh }].concat()
        };
        let mut beside = self.0[0].0.as_str();
        for (item, origin) in array.iter_mut().zip(origins) {
            item.decor_mut().set_prefix(gap(beside, origin.map_or(&fresh, |at| &self.0[at].1)));
            item.decor_mut().set_suffix("");
            beside = origin.map_or("", |at| &self.0[at + 1].0);
        }
        array.set_trailing(gap(beside, &self.0[end].1));
    }
}

/// For each new item, the old one whose comments and spelling it keeps: an equal one, or else the
/// one that stood in its place.
fn origins(old: &Value, new: &[Value]) -> Vec<Option<usize>> {
    let old = old.as_list().unwrap_or_default();
    let mut equal: HashMap<_, VecDeque<_>> = HashMap::new();
    for (index, item) in old.iter().enumerate() {
        equal.entry(item.to_string()).or_default().push_back(index);
    }
    let mut origins: Vec<_> =
        new.iter().map(|item| equal.get_mut(&item.to_string())?.pop_front()).collect();
    let mut unused: HashSet<_> = equal.into_values().flatten().collect();
    let mut next = 0;
    for origin in &mut origins {
        if origin.is_none() {
            *origin = unused.take(&next);
        }
        if let Some(origin) = *origin {
            next = origin + 1;
        }
    }
    origins
}

fn are_maps(items: &[Value]) -> bool {
    !items.is_empty() && items.iter().all(|item| item.as_map().is_some())
}

fn new_item(value: &Value, path: &Pointer) -> Written<Item> {
    let mut item = match value {
        Value::Map(map) => {
            let mut table = Table::new();
            table.set_implicit(!map.is_empty());
            Item::Table(table)
        }
        Value::List(items) if are_maps(items) => toml_edit::array(),
        _ => return new_value(value, path).map(Item::Value),
    };
    merge_item(&mut item, &Value::Null, value, path)?;
    Ok(item)
}

fn new_value(value: &Value, path: &Pointer) -> Written<Toml> {
    Ok(match value {
        Value::Bool(flag) => (*flag).into(),
        Value::Int(int) => {
            i64::try_from(*int).map_err(|_| Syntax::Toml.cannot_hold(path, int))?.into()
        }
        // Left to itself, the writer would spell 1e300 out.
        Value::Float(float) => format!("{float:?}").parse().unwrap_or_else(|_| (*float).into()),
        Value::Text(text) => text.into(),
        Value::List(items) => {
            let items = items
                .iter()
                .enumerate()
                .map(|(at, item)| new_value(item, &path.child(&at.to_string())));
            items.collect::<Written<Array>>()?.into()
        }
        Value::Map(map) => {
            let entries = map
                .iter()
                .map(|(key, value)| Ok((key.as_str(), new_value(value, &path.child(key))?)));
            entries.collect::<Written<InlineTable>>()?.into()
        }
        other => return Err(Syntax::Toml.cannot_hold(path, other.kind_name())),
    })
}
