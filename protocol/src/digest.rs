//! A fingerprint of a model, the same for typed and dynamic mirrors.

use pipemirror_model::__private::{Codec, Encoder};
use pipemirror_model::Value;

/// 64-bit FNV-1a of the value's binary encoding. It detects faults, not forgeries.
pub fn digest(value: &Value) -> u64 {
    let mut out = Encoder::default();
    Value::encode(value, &mut out);
    out.bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
