//! The names of a cursor's methods. Every legal identifier must give a legal one, and no two the same.

use std::collections::HashMap;

use heck::ToSnakeCase;
use quote::format_ident;
use syn::ext::IdentExt;
use syn::{Ident, Member};
use unicode_ident::{is_xid_continue, is_xid_start};

use crate::ast::{Field, Model, Variant};

pub(crate) fn of_field(field: &Field) -> Ident {
    match &field.member {
        Member::Named(ident) => ident.clone(),
        Member::Unnamed(index) => format_ident!("_{}", index.index),
    }
}

/// A variant that has data, and so a method.
pub(crate) struct VariantMethod<'a> {
    pub(crate) variant: &'a Variant,
    pub(crate) ident: &'a Ident,
    pub(crate) method: Ident,
}

/// Each method is its variant's name in snake case. Variants that would share one keep their own
/// spelling instead, so that a method's meaning never depends on the order of the variants.
pub(crate) fn of_variants<'a>(model: &'a Model<'_>) -> Vec<VariantMethod<'a>> {
    let mut all = Vec::new();
    for variant in &model.variants {
        if let Some(ident) = &variant.ident
            && !variant.fields.is_empty()
        {
            all.push(VariantMethod { variant, ident, method: snake_case(ident) });
        }
    }
    // A variant's own spelling can in turn be another's snake case, hence the repeat. Each round
    // that changes anything gives one more variant its own spelling, so it ends.
    loop {
        let mut uses = HashMap::<Ident, usize>::new();
        for entry in &all {
            *uses.entry(entry.method.unraw()).or_default() += 1;
        }
        let mut changed = false;
        for entry in &mut all {
            if uses[&entry.method.unraw()] > 1 && entry.method != *entry.ident {
                entry.method = entry.ident.clone();
                changed = true;
            }
        }
        if !changed {
            return all;
        }
    }
}

fn snake_case(ident: &Ident) -> Ident {
    let mut name = ident.unraw().to_string().to_snake_case();
    name.retain(is_xid_continue);
    // These cannot be identifiers, even raw ones. Underscores alone leave the empty name.
    if matches!(name.as_str(), "self" | "super" | "crate" | "") {
        name.push_str("_variant");
    }
    // Snake case drops the underscore that made `_90` legal.
    if !name.starts_with(|first| first == '_' || is_xid_start(first)) {
        name.insert(0, '_');
    }
    Ident::new_raw(&name, ident.span())
}
