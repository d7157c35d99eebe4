//! The model's file: loading it, loading it again, and saving it without losing anything.

mod flaw;
mod json;
mod syntax;
pub mod text;
mod toml_read;
mod toml_write;
pub mod watch;
pub mod xml;

use std::fmt::Display;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use pipemirror_model::{Pointer, Value};

pub use self::flaw::Flaw;
use self::syntax::{Parsed, Syntax, difference};
use self::text::Style;
use crate::replace_file;

const MOST_BYTES: u64 = 256 << 20;

/// The file that the model came from. Its text is not kept: a save reads it again for its layout.
pub struct ModelFile {
    path: PathBuf,
    syntax: Syntax,
    /// Of the bytes that were last loaded or saved.
    fingerprint: u64,
    root: Option<String>,
}

/// The outcome of a save.
pub struct Saved {
    /// The file as it is now.
    pub file: ModelFile,
    /// The first value that will load in another form.
    pub retyped: Option<Pointer>,
}

/// What a file holds, and how it is written.
struct Content {
    text: String,
    style: Style,
    parsed: Parsed,
}

impl Content {
    fn of(bytes: Vec<u8>, syntax: Option<Syntax>) -> Result<Self, String> {
        let (text, style) = text::decode(bytes)?;
        let parsed = syntax.map_or_else(|| Syntax::guess(&text), |syntax| syntax.parse(&text))?;
        Ok(Self { text, style, parsed })
    }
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
        let fingerprint = fingerprint(&bytes);
        let Parsed { model, syntax, root, .. } = Content::of(bytes, syntax)?.parsed;
        Ok((Self { path: path.to_owned(), syntax, fingerprint, root }, model))
    }

    /// The path that it was loaded from or saved to.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of the root element, if the file is XML.
    pub fn root(&self) -> Option<&str> {
        self.root.as_deref()
    }

    /// The file as it is now, unless that is what was last loaded or saved.
    pub fn reload(&self) -> Result<Option<(Self, Value)>, String> {
        match read(&self.path).map_err(|error| error.to_string())? {
            bytes if fingerprint(&bytes) == self.fingerprint => Ok(None),
            // Valid as TOML, but far more likely a save that has only got as far as truncating.
            bytes if bytes.is_empty() => Err("the file is empty".into()),
            bytes => Self::parse(&self.path, Some(self.syntax), bytes).map(Some),
        }
    }

    /// Writes `model` to `path`, in the layout of what is there. A new file gets that of `source`.
    pub fn save(model: &Value, path: &Path, source: Option<&Self>) -> Result<Saved, String> {
        let before = stamp(path);
        let own = source.filter(|source| source.is_at(path));
        // The name that is watched, which may be a link to this one.
        let path = own.map_or(path, Self::path);
        let named = own.map_or_else(|| Syntax::of_name(path), |own| Ok(Some(own.syntax)))?;
        let replaced = replaceable(path, named, own)?;
        let syntax = (named.or(replaced.as_ref().map(|old| old.parsed.syntax)))
            .or(source.map(|source| source.syntax))
            .unwrap_or(Syntax::Json);
        let layout = replaced.or_else(|| source.filter(|file| file.syntax == syntax)?.content());

        let style = layout.as_ref().map_or_else(Style::default, |layout| layout.style);
        let text = syntax.render(model, layout.map(|old| (old.text, old.parsed.model)))?;
        // XML has no types: that 5 loads as "5" is its mapping, and no reason to refuse.
        let untyped = (syntax == Syntax::Xml).then(|| syntax.parse(&text)).transpose()?;
        let untyped = untyped.map(|parsed| parsed.model);
        let bytes = style.encode(text);
        if bytes.len() as u64 > MOST_BYTES {
            return Err(too_large().to_string());
        }
        // Whatever a writer gets wrong, or a syntax cannot say, shows when it is read again.
        let (file, read_back) = Self::parse(path, Some(syntax), bytes.clone())
            .map_err(|cause| format!("the model would not load again as {syntax}: {cause}"))?;
        syntax.check_kept(untyped.as_ref().unwrap_or(model), &read_back)?;
        // An editor may have saved since the file was read above.
        if stamp(path) != before {
            return Err(EDITED_OUTSIDE.into());
        }
        replace_file(path, &bytes).map_err(|error| error.to_string())?;
        let retyped = untyped.and_then(|untyped| Some(difference(model, &untyped)?.0));
        Ok(Saved { file, retyped })
    }

    fn is_at(&self, path: &Path) -> bool {
        let real = |path| fs::canonicalize(path).ok();
        self.path == path || real(path).is_some_and(|path| Some(path) == real(&self.path))
    }

    fn content(&self) -> Option<Content> {
        let bytes = self.path.is_file().then(|| read(&self.path))?.ok()?;
        Content::of(bytes, Some(self.syntax)).ok()
    }
}

const EDITED_OUTSIDE: &str = "it has been edited since it was loaded, and saving would overwrite \
                              that; `save FILE` writes the model somewhere else";

/// What is at `path`, if anything. Fails if replacing it would lose more than an old model.
fn replaceable(
    path: &Path,
    syntax: Option<Syntax>,
    own: Option<&ModelFile>,
) -> Result<Option<Content>, String> {
    // Reading a pipe or a device could block.
    if path.exists() && !path.is_file() {
        return Err("it is not a regular file".into());
    }
    let bytes = match read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.map_err(|error| error.to_string())?,
    };
    if own.is_some_and(|own| own.fingerprint != fingerprint(&bytes)) {
        return Err(EDITED_OUTSIDE.into());
    }
    if bytes.is_empty() {
        return Ok(None);
    }
    let content = Content::of(bytes, syntax)
        .map_err(|cause| format!("what it holds is not a model, and would be lost ({cause})"))?;
    if content.parsed.has_json_comments {
        return Err("its comments would be lost; `save FILE` writes a copy without them".into());
    }
    Ok(Some(content))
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

fn fingerprint(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}

/// Enough to notice an edit in the time that a save takes.
fn stamp(path: &Path) -> Option<(SystemTime, u64)> {
    let metadata = fs::metadata(path).ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

/// A message that names the file that it is about.
pub fn in_file(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", path.display())
}
