//! The model as the server sees it, whatever its type.

use std::time::Instant;

use pipemirror_model::__private::{Shared, View};
use pipemirror_protocol::__private::Status;

use crate::server::Server;
use crate::session::proposal::apply_proposal;
use crate::{Commit, EditError, Model, Operation, Tracked, Violation};

/// The model, while no commit can be made.
pub(crate) trait Frozen {
    /// The view's encoding, or `None` if its subtree is not there.
    fn encode(&self, view: &View) -> Result<Option<Vec<u8>>, EditError>;
    fn status(&self, view: &View) -> Status;
}

pub(crate) trait Owner: Send + Sync {
    fn freeze(&self, look: &mut dyn FnMut(&dyn Frozen));

    /// Commits `operations`, if `still_wanted` says so once no other commit can come between.
    fn propose(
        &self,
        server: &Server,
        operations: Vec<Operation>,
        still_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Commit, EditError>;
}

impl<T: Model> Frozen for Tracked<T> {
    fn encode(&self, view: &View) -> Result<Option<Vec<u8>>, EditError> {
        self.__store().root().find(&view.path).map(|node| node.to_bytes()).transpose()
    }

    fn status(&self, view: &View) -> Status {
        let relative = |error: Violation| {
            Some(Violation::new(error.path.strip_prefix(&view.pointer)?, error.message))
        };
        let errors = self.__errors_at(&view.path).into_iter().filter_map(relative).collect();
        Status { changed: self.__is_changed_at(&view.path), errors }
    }
}

impl<T: Model> Owner for Shared<Tracked<T>> {
    fn freeze(&self, look: &mut dyn FnMut(&dyn Frozen)) {
        look(&*self.read());
    }

    fn propose(
        &self,
        server: &Server,
        operations: Vec<Operation>,
        still_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Commit, EditError> {
        commit(self, server, |tracked| {
            let operations = if still_wanted() { operations } else { Vec::new() };
            let (start, limit) =
                (Instant::now(), tracked.__store().journal.limits().proposal_timeout);
            apply_proposal(tracked, operations, || match start.elapsed() < limit {
                true => Ok(()),
                false => Err(EditError::malformed(format_args!(
                    "over the `proposal_timeout` limit of {limit:?}"
                ))),
            })
        })
    }
}

/// The way of every commit: into the model, into the log, and then to the watchers.
#[inline]
pub(crate) fn commit<T: Model, E: From<EditError>>(
    model: &Shared<Tracked<T>>,
    server: &Server,
    change: impl FnOnce(&mut Tracked<T>) -> Result<Commit, E>,
) -> Result<Commit, E> {
    server.wait_for_room(|| model.is_held_here())?;
    let mut tracked = model.write()?;
    server.check_open()?;
    let commit = change(&mut tracked)?;
    if !commit.is_empty() {
        server.publish(tracked.__store().journal.ops());
        if tracked.__store().is_watched() {
            tracked.then_read(|tracked| tracked.__store().notify());
        }
    }
    Ok(commit)
}
