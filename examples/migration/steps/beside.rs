//! Step 1: the state is published on a second pipe, beside the old server.

use std::sync::Mutex;

use pipemirror::{Parent, Value};

use super::before::old_server;
use super::{Request, Response, Result, State, handle};

pub(crate) fn run(socket: &str) -> Result {
    let state = State::default();
    let builder = Parent::builder(Value::from_serde(&state)?);
    let parent = builder.pipe(format!("{socket}.mirror")).listen()?;
    let state = Mutex::new(state);
    old_server(socket, move |request| answer(&mut state.lock().unwrap(), &parent, request))
}

pub(super) fn answer(state: &mut State, parent: &Parent<Value>, request: &Request) -> Response {
    let response = handle(state, request);
    match parent.publish(state) {
        Ok(_) => response,
        Err(error) => Response::Error(error.to_string()),
    }
}
