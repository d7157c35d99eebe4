//! One daemon at each step of its move to pipemirror. docs/existing.md explains the steps.
//!
//! ```text
//! cargo run --example migration before ./mixer.sock      # or: beside, fallback, after
//! cargo run --example migration old-client ./mixer.sock 7
//! cargo run --example migration new-client ./mixer.sock 8
//! ```

#[cfg(unix)]
mod steps;

#[cfg(unix)]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["before", socket] => steps::before::run(socket),
        ["beside", socket] => steps::beside::run(socket),
        ["fallback", socket] => steps::fallback::run(socket),
        ["after", socket] => steps::after::run(socket),
        ["old-client", socket, volume] => steps::clients::old(socket, volume.parse()?),
        ["new-client", socket, volume] => steps::clients::new(socket, volume.parse()?),
        _ => Err("usage: migration STEP SOCKET | old-client|new-client SOCKET VOLUME".into()),
    }
}

#[cfg(not(unix))]
fn main() {
    eprintln!("The old server of this example listens on a Unix socket.");
}
