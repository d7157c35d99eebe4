//! Starts the children, waits for them, and keeps track of whether they did well.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use pipemirror_parent::{ChildInfo, Error, Event, Launch, Parent, Value};

use crate::args::Args;
use crate::terminal::{self, say};

const MOST_RESTARTS: u32 = 5;

/// How often a wait looks for a signal.
const SLICE: Duration = Duration::from_millis(50);

/// How long a person is kept from the prompt by a slow child.
const ACK_WAIT: Duration = Duration::from_secs(1);

/// How exactly the acks of several children are timed.
const ACK_SLICE: Duration = Duration::from_micros(500);

pub(crate) struct Children<'a> {
    parent: &'a Parent<Value>,
    args: &'a Args,
    events: Receiver<Event>,
    signals: Receiver<()>,
    failed: bool,
}

impl<'a> Children<'a> {
    pub(crate) fn new(parent: &'a Parent<Value>, args: &'a Args, signals: Receiver<()>) -> Self {
        Self { parent, args, events: parent.events(), signals, failed: false }
    }

    pub(crate) fn events(&self) -> Receiver<Event> {
        self.events.clone()
    }

    /// Starts them and waits for them. Returns whether commands can run.
    pub(crate) fn start(&mut self) -> bool {
        let started = if self.args.command.is_empty() { 0 } else { self.args.children };
        let wanted = self.args.wait.unwrap_or(started);
        if let Err(error) = self.launch_and_wait(started, wanted) {
            self.fail(error);
            return false;
        }
        true
    }

    fn launch_and_wait(&mut self, started: usize, wanted: usize) -> Result<(), Error> {
        for _ in 0..started {
            self.parent.launch(self.launch())?;
        }
        self.wait_or_signal(|parent, slice| parent.wait_for_children(wanted, slice))
    }

    fn launch(&self) -> Launch {
        let mut command = Command::new(&self.args.command[0]);
        command.args(&self.args.command[1..]).stdin(Stdio::null());
        // Ctrl-C is then for the parent alone, which ends its children with a goodbye.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        #[cfg(windows)]
        std::os::windows::process::CommandExt::creation_flags(
            &mut command,
            0x200, /* CREATE_NEW_PROCESS_GROUP */
        );
        Launch::new(command).restart(if self.args.restart { MOST_RESTARTS } else { 0 })
    }

    /// Waits until every child has acknowledged.
    pub(crate) fn sync(&mut self) -> Result<(), Error> {
        let seq = self.parent.seq();
        self.wait_or_signal(|parent, slice| parent.wait_for_acks(seq, slice))
    }

    /// Runs `step`. If that commits, a person is shown each child's ack, timed from its start.
    pub(crate) fn showing_acks<R>(&mut self, step: impl FnOnce(&mut Self) -> R) -> R {
        if !terminal::is_interactive() {
            return step(self);
        }
        let start = Instant::now();
        let before = self.parent.seq();
        let result = step(self);
        let seq = self.parent.seq();
        let end = Instant::now() + ACK_WAIT;
        let mut awaited = if seq == before { Vec::new() } else { self.without_viewers(seq) };
        while !awaited.is_empty() && Instant::now() < end {
            let _events_tell_of_losses = self.parent.wait_for_acks(seq, ACK_SLICE);
            let took = start.elapsed();
            let mut now = self.parent.children();
            now.retain(|child| awaited.iter().any(|awaited| awaited.id == child.id));
            for child in now.extract_if(.., |child| child.acked >= Some(seq)) {
                say(format_args!("seq {seq} acknowledged by child {} after {took:.1?}", child.id));
            }
            awaited = now;
        }
        for child in awaited {
            say(format_args!("seq {seq} is not yet acknowledged by {child}; `sync` waits for it"));
        }
        result
    }

    /// The children that are to acknowledge `seq`, or have done so.
    fn without_viewers(&self, seq: u64) -> Vec<ChildInfo> {
        let children = self.parent.children();
        if children.iter().all(|child| child.acked.is_some()) {
            return children;
        }
        // A viewer has no ack, but nor has a child that has only just joined. A wait tells them
        // apart. It comes before the second look, so that an ack in between loses nobody.
        let behind = match self.parent.wait_for_acks(seq, Duration::ZERO) {
            Err(Error::Unacknowledged { behind, .. }) => behind,
            _ => Vec::new(),
        };
        let mut children = self.parent.children();
        children.retain(|child| child.acked.is_some() || behind.iter().any(|it| it.id == child.id));
        children
    }

    /// Waits for the timeout, or until a signal, which the main loop then finds.
    fn wait_or_signal(
        &mut self,
        wait: impl Fn(&Parent<Value>, Duration) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let start = Instant::now();
        loop {
            let left = self.args.timeout.saturating_sub(start.elapsed());
            let outcome = self.without_allowed_losses(wait(self.parent, left.min(SLICE)));
            self.report_events();
            let unfinished = match &outcome {
                Err(Error::Unacknowledged { lost, .. }) => lost.is_empty(),
                other => matches!(other, Err(Error::TooFewChildren { .. })),
            };
            if unfinished && !self.signals.is_empty() {
                return Ok(());
            }
            if !unfinished || left <= SLICE {
                return outcome;
            }
        }
    }

    /// A child that attached itself may leave at any time, and one that is restarted may fail.
    fn without_allowed_losses(&self, mut outcome: Result<(), Error>) -> Result<(), Error> {
        if let Err(Error::Unacknowledged { behind, lost, .. }) = &mut outcome {
            lost.retain(|child| child.started && !self.args.restart);
            if behind.is_empty() && lost.is_empty() {
                return Ok(());
            }
        }
        outcome
    }

    pub(crate) fn report(&mut self, event: &Event) {
        match event {
            Event::Exited { status, restarting: false, .. } if !status.success() => {
                self.fail(event);
            }
            Event::Exited { restarting: true, .. }
            | Event::Stopped { .. }
            | Event::Unjoinable { .. }
            | Event::Joinable
            | Event::Lagged(_)
            | Event::Resyncing { .. }
            | Event::Refused { .. }
            | Event::Lost { .. } => say(event),
            Event::Joined(_) | Event::Left(_) if terminal::is_interactive() => say(event),
            // `Event` is non-exhaustive, so the others cannot be listed.
            _ => {}
        }
    }

    fn report_events(&mut self) {
        while let Ok(event) = self.events.try_recv() {
            self.report(&event);
        }
    }

    fn fail(&mut self, why: impl std::fmt::Display) {
        terminal::error(why);
        self.failed = true;
    }

    /// Says goodbye. Returns whether every child and every wait did well.
    pub(crate) fn close(mut self) -> bool {
        let closed = self.without_allowed_losses(self.parent.close(self.args.timeout));
        self.report_events();
        if let Err(error) = closed {
            self.fail(error);
        }
        !self.failed
    }
}
