//! The derive takes any legal identifier, and the advice in its errors and warnings works.

#![allow(non_camel_case_types, non_snake_case)]
#![allow(clippy::upper_case_acronyms, clippy::just_underscores_and_digits)]
#![deny(deprecated)]

use std::net::TcpStream;
use std::ops::Range;
use std::time::Instant;

use pipemirror_model::{CursorOf, Model, Tracked, Value};
use pipemirror_tests::json;
use serde::Serialize;

/// The `Value` form of `model` after `edit`.
#[track_caller]
fn edited<T: Model>(model: T, edit: impl FnOnce(&mut CursorOf<'_, T>)) -> Value {
    let mut tracked = Tracked::new(model);
    tracked.edit(edit).unwrap();
    Value::from_model(tracked.read()).unwrap()
}

/// Declares an enum, and checks that each method reaches its own variant, as cursor and selector.
macro_rules! assert_methods {
    ($($variant:ident => $method:ident,)*) => {{
        #[derive(Model)]
        enum Subject { $($variant(u8),)* }
        $(
            let name = stringify!($variant).trim_start_matches("r#");
            let after = edited(Subject::$variant(0), |subject| subject.$method().set(1));
            assert_eq!(after, json(&format!(r#"{{"{name}": 1}}"#)));

            let mut tracked = Tracked::new(Subject::$variant(0));
            tracked.edit(|subject| subject.$method().set(1)).unwrap();
            assert!(tracked.is_changed_at(|subject| subject.$method()));
        )*
    }};
}

#[test]
fn a_variants_method_is_its_snake_case() {
    assert_methods! {
        HTTPServer => http_server,
        _Hidden => hidden,
        Type => r#type,
        r#match => r#match,
        Gen => r#gen,
        Self_ => self_variant,
        Super => super_variant,
        Crate => crate_variant,
        __ => _variant,
        Größe => größe,
        漢字 => 漢字,
        Get => get,
        Set => set,
    }
}

#[test]
fn a_method_that_would_start_with_a_digit_gets_an_underscore() {
    assert_methods! {
        _90 => _90,
        __4K => _4k,
        _1_2 => _1_2,
        _٣ => _٣,
    }
}

#[test]
fn variants_with_the_same_snake_case_keep_their_spelling() {
    assert_methods! {
        Mb => Mb,
        MB => MB,
        Kb => kb,
        _90 => _90,
        __90 => __90,
        r#fn => r#fn,
        Fn => Fn,
        Self_ => Self_,
        SelfVariant => SelfVariant,
    }
    // `__` would have `_variant`, which the next takes as its own spelling.
    assert_methods! {
        __ => __,
        _variant => _variant,
        Variant => Variant,
    }
}

#[test]
fn a_variant_may_have_the_name_of_an_associated_type() {
    assert_methods! {
        Cursor => cursor,
        Selector => selector,
        Node => node,
        Target => target,
    }
}

#[test]
fn a_variant_without_data_takes_no_method() {
    #[derive(Model)]
    enum Rotation {
        _90,
        Set,
        MB,
        Mb { _180: u8, r#type: u8 },
    }
    assert_eq!(edited(Rotation::Set, |rotation| rotation.set(Rotation::_90)), json(r#""_90""#));
    let after = edited(Rotation::Mb { _180: 0, r#type: 0 }, |rotation| rotation.mb()._180().set(1));
    assert_eq!(after, json(r#"{"Mb": {"_180": 1, "type": 0}}"#));
}

#[test]
fn fields_types_and_parameters_may_have_any_name() {
    #[derive(Model, Default)]
    struct __(u8);

    #[derive(Model, Default)]
    struct r#struct<r#T> {
        _90: T,
        __: __,
        r#fn: u8,
        größe: u8,
        #[model(compute = u8::clone, from(r#größe))]
        Copy: u8,
    }

    let after = edited(r#struct::<u8>::default(), |it| {
        it._90().set(1);
        it.__()._0().set(2);
        it.r#fn().set(3);
        it.größe().set(4);
    });
    assert_eq!(after, json(r#"{"_90": 1, "__": 2, "fn": 3, "größe": 4, "Copy": 4}"#));
}

#[test]
fn a_field_that_serde_skips_is_sent_unless_the_model_skips_it_too() {
    #[derive(Model, Serialize, Default)]
    struct Session {
        #[serde(skip)]
        #[model(skip)]
        _token: String,
        #[serde(skip_serializing)]
        #[model(send)]
        online: bool,
        // These still serialize, so they need no option to be free of the warning.
        #[serde(skip_serializing_if = "Option::is_none", rename = "skip")]
        note: Option<u8>,
        #[serde(skip_deserializing)]
        count: u8,
    }
    let sent = Value::from_model(&Session::default()).unwrap();
    assert_eq!(sent, json(r#"{"online": false, "note": null, "count": 0}"#));
}

#[test]
fn the_advice_for_a_field_that_is_no_model_works() {
    #[derive(Model)]
    struct Advised {
        #[model(serde)]
        ranges: Vec<Range<u8>>,
        #[model(skip)]
        _socket: Option<TcpStream>,
        #[model(skip, default = Instant::now)]
        _started: Instant,
    }
    let model = Advised { ranges: Vec::new(), _socket: None, _started: Instant::now() };
    let after = edited(model, |model| model.ranges().set(vec![1..2, 3..4]));
    assert_eq!(after, json(r#"{"ranges": [{"start": 1, "end": 2}, {"start": 3, "end": 4}]}"#));
}
