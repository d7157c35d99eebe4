//! The watch on Linux, which hears of each step of a save from inotify.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crossbeam_channel::{Receiver, Sender};
use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use super::outcome::{FinishedSave, Outcome, QUIET};
use crate::MOST_LINKS;
use crate::file::stamp::{FileId, Stamp, file_id};

/// The pause that is enough, once a writer has saved for `LONGEST_WAIT` without a longer one.
const SHORT_QUIET: Duration = Duration::from_millis(5);

/// How long to wait for a pause, and before telling of a writer that keeps the file open.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

pub(super) fn start(path: PathBuf, outcomes: Sender<Outcome>) -> notify::Result<()> {
    let (sender, events) = crossbeam_channel::unbounded();
    report_mounts(sender.clone());
    let mut watch = Watch {
        watcher: notify::recommended_watcher(move |event| {
            let _watch_has_ended = sender.send(event);
        })?,
        events,
        outcomes,
        path,
        entries: Vec::new(),
        watched: BTreeSet::new(),
        unwatchable: BTreeSet::new(),
        being_written: None,
    };
    let failure = watch.update_watches();
    thread::spawn(move || watch.run(failure));
    Ok(())
}

/// Sends an event without a path whenever something is mounted or unmounted, which inotify does not.
fn report_mounts(events: Sender<notify::Result<Event>>) {
    use rustix::event::{PollFd, PollFlags, poll};
    let Ok(mounts) = fs::File::open("/proc/self/mountinfo") else { return };
    thread::spawn(move || {
        loop {
            match poll(&mut [PollFd::new(&mounts, PollFlags::PRI)], None) {
                Ok(_) if events.send(Ok(Event::new(EventKind::Other))).is_ok() => {}
                Err(rustix::io::Errno::INTR) => {}
                _ => return,
            }
        }
    });
}

struct Watch {
    watcher: RecommendedWatcher,
    events: Receiver<notify::Result<Event>>,
    outcomes: Sender<Outcome>,
    path: PathBuf,
    /// The directory entries that decide what `path` holds. The last is the file.
    entries: Vec<PathBuf>,
    watched: BTreeSet<PathBuf>,
    /// What could not be watched, and has been reported.
    unwatchable: BTreeSet<PathBuf>,
    /// The file that has been written to, and not closed since.
    being_written: Option<FileId>,
}

impl Watch {
    /// Watches each directory on the way, since any may be swapped. It watches the file
    /// too, which may be written under another name. Returns a failure that is new.
    fn update_watches(&mut self) -> Option<notify::Error> {
        self.entries = entries(&self.path);
        let directories = self.entries.iter().flat_map(|entry| entry.ancestors().skip(1));
        let file = self.entries.last().filter(|file| file.is_file());
        let wanted = directories.map(Path::to_owned).chain(file.cloned()).collect();
        for old in std::mem::replace(&mut self.watched, wanted) {
            // inotify takes a second watch of a directory for the same one.
            if !(self.watched.contains(&old) && old.is_dir()) {
                let _may_be_gone = self.watcher.unwatch(&old);
            }
        }
        let mut failure = None;
        // Also those that were watched already: they may have been replaced.
        for path in &self.watched {
            // One that has just gone has left an event in the directory above it.
            if let Err(error) = self.watcher.watch(path, RecursiveMode::NonRecursive)
                && path.exists()
                && self.unwatchable.insert(path.clone())
            {
                failure = Some(error.set_paths(vec![path.clone()]));
            }
        }
        failure
    }

    /// Returns when the watch has ended.
    fn run(mut self, mut failure: Option<notify::Error>) -> Option<()> {
        loop {
            let save = self.wait_for_quiet()?;
            if let Some(failure) = self.update_watches().or(failure.take()) {
                self.outcomes.send(Err(failure.to_string())).ok()?;
            }
            // Writes to a new place on the way were not heard of until now.
            if save.is_overtaken(&self.path) {
                continue;
            }
            self.outcomes.send(Ok(save)).ok()?;
            self.wait_for_step()?;
        }
    }

    /// Returns when a save is over, or `None` if the watch has ended.
    fn wait_for_quiet(&mut self) -> Option<FinishedSave> {
        let start = Instant::now();
        let mut has_told = false;
        loop {
            // Before the pause: a write that this shows has the whole pause to be heard of, and a
            // later one makes another stamp.
            let stamp = Stamp::of(&self.path);
            let is_open = self.being_written.is_some() && self.being_written == file_id(&self.path);
            let pause = if is_open {
                LONGEST_WAIT
            } else if start.elapsed() < LONGEST_WAIT {
                QUIET
            } else {
                SHORT_QUIET
            };
            let is_quiet = !self.has_step_within(pause);
            if is_quiet && !is_open {
                return Some(FinishedSave(stamp));
            }
            if !has_told && (is_quiet || start.elapsed() > 2 * LONGEST_WAIT) {
                has_told = true;
                let cause = "a program has it open for writing: it is reloaded once closed";
                self.outcomes.send(Err(cause.into())).ok()?;
            }
            if is_quiet {
                self.wait_for_step()?;
            }
        }
    }

    /// Waits for a step, and notes those that have come with it.
    fn has_step_within(&mut self, pause: Duration) -> bool {
        let end = Instant::now() + pause;
        while let Ok(event) = self.events.recv_deadline(end) {
            if self.note(event) {
                for _ in 0..self.events.len() {
                    let Ok(event) = self.events.try_recv() else { break };
                    self.note(event);
                }
                return true;
            }
        }
        false
    }

    fn wait_for_step(&mut self) -> Option<()> {
        while !self.note(self.events.recv().ok()?) {}
        Some(())
    }

    /// Notes what an event tells, and returns whether it may be a step of a save.
    fn note(&mut self, event: notify::Result<Event>) -> bool {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            // Events have been lost, and a save or a close may be among them.
            self.being_written = None;
            return true;
        };
        let is_ours = |path: &PathBuf| self.entries.iter().any(|entry| entry.starts_with(path));
        if !event.paths.is_empty() && !event.paths.iter().any(is_ours) {
            return false;
        }
        match event.kind {
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => self.being_written = None,
            EventKind::Access(_) => return false,
            EventKind::Modify(ModifyKind::Data(_)) if event.paths.last() == self.entries.last() => {
                self.being_written = file_id(&self.path);
            }
            _ => {}
        }
        true
    }
}

/// Each symbolic link on the way to `path`, and then the file or the first name that is missing.
fn entries(path: &Path) -> Vec<PathBuf> {
    let mut entries = Vec::new();
    let mut here = PathBuf::new();
    let mut ahead = path.to_owned();
    loop {
        let mut components = ahead.components();
        match components.next() {
            None => break,
            Some(Component::ParentDir) => {
                here.pop();
            }
            Some(Component::CurDir) => {}
            Some(component) => here.push(component),
        }
        ahead = components.as_path().to_owned();
        match fs::read_link(&here) {
            Ok(target) if entries.len() < MOST_LINKS => {
                entries.push(here.clone());
                here.pop();
                ahead = target.join(ahead);
            }
            _ if here.is_absolute() && !here.exists() => break,
            _ => {}
        }
    }
    entries.push(here);
    entries
}
