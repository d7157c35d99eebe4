//! All that the processes share. In a real program, this is a crate of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use pipemirror::{Feed, Method, Signal};
use serde::{Deserialize, Serialize};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);

/// The state. The daemon owns it, and each view mirrors it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Mixer {
    /// Each channel's volume, from 0 to 100.
    pub(crate) volumes: BTreeMap<String, u8>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SetVolume {
    pub(crate) channel: String,
    pub(crate) volume: u8,
}

/// Gives the volume that the channel had before.
pub(crate) const SET_VOLUME: Method<SetVolume, u8> = Method::new("set-volume");
pub(crate) const QUIT: Method<(), ()> = Method::new("quit");

/// The level of each channel, from 0 to 1, twenty times a second.
pub(crate) const METERS: Feed<(), BTreeMap<String, f32>> = Feed::new("meters");

/// A channel has been turned up too far. That is an event, and not state.
pub(crate) const TOO_LOUD: Signal<String> = Signal::new("too-loud");

/// `MIXER_PIPE` lets several mixers run side by side.
pub(crate) fn pipe() -> String {
    std::env::var("MIXER_PIPE").unwrap_or_else(|_| "mixer".into())
}
