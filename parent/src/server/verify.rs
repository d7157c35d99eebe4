//! Compares mirrors with the model.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use pipemirror_model::__private::View;
use pipemirror_protocol::__private::digest;

use super::Server;
use super::hub::Slot;
use crate::{EditError, Error};

impl Server {
    pub(crate) fn verify(&self, deadline: Option<Instant>) -> Result<usize, Error> {
        let _one_at_a_time = self.verifying.lock();
        let ((asked, models), mark, _) = self.look(|model| {
            let asked = self.ask_for_digests();
            let distinct: BTreeMap<_, _> =
                asked.values().map(|view| (view.pointer.clone(), Arc::clone(view))).collect();
            let models = distinct.into_values().map(|view| Ok((model.encode(&view)?, view)));
            Ok((asked, models.collect::<Result<Vec<_>, EditError>>()?))
        })?;
        let mut expected = BTreeMap::new();
        for (model, view) in models {
            let value =
                model.map(|model| view.schema.lift_bytes(0, &model, usize::MAX)).transpose()?;
            expected.insert(view.pointer.clone(), value.as_ref().map(digest));
        }

        let is_silent =
            |slot: &Slot| asked.contains_key(&slot.connection.id) && slot.link.digest.is_none();
        self.signal
            .wait(deadline, || (!self.hub.lock().slots.values().any(is_silent)).then_some(()));

        let hub = &mut *self.hub.lock();
        let (behind, mut equal, mut diverged) = (hub.infos(is_silent), 0, Vec::new());
        for slot in hub.slots.values_mut() {
            let (Some(view), Some(Some(found))) =
                (asked.get(&slot.connection.id), slot.link.digest)
            else {
                continue;
            };
            if expected[&view.pointer] == Some(found) {
                equal += 1;
            } else {
                diverged.push(slot.info(&hub.log));
                slot.link.resync(&hub.log);
                slot.connection.writer_bell.notify_one();
            }
        }
        match (diverged.is_empty(), behind.is_empty()) {
            (false, _) => Err(Error::Diverged { children: diverged }),
            (_, false) => Err(Error::Unacknowledged { seq: mark.seq, behind, lost: Vec::new() }),
            _ => Ok(equal),
        }
    }

    /// Returns the view of each child that was asked.
    fn ask_for_digests(&self) -> BTreeMap<u64, Arc<View>> {
        let hub = &mut *self.hub.lock();
        hub.recall_reader();
        let asked = hub.slots.values_mut().filter(|slot| slot.joined).filter_map(|slot| {
            slot.link.verify(&hub.log).then(|| {
                slot.connection.writer_bell.notify_one();
                (slot.connection.id, Arc::clone(&slot.connection.renderer.view))
            })
        });
        asked.collect()
    }
}
