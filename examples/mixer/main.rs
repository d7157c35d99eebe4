//! A sound mixer in several processes. Run each in a terminal of its own:
//!
//! ```text
//! cargo run --example mixer daemon
//! cargo run --example mixer view
//! cargo run --example mixer meters
//! cargo run --example mixer set music 95
//! cargo run --example mixer quit
//! ```
//!
//! `cargo run --example mixer interface` prints `mixer.json`, from which other languages get their types.

mod api;
mod control;
mod daemon;
mod view;

use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let outcome =
        match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["daemon"] => daemon::run(),
            ["view"] => view::run(),
            ["meters"] => control::meters(),
            ["set", channel, volume] => control::set(channel, volume),
            ["quit"] => control::quit(),
            ["interface"] => {
                print!("{}", api::interface());
                Ok(())
            }
            _ => Err("usage: mixer daemon | view | meters | set CHANNEL VOLUME | quit | interface"
                .into()),
        };
    if let Err(error) = outcome {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
