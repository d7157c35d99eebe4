//! The user's type and its attributes, parsed and checked.

use std::collections::HashSet;

use heck::ToSnakeCase;
use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::spanned::Spanned;
use syn::{
    Attribute, Data, DeriveInput, Error, Expr, Generics, Ident, LitStr, Member, Result, Token,
    Visibility, parse_quote,
};

pub(crate) struct Model<'a> {
    pub(crate) input: &'a DeriveInput,
    pub(crate) krate: syn::Path,
    pub(crate) name: String,
    pub(crate) generics: Generics,
    pub(crate) validators: Vec<Expr>,
    pub(crate) is_enum: bool,
    /// A struct has exactly one.
    pub(crate) variants: Vec<Variant>,
}

pub(crate) struct Variant {
    pub(crate) ident: Option<Ident>,
    pub(crate) names: Names,
    pub(crate) tuple: bool,
    pub(crate) fields: Vec<Field>,
    /// Each skipped field, with the expression for its value.
    pub(crate) skipped: Vec<(Member, TokenStream)>,
}

pub(crate) struct Names {
    pub(crate) name: String,
    pub(crate) aliases: Vec<String>,
    span: Span,
}

pub(crate) struct Field {
    pub(crate) member: Member,
    pub(crate) vis: Visibility,
    pub(crate) names: Names,
    /// Its position among the fields of all variants.
    pub(crate) number: usize,
    /// Its type as a model, which wraps a foreign one.
    pub(crate) ty: TokenStream,
    pub(crate) serde: bool,
    pub(crate) default: Option<TokenStream>,
    pub(crate) validators: Vec<Expr>,
    pub(crate) equality: Option<Expr>,
    pub(crate) compute: Option<Expr>,
    pub(crate) sources: Vec<Member>,
}

impl<'a> Model<'a> {
    pub(crate) fn parse(input: &'a DeriveInput) -> Result<Self> {
        let mut model = Self {
            input,
            krate: our_crate(),
            name: input.ident.unraw().to_string(),
            generics: input.generics.clone(),
            validators: Vec::new(),
            is_enum: matches!(input.data, Data::Enum(_)),
            variants: Vec::new(),
        };
        options(&input.attrs, "a type takes `rename`, `validate` and `crate`", |option, meta| {
            match option {
                "rename" => model.name = text(meta)?,
                "validate" => model.validators.push(meta.value()?.parse()?),
                "crate" => model.krate = meta.value()?.parse()?,
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        if let Some(lifetime) = input.generics.lifetimes().next() {
            return Err(Error::new_spanned(
                lifetime,
                "a model owns its data, so it cannot have a lifetime",
            ));
        }
        match &input.data {
            Data::Struct(data) => {
                model.add(None, Names::new(model.name.clone(), input.ident.span()), &data.fields)?
            }
            Data::Enum(data) if data.variants.is_empty() => {
                return Err(Error::new_spanned(&input.ident, "a model needs at least one variant"));
            }
            Data::Enum(data) => data.variants.iter().try_for_each(|variant| {
                let mut names = Names::new(variant.ident.unraw().to_string(), variant.ident.span());
                options(&variant.attrs, "a variant takes `rename` and `alias`", |option, meta| {
                    names.option(option, meta)
                })?;
                model.add(Some(variant.ident.clone()), names, &variant.fields)
            })?,
            Data::Union(data) => {
                return Err(Error::new_spanned(data.union_token, "a model is a struct or an enum"));
            }
        }
        distinct(model.variants.iter().map(|variant| &variant.names))?;
        Ok(model)
    }

    fn add(&mut self, ident: Option<Ident>, names: Names, fields: &syn::Fields) -> Result<()> {
        let tuple = !matches!(fields, syn::Fields::Named(_));
        let mut variant = Variant { ident, names, tuple, fields: Vec::new(), skipped: Vec::new() };
        let base = self.fields().count();
        for (declared, member) in fields.iter().zip(fields.members()) {
            let (field, skip) = Field::parse(declared, member, base, variant.fields.len())?;
            self.bound(&declared.ty, &field, skip);
            match skip {
                true => variant.skipped.push((
                    field.member,
                    field.default.unwrap_or_else(|| default_of(&declared.ty)),
                )),
                false => variant.fields.push(field),
            }
        }
        distinct(variant.fields.iter().map(|field| &field.names))?;
        variant.fields.iter().try_for_each(|field| variant.check_computed(field))?;
        self.variants.push(variant);
        Ok(())
    }

    /// Bounds the type parameters that a field mentions, by what the field needs of them.
    fn bound(&mut self, ty: &syn::Type, field: &Field, skip: bool) {
        for param in self
            .input
            .generics
            .type_params()
            .map(|param| &param.ident)
            .filter(|param| mentions(quote!(#ty), param))
        {
            let predicates = &mut self.generics.make_where_clause().predicates;
            predicates
                .push(parse_quote!(#param: ::core::marker::Send + ::core::marker::Sync + 'static));
            match (skip, field.serde) {
                (true, _) if field.default.is_none() => {
                    predicates.push(parse_quote!(#ty: ::core::default::Default))
                }
                (true, _) => {}
                (_, true) => predicates.push(parse_quote!(#ty: __p::Foreign)),
                _ => predicates.push(parse_quote!(#param: __pm::Model)),
            }
        }
    }

    /// Every field that is not skipped, with its variant.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&Variant, &Field)> {
        self.variants
            .iter()
            .flat_map(|variant| variant.fields.iter().map(move |field| (variant, field)))
    }

    /// The type, with its parameters.
    pub(crate) fn ty(&self) -> TokenStream {
        let (ident, (_, arguments, _)) = (&self.input.ident, self.generics.split_for_impl());
        quote!(#ident #arguments)
    }

    /// The path that builds or matches a variant.
    pub(crate) fn path(&self, variant: &Variant) -> TokenStream {
        let (ty, variant) = (&self.input.ident, variant.ident.iter());
        quote!(#ty #(::#variant)*)
    }

    /// A pattern that binds one field as `__value`.
    pub(crate) fn binding(&self, variant: &Variant, field: &Field) -> TokenStream {
        let (path, member) = (self.path(variant), &field.member);
        quote!(#path { #member: __value, .. })
    }
}

impl Variant {
    /// The name of its cursor method.
    pub(crate) fn method(&self) -> Option<Ident> {
        let ident = self.ident.as_ref()?;
        Some(match ident.unraw().to_string().to_snake_case().as_str() {
            name @ ("self" | "super" | "crate" | "") => {
                format_ident!("{name}_variant", span = ident.span())
            }
            name => Ident::new_raw(name, ident.span()),
        })
    }

    pub(crate) fn source(&self, member: &Member) -> Result<&Field> {
        let found = self.fields.iter().find(|field| field.member == *member);
        found.ok_or_else(|| Error::new_spanned(member, "there is no such field, or it is skipped"))
    }

    fn check_computed(&self, field: &Field) -> Result<()> {
        match (&field.compute, field.sources.first()) {
            (Some(compute), _) if self.ident.is_some() => {
                Err(Error::new_spanned(compute, "only a struct can have computed fields"))
            }
            (Some(compute), None) => {
                Err(Error::new_spanned(compute, "name what it depends on: `from(a, b)`"))
            }
            (None, Some(source)) => {
                Err(Error::new_spanned(source, "`from` goes with `compute = function`"))
            }
            _ => field.sources.iter().try_for_each(|member| match self.source(member)? {
                source if source.compute.is_some() && source.number >= field.number => {
                    Err(Error::new_spanned(
                        member,
                        "a computed field can depend only on computed fields above it",
                    ))
                }
                _ => Ok(()),
            }),
        }
    }
}

impl Field {
    /// Returns the field, and whether it is skipped.
    fn parse(
        declared: &syn::Field,
        member: Member,
        base: usize,
        position: usize,
    ) -> Result<(Self, bool)> {
        let ty = &declared.ty;
        let name = declared
            .ident
            .as_ref()
            .map_or_else(|| position.to_string(), |ident| ident.unraw().to_string());
        let mut field = Self {
            names: Names::new(name, member.span()),
            member,
            vis: declared.vis.clone(),
            number: base + position,
            ty: quote!(#ty),
            serde: false,
            default: None,
            validators: Vec::new(),
            equality: None,
            compute: None,
            sources: Vec::new(),
        };
        let (mut skip, mut tracked) = (false, None);
        let known = "a field takes `rename`, `alias`, `default`, `skip`, `serde`, `validate`, `eq`, `compute` and `from`";
        options(&declared.attrs, known, |option, meta| {
            if !matches!(option, "skip" | "default") {
                tracked =
                    Some(meta.error(format_args!("`{option}` means nothing on a skipped field")));
            }
            match option {
                "skip" => skip = true,
                "serde" => {
                    (field.serde, field.ty) = (true, quote_spanned!(ty.span()=> __pm::Serde<#ty>))
                }
                "default" if meta.input.peek(Token![=]) => {
                    let function: Expr = meta.value()?.parse()?;
                    field.default = Some(quote_spanned!(function.span()=> (#function)()));
                }
                "default" => field.default = Some(default_of(ty)),
                "validate" => field.validators.push(meta.value()?.parse()?),
                "eq" => field.equality = Some(meta.value()?.parse()?),
                "compute" => field.compute = Some(meta.value()?.parse()?),
                "from" => {
                    let sources;
                    syn::parenthesized!(sources in meta.input);
                    field.sources.extend(
                        sources
                            .parse_terminated(<Member as syn::parse::Parse>::parse, Token![,])?,
                    );
                }
                "rename" | "alias" if declared.ident.is_none() => {
                    return Err(meta.error("an unnamed field goes by its position"));
                }
                _ => return field.names.option(option, meta),
            }
            Ok(true)
        })?;
        tracked.filter(|_| skip).map_or(Ok((field, skip)), Err)
    }

    /// The name of its cursor method.
    pub(crate) fn method(&self) -> Ident {
        match &self.member {
            Member::Named(ident) => ident.clone(),
            Member::Unnamed(index) => format_ident!("_{}", index.index),
        }
    }

    /// `value`, a shared reference to the field, as a reference to a model.
    pub(crate) fn shared(&self, value: TokenStream) -> TokenStream {
        if self.serde { quote!(__pm::Serde::__wrap(#value)) } else { value }
    }

    /// Like `shared`, for a mutable reference.
    pub(crate) fn mutable(&self, value: TokenStream) -> TokenStream {
        if self.serde { quote!(__pm::Serde::__wrap_mut(#value)) } else { value }
    }

    /// Like `shared`, for a value.
    pub(crate) fn owned(&self, value: TokenStream) -> TokenStream {
        if self.serde { quote!(__pm::Serde(#value)) } else { value }
    }

    /// `<Type as Codec>`, which fails to compile at the field's type if that is no model.
    pub(crate) fn codec(&self) -> TokenStream {
        let ty = &self.ty;
        quote_spanned!(ty.span()=> <#ty as __p::Codec>)
    }
}

impl Names {
    fn new(name: String, span: Span) -> Self {
        Self { name, aliases: Vec::new(), span }
    }

    fn option(&mut self, option: &str, meta: &ParseNestedMeta<'_>) -> Result<bool> {
        match option {
            "rename" => self.name = text(meta)?,
            "alias" => self.aliases.push(text(meta)?),
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// Gives each option of `#[model(…)]` to `read`, which says whether it knows it.
fn options(
    attributes: &[Attribute],
    known: &str,
    mut read: impl FnMut(&str, &ParseNestedMeta<'_>) -> Result<bool>,
) -> Result<()> {
    let mut seen = HashSet::new();
    attributes.iter().filter(|attribute| attribute.path().is_ident("model")).try_for_each(
        |attribute| {
            attribute.parse_nested_meta(|meta| {
                let option = meta.path.get_ident().map(Ident::to_string).unwrap_or_default();
                if !seen.insert(option.clone()) && !matches!(option.as_str(), "alias" | "validate")
                {
                    return Err(meta.error(format_args!("`{option}` is given twice")));
                }
                if read(&option, &meta)? {
                    Ok(())
                } else {
                    Err(meta.error(format_args!("unknown option: {known}")))
                }
            })
        },
    )
}

fn text(meta: &ParseNestedMeta<'_>) -> Result<String> {
    Ok(meta.value()?.parse::<LitStr>()?.value())
}

fn default_of(ty: &syn::Type) -> TokenStream {
    quote_spanned!(ty.span()=> <#ty as ::core::default::Default>::default())
}

fn distinct<'a>(all: impl Iterator<Item = &'a Names>) -> Result<()> {
    let mut seen = HashSet::new();
    for names in all {
        if let Some(name) =
            [&names.name].into_iter().chain(&names.aliases).find(|name| !seen.insert(*name))
        {
            return Err(Error::new(names.span, format_args!("the name {name:?} is used twice")));
        }
    }
    Ok(())
}

fn mentions(tokens: TokenStream, param: &Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        proc_macro2::TokenTree::Ident(ident) => ident == *param,
        proc_macro2::TokenTree::Group(group) => mentions(group.stream(), param),
        _ => false,
    })
}

/// Whichever of our crates the user depends on.
fn our_crate() -> syn::Path {
    let found = ["pipemirror-model", "pipemirror-parent", "pipemirror-child"].into_iter().find_map(
        |package| match crate_name(package).ok()? {
            FoundCrate::Itself => Some(package.replace('-', "_")),
            FoundCrate::Name(name) => Some(name),
        },
    );
    let ident = format_ident!("{}", found.as_deref().unwrap_or("pipemirror_model"));
    parse_quote!(::#ident)
}
