//! Owns the mixer, and answers calls until one says to quit.

use std::sync::mpsc;

use pipemirror::{Call, Parent};

use crate::Result;
use crate::api::{self, Mixer, QUIT, SET_VOLUME, SetVolume, TIMEOUT, TOO_LOUD};

const LOUD: u8 = 90;

pub(crate) fn run() -> Result {
    let mixer = Mixer { volumes: [("music".into(), 50), ("voice".into(), 70)].into() };
    let (quit, told_to_quit) = mpsc::channel();
    let parent = Parent::builder(mixer)
        .pipe(api::pipe())
        .method(SET_VOLUME, |parent, call| match set_volume(parent, call.args()) {
            Ok(before) => call.reply(&before),
            Err(why) => call.fail(why),
        })
        // A call can be answered from any thread. This one goes to the main thread.
        .method(QUIT, move |_, call: Call<(), ()>| drop(quit.send(call)))
        .listen()?;

    told_to_quit.recv()?.reply(&());
    // Replies and signals reach their children before the goodbye does.
    if let Err(error) = parent.close(TIMEOUT) {
        // A view that has crashed or hung is no failure of the daemon's.
        eprintln!("{error}");
    }
    Ok(())
}

fn set_volume(parent: &Parent<Mixer>, SetVolume { channel, volume }: &SetVolume) -> Result<u8> {
    if *volume > 100 {
        return Err("a volume is at most 100".into());
    }
    let mut before = 0;
    // If there is no such channel, the edit fails, and says so.
    parent.edit(|mixer| {
        mixer.volumes().at(channel).update(|old| {
            before = old;
            *volume
        });
    })?;
    if *volume > LOUD {
        parent.emit(TOO_LOUD, channel)?;
    }
    Ok(before)
}
