//! The daemon's own types and logic, which are the same at every step.

pub(crate) mod after;
pub(crate) mod before;
pub(crate) mod beside;
pub(crate) mod clients;
pub(crate) mod fallback;

use std::io::{self, BufRead, Write};

use pipemirror::Method;
use serde::{Deserialize, Serialize};

type Result = std::result::Result<(), Box<dyn std::error::Error>>;

#[derive(Serialize, Deserialize, Default, Clone)]
#[serde(rename_all = "camelCase")]
struct State {
    master_volume: u8,
}

#[derive(Serialize, Deserialize)]
enum Request {
    GetState,
    SetVolume(u8),
}

#[derive(Serialize, Deserialize)]
enum Response {
    State(State),
    Done,
    Error(String),
}

fn handle(state: &mut State, request: &Request) -> Response {
    match *request {
        Request::GetState => return Response::State(state.clone()),
        Request::SetVolume(volume) => state.master_volume = volume,
    }
    Response::Done
}

/// The old protocol: a line of JSON for each request, and one for its response.
fn serve_lines(
    reader: impl BufRead,
    mut writer: impl Write,
    answer: impl Fn(&Request) -> Response,
) -> io::Result<()> {
    for line in reader.lines() {
        let response = match serde_json::from_str(&line?) {
            Ok(request) => answer(&request),
            Err(error) => Response::Error(error.to_string()),
        };
        writeln!(writer, "{}", serde_json::to_string(&response)?)?;
    }
    Ok(())
}

/// From step 2 on, new clients send the same requests through this.
const REQUEST: Method<Request, Response> = Method::new("request");
