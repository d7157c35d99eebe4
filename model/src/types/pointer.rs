//! `Box` and `Arc`, which are invisible: in paths, on the wire, and to cursors.

use std::sync::Arc;

use crate::codec::{Decoder, Encoder};
use crate::edit::cursor::Place;
use crate::edit::model::Model;
use crate::error::Result;
use crate::reflect::{Codec, SchemaBuilder};
use crate::schema::Type;

macro_rules! pointer {
    ($pointer:ident, [$($bound:tt)+], $content_mut:path) => {
        impl<T: $($bound)+> Codec for $pointer<T> {
            type Node = T::Node;

            const DOC: &'static str = T::DOC;

            fn encode(this: &Self, out: &mut Encoder) {
                T::encode(this, out);
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                T::decode(input).map($pointer::new)
            }

            fn describe(schema: &mut SchemaBuilder) -> Type {
                T::describe(schema)
            }

            fn node(this: &Self) -> &T::Node {
                T::node(this)
            }

            fn node_mut(this: &mut Self) -> &mut T::Node {
                T::node_mut($content_mut(this))
            }
        }

        impl<T: $($bound)+> Model for $pointer<T> {
            type Cursor<'a> = T::Cursor<'a>;
            type Selector<K> = T::Selector<K>;

            fn __cursor(place: Place<'_, Self>) -> T::Cursor<'_> {
                T::__cursor(Place { value: place.value.map($content_mut), site: place.site })
            }
        }
    };
}

pointer!(Box, [Model], Box::as_mut);
// Content that is shared is cloned before it is written, so its other owners see no change.
pointer!(Arc, [Model + Clone], Arc::make_mut);
