//! Compile-time warnings.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};

use crate::ast::Model;

/// Warns of each field that serde leaves out, and so may be a secret, but that children receive.
///
/// A derive cannot warn on stable Rust, so this uses a deprecated item at the user's token.
pub(crate) fn expand(model: &Model<'_>) -> TokenStream {
    let mut warnings = TokenStream::new();
    for (_, field) in model.fields() {
        let Some(span) = field.serde_skip else { continue };
        let note = format!(
            "serde skips the field `{}`, but it is sent to children: add `#[model(skip)]` to keep \
             it here, or `#[model(send)]` if that is meant",
            field.names.name
        );
        let name = quote_spanned!(span=> SKIPPED_BY_SERDE_BUT_SENT);
        warnings.extend(quote! {
            const _: () = {
                #[deprecated(note = #note)]
                const #name: () = ();
                #name
            };
        });
    }
    warnings
}
