//! One-shot commands. A `Caller` is sent no model, so they cost the same however large that is.

use pipemirror_child::Caller;

use crate::Result;
use crate::api::{self, QUIT, SET_VOLUME, SetVolume, TIMEOUT};

pub(crate) fn set(channel: &str, volume: &str) -> Result {
    let request = SetVolume { channel: channel.into(), volume: volume.parse()? };
    let before = Caller::connect(api::pipe())?.call(SET_VOLUME, &request, TIMEOUT)?;
    println!("{channel} was at {before}, and is now at {volume}");
    Ok(())
}

pub(crate) fn quit() -> Result {
    Ok(Caller::connect(api::pipe())?.call(QUIT, &(), TIMEOUT)?)
}
