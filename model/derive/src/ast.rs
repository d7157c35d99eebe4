//! The user's type and its attributes, parsed and checked.

use std::collections::HashSet;

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::spanned::Spanned;
use syn::{
    Data, DeriveInput, Error, Expr, Generics, Ident, Member, Result, Token, Visibility, parse_quote,
};

use crate::attributes::{doc, options, serde_skip, text};
use crate::case::Case;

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
    /// `None` for a struct.
    pub(crate) ident: Option<Ident>,
    pub(crate) names: Names,
    /// Empty for a struct.
    pub(crate) doc: TokenStream,
    pub(crate) tuple: bool,
    /// Whether it has `#[model(other)]`.
    pub(crate) is_other: bool,
    pub(crate) fields: Vec<Field>,
    /// Each skipped field, with the expression for its value.
    pub(crate) skipped: Vec<(Member, TokenStream)>,
}

pub(crate) struct Names {
    pub(crate) name: String,
    pub(crate) aliases: Vec<String>,
    /// Whether `name` comes from `rename`, which wins over `rename_all`.
    is_given: bool,
    span: Span,
}

pub(crate) struct Field {
    pub(crate) member: Member,
    pub(crate) vis: Visibility,
    pub(crate) names: Names,
    pub(crate) doc: TokenStream,
    /// Its position among the fields of all variants.
    pub(crate) number: usize,
    /// Its type as a model, which wraps a foreign one.
    pub(crate) ty: TokenStream,
    pub(crate) serde: bool,
    /// Whether it has `#[model(skip)]`.
    skip: bool,
    /// Where serde is told to leave it out, unless `#[model(send)]` says that sending it is meant.
    pub(crate) serde_skip: Option<Span>,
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
        let (mut case, mut field_case) = (None, None);
        let known = "a type takes `rename`, `rename_all`, `validate` and `crate`, and an enum `rename_all_fields`";
        options(&input.attrs, known, |option, meta| {
            match option {
                "rename" => model.name = text(meta)?,
                "rename_all" => case = Some(Case::parse(meta)?),
                "rename_all_fields" if model.is_enum => field_case = Some(Case::parse(meta)?),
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
                let names = Names::new(model.name.clone(), input.ident.span());
                model.add(None, names, &data.fields, case)?;
            }
            Data::Enum(data) if data.variants.is_empty() => {
                return Err(Error::new_spanned(&input.ident, "a model needs at least one variant"));
            }
            Data::Enum(data) => {
                for variant in &data.variants {
                    model.add_variant(variant, case, field_case)?;
                }
            }
            Data::Union(data) => {
                return Err(Error::new_spanned(data.union_token, "a model is a struct or an enum"));
            }
        }
        distinct(model.variants.iter().map(|variant| &variant.names))?;
        Ok(model)
    }

    /// `case` is for its name, and `field_case` for those of its fields, unless it says otherwise.
    fn add_variant(
        &mut self,
        declaration: &syn::Variant,
        case: Option<Case>,
        mut field_case: Option<Case>,
    ) -> Result<()> {
        let name = declaration.ident.unraw().to_string();
        let name = case.map_or(name.clone(), |case| case.of_variant(&name));
        let mut names = Names::new(name, declaration.ident.span());
        let mut is_other = false;
        let known = "a variant takes `rename`, `rename_all`, `alias` and `other`";
        options(&declaration.attrs, known, |option, meta| {
            match option {
                "rename_all" => field_case = Some(Case::parse(meta)?),
                "other" if !matches!(declaration.fields, syn::Fields::Unit) => {
                    return Err(meta.error("`other` goes on a variant without fields"));
                }
                "other" if self.variants.iter().any(|variant| variant.is_other) => {
                    return Err(meta.error("only one variant can be `other`"));
                }
                "other" => is_other = true,
                _ => return names.option(option, meta),
            }
            Ok(true)
        })?;
        self.add(Some(declaration), names, &declaration.fields, field_case)?.is_other = is_other;
        Ok(())
    }

    /// Adds a variant of an enum, or the fields of a struct as its only variant.
    fn add(
        &mut self,
        declaration: Option<&syn::Variant>,
        names: Names,
        fields: &syn::Fields,
        case: Option<Case>,
    ) -> Result<&mut Variant> {
        let mut variant = Variant {
            ident: declaration.map(|variant| variant.ident.clone()),
            names,
            doc: doc(declaration.map_or(&[], |variant| &variant.attrs)),
            tuple: !matches!(fields, syn::Fields::Named(_)),
            is_other: false,
            fields: Vec::new(),
            skipped: Vec::new(),
        };
        let variant_skip = declaration.and_then(|variant| serde_skip(&variant.attrs));
        let base = self.fields().count();
        for (declared, member) in fields.iter().zip(fields.members()) {
            let mut field =
                Field::parse(declared, member, base, variant.fields.len(), variant_skip)?;
            if let Some(case) = case.filter(|_| !field.names.is_given) {
                field.names.name = case.of_field(&field.names.name);
            }
            self.bound(&declared.ty, &field);
            if field.skip {
                let value = field.default.unwrap_or_else(|| default_of(&declared.ty));
                variant.skipped.push((field.member, value));
            } else {
                variant.fields.push(field);
            }
        }
        distinct(variant.fields.iter().map(|field| &field.names))?;
        for field in &variant.fields {
            variant.check_computed(field)?;
        }
        self.variants.push(variant);
        Ok(self.variants.last_mut().expect("one has just been added"))
    }

    /// Bounds the type parameters that a field mentions, by what the field needs of them.
    fn bound(&mut self, ty: &syn::Type, field: &Field) {
        for param in self.input.generics.type_params() {
            let param = &param.ident;
            if !mentions(quote!(#ty), param) {
                continue;
            }
            let predicates = &mut self.generics.make_where_clause().predicates;
            predicates
                .push(parse_quote!(#param: ::core::marker::Send + ::core::marker::Sync + 'static));
            if field.skip {
                if field.default.is_none() {
                    predicates.push(parse_quote!(#ty: ::core::default::Default));
                }
            } else if field.serde {
                predicates.push(parse_quote!(#ty: __p::Foreign));
            } else {
                // Not the field's type, which in a recursive model would make the bound circular.
                predicates.push(parse_quote!(#param: __pm::Model));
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
        let ident = &self.input.ident;
        let (_, arguments, _) = self.generics.split_for_impl();
        quote!(#ident #arguments)
    }

    /// The path that builds or matches a variant.
    pub(crate) fn path(&self, variant: &Variant) -> TokenStream {
        let ty = &self.input.ident;
        match &variant.ident {
            Some(variant) => quote!(#ty::#variant),
            None => quote!(#ty),
        }
    }

    /// A pattern that binds one field as `__value`.
    pub(crate) fn binding(&self, variant: &Variant, field: &Field) -> TokenStream {
        let path = self.path(variant);
        let member = &field.member;
        quote!(#path { #member: __value, .. })
    }
}

impl Variant {
    pub(crate) fn source(&self, member: &Member) -> Result<&Field> {
        let found = self.fields.iter().find(|field| unraw(&field.member) == unraw(member));
        found.ok_or_else(|| Error::new_spanned(member, "there is no such field, or it is skipped"))
    }

    fn check_computed(&self, field: &Field) -> Result<()> {
        let Some(compute) = &field.compute else {
            return match field.sources.first() {
                Some(source) => {
                    Err(Error::new_spanned(source, "`from` goes with `compute = function`"))
                }
                None => Ok(()),
            };
        };
        if self.ident.is_some() {
            return Err(Error::new_spanned(compute, "only a struct can have computed fields"));
        }
        if field.sources.is_empty() {
            return Err(Error::new_spanned(compute, "name what it depends on: `from(a, b)`"));
        }
        // Fields are computed once each, from the top.
        for member in &field.sources {
            let source = self.source(member)?;
            if source.compute.is_some() && source.number >= field.number {
                let message = "a computed field can depend only on computed fields above it";
                return Err(Error::new_spanned(member, message));
            }
        }
        Ok(())
    }
}

impl Field {
    /// `base` is the number of its variant's first field, and `position` its place after that.
    fn parse(
        declared: &syn::Field,
        member: Member,
        base: usize,
        position: usize,
        variant_skip: Option<Span>,
    ) -> Result<Self> {
        let ty = &declared.ty;
        let name = declared
            .ident
            .as_ref()
            .map_or_else(|| position.to_string(), |ident| ident.unraw().to_string());
        let mut field = Self {
            names: Names::new(name, member.span()),
            member,
            vis: declared.vis.clone(),
            doc: doc(&declared.attrs),
            number: base + position,
            ty: quote!(#ty),
            serde: false,
            skip: false,
            serde_skip: serde_skip(&declared.attrs).or(variant_skip),
            default: None,
            validators: Vec::new(),
            equality: None,
            compute: None,
            sources: Vec::new(),
        };
        // `skip` may come after an option that it contradicts.
        let mut error_if_skipped = None;
        let known = "a field takes `rename`, `alias`, `default`, `skip`, `send`, `serde`, `validate`, `eq`, `compute` and `from`";
        options(&declared.attrs, known, |option, meta| {
            if !matches!(option, "skip" | "default") {
                error_if_skipped =
                    Some(meta.error(format_args!("`{option}` means nothing on a skipped field")));
            }
            match option {
                "skip" => field.skip = true,
                "send" => field.serde_skip = None,
                "serde" => {
                    field.serde = true;
                    field.ty = quote_spanned!(ty.span()=> __pm::Serde<#ty>);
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
        match error_if_skipped {
            Some(error) if field.skip => Err(error),
            _ => Ok(field),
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
    ///
    /// Every such failure is the same, word for word, so the compiler shows only one. Generated code
    /// that needs a trait of the field's type in another way must not add an error of its own.
    pub(crate) fn codec(&self) -> TokenStream {
        let ty = &self.ty;
        quote_spanned!(ty.span()=> <#ty as __p::Codec>)
    }

    /// Wraps an expression that passes the field's type to a function with a `Codec` bound.
    ///
    /// Within a function, the compiler reports only the first failure of a bound at one place. So the
    /// use of [`codec`](Self::codec) here stands in for an error that would be worded differently.
    pub(crate) fn with_one_error(&self, expression: TokenStream) -> TokenStream {
        let codec = self.codec();
        quote!({
            let _ = #codec::describe;
            #expression
        })
    }
}

impl Names {
    fn new(name: String, span: Span) -> Self {
        Self { name, aliases: Vec::new(), is_given: false, span }
    }

    fn option(&mut self, option: &str, meta: &ParseNestedMeta<'_>) -> Result<bool> {
        match option {
            "rename" => {
                self.name = text(meta)?;
                self.is_given = true;
            }
            "alias" => self.aliases.push(text(meta)?),
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// `r#a` and `a` are the same field.
fn unraw(member: &Member) -> Member {
    match member {
        Member::Named(ident) => Member::Named(ident.unraw()),
        Member::Unnamed(_) => member.clone(),
    }
}

fn default_of(ty: &syn::Type) -> TokenStream {
    quote_spanned!(ty.span()=> <#ty as ::core::default::Default>::default())
}

fn distinct<'a>(all: impl Iterator<Item = &'a Names>) -> Result<()> {
    let mut seen = HashSet::new();
    for names in all {
        for name in [&names.name].into_iter().chain(&names.aliases) {
            if !seen.insert(name) {
                return Err(Error::new(
                    names.span,
                    format_args!("the name {name:?} is used twice"),
                ));
            }
        }
    }
    Ok(())
}

fn mentions(tokens: TokenStream, param: &Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => ident.unraw() == param.unraw(),
        TokenTree::Group(group) => mentions(group.stream(), param),
        TokenTree::Punct(_) | TokenTree::Literal(_) => false,
    })
}

/// Whichever of our crates the user depends on.
fn our_crate() -> syn::Path {
    let found = ["pipemirror", "pipemirror-model", "pipemirror-parent", "pipemirror-child"]
        .into_iter()
        .find_map(|package| match crate_name(package).ok()? {
            FoundCrate::Itself => Some(package.replace('-', "_")),
            FoundCrate::Name(name) => Some(name),
        });
    let ident = format_ident!("{}", found.as_deref().unwrap_or("pipemirror_model"));
    parse_quote!(::#ident)
}
