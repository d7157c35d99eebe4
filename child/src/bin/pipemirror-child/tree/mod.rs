//! `--output tree`: a live view of the model.
//!
//! The view keeps no copy of the model and no list of its rows. Each frame walks outwards from the
//! cursor until the screen is full, so it costs the same on a model of any size.

mod keys;
mod line;
mod notes;
mod outline;
mod paint;
mod summary;
mod terminal;
#[cfg(test)]
mod tests;
mod view;

use std::io;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Select};
use pipemirror_child::{Event, Mirror, Ref, State, Update, Value};

use self::keys::Key;
use self::notes::HIGHLIGHT;
use self::paint::{Header, Palette};
pub(crate) use self::terminal::check_terminal;
use self::terminal::{Input, Screen};
use self::view::View;

/// The pause after a frame, unless a key is pressed.
const FRAME: Duration = Duration::from_millis(33);

/// The time that a frame spends on following commits: first freely, then holding the mirror up.
const FOLLOWING: Duration = Duration::from_millis(8);
const FOLLOWING_LOCKED: Duration = Duration::from_millis(2);

const GONE: &str = "the parent has gone";

/// Shows the mirror until it ends or the user leaves. `root` names the top row.
pub(crate) fn show(mirror: &Mirror<Value>, pipe: &str, root: &str) -> io::Result<()> {
    let (mut screen, inputs) = Screen::open()?;
    let palette = Palette::from_env();
    let mut view = View::new(root);
    let mut keys = Vec::<Key>::new();
    let mut updates = mirror.changes();
    let events = mirror.events();
    let mut interruption = None;
    let mut overloaded_until = None;
    loop {
        for event in events.try_iter() {
            match event {
                Event::Interrupted(error) => interruption = Some(error.to_string()),
                Event::State(State::Live | State::Absent) => interruption = None,
                _ => {}
            }
        }
        let state = mirror.state();
        if matches!(state, State::Closed | State::Lost) {
            // It would otherwise vanish with the alternate screen.
            drop(screen);
            pipemirror_cli::complain(GONE);
            return Ok(());
        }

        let now = Instant::now();
        let size = screen.size()?;
        let body = paint::body_size(size);
        let mut followed_all = follow(&mut view, &updates, FOLLOWING);
        let model = mirror.read();
        followed_all = followed_all && follow(&mut view, &updates, FOLLOWING_LOCKED);
        let seq = Ref::seq(&model);
        // Replacing the receiver skips its backlog, which is freed once the mirror can go on.
        let backlog = (!followed_all).then(|| std::mem::replace(&mut updates, mirror.changes()));
        let page = view.page(&model, keys.drain(..), body, now);
        drop(model);
        if backlog.is_some() {
            overloaded_until = Some(now + HIGHLIGHT);
        }
        drop(backlog);
        overloaded_until = overloaded_until.filter(|&end| end > now);

        let overload = overloaded_until.map(|_| "too many changes to highlight them all");
        let gone = (state == State::Reconnecting).then_some(GONE);
        let remark = interruption.as_deref().or(gone).or(overload);
        let header = Header { pipe, state, seq, remark };
        screen.draw(paint::paint(size, &header, &page, &palette))?;

        let redraw_at = page.fades_at.into_iter().chain(overloaded_until).min();
        let first = inputs.recv_timeout(FRAME).ok();
        if first.is_none() {
            let mut select = Select::new();
            select.recv(&inputs);
            select.recv(&updates);
            select.recv(&events);
            match redraw_at {
                Some(deadline) => {
                    let _redraws_either_way = select.ready_deadline(deadline);
                }
                None => {
                    select.ready();
                }
            }
        }
        for input in first.into_iter().chain(inputs.try_iter()) {
            match input {
                Input::Key(key) => keys.push(key),
                Input::Resized => {}
                Input::Leave => return Ok(()),
                Input::Failed(error) => return Err(error),
            }
        }
    }
}

/// Tells the view what has changed. Returns whether it learned all of it within `budget`.
fn follow(view: &mut View, updates: &Receiver<Update>, budget: Duration) -> bool {
    let start = Instant::now();
    let mut has_time = true;
    for update in updates.try_iter() {
        if update.is_lagged() {
            return false;
        }
        for operation in update.operations().unwrap_or_default() {
            if !has_time {
                return false;
            }
            view.follow(&operation, start);
            has_time = start.elapsed() < budget;
        }
    }
    true
}
