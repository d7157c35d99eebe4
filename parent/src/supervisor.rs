//! Starts, restarts and reaps child processes. It knows nothing of their connections, except that
//! one was made.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsString;
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use pipemirror_model::{EditError, EditErrorKind};
use pipemirror_protocol::__private::{LAUNCH_VARIABLE, Process, deadline};
use pipemirror_protocol::PIPE_VARIABLE;

use crate::error::Error;
use crate::event::Event;
use crate::hub::Origin;
use crate::launch::{Launch, Rights};
use crate::launches::{Forgotten, Launches};
use crate::reporter::Reporter;
use crate::threads::Threads;

/// How long a process has to end after being asked to, before it is killed.
const TIME_TO_END: Duration = Duration::from_secs(1);

/// Ends the links of a command that has failed, given its id and its process id.
pub(crate) type CutLinks = Box<dyn Fn(u64, u32) + Send + Sync>;

/// One run of a started command.
#[derive(Clone)]
struct Run {
    /// What the process finds in [`LAUNCH_VARIABLE`].
    id: u64,
    process: Arc<Process>,
    has_connected: bool,
}

#[derive(Default)]
struct State {
    running: BTreeMap<u64, Run>,
    launches: Launches,
    /// Those that ended for good without connecting, until a wait has reported them.
    early_exits: VecDeque<(u32, ExitStatus)>,
    is_closing: bool,
}

pub(crate) struct Supervisor {
    pipe: OsString,
    reporter: Arc<Reporter>,
    /// How many early exits to remember.
    most_early_exits: usize,
    state: Mutex<State>,
    /// Ends the delays before restarts.
    closing: Condvar,
    threads: Threads,
    cut_links: CutLinks,
}

impl Supervisor {
    pub(crate) fn new(
        pipe: OsString,
        reporter: Arc<Reporter>,
        most_early_exits: usize,
        cut_links: CutLinks,
    ) -> Self {
        Self {
            pipe,
            reporter,
            most_early_exits,
            state: Mutex::default(),
            closing: Condvar::new(),
            threads: Threads::default(),
            cut_links,
        }
    }

    /// Starts `command` once, and returns its process id.
    pub(crate) fn spawn(self: &Arc<Self>, command: &mut Command) -> Result<u32, Error> {
        let run = self.start(command, &Rights::default())?;
        self.supervise(run, None)
    }

    pub(crate) fn launch(self: &Arc<Self>, mut launch: Launch) -> Result<u32, Error> {
        let run = self.start(&mut launch.command, &launch.rights)?;
        self.supervise(run, Some(launch))
    }

    /// Where a connection comes from, by its process id or by the id that its hello `claimed`.
    pub(crate) fn origin(
        &self,
        pid: Option<u32>,
        claimed: Option<u64>,
    ) -> Result<Origin, Forgotten> {
        let state = self.state.lock();
        let by_pid = state.running.values().find(|run| Some(run.process.pid()) == pid);
        let run = by_pid.or_else(|| state.running.get(&claimed?));
        let launch = run.map(|run| run.id);
        let rights = launch.or(claimed).map(|id| state.launches.rights(id)).transpose()?;
        let Rights { confine, grants } = rights.unwrap_or_default();
        let is_first_connection = run.is_some_and(|run| !run.has_connected);
        Ok(Origin { launch, is_first_connection, confine, grants })
    }

    pub(crate) fn connected(&self, launch: u64) {
        if let Some(run) = self.state.lock().running.get_mut(&launch) {
            run.has_connected = true;
        }
    }

    /// The error for a process that ended without connecting, once.
    pub(crate) fn take_early_exit(&self) -> Option<Error> {
        let (pid, status) = self.state.lock().early_exits.pop_front()?;
        Some(Error::ExitedEarly { pid, status })
    }

    /// From now on, nothing is started or restarted.
    pub(crate) fn begin_closing(&self) {
        self.state.lock().is_closing = true;
        self.closing.notify_all();
    }

    pub(crate) fn all_have_exited(&self) -> bool {
        self.state.lock().running.is_empty()
    }

    /// Ends and reaps what is still running, and returns those process ids.
    pub(crate) fn kill_all(&self) -> Vec<u32> {
        let lingering = Vec::from_iter(self.state.lock().running.values().cloned());
        let were_asked = lingering.iter().filter(|run| run.process.ask_to_end()).count() > 0;
        if were_asked {
            wait_until(|| self.all_have_exited());
        }
        for run in self.state.lock().running.values() {
            run.process.kill();
        }
        self.threads.join(deadline(TIME_TO_END));
        lingering.iter().map(|run| run.process.pid()).collect()
    }

    fn start(&self, command: &mut Command, rights: &Rights) -> Result<Run, Error> {
        // Locked throughout, so that the process is known before its hello can be examined.
        let mut state = self.state.lock();
        if state.is_closing {
            return Err(EditError::from(EditErrorKind::Closed).into());
        }
        let id = state.launches.add(rights);
        command.env(PIPE_VARIABLE, &self.pipe).env(LAUNCH_VARIABLE, id.to_string());
        let process = Process::spawn(command).map_err(|cause| {
            state.launches.ended(id, false);
            Error::Spawn { program: command.get_program().display().to_string(), cause }
        })?;
        let run = Run { id, process: Arc::new(process), has_connected: false };
        state.running.insert(id, run.clone());
        Ok(run)
    }

    fn supervise(self: &Arc<Self>, first: Run, mut launch: Option<Launch>) -> Result<u32, Error> {
        let supervisor = Arc::clone(self);
        let mut run = first.clone();
        let started = self.threads.spawn("reap", move || {
            while let Some(next) = supervisor.reap(&run, launch.as_mut()) {
                run = next;
            }
        });
        if let Err(cause) = started {
            first.process.kill();
            self.reap(&first, None);
            return Err(Error::Spawn { program: "a thread for the child".into(), cause });
        }
        Ok(first.process.pid())
    }

    /// Waits for a process to end, and starts its successor if it has one.
    fn reap(&self, run: &Run, launch: Option<&mut Launch>) -> Option<Run> {
        let (pid, begun) = (run.process.pid(), Instant::now());
        let status = run.process.wait(|| self.reporter.report(&Event::Stopped { pid }));
        // A launcher leaves the real child running, which may yet connect.
        let was_launcher = status.success() && run.process.has_descendants();
        if status.success() {
            run.process.release_descendants();
        } else {
            end_descendants(&run.process);
            (self.cut_links)(run.id, pid);
        }

        let mut state = self.state.lock();
        let failed = launch.filter(|_| !status.success() && !state.is_closing);
        let restart = failed.and_then(|launch| Some((launch.next_delay(begun.elapsed())?, launch)));
        let had_connected = state.running.remove(&run.id).is_some_and(|run| run.has_connected);
        state.launches.ended(run.id, was_launcher);
        if !had_connected && !was_launcher && restart.is_none() {
            self.note_early_exit(&mut state, pid, status);
        }
        // Under the lock, so that whoever finds that all have exited has the event too.
        self.reporter.record(&Event::Exited { pid, status, restarting: restart.is_some() });
        MutexGuard::unlocked(&mut state, || self.reporter.wake());

        let (delay, launch) = restart?;
        self.closing.wait_while_for(&mut state, |state| !state.is_closing, delay);
        drop(state);
        match self.start(&mut launch.command, &launch.rights) {
            Ok(successor) => Some(successor),
            Err(error) => {
                tracing::warn!(%error, "no restart after all");
                self.note_early_exit(&mut self.state.lock(), pid, status);
                self.reporter.report(&Event::Exited { pid, status, restarting: false });
                None
            }
        }
    }

    fn note_early_exit(&self, state: &mut State, pid: u32, status: ExitStatus) {
        state.early_exits.truncate(self.most_early_exits);
        state.early_exits.push_back((pid, status));
    }
}

/// Ends what a process that has failed has left behind.
fn end_descendants(process: &Process) {
    if process.has_descendants() && process.ask_to_end() {
        wait_until(|| !process.has_descendants());
    }
    if process.has_descendants() {
        process.kill();
    }
}

/// Gives processes their time to end. Those that are not our children can only be polled.
fn wait_until(have_ended: impl Fn() -> bool) {
    let end = Instant::now() + TIME_TO_END;
    while !have_ended() && Instant::now() < end {
        thread::sleep(Duration::from_millis(2));
    }
}
