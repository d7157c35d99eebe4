//! The flags that are about a parent's interface.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::process::ExitCode;

use pipemirror_child::Error;
use pipemirror_cli::complain;
use pipemirror_protocol::interface::{Document, LARGEST_DOCUMENT};

use crate::args::Args;
use crate::generate::generate;

pub(crate) fn run(args: &Args) -> Result<ExitCode, Error> {
    let (Some(path), Some(language)) = (&args.interface, args.generate) else {
        complain("error: give --interface FILE");
        return Ok(ExitCode::FAILURE);
    };
    match read(path) {
        Ok(document) => crate::print(&generate(&document, language)),
        Err(error) => {
            complain(format_args!("error: {}: {error}", path.display()));
            Ok(ExitCode::FAILURE)
        }
    }
}

fn read(path: &Path) -> Result<Document, Box<dyn std::error::Error>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST_DOCUMENT as u64 + 1).read_to_end(&mut bytes)?;
    Ok(String::from_utf8(bytes)?.parse()?)
}
