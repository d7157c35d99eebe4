//! From a pipe's name to its path.

use std::env;
use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::own_uid;
use crate::pipe::DOTNET_PREFIX;

/// The room in a socket address, less the final NUL.
const LONGEST_PATH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

/// The absolute path of a socket file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub(super) path: PathBuf,
    /// Whether it is in the directory that we make for this user.
    pub(super) is_private: bool,
}

impl Address {
    /// A name with a slash is a path. Any other is a file in the user's private directory.
    pub fn resolve(name: &OsStr) -> io::Result<Self> {
        let invalid = |why: String| Err(io::Error::new(ErrorKind::InvalidInput, why));
        let (path, is_private) = match name.as_bytes() {
            b"" | b"." | b".." => return invalid("that is not a name for a pipe".into()),
            bytes if bytes.starts_with(DOTNET_PREFIX.as_bytes()) => {
                (dotnet_path(OsStr::from_bytes(&bytes[DOTNET_PREFIX.len()..]))?, false)
            }
            bytes if bytes.contains(&b'/') => (std::path::absolute(name)?, false),
            _ => (private_path(name), true),
        };
        if !fits(&path) {
            return invalid(format!(
                "{} is longer than the {LONGEST_PATH} bytes that a socket's path may take",
                path.display()
            ));
        }
        let address = Self { path, is_private };
        address.restore_directory().map(|()| address)
    }

    /// What to give a child.
    pub fn as_os_str(&self) -> &OsStr {
        self.path.as_os_str()
    }

    /// Makes the private directory, if the pipe is in that and it is not there.
    pub(super) fn restore_directory(&self) -> io::Result<()> {
        let Some(directory) = self.path.parent().filter(|_| self.is_private) else { return Ok(()) };
        if let Err(error) = fs::DirBuilder::new().mode(0o700).create(directory)
            && error.kind() != ErrorKind::AlreadyExists
        {
            let why = format!("cannot make {}: {error}", directory.display());
            return Err(io::Error::new(error.kind(), why));
        }
        // Another user may have made it first, or put a link there.
        let metadata = directory.symlink_metadata()?;
        if !is_own_directory(&metadata) || metadata.mode() & 0o077 != 0 {
            let why =
                format!("{} must be a directory that you own, with mode 700", directory.display());
            return Err(io::Error::new(ErrorKind::PermissionDenied, why));
        }
        Ok(())
    }
}

fn fits(path: &Path) -> bool {
    path.as_os_str().len() <= LONGEST_PATH
}

fn is_own_directory(metadata: &Metadata) -> bool {
    metadata.is_dir() && metadata.uid() == own_uid()
}

fn dotnet_path(name: &OsStr) -> io::Result<PathBuf> {
    if Path::new(name).is_absolute() {
        return Ok(name.into());
    }
    // To .NET, an empty `TMPDIR` is as none.
    let temporary = Some(env::temp_dir()).filter(|path| !path.as_os_str().is_empty());
    let temporary = std::path::absolute(temporary.unwrap_or_else(|| "/tmp".into()))?;
    let mut path = temporary.join("CoreFxPipe_").into_os_string();
    path.push(name);
    Ok(path.into())
}

fn private_path(name: &OsStr) -> PathBuf {
    let in_temporary = |base: &Path| base.join(format!("pipemirror-{}", own_uid())).join(name);
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|path| {
        path.is_absolute() && path.metadata().is_ok_and(|metadata| is_own_directory(&metadata))
    });
    // On macOS without `TMPDIR`, this is the user's own folder, where released children look too.
    let temporary = || std::path::absolute(env::temp_dir()).ok().filter(|path| path.is_dir());
    let usual = match runtime {
        Some(runtime) => Some(runtime.join("pipemirror").join(name)),
        None => temporary().as_deref().map(in_temporary),
    };
    usual.filter(|path| fits(path)).unwrap_or_else(|| in_temporary(Path::new("/tmp")))
}
