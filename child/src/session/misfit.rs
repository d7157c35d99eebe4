//! The parent's model, while it does not fit the type of a mirror that has been told to outlive that.
//!
//! The mirror's own model stays as it was. Commits go into this copy instead, which fits anything, and
//! after each batch the copy is tried as a snapshot.

use pipemirror_model::__private::ParentForm;
use pipemirror_model::{Action, EditError, Operation, Value};

pub(super) struct Misfit {
    /// `None` while the subtree that is mirrored is not there.
    form: Option<ParentForm>,
    /// Whether it has changed since it was last tried.
    is_untried: bool,
}

impl Misfit {
    /// `form` has just been tried.
    pub(super) fn new(form: Option<Value>) -> Self {
        Self { form: form.map(ParentForm::new), is_untried: false }
    }

    pub(super) fn follow(&mut self, operations: Vec<Operation>) -> Result<(), EditError> {
        self.is_untried = true;
        for operation in operations {
            if operation.path.is_root() && operation.action == Action::Remove {
                self.form = None;
            } else {
                self.form.get_or_insert_with(|| ParentForm::new(Value::Null)).apply(operation)?;
            }
        }
        Ok(())
    }

    pub(super) fn is_untried(&self) -> bool {
        self.is_untried
    }

    pub(super) fn into_form(self) -> Option<Value> {
        self.form.map(ParentForm::into_value)
    }
}
