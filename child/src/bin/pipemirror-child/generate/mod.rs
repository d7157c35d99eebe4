//! `--generate`: an interface as one source file. The same document always gives the same bytes.

mod csharp;
mod names;
mod python;
mod typescript;

use clap::ValueEnum;
use pipemirror_protocol::__private::interface::Document;

pub(crate) use self::names::comment_lines;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Language {
    /// The document itself
    Json,
    /// Types for the npm package
    Typescript,
    /// Types for the Python package
    Python,
    /// Classes for the .NET library
    Csharp,
}

pub(crate) fn generate(document: &Document, language: Language) -> String {
    match language {
        Language::Json => document.to_string(),
        Language::Typescript => typescript::print(document),
        Language::Python => python::print(document),
        Language::Csharp => csharp::print(document),
    }
}
