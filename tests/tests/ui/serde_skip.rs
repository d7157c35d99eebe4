// `deny` makes errors of the warnings, so that a missing one fails the test.
#![deny(deprecated)]

use pipemirror_model::Model;
use serde::Serialize;

#[derive(Model, Serialize)]
struct Account {
    #[serde(skip)]
    token: String,
    #[serde(rename = "pin", skip_serializing)]
    code: u32,
}

#[derive(Model, Serialize)]
enum Login {
    Guest,
    #[serde(skip)]
    Password(String),
}

#[derive(Model)]
struct Both {
    #[model(skip, send)]
    token: String,
}

fn main() {}
