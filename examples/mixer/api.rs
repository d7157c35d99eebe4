//! All that the processes share. In a real program, this is a crate of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use pipemirror::{Feed, Interface, Method, Signal};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);

/// The state. The daemon owns it, and each view mirrors it.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Mixer {
    /// Each channel's volume, from 0 to 100.
    pub(crate) volumes: BTreeMap<String, u8>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct SetVolume {
    pub(crate) channel: String,
    /// From 0 to 100.
    pub(crate) volume: u8,
}

/// Gives the volume that the channel had before.
pub(crate) const SET_VOLUME: Method<SetVolume, u8> = Method::new("set-volume");
pub(crate) const QUIT: Method<(), ()> = Method::new("quit");

/// The level of each channel, from 0 to 1, twenty times a second.
pub(crate) const METERS: Feed<(), BTreeMap<String, f32>> = Feed::new("meters");

/// A channel has been turned up too far. That is an event, and not state.
pub(crate) const TOO_LOUD: Signal<String> = Signal::new("too-loud");

/// What clients in other languages are generated from. `mixer.json` is its document.
pub(crate) fn interface() -> Interface {
    Interface::new("mixer")
        .model::<Mixer>()
        .method(SET_VOLUME)
        .doc("Sets a channel's volume, and gives the one that it had before.")
        .method(QUIT)
        .doc("Ends the daemon.")
        .feed(METERS)
        .doc("Each channel's level, for as long as the feed is open.")
        .signal(TOO_LOUD)
        .doc("The name of a channel that has been turned up too far.")
}

/// `MIXER_PIPE` lets several mixers run side by side.
pub(crate) fn pipe() -> String {
    std::env::var("MIXER_PIPE").unwrap_or_else(|_| "mixer".into())
}
