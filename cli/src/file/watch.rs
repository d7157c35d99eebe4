//! Tells when a file has been saved, however an editor goes about it.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crossbeam_channel::Receiver;
use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::MOST_LINKS;

/// A save is several steps. It is taken to be over after this long without another.
const QUIET: Duration = Duration::from_millis(50);

/// How long to wait for a writer that keeps the file open, or never pauses.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Gets a message after each save, or why saves may now be missed.
///
/// The first comes at once, since the file may have been saved since it was loaded.
pub fn saves(path: &Path) -> notify::Result<Receiver<notify::Result<()>>> {
    let (sender, events) = crossbeam_channel::unbounded();
    let mut watch = Watch {
        watcher: notify::recommended_watcher(move |event| {
            let _watch_has_ended = sender.send(event);
        })?,
        events,
        path: std::path::absolute(path)?,
        entries: Vec::new(),
    };
    watch.update_watches()?;
    let (sender, saves) = crossbeam_channel::bounded(1);
    thread::spawn(move || {
        let mut outcome = Ok(());
        while sender.send(outcome).is_ok() && watch.wait_for_save().is_some() {
            outcome = watch.update_watches();
        }
    });
    Ok(saves)
}

/// One event in the course of a save.
#[derive(Clone, Copy)]
enum Step {
    /// The writer is known to have the file open.
    FileStillOpen,
    MayBeLast,
}

struct Watch {
    watcher: RecommendedWatcher,
    events: Receiver<notify::Result<Event>>,
    path: PathBuf,
    /// The directory entries that decide what `path` holds.
    entries: Vec<PathBuf>,
}

impl Watch {
    /// Watches directories, since a save by renaming leaves a watch on the file with the old one.
    fn update_watches(&mut self) -> notify::Result<()> {
        let old = std::mem::replace(&mut self.entries, entries(&self.path));
        let old = directories(&old);
        let new = directories(&self.entries);
        for directory in old.difference(&new) {
            let _may_be_gone = self.watcher.unwatch(directory);
        }
        // Also those that were watched already: they may have been replaced.
        for directory in new {
            // Only inotify takes a second watch of a directory for the same one.
            if !cfg!(target_os = "linux") {
                let _may_be_new = self.watcher.unwatch(directory);
            }
            self.watcher.watch(directory, RecursiveMode::NonRecursive)?;
        }
        Ok(())
    }

    /// Returns when a save is over, or `None` if no more events can come.
    fn wait_for_save(&self) -> Option<()> {
        let mut step = self.events.iter().find_map(|event| self.step(event))?;
        let start = Instant::now();
        let mut last = start;
        loop {
            let end = match step {
                Step::FileStillOpen => last + LONGEST_WAIT,
                Step::MayBeLast => (last + QUIET).min(start + LONGEST_WAIT),
            };
            let Ok(event) = self.events.recv_deadline(end) else { return Some(()) };
            if let Some(next) = self.step(event) {
                step = next;
                last = Instant::now();
            }
        }
    }

    /// What the event tells of a save. `None` if it is no part of one.
    fn step(&self, event: notify::Result<Event>) -> Option<Step> {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            // Events have been lost, and a save may be among them.
            return Some(Step::MayBeLast);
        };
        let is_ours = |path: &PathBuf| self.entries.iter().any(|entry| entry.starts_with(path));
        if !event.paths.iter().any(is_ours) {
            return None;
        }
        match event.kind {
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => Some(Step::MayBeLast),
            EventKind::Access(_) => None,
            // Only Linux will tell when it is closed.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                Some(Step::FileStillOpen)
            }
            _ => Some(Step::MayBeLast),
        }
    }
}

fn directories(entries: &[PathBuf]) -> BTreeSet<&Path> {
    entries.iter().filter_map(|entry| entry.parent()).collect()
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
