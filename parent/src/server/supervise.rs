//! Starts, restarts and reaps child processes.

use std::collections::{BTreeMap, VecDeque};
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::time::Instant;

use pipemirror_protocol::__private::{LAUNCH_VARIABLE, Process, deadline, random};

use super::Server;
use crate::{Error, Event, Launch, PIPE_VARIABLE, Pointer};

/// A started command.
#[derive(Clone)]
pub(super) struct Started {
    pub(super) id: u64,
    /// Whether its current run has connected.
    pub(super) connected: bool,
    process: Arc<Process>,
}

#[derive(Default)]
pub(super) struct Processes {
    running: BTreeMap<u64, Started>,
    /// Kept after the process has ended, since one that it started may still connect.
    confined: BTreeMap<u64, Pointer>,
    /// Those that ended for good without connecting, until a wait has reported them.
    pub(super) stillborn: VecDeque<(u32, ExitStatus)>,
}

impl Processes {
    /// The command that a connection belongs to.
    pub(super) fn identify(&self, pid: Option<u32>, claimed: Option<u64>) -> Option<Started> {
        let by_pid = self.running.values().find(|started| Some(started.process.pid()) == pid);
        by_pid.or_else(|| self.running.get(&claimed?)).cloned()
    }

    pub(super) fn confinement(&self, id: u64) -> Option<Pointer> {
        self.confined.get(&id).cloned()
    }

    pub(super) fn connected(&mut self, id: u64) {
        self.running.entry(id).and_modify(|started| started.connected = true);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    /// Kills what is still running, and returns the process ids.
    pub(super) fn kill_all(&self) -> Vec<u32> {
        self.running
            .values()
            .inspect(|started| started.process.kill())
            .map(|started| started.process.pid())
            .collect()
    }
}

impl Server {
    pub(crate) fn spawn(self: &Arc<Self>, command: &mut Command) -> Result<u32, Error> {
        let started = self.start_process(command, None)?;
        self.supervise(started, None)
    }

    pub(crate) fn launch(self: &Arc<Self>, mut launch: Launch) -> Result<u32, Error> {
        if let Some(subtree) = &launch.confine {
            pipemirror_model::__private::View::new(&self.schema, subtree.clone())?;
        }
        let started = self.start_process(&mut launch.command, launch.confine.clone())?;
        self.supervise(started, Some(launch))
    }

    fn start_process(
        &self,
        command: &mut Command,
        confine: Option<Pointer>,
    ) -> Result<Started, Error> {
        // Locked throughout, so that the process is known before its hello can be examined.
        let (mut processes, id) = (self.processes.lock(), random());
        self.check_open()?;
        command.env(PIPE_VARIABLE, self.address.as_os_str()).env(LAUNCH_VARIABLE, id.to_string());
        let process = Process::spawn(command).map_err(|cause| Error::Spawn {
            program: command.get_program().display().to_string(),
            cause,
        })?;
        let started = Started { id, connected: false, process: Arc::new(process) };
        processes.running.insert(id, started.clone());
        processes.confined.extend(confine.map(|subtree| (id, subtree)));
        Ok(started)
    }

    fn supervise(
        self: &Arc<Self>,
        first: Started,
        mut launch: Option<Launch>,
    ) -> Result<u32, Error> {
        let (pid, mut started) = (first.process.pid(), first.clone());
        let supervisor = self.run("reap", move |server| {
            while let Some(next) = server.outlive(&started, launch.as_mut()) {
                started = next;
            }
        });
        supervisor.map(|()| pid).map_err(|cause| {
            first.process.kill();
            self.outlive(&first, None);
            Error::Spawn { program: "a thread for the child".into(), cause }
        })
    }

    /// Waits for a process to end, and starts its successor if it has one.
    fn outlive(&self, started: &Started, launch: Option<&mut Launch>) -> Option<Started> {
        let (pid, begun) = (started.process.pid(), Instant::now());
        // This fails only if the program ignores SIGCHLD, which discards the status.
        let status = started.process.wait().unwrap_or_default();
        let retries = launch.filter(|_| !status.success() && self.check_open().is_ok());
        let next = retries.and_then(|launch| Some((launch.next_delay(begun.elapsed())?, launch)));

        let mut processes = self.processes.lock();
        if processes.running.remove(&started.id).is_some_and(|run| !run.connected) && next.is_none()
        {
            processes.stillborn.truncate(self.settings.limits.children);
            processes.stillborn.push_back((pid, status));
        }
        self.emit(&Event::Exited { pid, status, restarting: next.is_some() });
        drop(processes);

        let (delay, launch) = next?;
        self.signal.wait(deadline(delay), || self.check_open().err());
        match self.start_process(&mut launch.command, launch.confine.clone()) {
            Ok(successor) => Some(successor),
            Err(error) => {
                tracing::warn!(%error, "no restart after all");
                self.processes.lock().stillborn.push_back((pid, status));
                self.emit(&Event::Exited { pid, status, restarting: false });
                None
            }
        }
    }
}
