//! The lines of commands, from a script or from standard input.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::thread;

use crossbeam_channel::Receiver;
use pipemirror_cli::file::{self, in_file, text};
use pipemirror_cli::inherited::Input;
use pipemirror_parent::{EditError, Limits};

/// A line, or why it cannot be read.
pub(crate) struct Line {
    pub(crate) number: usize,
    pub(crate) text: Result<String, String>,
}

/// Reads on a thread, so that a signal need not wait for the next line.
pub(crate) fn lines(script: Option<&Path>) -> Result<Receiver<Line>, String> {
    let source: Box<dyn Read + Send> = match script {
        Some(path) => open(path).map_err(|error| in_file(path, error))?,
        None => Box::new(Input),
    };
    let (sender, receiver) = crossbeam_channel::bounded(16);
    thread::spawn(move || {
        let mut source = BufReader::new(source);
        for number in 1.. {
            match read_line(&mut source, number) {
                Ok(Some(line)) => {
                    if sender.send(line).is_err() {
                        break;
                    }
                }
                Ok(None) => break,
                Err(error) => {
                    let text = Err(format!("cannot read it: {error}"));
                    let _parent_has_ended = sender.send(Line { number, text });
                    break;
                }
            }
        }
    });
    Ok(receiver)
}

/// A script as UTF-8. One that is so already is read as it is needed.
fn open(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    let file = File::open(path)?;
    // Looking at the start of a pipe would wait for its first command.
    let is_regular = file.metadata()?.is_file();
    let mut source = BufReader::new(file);
    if !is_regular || !text::is_wide(source.fill_buf()?) {
        return Ok(Box::new(source));
    }
    let bytes = file::read(path)?;
    let (script, _) = text::decode(&bytes).map_err(io::Error::other)?;
    Ok(Box::new(io::Cursor::new(script.into_owned())))
}

/// `None` at the end of the input. After an `Err`, nothing more can be read.
fn read_line(source: &mut impl BufRead, number: usize) -> io::Result<Option<Line>> {
    let mut line = Vec::new();
    let limit = Limits::default().commit_bytes;
    if source.take(limit as u64 + 1).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    if line.len() > limit && !line.ends_with(b"\n") {
        source.skip_until(b'\n')?;
        let text = Err(format!("the line is {}", EditError::limit("commit_bytes", limit)));
        return Ok(Some(Line { number, text }));
    }
    Ok(Some(Line { number, text: decode(line) }))
}

fn decode(mut line: Vec<u8>) -> Result<String, String> {
    if line.starts_with("\u{feff}".as_bytes()) {
        line.drain(..3);
    }
    // Several commands would pass for one, with the others as its text.
    if line.trim_ascii().contains(&b'\r') {
        return Err("a line ends in a lone CR: save it with LF or CR LF".into());
    }
    String::from_utf8(line).map_err(|_| "the line is not UTF-8".to_owned())
}
