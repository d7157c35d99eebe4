//! The number that a `Value` starts with, on the wire.

pub(crate) const NULL: usize = 0;
pub(crate) const FALSE: usize = 1;
pub(crate) const TRUE: usize = 2;
pub(crate) const UNSIGNED: usize = 3;
pub(crate) const NEGATIVE: usize = 4;
pub(crate) const FLOAT: usize = 5;
pub(crate) const TEXT: usize = 6;
pub(crate) const BYTES: usize = 7;
pub(crate) const LIST: usize = 8;
pub(crate) const MAP: usize = 9;
