//! The cursor and the selector: two wrappers with the same method for each field.

use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Generics, Ident, parse_quote};

use crate::ast::{Field, Model, Variant};
use crate::methods::{self, VariantMethod};

#[derive(Clone, Copy, PartialEq)]
enum Flavour {
    Cursor,
    Selector,
}

struct Wrapper<'a> {
    model: &'a Model<'a>,
    flavour: Flavour,
    /// The model's parameters, with the edit's lifetime or the selector's marker.
    generics: Generics,
}

pub(crate) fn expand(model: &Model<'_>) -> TokenStream {
    let cursor = Wrapper::new(model, Flavour::Cursor);
    let selector = Wrapper::new(model, Flavour::Selector);
    let cursor_name = cursor.name(None);
    let selector_name = selector.name(None);
    let cursor_items = cursor.items();
    let selector_items = selector.items();
    let (generics, _, bounds) = model.generics.split_for_impl();
    let (cursor_generics, cursor_arguments, _) = cursor.generics.split_for_impl();
    let (selector_generics, selector_arguments, _) = selector.generics.split_for_impl();
    let ty = model.ty();
    quote! {
        #cursor_items
        #selector_items

        #[automatically_derived]
        impl #generics __pm::Model for #ty #bounds {
            type Cursor<'__a> = #cursor_name #cursor_arguments;
            type Selector<__K> = #selector_name #selector_arguments;

            #[inline]
            fn __cursor(__place: __p::Place<'_, Self>) -> <Self as __pm::Model>::Cursor<'_> {
                #cursor_name(__place)
            }
        }

        #[automatically_derived]
        impl #cursor_generics __pm::Cursor for #cursor_name #cursor_arguments #bounds {
            type Target = #ty;

            #[inline]
            fn __place(&mut self) -> __p::Place<'_, #ty> {
                self.0.reborrow()
            }
        }

        #[automatically_derived]
        impl #selector_generics __pm::Selector<__K> for #selector_name #selector_arguments #bounds {
            type Target = #ty;

            fn __new(__path: __pm::cursors::Path<#ty, __K>) -> Self {
                Self(__path)
            }

            fn __into_path(self) -> __pm::cursors::Path<#ty, __K> {
                self.0
            }
        }
    }
}

impl<'a> Wrapper<'a> {
    fn new(model: &'a Model<'a>, flavour: Flavour) -> Self {
        let mut generics = model.generics.clone();
        let first = match flavour {
            Flavour::Cursor => parse_quote!('__a),
            Flavour::Selector => parse_quote!(__K),
        };
        generics.params.insert(0, first);
        Self { model, flavour, generics }
    }

    /// The leading underscores keep it from hiding a type of the user's that a field mentions.
    fn name(&self, variant: Option<&Ident>) -> Ident {
        let ty = self.model.input.ident.unraw();
        let variant = variant.map(|ident| ident.unraw().to_string()).unwrap_or_default();
        let flavour = match self.flavour {
            Flavour::Cursor => "Cursor",
            Flavour::Selector => "Selector",
        };
        // With the span of the user's name, lints on the style of names would apply to this one.
        format_ident!("__{ty}{variant}{flavour}", span = Span::call_site())
    }

    /// The wrapper for the type, and one for each variant that has several fields or named ones.
    fn items(&self) -> TokenStream {
        let vis = &self.model.input.vis;
        let mut own_methods = Vec::new();
        let mut taken = Vec::new();
        let mut variant_wrappers = Vec::new();
        if !self.model.is_enum {
            for (variant, field) in self.model.fields() {
                let method = methods::of_field(field);
                own_methods.push(self.field(variant, field, &field.vis, &method));
                taken.push(method.unraw());
            }
        }
        for VariantMethod { variant, ident, method } in methods::of_variants(self.model) {
            taken.push(method.unraw());
            if let [only] = &variant.fields[..]
                && variant.tuple
            {
                own_methods.push(self.field(variant, only, vis, &method));
                continue;
            }
            let name = self.name(Some(ident));
            own_methods.push(self.variant(&name, &method));
            let field_method = |field| self.field(variant, field, vis, &methods::of_field(field));
            let field_methods = variant.fields.iter().map(field_method).collect();
            variant_wrappers.push(self.declare(&name, field_methods));
        }
        if self.flavour == Flavour::Cursor {
            own_methods.push(self.get_and_set(&taken));
        }
        let own = self.declare(&self.name(None), own_methods);
        quote!(#own #(#variant_wrappers)*)
    }

    /// The trait's `get` and `set` again, so that they need no import, unless a part has the name.
    fn get_and_set(&self, taken: &[Ident]) -> TokenStream {
        let vis = &self.model.input.vis;
        let ty = self.model.ty();
        let mut methods = TokenStream::new();
        if !taken.iter().any(|name| name == "get") {
            methods.extend(quote! {
                #[inline]
                #vis fn get(&mut self) -> ::core::option::Option<&#ty> { __pm::Cursor::get(self) }
            });
        }
        if !taken.iter().any(|name| name == "set") {
            methods.extend(quote! {
                #[inline]
                #vis fn set(&mut self, __value: #ty) { __pm::Cursor::set(self, __value) }
            });
        }
        methods
    }

    fn declare(&self, name: &Ident, methods: Vec<TokenStream>) -> TokenStream {
        let (generics, arguments, bounds) = self.generics.split_for_impl();
        let vis = &self.model.input.vis;
        let ty = self.model.ty();
        let inner = match self.flavour {
            Flavour::Cursor => quote!(__p::Place<'__a, #ty>),
            Flavour::Selector => quote!(__pm::cursors::Path<#ty, __K>),
        };
        quote! {
            #[doc(hidden)]
            #vis struct #name #generics (#inner) #bounds;

            impl #generics #name #arguments #bounds { #(#methods)* }
        }
    }

    fn variant(&self, name: &Ident, method: &Ident) -> TokenStream {
        let vis = &self.model.input.vis;
        let arguments = self.model.generics.params.iter().map(|param| match param {
            syn::GenericParam::Type(param) => param.ident.to_token_stream(),
            syn::GenericParam::Const(param) => param.ident.to_token_stream(),
            syn::GenericParam::Lifetime(param) => param.lifetime.to_token_stream(),
        });
        match self.flavour {
            Flavour::Cursor => quote! {
                #[inline]
                #vis fn #method(&mut self) -> #name<'_, #(#arguments),*> { #name(self.0.reborrow()) }
            },
            Flavour::Selector => quote! {
                #vis fn #method(&self) -> #name<__K, #(#arguments),*> { #name(::core::clone::Clone::clone(&self.0)) }
            },
        }
    }

    fn field(
        &self,
        variant: &Variant,
        field: &Field,
        vis: &syn::Visibility,
        method: &Ident,
    ) -> TokenStream {
        let ty = replace_self(field.ty.clone(), &self.model.ty());
        let number = field.number;
        let pattern = self.model.binding(variant, field);
        let value = field.mutable(quote!(__value));
        // A bound under `for` is checked where the method is called, and not here. So a field that is
        // no model gets one error, from its codec, and not more from these methods.
        let bound = quote!(where for<'__unused> #ty: __pm::Model);
        match self.flavour {
            Flavour::Cursor if field.compute.is_some() => TokenStream::new(),
            Flavour::Cursor => quote! {
                #[inline]
                #vis fn #method(&mut self) -> __pm::CursorOf<'_, #ty> #bound {
                    self.0.part::<#ty>(__p::Step::Field(#number), |__this| match __this {
                        #pattern => ::core::option::Option::Some(#value),
                        _ => ::core::option::Option::None,
                    })
                }
            },
            Flavour::Selector => quote! {
                #vis fn #method(&self) -> <#ty as __pm::Model>::Selector<__K> #bound {
                    self.0.__part::<#ty, __K>(__p::Step::Field(#number))
                }
            },
        }
    }
}

/// Spells out `Self`, which inside a wrapper's methods would mean the wrapper.
fn replace_self(tokens: TokenStream, with: &TokenStream) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => with.clone(),
        TokenTree::Group(group) => {
            Group::new(group.delimiter(), replace_self(group.stream(), with)).into_token_stream()
        }
        other => other.into_token_stream(),
    };
    tokens.into_iter().map(replace).collect()
}
