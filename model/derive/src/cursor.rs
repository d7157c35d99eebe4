//! The cursor and the selector: two wrappers with the same method for each field.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Generics, Ident, parse_quote};

use crate::ast::{Field, Model, Variant};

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
    let (cursor, selector) =
        (Wrapper::new(model, Flavour::Cursor), Wrapper::new(model, Flavour::Selector));
    let (cursor_name, selector_name) = (cursor.name(None), selector.name(None));
    let (cursor_items, selector_items) = (cursor.items(), selector.items());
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
            fn __cursor(__place: __p::Place<'_, Self>) -> Self::Cursor<'_> {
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
        generics.params.insert(
            0,
            if flavour == Flavour::Cursor { parse_quote!('__a) } else { parse_quote!(__K) },
        );
        Self { model, flavour, generics }
    }

    /// The leading underscores keep it from hiding a type of the user's that a field mentions.
    fn name(&self, variant: Option<&Ident>) -> Ident {
        let flavour = if self.flavour == Flavour::Cursor { "Cursor" } else { "Selector" };
        match variant {
            Some(variant) => format_ident!("__{}{}{flavour}", self.model.input.ident, variant),
            None => format_ident!("__{}{flavour}", self.model.input.ident),
        }
    }

    fn items(&self) -> TokenStream {
        let vis = &self.model.input.vis;
        let (mut methods, mut variant_wrappers) = (Vec::new(), Vec::new());
        for variant in self.model.variants.iter().filter(|variant| !variant.fields.is_empty()) {
            let fields = variant.fields.iter();
            match (variant.method(), &variant.fields[..]) {
                (None, _) => methods.extend(
                    fields.map(|field| self.field(variant, field, &field.vis, &field.method())),
                ),
                (Some(method), [only]) if variant.tuple => {
                    methods.push(self.field(variant, only, vis, &method))
                }
                (Some(method), _) => {
                    let name = self.name(variant.ident.as_ref());
                    methods.push(self.variant(&name, &method));
                    let fields =
                        fields.map(|field| self.field(variant, field, vis, &field.method()));
                    variant_wrappers.push(self.declare(&name, fields.collect()));
                }
            }
        }
        if self.flavour == Flavour::Cursor {
            methods.extend(self.get_and_set());
        }
        let own = self.declare(&self.name(None), methods);
        quote!(#own #(#variant_wrappers)*)
    }

    /// The trait's `get` and `set` again, so that they need no import, unless a part has the name.
    fn get_and_set(&self) -> impl Iterator<Item = TokenStream> {
        let (vis, ty) = (&self.model.input.vis, self.model.ty());
        let get = quote! {
            #vis fn get(&mut self) -> ::core::option::Option<&#ty> { __pm::Cursor::get(self) }
        };
        let set = quote! {
            #vis fn set(&mut self, __value: #ty) { __pm::Cursor::set(self, __value) }
        };
        let parts = |variant: &Variant| match variant.method() {
            Some(method) => vec![method],
            None => variant.fields.iter().map(Field::method).collect(),
        };
        let taken: Vec<_> =
            self.model.variants.iter().flat_map(parts).map(|name| name.unraw()).collect();
        [("get", get), ("set", set)]
            .into_iter()
            .filter(move |(name, _)| !taken.iter().any(|part| part == name))
            .map(|(_, method)| quote!(#[inline] #method))
    }

    fn declare(&self, name: &Ident, methods: Vec<TokenStream>) -> TokenStream {
        let (generics, arguments, bounds) = self.generics.split_for_impl();
        let (vis, ty) = (&self.model.input.vis, self.model.ty());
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
            other => other.to_token_stream(),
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
        let (ty, number) = (replace_self(field.ty.clone(), &self.model.ty()), field.number);
        let (pattern, value) = (self.model.binding(variant, field), field.mutable(quote!(__value)));
        match self.flavour {
            Flavour::Cursor if field.compute.is_some() => TokenStream::new(),
            Flavour::Cursor => quote! {
                #[inline]
                #vis fn #method(&mut self) -> __pm::CursorOf<'_, #ty> {
                    self.0.part::<#ty>(__p::Step::Field(#number), |__this| match __this {
                        #pattern => ::core::option::Option::Some(#value),
                        _ => ::core::option::Option::None,
                    })
                }
            },
            Flavour::Selector => quote! {
                #vis fn #method(&self) -> <#ty as __pm::Model>::Selector<__K> {
                    self.0.__part::<#ty, __K>(__p::Step::Field(#number))
                }
            },
        }
    }
}

/// Spells out `Self`, which inside a wrapper's methods would mean the wrapper.
fn replace_self(tokens: TokenStream, with: &TokenStream) -> TokenStream {
    use proc_macro2::{Group, TokenTree};
    let replace = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => with.clone(),
        TokenTree::Group(group) => {
            Group::new(group.delimiter(), replace_self(group.stream(), with)).into_token_stream()
        }
        other => other.into_token_stream(),
    };
    tokens.into_iter().map(replace).collect()
}
