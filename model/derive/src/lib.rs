//! `#[derive(Model)]`. Use it through `pipemirror`, `pipemirror-model`, `pipemirror-parent` or `pipemirror-child`.

mod ast;
mod attributes;
mod case;
mod codec;
mod cursor;
mod methods;
mod node;
mod warnings;

use proc_macro::TokenStream;
use quote::quote;

/// Makes a struct or an enum a model, and gives it a cursor and a selector.
///
/// # Field types
///
/// Integers, floats, `bool`, `char`, `String`, `Option`, `Box`, `Vec`, `VecDeque`, arrays, tuples,
/// `HashMap`, `BTreeMap`, `HashSet`, `BTreeSet`, `Value` and other models. `Vec<u8>` travels as bytes.
///
/// Also `Arc` of a model that is `Clone`, `Arc<str>`, `Box<str>`, `Cow<'static, str>`, `PathBuf`,
/// `Duration`, `SystemTime`, IP and socket addresses, and `NonZero` integers. With the features of
/// those names: `indexmap`'s map and set, `uuid`'s `Uuid`, and `chrono`'s dates and times. Any other
/// serde type needs `#[model(serde)]`.
///
/// # Cursors
///
/// A struct's cursor has a method for each field, as visible as the field; unnamed fields are
/// `_0()`, `_1()` and so on. An enum's has a method for each variant with data, in snake case:
/// `shape.circle().radius()`, or just `shape.label()` for `Label(String)`. A name that would start
/// with a digit gets an underscore, as in `_90()`. Variants with the same snake case, such as `Mb`
/// and `MB`, keep their own spelling: `Mb()` and `MB()`.
///
/// # Attributes
///
/// | `#[model(…)]` | On | Meaning |
/// |---|---|---|
/// | `rename = "name"` | field, variant, type | Its name on the wire and in pointers. |
/// | `rename_all = "camelCase"` | type, variant | Renames its fields, or an enum's variants, with any of serde's spellings. |
/// | `rename_all_fields = "camelCase"` | enum | Renames the fields of each variant. |
/// | `other` | unit variant | In a mirror, it stands for any variant of the parent's that this enum lacks. |
/// | `alias = "name"` | field, variant | A name that another version gives it. Repeatable. |
/// | `default`, `default = function` | field | Its value when the other side lacks it. |
/// | `skip` | field | Not tracked or mirrored. A mirror holds its default. |
/// | `send` | field | It is meant to be mirrored, although serde skips it. |
/// | `serde` | field | An opaque leaf of a foreign serde type. |
/// | `validate = function` | field, type | `fn(&T)` that returns an iterable of messages. Repeatable. |
/// | `eq = function` | field | `fn(&T, &T) -> bool`: what counts as a change. |
/// | `compute = function, from(a, b)` | struct field | `fn(&A, &B) -> T`, run when `a` or `b` changes. It has no cursor. |
/// | `crate = path` | type | Where our crate is, if it is not a direct dependency. |
///
/// Serde's attributes never change a model, so a field with `#[serde(skip)]` or
/// `#[serde(skip_serializing)]` is still sent to children. That is a warning, until the field has
/// `#[model(skip)]` or `#[model(send)]`.
#[proc_macro_derive(Model, attributes(model))]
pub fn derive_model(input: TokenStream) -> TokenStream {
    let input = syn::parse_macro_input!(input as syn::DeriveInput);
    let model = match ast::Model::parse(&input) {
        Ok(model) => model,
        Err(error) => return error.into_compile_error().into(),
    };
    let krate = &model.krate;
    let codec = codec::expand(&model);
    let node = node::expand(&model);
    let cursor = cursor::expand(&model);
    let warnings = warnings::expand(&model);
    quote! {
        #[allow(dead_code, non_snake_case, unreachable_patterns, unused_variables, clippy::all, clippy::pedantic)]
        const _: () = {
            use #krate::__derive as __p;
            use __p::api as __pm;
            #codec
            #node
            #cursor
            #warnings
        };
    }
    .into()
}
