//! The watch on other systems than Linux, which looks at the file's stamp at intervals.
//!
//! To follow a path by events, each directory on the way must be watched. On Windows the handle of a
//! watched directory stops those above it from being renamed. On macOS a watch receives the events
//! of all that is beneath it, which for `/` is the whole disk.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use crossbeam_channel::Sender;

use super::outcome::{FinishedSave, Outcome, QUIET};
use crate::file::stamp::Stamp;

/// FAT has the coarsest times, in steps of this length.
const LONGEST_TICK: Duration = Duration::from_secs(2);

pub(super) fn start(path: PathBuf, outcomes: Sender<Outcome>) -> io::Result<()> {
    thread::Builder::new().spawn(move || run(&path, &outcomes))?;
    Ok(())
}

/// Returns when nobody takes a message.
fn run(path: &Path, outcomes: &Sender<Outcome>) -> Option<()> {
    loop {
        let stamp = Stamp::of(path);
        thread::sleep(QUIET);
        if Stamp::of(path) != stamp {
            continue;
        }
        let report = || outcomes.send(Ok(FinishedSave(stamp))).ok();
        report()?;
        // A second save within the same tick would leave the same stamp, so the file is read again
        // once that tick is over.
        let mut until_second_look = stamp.is_some_and(Stamp::is_coarse).then_some(LONGEST_TICK);
        while Stamp::of(path) == stamp {
            if until_second_look == Some(Duration::ZERO) {
                report()?;
            }
            until_second_look = until_second_look.and_then(|left| left.checked_sub(QUIET));
            thread::sleep(QUIET);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::time::SystemTime;

    use crossbeam_channel::Receiver;

    use super::*;

    fn watch(path: &Path) -> Receiver<Outcome> {
        let (outcomes, saves) = crossbeam_channel::bounded(1);
        start(path.to_owned(), outcomes).unwrap();
        saves
    }

    /// Waits until the file is reported as it is now.
    fn expect(saves: &Receiver<Outcome>, path: &Path) {
        let next = || saves.recv_timeout(Duration::from_secs(60)).unwrap().unwrap();
        while next().0 != Stamp::of(path) {}
    }

    #[test]
    fn a_write_a_swapped_ancestor_and_a_removal_are_each_reported() {
        let directory = tempfile::tempdir().unwrap();
        let path = |name: &str| directory.path().join(name);
        for (release, content) in [("app", "1"), ("next", "333")] {
            fs::create_dir_all(path(release).join("etc")).unwrap();
            fs::write(path(release).join("etc/a"), content).unwrap();
        }
        let file = path("app/etc/a");
        let saves = watch(&file);
        expect(&saves, &file);
        fs::write(&file, "22").unwrap();
        expect(&saves, &file);
        fs::rename(path("app"), path("old")).unwrap();
        fs::rename(path("next"), path("app")).unwrap();
        expect(&saves, &file);
        fs::remove_file(&file).unwrap();
        expect(&saves, &file);
    }

    #[test]
    fn a_file_with_a_time_in_whole_seconds_is_reported_twice() {
        let directory = tempfile::tempdir().unwrap();
        let file = directory.path().join("a");
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
        File::create(&file).unwrap().set_modified(time).unwrap();
        let saves = watch(&file);
        expect(&saves, &file);
        expect(&saves, &file);
    }
}
