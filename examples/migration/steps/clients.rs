//! A client that sets the volume and prints it: as it is in the field, and after step 3.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use pipemirror::{Mirror, Serde};

use super::{REQUEST, Request, Result, State};

pub(crate) fn old(socket: &str, volume: u8) -> Result {
    let mut daemon = UnixStream::connect(socket)?;
    writeln!(daemon, r#"{{"SetVolume":{volume}}}"#)?;
    writeln!(daemon, r#""GetState""#)?;
    for response in BufReader::new(daemon).lines().take(2) {
        println!("{}", response?);
    }
    Ok(())
}

pub(crate) fn new(socket: &str, volume: u8) -> Result {
    let mixer = Mirror::<Serde<State>>::connect(socket)?;
    mixer.call(REQUEST, &Request::SetVolume(volume), Duration::from_secs(5))?;
    // The reply never comes before the change.
    println!("{}", mixer.read().master_volume);
    Ok(())
}
