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
const PATIENCE: Duration = Duration::from_secs(2);

/// Gets a message after each save, or why saves may now be missed.
///
/// The first comes at once, since the file may have been saved since it was loaded.
pub fn saves(path: &Path) -> notify::Result<Receiver<notify::Result<()>>> {
    let (sender, events) = crossbeam_channel::unbounded();
    let mut watch = Watch {
        watcher: notify::recommended_watcher(move |event| _ = sender.send(event))?,
        events,
        path: std::path::absolute(path)?,
        entries: Vec::new(),
    };
    watch.aim()?;
    let (sender, saves) = crossbeam_channel::bounded(1);
    thread::spawn(move || {
        let mut outcome = Ok(());
        while sender.send(outcome).is_ok() && watch.wait_for_save().is_some() {
            outcome = watch.aim();
        }
    });
    Ok(saves)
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
    fn aim(&mut self) -> notify::Result<()> {
        let old = std::mem::replace(&mut self.entries, entries(&self.path));
        let (old, new) = (directories(&old), directories(&self.entries));
        for directory in old.difference(&new) {
            let _may_be_gone = self.watcher.unwatch(directory);
        }
        // Also those that were watched already: they may have been replaced.
        new.iter().try_for_each(|directory| {
            // Only inotify takes a second watch of a directory for the same one.
            if !cfg!(target_os = "linux") {
                let _may_be_new = self.watcher.unwatch(directory);
            }
            self.watcher.watch(directory, RecursiveMode::NonRecursive)
        })
    }

    fn wait_for_save(&self) -> Option<()> {
        let mut is_open = self.events.iter().find_map(|event| self.step(event))?;
        let (start, mut last) = (Instant::now(), Instant::now());
        loop {
            let end = if is_open { last + PATIENCE } else { (last + QUIET).min(start + PATIENCE) };
            let Ok(event) = self.events.recv_deadline(end) else { return Some(()) };
            if let Some(still_open) = self.step(event) {
                (is_open, last) = (still_open, Instant::now());
            }
        }
    }

    /// If the event may be part of a save: whether the writer is known to have the file open still.
    fn step(&self, event: notify::Result<Event>) -> Option<bool> {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            return Some(false);
        };
        let is_ours = |path: &PathBuf| self.entries.iter().any(|entry| entry.starts_with(path));
        match event.kind {
            _ if !event.paths.iter().any(is_ours) => None,
            EventKind::Access(kind) => {
                (kind == AccessKind::Close(AccessMode::Write)).then_some(false)
            }
            // Only Linux will tell when it is closed.
            EventKind::Modify(ModifyKind::Data(_)) => Some(cfg!(target_os = "linux")),
            _ => Some(false),
        }
    }
}

fn directories(entries: &[PathBuf]) -> BTreeSet<&Path> {
    entries.iter().filter_map(|entry| entry.parent()).collect()
}

/// Each symbolic link on the way to `path`, and then the file or the first name that is missing.
fn entries(path: &Path) -> Vec<PathBuf> {
    let (mut entries, mut here, mut ahead) = (Vec::new(), PathBuf::new(), path.to_owned());
    loop {
        let mut components = ahead.components();
        match components.next() {
            None => break,
            Some(Component::ParentDir) => _ = here.pop(),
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
