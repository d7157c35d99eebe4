//! The model's file: loading it, loading it again, and saving it without losing anything.
//!
//! A file here uses only those that are named after it:
//!
//! - this one, with [`ModelFile`];
//! - `unsavable`, and `parse` and `render`, which choose a syntax's reader or writer;
//! - the writers `xml`, `xml_write`, `xml_order`, `toml_write` and `value_write`;
//! - `layout` and `splice`, which find and keep what stands between values, and `watch`;
//! - `origin`, `matching`, `markup_entities`, `xml_text`, `json_read`, `toml_read`,
//!   `disabled`, `text`, `syntax`, `stamp` and `flaw`.

mod disabled;
mod flaw;
mod json_read;
mod layout;
mod markup_entities;
mod matching;
mod origin;
mod parse;
mod render;
mod splice;
mod stamp;
mod syntax;
#[cfg(test)]
mod tests;
pub mod text;
mod toml_read;
mod toml_write;
mod unsavable;
mod value_write;
pub mod watch;
pub mod xml;
mod xml_order;
mod xml_text;
mod xml_write;

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::Receiver;
use pipemirror_model::__private::{Op, Schema};
use pipemirror_model::{Limits, Tracked, Value};

pub use self::flaw::Flaw;
use self::json_read::{has_non_finite, is_blank_json};
use self::origin::{Origin, Origins};
use self::parse::{Parsed, guess, parse};
use self::render::{change_of_form, check_kept, render};
use self::stamp::Stamp;
use self::syntax::{Dialect, Syntax};
use self::text::Style;
use crate::{Edit, replace_file};

const MOST_BYTES: u64 = 256 << 20;

/// The file that the model came from.
pub struct ModelFile {
    /// As the user has named it.
    path: PathBuf,
    /// Where it is read and written. This is `path`, made absolute once the file is watched.
    location: PathBuf,
    syntax: Syntax,
    /// Those that were last loaded or saved.
    bytes: Vec<u8>,
    root: Option<String>,
    /// A reload or a save hands this on.
    shared: Arc<Mutex<Shared>>,
}

/// What the watcher of the model's commits knows of the file.
struct Shared {
    /// Where the model's values stand in the file.
    origins: Origins,
    dialect: Dialect,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    // It only guides the layout, and what a save writes is checked.
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The outcome of a save.
pub struct Saved {
    /// The file as it is now.
    pub file: ModelFile,
    /// Names the first value that will load in another form.
    pub note: Option<String>,
}

fn parse_bytes(bytes: &[u8], syntax: Option<Syntax>) -> Result<Parsed, String> {
    let (text, _) = text::decode(bytes)?;
    Ok(syntax.map_or_else(|| guess(&text), |syntax| parse(syntax, &text))?)
}

impl ModelFile {
    /// Reads a file, and the model in it. The error names the file.
    pub fn load(path: &Path) -> Result<(Self, Value), String> {
        let loaded = read(path).map_err(|error| error.to_string());
        loaded
            .and_then(|bytes| Self::parse(path, Syntax::of_name(path)?, bytes))
            .map_err(|cause| in_file(path, cause))
    }

    fn parse(path: &Path, syntax: Option<Syntax>, bytes: Vec<u8>) -> Result<(Self, Value), String> {
        let Parsed { model, syntax, root } = parse_bytes(&bytes, syntax)?;
        let dialect = Dialect { syntax, has_non_finite: has_non_finite(&model) };
        let shared = Arc::new(Mutex::new(Shared { origins: Origins::default(), dialect }));
        let (path, location) = (path.to_owned(), path.to_owned());
        Ok((Self { path, location, syntax, bytes, root, shared }, model))
    }

    /// As [`load`](Self::load), for a file that must hold a value, as a schema must.
    pub fn load_value(path: &Path) -> Result<Value, String> {
        let (file, value) = Self::load(path)?;
        if file.is_blank_json() { Err(in_file(path, EMPTY)) } else { Ok(value) }
    }

    fn is_blank_json(&self) -> bool {
        self.syntax == Syntax::Json
            && text::decode(&self.bytes).is_ok_and(|(text, _)| is_blank_json(&text))
    }

    /// Follows the commits of the model that was loaded from this file, so that a save knows what
    /// has moved where. `warn` is told of each edit that the file cannot hold.
    pub fn follow(&self, model: &Tracked<Value>, warn: impl Fn(String) + Send + 'static) {
        let shared = Arc::clone(&self.shared);
        let schema = Schema::of::<Value>();
        let watcher = model.watching(|model| model).__journal(move |model, journal| {
            let lift = |op| schema.lift_op(op, journal.limits().nesting).ok();
            let steps: Vec<_> = Op::all(journal.ops())
                .zip(journal.inverses().rev())
                .filter_map(|(op, inverse)| Some((lift(op)?, lift(inverse)?)))
                .collect();
            lock(&shared).origins.follow(&steps, model);
            let dialect = lock(&shared).dialect;
            let mut operations = steps.iter().map(|(operation, _)| operation);
            if let Some(cause) = operations.find_map(|op| unsavable::cause(dialect, op, model)) {
                warn(cause);
            }
        });
        watcher.detach();
    }

    /// Tells of the moves that the next commit makes, since its operations do not show them all.
    pub fn expect_moves(&self, edit: &Edit) {
        for (from, to) in edit.moves() {
            lock(&self.shared).origins.expect_move(from, to);
        }
    }

    /// Becomes `newer`, which holds the model as it is now.
    pub fn replace_with(&mut self, newer: Self) {
        let dialect = lock(&newer.shared).dialect;
        *lock(&self.shared) = Shared { origins: Origins::default(), dialect };
        *self = Self { shared: Arc::clone(&self.shared), location: self.location.clone(), ..newer };
    }

    /// Whether it is XML, where every value is text.
    pub fn is_xml(&self) -> bool {
        self.syntax == Syntax::Xml
    }

    /// The path that it was loaded from or saved to.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of the root element, if the file is XML.
    pub fn root(&self) -> Option<&str> {
        self.root.as_deref()
    }

    /// Gets a message after each save of the file, or why saves may now be missed.
    pub fn watch(&mut self) -> Result<Receiver<watch::Outcome>, String> {
        // A relative name leads nowhere once the working directory is removed, even if another is
        // made in its place.
        self.location = std::path::absolute(&self.path).map_err(|error| error.to_string())?;
        watch::saves(self.location.clone())
    }

    /// The file that is watched as it is now, unless that is what was last loaded or saved, or it
    /// is being written again.
    pub fn reload(&self, save: watch::FinishedSave) -> Result<Option<(Self, Value)>, String> {
        let bytes = read(&self.location);
        if save.is_overtaken(&self.location) {
            return Ok(None);
        }
        let bytes = bytes.map_err(|error| error.to_string())?;
        if bytes == self.bytes {
            return Ok(None);
        }
        // At the start these are `{}`. Now it is far more likely that a save has only got that far.
        if bytes.is_empty() {
            return Err(EMPTY.into());
        }
        let (file, model) = Self::parse(&self.path, Some(self.syntax), bytes)?;
        if file.is_blank_json() && !self.is_blank_json() {
            return Err(EMPTY.into());
        }
        Ok(Some((file, model)))
    }

    /// Writes `model` to `path`, in the layout of what is there. A new file gets that of `source`.
    pub fn save(model: &Value, path: &Path, source: Option<&Self>) -> Result<Saved, String> {
        let own = source.filter(|source| source.is_at(path));
        // The name that is watched, which may be a link to this one.
        let name = own.map_or(path, Self::path);
        let path = own.map_or(path, |own| &own.location);
        let before = Stamp::of(path);
        let named = own.map_or_else(|| Syntax::of_name(path), |own| Ok(Some(own.syntax)))?;
        let replaced = replaceable(path, named, own)?;
        let syntax = (named.or(replaced.as_ref().map(|(file, _)| file.syntax)))
            .or(source.map(|source| source.syntax))
            .unwrap_or(Syntax::Json);
        let replaced = replaced.map(|(file, old)| file.led_to(old, model)).transpose()?;
        let (bytes, untyped) =
            match replaced.as_ref().or(source.filter(|file| file.syntax == syntax)) {
                Some(layout) => layout.with(model)?,
                None => {
                    let style = Style::default();
                    let dialect = Dialect { syntax, has_non_finite: false };
                    let (text, untyped) = render(dialect, model, None, Origin::UNMOVED, style)?;
                    (style.encode(text), untyped)
                }
            };
        if bytes.len() as u64 > MOST_BYTES {
            return Err(too_large().to_string());
        }
        // Whatever a writer gets wrong, or a syntax cannot say, shows when it is read again.
        let (file, read_back) = Self::parse(name, Some(syntax), bytes)
            .map_err(|cause| format!("the model would not load again as {syntax}: {cause}"))?;
        check_kept(syntax, untyped.as_ref().unwrap_or(model), &read_back)?;
        // An editor may have saved since the file was read above.
        if Stamp::of(path) != before {
            return Err(EDITED_OUTSIDE.into());
        }
        replace_file(path, &file.bytes).map_err(|error| error.to_string())?;
        Ok(Saved { file, note: change_of_form(syntax, model, &read_back) })
    }

    /// This file's bytes with `model` in them and, for XML, the model that they stand for.
    fn with(&self, model: &Value) -> Result<(Vec<u8>, Option<Value>), String> {
        let (old, style) = text::decode_to_edit(&self.bytes)?;
        let Shared { origins, dialect } = &*lock(&self.shared);
        let (text, untyped) = render(*dialect, model, Some(&old), origins.root(), style)?;
        // Some legacy encodings have two ways to write a character.
        Ok((if text == old { self.bytes.clone() } else { style.encode(text) }, untyped))
    }

    /// No commits have led from another file's `old` model to ours, so its differences stand in.
    fn led_to(self, old: Value, model: &Value) -> Result<Self, String> {
        let mut tracked =
            Tracked::with_limits(old, Limits::default()).map_err(|error| error.to_string())?;
        self.follow(&tracked, |_| {});
        // If they are too large for a commit, each value is taken to stand where it stood.
        let _may_be_too_large = tracked.set_by_diff(model.clone());
        Ok(self)
    }

    /// It is not if the model started without a file.
    fn is_followed(&self) -> bool {
        Arc::strong_count(&self.shared) > 1
    }

    fn is_at(&self, path: &Path) -> bool {
        let real = |path| fs::canonicalize(path).ok();
        self.path == path || real(path).is_some_and(|path| Some(path) == real(&self.location))
    }
}

const EMPTY: &str = "the file is empty";

const EDITED_OUTSIDE: &str = "it has been edited since it was loaded, and saving would overwrite \
                              that; `save FILE` writes the model somewhere else";

/// What is at `path`, unless commits have led from it to the model. Fails if replacing it would
/// lose more than an old model.
fn replaceable(
    path: &Path,
    syntax: Option<Syntax>,
    own: Option<&ModelFile>,
) -> Result<Option<(ModelFile, Value)>, String> {
    // Reading a pipe or a device could block.
    if path.exists() && !path.is_file() {
        return Err("it is not a regular file".into());
    }
    let bytes = match read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.map_err(|error| error.to_string())?,
    };
    if own.is_some_and(|own| own.bytes != bytes) {
        return Err(EDITED_OUTSIDE.into());
    }
    if own.is_some_and(ModelFile::is_followed) || bytes.is_empty() {
        return Ok(None);
    }
    ModelFile::parse(path, syntax, bytes)
        .map(Some)
        .map_err(|cause| format!("what it holds is not a model, and would be lost ({cause})"))
}

/// A file's bytes, unless it is too large for a model.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    if size > MOST_BYTES {
        return Err(too_large());
    }
    // A pipe has no size, and a file can grow.
    let mut bytes = Vec::with_capacity(size as usize);
    match file.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 {
        ..=MOST_BYTES => Ok(bytes),
        _ => Err(too_large()),
    }
}

fn too_large() -> io::Error {
    io::Error::other(format!("over the limit of {} MiB for a model file", MOST_BYTES >> 20))
}

/// A message that names the file that it is about.
pub fn in_file(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", path.display())
}
