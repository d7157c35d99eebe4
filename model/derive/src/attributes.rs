//! Reading attributes: our own, and the one of serde's that deserves a warning.

use std::collections::HashSet;

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::quote;
use syn::meta::ParseNestedMeta;
use syn::{Attribute, Ident, LitStr, Meta, Result};

/// An expression for the doc comment, each line of which may itself be a macro such as `include_str!`.
pub(crate) fn doc(attributes: &[Attribute]) -> TokenStream {
    let docs = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let lines = docs.filter_map(|attribute| Some(&attribute.meta.require_name_value().ok()?.value));
    quote!(::core::concat!(#(#lines, "\n"),*))
}

/// Gives each option of `#[model(…)]` to `read`, which says whether it knows it.
pub(crate) fn options(
    attributes: &[Attribute],
    known: &str,
    mut read: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<bool>,
) -> Result<()> {
    let mut seen = HashSet::new();
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("model")) {
        attribute.parse_nested_meta(|meta| {
            let option = meta.path.get_ident().map(Ident::to_string).unwrap_or_default();
            let is_repeatable = matches!(option.as_str(), "alias" | "validate");
            if !seen.insert(option.clone()) && !is_repeatable {
                return Err(meta.error(format_args!("`{option}` is given twice")));
            }
            if !read(&option, &meta)? {
                return Err(meta.error(format_args!("unknown option: {known}")));
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// The string after an option's `=`.
pub(crate) fn text(meta: &ParseNestedMeta<'_>) -> Result<String> {
    Ok(meta.value()?.parse::<LitStr>()?.value())
}

/// Where `#[serde(…)]` says `skip` or `skip_serializing`, if it does.
///
/// This looks at tokens and does not parse them, so that no option of serde's can fail here.
pub(crate) fn serde_skip(attributes: &[Attribute]) -> Option<Span> {
    let is_comma = |token: &TokenTree| matches!(token, TokenTree::Punct(it) if it.as_char() == ',');
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("serde")) {
        let Meta::List(list) = &attribute.meta else { continue };
        let tokens: Vec<_> = list.tokens.clone().into_iter().collect();
        for option in tokens.split(is_comma) {
            if let [TokenTree::Ident(name)] = option
                && (name == "skip" || name == "skip_serializing")
            {
                return Some(name.span());
            }
        }
    }
    None
}
