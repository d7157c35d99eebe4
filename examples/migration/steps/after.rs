//! Step 4: the old protocol has gone, and the lock with it.

use pipemirror::{Parent, Value};

use super::beside::answer;
use super::{REQUEST, Result, State};

pub(crate) fn run(socket: &str) -> Result {
    let mut state = State::default();
    let mut builder = Parent::builder(Value::from_serde(&state)?).pipe(socket);
    let calls = builder.calls(REQUEST);
    let parent = builder.listen()?;

    for call in calls {
        call.reply(&answer(&mut state, &parent, call.args()));
    }
    Ok(())
}
