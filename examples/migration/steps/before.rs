//! The daemon as it was.

use std::io::BufReader;
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex};
use std::thread;

use super::{Request, Response, Result, State, handle, serve_lines};

pub(crate) fn run(socket: &str) -> Result {
    let state = Mutex::new(State::default());
    old_server(socket, move |request| handle(&mut state.lock().unwrap(), request))
}

pub(super) fn old_server(
    socket: &str,
    answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
) -> Result {
    let answer = Arc::new(answer);
    for client in UnixListener::bind(socket)?.incoming() {
        let (client, answer) = (client?, Arc::clone(&answer));
        thread::spawn(move || serve_lines(BufReader::new(&client), &client, &*answer));
    }
    Ok(())
}
