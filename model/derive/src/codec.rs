//! The encoder, the decoder and the schema entry.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use crate::ast::{Field, Model, Variant};
use crate::attributes::doc;

pub(crate) fn expand(model: &Model<'_>) -> TokenStream {
    let (generics, _, bounds) = model.generics.split_for_impl();
    let ty = model.ty();
    let name = &model.name;
    let encode =
        model.variants.iter().enumerate().map(|(tag, variant)| encode(model, tag, variant));
    let decode = model.variants.iter().map(|variant| decode(model, variant));
    let records = model.variants.iter().map(record);
    // A struct without fields still takes a byte, as the one variant of an enum would.
    let decode = if model.is_enum || model.fields().next().is_none() {
        let tags = 0..model.variants.len();
        quote! {
            match __input.number()? {
                #(#tags => #decode,)*
                __tag => ::core::result::Result::Err(__p::Decoder::unknown_tag(__tag, #name)),
            }
        }
    } else {
        quote!(#(#decode)*)
    };
    let description = if model.is_enum {
        quote!(__p::Type::Enum { name: #name.into(), variants: ::std::vec![#(#records),*] })
    } else {
        quote!(__p::Type::Struct(#(#records)*))
    };
    let validates = !model.validators.is_empty()
        || model.fields().any(|(_, field)| !field.validators.is_empty());
    let computes = model.fields().any(|(_, field)| field.compute.is_some());
    let skips = model.variants.iter().any(|variant| !variant.skipped.is_empty());
    let doc = doc(&model.input.attrs);
    quote! {
        #[automatically_derived]
        impl #generics __p::Codec for #ty #bounds {
            type Node = Self;

            const DOC: &'static ::core::primitive::str = #doc;

            #[inline]
            fn node(__this: &Self) -> &Self { __this }

            #[inline]
            fn node_mut(__this: &mut Self) -> &mut Self { __this }

            #[inline]
            fn encode(__this: &Self, __out: &mut __p::Encoder) {
                match __this { #(#encode)* }
            }

            #[inline]
            fn decode(__input: &mut __p::Decoder<'_>) -> ::core::result::Result<Self, __pm::EditError> {
                #decode
            }

            fn describe(__schema: &mut __p::SchemaBuilder) -> __p::Type {
                __schema.declare(#validates, #computes, #skips);
                #description
            }
        }
    }
}

fn encode(model: &Model<'_>, tag: usize, variant: &Variant) -> TokenStream {
    let path = model.path(variant);
    let members = variant.fields.iter().map(|field| &field.member);
    let bindings: Vec<_> =
        variant.fields.iter().map(|field| format_ident!("__field{}", field.number)).collect();
    let writes = variant.fields.iter().zip(&bindings).map(|(field, binding)| {
        let codec = field.codec();
        let value = field.shared(quote!(#binding));
        quote!(#codec::encode(#value, __out);)
    });
    let tag = (model.is_enum || bindings.is_empty()).then(|| quote!(__out.number(#tag);));
    let fields = (!bindings.is_empty()).then(|| quote!(__out.nested(|__out| { #(#writes)* });));
    quote!(#path { #(#members: #bindings,)* .. } => { #tag #fields })
}

fn decode(model: &Model<'_>, variant: &Variant) -> TokenStream {
    let path = model.path(variant);
    let reads = variant.fields.iter().map(|field| {
        let member = &field.member;
        let codec = field.codec();
        let unwrap = field.serde.then(|| quote!(.0));
        let number = field.number;
        let in_field = quote!(|__error| __p::in_part::<Self>(__error, __p::Step::Field(#number)));
        quote!(#member: #codec::decode(__input).map_err(#in_field)? #unwrap)
    });
    let skipped = variant.skipped.iter().map(|(member, value)| quote!(#member: #value));
    let value = quote!(::core::result::Result::Ok(#path { #(#reads,)* #(#skipped,)* }));
    if variant.fields.is_empty() { value } else { quote!(__input.nested(|__input| #value)) }
}

fn record(variant: &Variant) -> TokenStream {
    let name = &variant.names.name;
    let aliases = &variant.names.aliases;
    let (tuple, doc) = (variant.tuple, &variant.doc);
    let fields = variant.fields.iter().map(field);
    let other = variant.is_other.then(|| quote!(.other(true)));
    quote!(__p::Record::new(#name, #tuple, ::std::vec![#(#fields),*]).aliases(&[#(#aliases),*]).doc(#doc) #other)
}

fn field(field: &Field) -> TokenStream {
    let name = &field.names.name;
    let aliases = &field.names.aliases;
    let (ty, doc) = (&field.ty, &field.doc);
    let codec = field.codec();
    let default = field.default.clone().map(|value| field.owned(value));
    let default = default.map(|value| quote!(.default(|__out| #codec::encode(&#value, __out))));
    let id = field.with_one_error(quote!(__schema.add::<#ty>()));
    quote!(__p::Field::new(#name, #id).aliases(&[#(#aliases),*]).doc(#doc) #default)
}
