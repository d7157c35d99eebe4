//! `Model` for the standard library's types: one file for each family, with its cursor.

pub(crate) mod dynamic;
pub(crate) mod foreign;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod option;
pub(crate) mod scalar;
pub(crate) mod set;
pub(crate) mod text;
pub(crate) mod tuple;
