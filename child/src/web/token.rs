//! The secret that a page shows in its hello.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::str::FromStr;

use subtle::ConstantTimeEq;

/// In characters. So many hexadecimal digits hold 128 bits.
const SHORTEST: usize = 32;
const LONGEST: usize = 256;

/// It has no `Debug` and no `Display`, so that it cannot get into a log by accident.
pub struct Token(String);

impl Token {
    pub(super) fn random() -> io::Result<Self> {
        let mut bits = [0; 16];
        getrandom::fill(&mut bits)?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(bits))))
    }

    /// The token in this file. A file that is missing or empty gets a new one.
    pub(super) fn kept_in(path: &Path) -> io::Result<Self> {
        Self::read_or_write(path).map_err(|error| {
            io::Error::new(error.kind(), format!("the token file {}: {error}", path.display()))
        })
    }

    fn read_or_write(path: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.write(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        match File::open(path) {
            Ok(file) => {
                let mut content = Vec::new();
                file.take(2 * LONGEST as u64).read_to_end(&mut content)?;
                if !content.is_empty() {
                    return String::from_utf8_lossy(&content).trim().parse();
                }
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                options.create_new(true);
            }
            Err(error) => return Err(error),
        }
        let token = Self::random()?;
        options.open(path)?.write_all(format!("{}\n", token.0).as_bytes())?;
        Ok(token)
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    /// The time that this takes tells only whether the length is right.
    pub(super) fn is(&self, shown: &str) -> bool {
        self.0.as_bytes().ct_eq(shown.as_bytes()).into()
    }

    /// Text from a page, made fit for a log.
    pub(super) fn hidden_in(&self, text: &str) -> String {
        text.replace(&self.0, "TOKEN")
    }
}

impl FromStr for Token {
    type Err = io::Error;

    fn from_str(text: &str) -> io::Result<Self> {
        let fits_a_url = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        if (SHORTEST..=LONGEST).contains(&text.len()) && text.bytes().all(fits_a_url) {
            return Ok(Self(text.to_owned()));
        }
        let rule = format!(
            "a token is {SHORTEST} to {LONGEST} letters, digits, `-` or `_`; \
             name a file that does not exist to have one made"
        );
        Err(io::Error::new(ErrorKind::InvalidData, rule))
    }
}
