//! Owns the mixer. All of its state is in one loop, which needs no lock.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crossbeam_channel::{never, select, tick};
use pipemirror::parent::SendError;
use pipemirror::{Outlet, Parent, Value};

use crate::Result;
use crate::api::{self, METERS, Mixer, QUIT, SET_VOLUME, SetVolume, TOO_LOUD};

const LOUD: u8 = 90;
const METER_INTERVAL: Duration = Duration::from_millis(50);

type Levels = BTreeMap<String, f32>;

pub(crate) fn run() -> Result {
    let mut mixer = Mixer { volumes: [("music".into(), 50), ("voice".into(), 70)].into() };
    let mut watchers: Vec<Outlet<(), Levels>> = Vec::new();

    let mut builder =
        Parent::builder(Value::from_serde(&mixer)?).pipe(api::pipe()).interface(api::interface());
    let volume_calls = builder.calls(SET_VOLUME);
    let quit_calls = builder.calls(QUIT);
    let new_watchers = builder.outlets(METERS);
    let parent = builder.listen()?;

    let start = Instant::now();
    let ticks = tick(METER_INTERVAL);
    let no_ticks = never();
    loop {
        // The meters run only while somebody watches them.
        let meter_ticks = if watchers.is_empty() { &no_ticks } else { &ticks };
        select! {
            recv(volume_calls) -> call => {
                let call = call?;
                call.answer(set_volume(&mut mixer, &parent, call.args()));
            }
            recv(new_watchers) -> outlet => watchers.push(outlet?),
            recv(meter_ticks) -> _ => {
                let levels = measure(&mixer, start.elapsed());
                // A watcher that is behind misses these levels. One that has left is forgotten.
                watchers.retain(|watcher| watcher.try_send(&levels) != Err(SendError::Closed));
            }
            recv(quit_calls) -> call => {
                call?.reply(&());
                break;
            }
        }
    }
    // This says goodbye to the children, after the replies and the signals that they are owed.
    drop(parent);
    Ok(())
}

fn set_volume(mixer: &mut Mixer, parent: &Parent<Value>, request: &SetVolume) -> Result<u8> {
    let SetVolume { channel, volume } = request;
    if *volume > 100 {
        return Err("a volume is at most 100".into());
    }
    let Some(current) = mixer.volumes.get_mut(channel) else {
        return Err(format!("there is no channel {channel:?}").into());
    };
    let before = std::mem::replace(current, *volume);
    parent.publish(mixer)?;
    if *volume > LOUD {
        parent.emit(TOO_LOUD, channel)?;
    }
    Ok(before)
}

/// This mixer has no sound card, so each channel plays a made-up wave.
fn measure(mixer: &Mixer, time: Duration) -> Levels {
    let mut levels = Levels::new();
    for (index, (channel, &volume)) in mixer.volumes.iter().enumerate() {
        let wave = 0.75 + 0.25 * (time.as_secs_f32() * (3 + 2 * index) as f32).sin();
        levels.insert(channel.clone(), wave * f32::from(volume) / 100.0);
    }
    levels
}
