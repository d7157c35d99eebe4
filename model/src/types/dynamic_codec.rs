//! The encoding of a `Value`.

use crate::codec::{Decoder, Encoder};
use crate::error::{EditError, Result};
use crate::reflect::{Codec, SchemaBuilder, own_node};
use crate::schema::Type;
use crate::value::{Int, Map, Value, tag};

impl Codec for Value {
    own_node!();
    const PLAIN: bool = true;

    fn encode(this: &Self, out: &mut Encoder) {
        out.number(match this {
            Self::Null => tag::NULL,
            Self::Bool(false) => tag::FALSE,
            Self::Bool(true) => tag::TRUE,
            Self::Int(int) if int.is_negative() => tag::NEGATIVE,
            Self::Int(_) => tag::UNSIGNED,
            Self::Float(_) => tag::FLOAT,
            Self::Text(_) => tag::TEXT,
            Self::Bytes(_) => tag::BYTES,
            Self::List(_) => tag::LIST,
            Self::Map(_) => tag::MAP,
        });
        match this {
            Self::Null | Self::Bool(_) => {}
            Self::Int(int) => out.scalar(int.magnitude()),
            Self::Float(float) => out.scalar(*float),
            Self::Text(text) => out.blob(text.as_bytes()),
            Self::Bytes(bytes) => out.blob(bytes),
            Self::List(items) => Vec::encode(items, out),
            Self::Map(map) => {
                out.number(map.len());
                out.nested(|out| {
                    for (key, value) in map {
                        out.blob(key.as_bytes());
                        Self::encode(value, out);
                    }
                });
            }
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Self::decode_beside(&Self::Null, input)
    }

    /// Each map that `near` has too, in the same place, is shared with it.
    fn decode_beside(near: &Self, input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.number()? {
            tag::NULL => Self::Null,
            tag::FALSE => Self::Bool(false),
            tag::TRUE => Self::Bool(true),
            tag::UNSIGNED => input.unsigned()?.into(),
            tag::NEGATIVE => {
                let int = Int::negative(input.unsigned()?);
                Self::Int(int.ok_or_else(|| EditError::malformed("an integer beyond 128 bits"))?)
            }
            tag::FLOAT => Self::Float(input.scalar()?),
            tag::TEXT => Self::Text(String::decode(input)?),
            tag::BYTES => Self::Bytes(input.blob()?.to_vec()),
            tag::LIST => Self::List(decode_list(near.as_list().unwrap_or_default(), input)?),
            tag::MAP => Self::Map(decode_map(near.as_map(), input)?),
            tag => return Err(Decoder::unknown_tag(tag, "a value")),
        })
    }

    fn describe(_: &mut SchemaBuilder) -> Type {
        Type::Any
    }
}

fn decode_list(near: &[Value], input: &mut Decoder<'_>) -> Result<Vec<Value>> {
    let count = input.count()?;
    let mut index = 0;
    let item = |input: &mut Decoder<'_>| {
        let item = Value::decode_beside(near.get(index).unwrap_or(&Value::Null), input)?;
        // After an insertion or a removal, items are as far from the end as they were.
        let shifted = (near.len() + index).checked_sub(count).filter(|&at| at != index);
        index += 1;
        Ok(match shifted.map(|at| &near[at]) {
            Some(same @ Value::Map(_)) if same.is_identical(&item) => same.clone(),
            Some(_) | None => item,
        })
    };
    input.nested(|input| input.items(count, item))
}

fn decode_map(near: Option<&Map>, input: &mut Decoder<'_>) -> Result<Map> {
    let count = input.count()?;
    let mut keys = Vec::with_capacity(count.min(RESERVED_KEYS));
    let values = input.nested(|input| {
        input.items(count, |input| {
            let key = input.text()?;
            keys.push(key);
            Value::decode_beside(near.and_then(|near| near.get(key)).unwrap_or(&Value::Null), input)
        })
    })?;
    let map = Map::from_parts(&keys, values);
    Ok(near.filter(|near| near.is_identical(&map)).cloned().unwrap_or(map))
}

/// Room for a row's keys. A declared count is no evidence that more will come.
const RESERVED_KEYS: usize = 32;
