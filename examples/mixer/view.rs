//! Shows the volumes as they change, and each signal, until the daemon says goodbye.

use pipemirror::{Mirror, Serde};

use crate::Result;
use crate::api::{self, Mixer, TOO_LOUD};

pub(crate) fn run() -> Result {
    let mirror = Mirror::<Serde<Mixer>>::connect(api::pipe())?;
    let warnings = mirror.signals(TOO_LOUD);
    // A watcher is called once at the start, and then after each change.
    let _watch = mirror.watching(|mixer| mixer).derived(
        |mixer| mixer.volumes.clone(),
        |volumes| println!("{:?}", volumes.new.expect("the model is always there")),
    );

    // By the time a signal arrives, the mirror shows the change that it is about.
    for warning in warnings {
        match warning {
            Ok(channel) => println!("{channel} is too loud"),
            Err(error) => println!("{error}"),
        }
    }
    Ok(mirror.wait_closed()?)
}
