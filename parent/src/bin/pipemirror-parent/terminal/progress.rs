//! Shows that a long step is still going.

use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use pipemirror_model::__private::Printable;

use super::{draw, is_capable};

/// A step that is over sooner shows nothing.
const TICK: Duration = Duration::from_millis(400);

/// A line on the terminal, until this is dropped.
pub(crate) struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    pub(crate) fn start(step: String) -> Self {
        Self(is_capable().then(|| {
            let (running, ended) = crossbeam_channel::bounded(0);
            let ticker = thread::spawn(move || {
                let start = Instant::now();
                let mut line = String::new();
                while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                    line =
                        format!("{}... {:.1} s", Printable(&step), start.elapsed().as_secs_f32());
                    draw(&format!("\r{line}"));
                }
                if !line.is_empty() {
                    draw(&format!("\r{}\r", " ".repeat(line.chars().count())));
                }
            });
            (running, ticker)
        }))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((running, ticker)) = self.0.take() {
            drop(running);
            let _has_cleared_its_line = ticker.join();
        }
    }
}
