//! Keeps the model and its file in step: `save` one way, and a reload the other.

use std::path::Path;

use pipemirror_cli::Edit;
use pipemirror_cli::file::watch::FinishedSave;
use pipemirror_cli::file::{ModelFile, Saved};
use pipemirror_parent::{Commit, Cursor, Parent, Tracked, Value};

use crate::Failure;
use crate::terminal::{self, say};

pub(crate) struct Storage<'a> {
    parent: &'a Parent<Value>,
    file: Option<ModelFile>,
}

impl<'a> Storage<'a> {
    pub(crate) fn new(parent: &'a Parent<Value>, file: Option<ModelFile>) -> Self {
        Self { parent, file }
    }

    pub(crate) fn is_xml(&self) -> bool {
        self.file.as_ref().is_some_and(ModelFile::is_xml)
    }

    pub(crate) fn expect_moves(&self, edit: &Edit) {
        if let Some(file) = &self.file {
            file.expect_moves(edit);
        }
    }

    /// Writes the model and accepts it. A model without a file takes the first that it is saved to.
    pub(crate) fn save(&mut self, path: Option<&Path>) -> Result<(), String> {
        let path = path.or(self.file.as_ref().map(ModelFile::path));
        let path = path.ok_or("the model has no file: `save FILE` names one")?.to_owned();
        let saved = self.parent.accept_changes_after::<Failure>(|model| {
            let Saved { file: saved, note } = ModelFile::save(model, &path, self.file.as_ref())?;
            match &mut self.file {
                Some(file) if file.path() == saved.path() => file.replace_with(saved),
                Some(_) => {}
                None => self.file = Some(saved),
            }
            if let Some(note) = note {
                say(format_args!("note: {note}"));
            }
            Ok(())
        });
        saved.map_err(|cause| format!("cannot save {}: {cause}", path.display()))?;
        if terminal::is_interactive() {
            say(format_args!("saved {}", path.display()));
        }
        Ok(())
    }

    /// Commits what differs in the file, if it has been edited. A bad file changes nothing.
    pub(crate) fn reload(&mut self, save: FinishedSave) {
        let Some(file) = &mut self.file else { return };
        let name = file.path().display().to_string();
        match reload(self.parent, file, save) {
            Ok(Reloaded::NoChange) => {}
            Ok(Reloaded::Committed(commit)) => {
                say(format_args!("reloaded {name} as seq {}", commit.seq()));
            }
            Ok(Reloaded::ReplacedUnsaved(commit)) => say(format_args!(
                "reloaded {name} as seq {}, in place of unsaved changes; `undo` brings them back",
                commit.seq()
            )),
            Err(cause) => {
                terminal::error(format_args!("{name}: {cause}; keeping the last good model"));
            }
        }
    }
}

/// Has `file` follow the commits of its model, and warn of those that it cannot hold.
pub(crate) fn follow(file: &ModelFile, model: &Tracked<Value>) {
    let name = file.path().display().to_string();
    file.follow(model, move |cause| {
        say(format_args!("warning: {name} cannot be saved like this: {cause}"));
    });
}

enum Reloaded {
    NoChange,
    Committed(Commit),
    /// The commit has replaced changes that were not saved.
    ReplacedUnsaved(Commit),
}

fn reload(
    parent: &Parent<Value>,
    file: &mut ModelFile,
    save: FinishedSave,
) -> Result<Reloaded, Failure> {
    let Some((edited, model)) = file.reload(save)? else { return Ok(Reloaded::NoChange) };
    let before = parent.seq();
    let was_changed = parent.is_changed();
    let commit = parent.edit(|root| root.set_by_diff(model))?;
    file.replace_with(edited);
    // A child's proposal can come on either side of the commit, and is not in the file.
    let _stays_unsaved = parent.accept_changes_after::<Failure>(|_| {
        if parent.seq() == commit.seq() { Ok(()) } else { Err("a proposal followed".into()) }
    });
    let follows_a_proposal = commit.seq() > before + 1;
    Ok(if commit.is_empty() {
        Reloaded::NoChange
    } else if was_changed || follows_a_proposal {
        Reloaded::ReplacedUnsaved(commit)
    } else {
        Reloaded::Committed(commit)
    })
}
