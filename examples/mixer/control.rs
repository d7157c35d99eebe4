//! Commands. A `Caller` is sent no model, so they cost the same however large that is.

use std::time::Duration;

use pipemirror::Caller;
use pipemirror::child::Error;

use crate::Result;
use crate::api::{self, METERS, QUIT, SET_VOLUME, SetVolume, TIMEOUT};

pub(crate) fn set(channel: &str, volume: &str) -> Result {
    let request = SetVolume { channel: channel.into(), volume: volume.parse()? };
    let before = connect()?.call(SET_VOLUME, &request, TIMEOUT)?;
    println!("{channel} was at {before}, and is now at {volume}");
    Ok(())
}

/// Prints the levels until the daemon quits, or this process is stopped.
pub(crate) fn meters() -> Result {
    for levels in connect()?.open(METERS, &())? {
        println!("{:.2?}", levels?);
    }
    Ok(())
}

pub(crate) fn quit() -> Result {
    Ok(connect()?.call(QUIT, &(), TIMEOUT)?)
}

/// Without a timeout of zero, this would wait 5 s for a daemon to appear.
fn connect() -> Result<Caller> {
    match Caller::builder().pipe(api::pipe()).timeout(Duration::ZERO).connect() {
        Err(error @ Error::Connect { .. }) => Err(format!("is the daemon running? {error}").into()),
        connected => Ok(connected?),
    }
}
