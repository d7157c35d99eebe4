//! `$ref`, and the definitions that it leads to.

use pipemirror_model::{Pointer, Value};

use super::{DEEPEST_TYPE, DocumentError, Read, Reader, anything, doc_of, short};
use crate::interface::alternatives::Alternative;
use crate::interface::definitions::TakenNames;
use crate::interface::tree::{Definition, Type};

/// How many alternatives a definition may have, with those of the definitions that it names.
const MOST_ALTERNATIVES: usize = 10_000;

/// A definition. It is read once: at the end, or when another type has to be combined with it.
pub(super) struct Slot<'a> {
    place: Pointer,
    schema: &'a Value,
    state: State,
}

enum State {
    Unread,
    Reading,
    Read(Type),
}

impl<'a> Reader<'a> {
    /// The position of the definition at `place`.
    pub(super) fn slot(&mut self, place: Pointer, schema: &'a Value) -> usize {
        *self.positions.entry(place).or_insert_with_key(|place| {
            self.slots.push(Slot { place: place.clone(), schema, state: State::Unread });
            self.slots.len() - 1
        })
    }

    pub(super) fn reference(&mut self, target: &str) -> Read<Vec<Alternative>> {
        let fragment = target.strip_prefix('#').and_then(percent_decoded);
        let Some(place) = fragment.and_then(|fragment| fragment.parse::<Pointer>().ok()) else {
            return Ok(anything(format_args!("the reference {target:?} is not followed")));
        };
        let Some(schema) = self.json.pointer(&place) else {
            return self.fail(format_args!("{target:?} refers to nothing"));
        };
        Ok(vec![Type::Named(self.slot(place, schema)).into()])
    }

    /// A definition's type, unless it is the one that is being read.
    pub(super) fn definition(&mut self, index: usize) -> Read<Option<&Type>> {
        let slot = &mut self.slots[index];
        if matches!(slot.state, State::Unread) {
            slot.state = State::Reading;
            let schema = slot.schema;
            let outer = std::mem::replace(&mut self.place, slot.place.as_str().to_owned());
            let ty = self.root(schema);
            self.place = outer;
            self.slots[index].state = State::Read(ty?);
        }
        Ok(match &self.slots[index].state {
            State::Read(ty) => Some(ty),
            State::Unread | State::Reading => None,
        })
    }

    pub(super) fn into_definitions(mut self) -> Read<Vec<Definition>> {
        let (mut definitions, mut names) = (Vec::new(), TakenNames::default());
        // Reading one can add others.
        let mut count = 0;
        while count < self.slots.len() {
            self.definition(count)?;
            count += 1;
        }
        for Slot { place, schema, state } in &mut self.slots {
            let State::Read(ty) = state else { unreachable!("each has just been read") };
            let name = place.tokens().last().unwrap_or("Model".into());
            // Each use of a type repeats its name, in a document and in generated code.
            let name = names.take(&short(name));
            definitions.push(Definition { name, doc: doc_of(schema), ty: std::mem::take(ty) });
        }

        let mut extents = vec![None; definitions.len()];
        for (index, slot) in self.slots.iter().enumerate() {
            if let Err(cause) = extent(&Type::Named(index), &definitions, &mut extents, 0) {
                let error = DocumentError::new(slot.place.as_str(), cause);
                definitions[index].ty = self.forgive(Err(error))?;
            }
        }
        Ok(definitions)
    }
}

/// How far a type reaches through names and unions alone, which take up no level of a value.
#[derive(Clone, Copy)]
struct Extent {
    depth: usize,
    alternatives: usize,
}

/// Fails for `A = A | null`, which no reader of a value could follow to an end.
fn extent(
    ty: &Type,
    definitions: &[Definition],
    known: &mut [Option<Extent>],
    depth: usize,
) -> Result<Extent, &'static str> {
    const ENDLESS: &str = "its references lead back to it, or on and on, without reaching a type";
    if depth > DEEPEST_TYPE {
        return Err(ENDLESS);
    }
    let parts = match ty {
        Type::Named(index) => match known[*index] {
            Some(extent) => return Ok(extent),
            None => vec![&definitions[*index].ty],
        },
        Type::Nullable(_) | Type::Union(_) => ty.parts(),
        _ => return Ok(Extent { depth: 0, alternatives: 1 }),
    };
    let mut whole = Extent { depth: 0, alternatives: 0 };
    for part in parts {
        let part = extent(part, definitions, known, depth + 1)?;
        whole.depth = whole.depth.max(part.depth + 1);
        whole.alternatives += part.alternatives;
    }
    if whole.depth > DEEPEST_TYPE {
        return Err(ENDLESS);
    }
    if whole.alternatives > MOST_ALTERNATIVES {
        return Err("it is a union of too many types");
    }
    if let Type::Named(index) = ty {
        known[*index] = Some(whole);
    }
    Ok(whole)
}

fn percent_decoded(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}
