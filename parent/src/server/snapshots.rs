//! Snapshots: shared between children, limited in rate, and under one memory budget.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use pipemirror_model::__private::{Encoder, panic_text};
use pipemirror_protocol::__private::{Down, Payload, Status};

use super::Server;
use crate::owner::Frozen;
use crate::session::log::Mark;
use crate::session::render::Renderer;
use crate::{EditError, Format, Pointer};

/// After pausing edits for a snapshot, they get this many times as long to themselves.
const RESPITE: u32 = 3;

/// How long the holders of old snapshots get to finish, when the budget is spent.
const GRACE: Duration = Duration::from_secs(1);

pub(super) struct Snapshot {
    pub(super) serial: u64,
    pub(super) mark: Mark,
    /// Ready for the pipe.
    pub(super) message: Vec<u8>,
    /// With its revision, if it is shared.
    pub(super) status: Option<(Status, u64)>,
    format: Format,
    only: Pointer,
}

#[derive(Default)]
struct Shelf {
    /// Those that are being sent, oldest first.
    live: Vec<Weak<Snapshot>>,
    made: u64,
    not_before: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Snapshots {
    shelf: Mutex<Shelf>,
    changed: Condvar,
}

impl Shelf {
    fn live(&mut self) -> Vec<Arc<Snapshot>> {
        self.live.retain(|snapshot| snapshot.strong_count() > 0);
        self.live.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Server {
    /// Looks at the model, and tells the point in the log and the status revision that it is at.
    pub(super) fn look<R>(
        &self,
        look: impl FnOnce(&dyn Frozen) -> Result<R, EditError>,
    ) -> Result<(R, Mark, u64), EditError> {
        let (mut look, mut seen) = (Some(look), Err(EditError::missing()));
        let mut once = |model: &dyn Frozen| {
            let (mark, revision) = {
                let hub = self.hub.lock();
                (hub.log.head(), hub.revision)
            };
            look.take()
                .into_iter()
                .for_each(|look| seen = look(model).map(|found| (found, mark, revision)));
        };
        // Serde code and custom equalities are the user's.
        panic::catch_unwind(AssertUnwindSafe(|| self.owner.freeze(&mut once))).map_err(
            |panic| {
                EditError::malformed(format_args!(
                    "reading the model panicked: {}",
                    panic_text(&*panic)
                ))
            },
        )?;
        seen
    }

    /// A snapshot that is no older than `oldest`.
    pub(super) fn snapshot(
        &self,
        renderer: &Renderer,
        oldest: Mark,
    ) -> Result<Arc<Snapshot>, EditError> {
        let (mut shelf, patience) = (self.snapshots.shelf.lock(), Instant::now() + GRACE);
        loop {
            let fits = |snapshot: &Arc<Snapshot>| {
                snapshot.mark >= oldest
                    && snapshot.format == renderer.format
                    && snapshot.only == renderer.view.pointer
            };
            if let Some(shared) = shelf.live().into_iter().rfind(fits) {
                return Ok(shared);
            }
            let surplus = self.surplus(&mut shelf);
            let until =
                shelf.not_before.into_iter().chain((!surplus.is_empty()).then_some(patience)).max();
            match until.filter(|&until| until > Instant::now()) {
                Some(until) => _ = self.snapshots.changed.wait_until(&mut shelf, until),
                None => {
                    self.evict(&surplus);
                    return self.take_snapshot(renderer, shelf);
                }
            }
        }
    }

    pub(super) fn release_snapshot(&self, snapshot: Arc<Snapshot>) {
        drop(snapshot);
        self.snapshots.changed.notify_all();
    }

    /// The old snapshots that must go to make room for one more of the same size as the newest.
    fn surplus(&self, shelf: &mut Shelf) -> Vec<u64> {
        let live = shelf.live();
        let mut total = live.last().map_or(0, |newest| newest.message.len());
        let over = live.iter().rev().enumerate().filter(|(age, snapshot)| {
            total += snapshot.message.len();
            *age > 0 && total > self.settings.limits.snapshot_bytes
        });
        over.map(|(_, snapshot)| snapshot.serial).collect()
    }

    fn evict(&self, serials: &[u64]) {
        let limit = self.settings.limits.snapshot_bytes;
        let mut hub = self.hub.lock();
        for slot in hub
            .slots
            .values_mut()
            .filter(|slot| slot.snapshot.is_some_and(|serial| serials.contains(&serial)))
        {
            slot.cut(format!(
                "it held an old snapshot, over the `snapshot_bytes` limit of {limit}"
            ));
        }
    }

    /// The shelf stays locked, so that only one translation uses memory at a time.
    fn take_snapshot(
        &self,
        renderer: &Renderer,
        mut shelf: MutexGuard<'_, Shelf>,
    ) -> Result<Arc<Snapshot>, EditError> {
        let view = &renderer.view;
        let ((model, status, pause), mark, revision) = self.look(|model| {
            let start = Instant::now();
            Ok((
                model.encode(view)?,
                self.settings.shares_status.then(|| model.status(view)),
                start.elapsed(),
            ))
        })?;
        (shelf.not_before, shelf.made) = (Some(Instant::now() + pause * RESPITE), shelf.made + 1);

        let mut message = Encoder::default();
        renderer.message(
            &Down::Snapshot { seq: mark.seq, model: model.as_deref().map(Payload::Binary) },
            &mut message,
        )?;
        let status = status.map(|status| (status, revision));
        let snapshot = Snapshot {
            serial: shelf.made,
            mark,
            message: message.bytes,
            status,
            format: renderer.format,
            only: view.pointer.clone(),
        };
        let snapshot = Arc::new(snapshot);
        shelf.live.push(Arc::downgrade(&snapshot));
        self.snapshots.changed.notify_all();
        Ok(snapshot)
    }
}
