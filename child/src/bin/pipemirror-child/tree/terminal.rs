//! Taking the terminal over, and giving it back however the program ends.

use std::io::{self, IsTerminal, Write};
use std::{panic, thread};

use crossbeam_channel::{Receiver, Sender};
use crossterm::event::{self, Event};
use crossterm::style::PrintStyledContent;
use crossterm::terminal::{
    Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen,
    disable_raw_mode, enable_raw_mode, is_raw_mode_enabled,
};
use crossterm::{cursor, execute, queue};

use super::keys::{Key, leaves};
use super::line::{Line, Size};

pub(super) enum Input {
    Key(Key),
    Resized,
    /// By a key or a signal.
    Leave,
    Failed(io::Error),
}

/// Says why the view cannot run here, if it cannot.
pub(crate) fn check_terminal(pipe: &str, traces: bool) -> Result<(), String> {
    if !io::stdout().is_terminal() || std::env::var_os("TERM").is_some_and(|term| term == "dumb") {
        Err("--output tree needs a terminal: use --output text or json here".into())
    } else if !io::stdin().is_terminal() || is_in_background() {
        Err(format!(
            "--output tree needs the keyboard, which a background job or a parent's own child \
             does not have. While the parent runs, use another terminal:\n  \
             pipemirror-child --pipe {pipe:?} --output tree"
        ))
    } else if traces && io::stderr().is_terminal() {
        Err("--trace would write over the tree: send it to a file, with 2>FILE".into())
    } else {
        Ok(())
    }
}

/// A background job that changes the terminal's mode is stopped by SIGTTOU.
#[cfg(unix)]
fn is_in_background() -> bool {
    rustix::termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group != rustix::process::getpgrp())
}

#[cfg(not(unix))]
fn is_in_background() -> bool {
    false
}

/// The terminal, until this is dropped.
#[derive(Default)]
pub(super) struct Screen {
    size: Size,
    /// What it is known to show.
    lines: Vec<Line>,
}

impl Screen {
    pub(super) fn open() -> io::Result<(Self, Receiver<Input>)> {
        let (sender, inputs) = crossbeam_channel::unbounded();
        let on_signal = sender.clone();
        let on_panic = sender.clone();
        pipemirror_cli::inherited::on_termination(move || {
            let _view_has_ended = on_signal.send(Input::Leave);
        })
        .map_err(io::Error::other)?;
        // The report would otherwise vanish with the alternate screen.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            restore();
            report(info);
            let _view_has_ended =
                on_panic.send(Input::Failed(io::Error::other("a thread panicked")));
        }));

        let screen = Self::default();
        enable_raw_mode()?;
        // A terminal may take a character to be wider than we do, which must not spill onto the next line.
        execute!(io::stdout(), EnterAlternateScreen, DisableLineWrap, cursor::Hide)?;
        thread::Builder::new().name("keys".into()).spawn(move || read_keys(&sender))?;
        Ok((screen, inputs))
    }

    pub(super) fn size(&mut self) -> io::Result<Size> {
        let (width, height) = crossterm::terminal::size()?;
        // Terminals differ in what they keep when they are resized.
        if std::mem::replace(&mut self.size, Size::new(width, height)) != self.size {
            self.lines.clear();
        }
        Ok(self.size)
    }

    /// Writes only the lines that have changed.
    pub(super) fn draw(&mut self, lines: Vec<Line>) -> io::Result<()> {
        let mut out = io::BufWriter::new(io::stdout().lock());
        for (row, line) in (0..).zip(&lines) {
            if self.lines.get(usize::from(row)) != Some(line) {
                queue!(out, cursor::MoveTo(0, row), Clear(ClearType::CurrentLine))?;
                for span in line {
                    queue!(out, PrintStyledContent(span.clone()))?;
                }
            }
        }
        self.lines = lines;
        out.flush()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

/// Does nothing a second time, when leaving the alternate screen would move the cursor back.
fn restore() {
    if is_raw_mode_enabled().unwrap_or(true) {
        let _terminal_has_gone =
            execute!(io::stdout(), EnableLineWrap, LeaveAlternateScreen, cursor::Show);
        let _terminal_has_gone = disable_raw_mode();
    }
}

fn read_keys(inputs: &Sender<Input>) {
    let last = loop {
        let input = match event::read() {
            Ok(Event::Key(key)) if key.is_release() => None,
            Ok(Event::Key(key)) if leaves(key) => break Input::Leave,
            Ok(Event::Key(key)) => Key::of(key).map(Input::Key),
            Ok(Event::Resize(..)) => Some(Input::Resized),
            Ok(_) => None,
            Err(error) => break Input::Failed(error),
        };
        if input.is_some_and(|input| inputs.send(input).is_err()) {
            return;
        }
    };
    let _view_has_ended = inputs.send(last);
}
