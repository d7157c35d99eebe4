//! C# programs under Mono: our mirror, and the real `XmlSerializer`.

#![cfg(unix)]

#[path = "../dotnet/document.rs"]
mod document;
#[path = "../dotnet/mapping.rs"]
mod mapping;
#[path = "../dotnet/mirror.rs"]
mod mirror;
#[path = "../dotnet/program.rs"]
mod program;
