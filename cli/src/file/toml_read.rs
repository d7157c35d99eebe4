//! TOML as a `Value`.

use std::ops::Range;

use pipemirror_model::__private::exact_float;
use pipemirror_model::{Map, Value};
use toml_edit::{Document, Item, TableLike, Value as Toml};

use super::Flaw;

pub(super) fn parse(text: &str) -> Result<Value, Flaw> {
    let document = Document::parse(text).map_err(|error| {
        Flaw::at(text, error.span().unwrap_or_default().start, error.message().trim_end())
    })?;
    Source(text).table(document.as_table())
}

struct Source<'a>(&'a str);

impl Source<'_> {
    fn table(&self, table: &dyn TableLike) -> Result<Value, Flaw> {
        let entries = table.iter().map(|(key, item)| Ok((key, self.item(item)?)));
        entries.collect::<Result<Map, _>>().map(Value::Map)
    }

    fn item(&self, item: &Item) -> Result<Value, Flaw> {
        match item {
            Item::None => Ok(Value::Null),
            Item::Value(value) => self.value(value),
            Item::Table(table) => self.table(table),
            Item::ArrayOfTables(tables) => tables.iter().map(|table| self.table(table)).collect(),
        }
    }

    fn value(&self, value: &Toml) -> Result<Value, Flaw> {
        let span = value.span().unwrap_or_default();
        Ok(match value {
            Toml::String(text) => text.value().as_str().into(),
            Toml::Integer(int) => (*int.value()).into(),
            Toml::Boolean(flag) => (*flag.value()).into(),
            Toml::Float(float) if self.0[span.clone()].ends_with(['f', 'n']) => {
                (*float.value()).into()
            }
            Toml::Float(_) => self.decimal(span)?.into(),
            // As written, so that no digit of it is lost.
            Toml::Datetime(_) => self.0[span].into(),
            Toml::Array(items) => return items.iter().map(|item| self.value(item)).collect(),
            Toml::InlineTable(table) => return self.table(table),
        })
    }

    /// A float that is not `inf` or `nan`.
    fn decimal(&self, span: Range<usize>) -> Result<f64, Flaw> {
        let literal = &self.0[span.clone()];
        exact_float(&literal.replace('_', "")).ok_or_else(|| {
            let cause =
                format!("the number {literal:.60} cannot be held exactly: round it, or use quotes");
            Flaw::at(self.0, span.start, cause)
        })
    }
}
