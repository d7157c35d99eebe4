//! Reflection: parts, validators, equalities and computed fields.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Expr;
use syn::spanned::Spanned;

use crate::ast::{Field, Model, Variant};

pub(crate) fn expand(model: &Model<'_>) -> TokenStream {
    let (generics, _, bounds) = model.generics.split_for_impl();
    let ty = model.ty();
    let shapes = model.variants.iter().enumerate().map(|(tag, variant)| {
        let path = model.path(variant);
        let start = variant.fields.first().map_or(0, |field| field.number);
        let end = start + variant.fields.len();
        quote!(#path { .. } => __p::Shape::Fields { variant: #tag, fields: #start..#end },)
    });
    let parts = |function: TokenStream, wrap: fn(&Field, TokenStream) -> TokenStream| {
        let arms = model.fields().map(|(variant, field)| {
            let pattern = model.binding(variant, field);
            let number = field.number;
            let ty = &field.ty;
            let value = wrap(field, quote!(__value));
            let node = field.with_one_error(quote!(#function::<#ty>(#value)));
            quote!((#pattern, __p::Step::Field(#number)) => ::core::option::Option::Some(#node),)
        });
        quote!(match (self, __step) { #(#arms)* _ => ::core::option::Option::None })
    };
    let part = parts(quote!(__node), Field::shared);
    let part_mut = parts(quote!(__node_mut), Field::mutable);
    let validate = validate(model);
    let equality = equality(model);
    let compute = compute(&model.variants[0]);
    // The two functions keep `Codec::Node` out of sight. Where a field is no model, each use of that
    // associated type would be one more error.
    quote! {
        #[inline]
        fn __node<__T: __p::Codec>(__value: &__T) -> &dyn __p::Node {
            __p::Codec::node(__value)
        }

        #[inline]
        fn __node_mut<__T: __p::Codec>(__value: &mut __T) -> &mut dyn __p::Node {
            __p::Codec::node_mut(__value)
        }

        #[automatically_derived]
        impl #generics __p::Node for #ty #bounds {
            fn shape(&self) -> __p::Shape {
                match self { #(#shapes)* }
            }

            fn part(&self, __step: __p::Step<'_>) -> ::core::option::Option<&dyn __p::Node> {
                #part
            }

            fn part_mut(&mut self, __step: __p::Step<'_>) -> ::core::option::Option<&mut dyn __p::Node> {
                #part_mut
            }

            #validate
            #equality
            #compute
        }
    }
}

fn validate(model: &Model<'_>) -> Option<TokenStream> {
    let arm = |pattern: TokenStream, validators: &[Expr]| {
        let calls = validators.iter().map(|function| {
            quote_spanned!(function.span()=> __p::collect(__messages, (#function)(__value));)
        });
        (!validators.is_empty()).then(|| quote!(#pattern => { #(#calls)* }))
    };
    let fields = model.fields().map(|(variant, field)| {
        let pattern = model.binding(variant, field);
        let number = field.number;
        arm(quote!((#pattern, ::core::option::Option::Some(#number))), &field.validators)
    });
    let whole = arm(quote!((__value, ::core::option::Option::None)), &model.validators);
    let arms: Vec<_> = fields.chain([whole]).flatten().collect();
    (!arms.is_empty()).then(|| {
        quote! {
            fn validate(&self, __field: ::core::option::Option<::core::primitive::usize>, __messages: &mut ::std::vec::Vec<::std::string::String>) {
                match (self, __field) { #(#arms)* _ => {} }
            }
        }
    })
}

fn equality(model: &Model<'_>) -> Option<TokenStream> {
    let arm = |(_, field): (_, &Field)| {
        let function = field.equality.as_ref()?;
        let number = field.number;
        let codec = field.codec();
        let call = quote_spanned!(function.span()=> (#function)(__a, __b));
        Some(quote! {
            #number => ::core::option::Option::Some(|__a, __b| {
                __a.cast::<#codec::Node>().zip(__b.cast::<#codec::Node>()).is_some_and(|(__a, __b)| #call)
            }),
        })
    };
    let arms: Vec<_> = model.fields().filter_map(arm).collect();
    (!arms.is_empty()).then(|| {
        quote! {
            fn equality(&self, __field: ::core::primitive::usize) -> ::core::option::Option<__p::FieldEquality> {
                match __field { #(#arms)* _ => ::core::option::Option::None }
            }
        }
    })
}

fn compute(variant: &Variant) -> Option<TokenStream> {
    let update = |field: &Field| {
        let function = field.compute.as_ref()?;
        let member = &field.member;
        let number = field.number;
        let sources = &field.sources;
        // A write to the field itself is overruled too.
        let mut triggers = vec![number];
        add_sources(variant, field, &mut triggers);
        let value = field.owned(quote_spanned!(function.span()=> (#function)(#(&self.#sources),*)));
        let slot = field.mutable(quote!(&mut self.#member));
        let ty = &field.ty;
        let set = quote!(__site.part(__p::Step::Field(#number)).set::<#ty>(#slot, __value));
        let set = field.with_one_error(set);
        Some(quote! {
            if #(__touched(#triggers))||* {
                let __value = #value;
                (#set)?;
            }
        })
    };
    let updates: Vec<_> = variant.fields.iter().filter_map(update).collect();
    (!updates.is_empty()).then(|| {
        quote! {
            fn compute(
                &mut self,
                __touched: &dyn ::core::ops::Fn(::core::primitive::usize) -> ::core::primitive::bool,
                mut __site: __p::Site<'_>,
            ) -> ::core::result::Result<(), __pm::EditError> {
                #(#updates)*
                ::core::result::Result::Ok(())
            }
        }
    })
}

/// Adds what `field` depends on, also through other computed fields.
fn add_sources(variant: &Variant, field: &Field, numbers: &mut Vec<usize>) {
    for source in field.sources.iter().filter_map(|member| variant.source(member).ok()) {
        if !numbers.contains(&source.number) {
            numbers.push(source.number);
            add_sources(variant, source, numbers);
        }
    }
}
