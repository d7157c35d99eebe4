//! `Model` for the standard library's types: one file for each family, with its cursor.

pub(crate) mod dynamic;
mod dynamic_codec;
pub(crate) mod foreign;
#[cfg(feature = "indexmap")]
mod index_set;
pub(crate) mod leaf;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod option;
mod order;
mod pointer;
pub(crate) mod scalar;
pub(crate) mod set;
pub(crate) mod text;
pub(crate) mod tuple;
