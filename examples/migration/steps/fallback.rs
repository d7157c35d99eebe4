//! Step 2: the parent takes the old socket over, and the old protocol becomes its fallback.

use std::sync::{Arc, Mutex};

use pipemirror::{Parent, Value};

use super::beside::answer;
use super::{REQUEST, Result, State, serve_lines};

pub(crate) fn run(socket: &str) -> Result {
    let state = State::default();
    let builder = Parent::builder(Value::from_serde(&state)?);
    let state = Arc::new(Mutex::new(state));
    let shared = Arc::clone(&state);
    let mut builder = builder.pipe(socket).fallback(move |parent, client| {
        let writer = client.writer();
        serve_lines(client, writer, |request| answer(&mut shared.lock().unwrap(), parent, request))
    });
    let calls = builder.calls(REQUEST);
    let parent = builder.listen()?;

    for call in calls {
        call.reply(&answer(&mut state.lock().unwrap(), &parent, call.args()));
    }
    Ok(())
}
