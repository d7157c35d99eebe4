//! The HTTP request that opens a WebSocket, and its answer: RFC 6455, section 4.2.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pipemirror_protocol::__private::Down;

use super::gate::{Gate, text_for_page};
use super::refusal::Refusal;

const KEY_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const MOST_HEADERS: usize = 100;

/// A request that was accepted.
pub(super) struct Upgrade {
    pub(super) answer: String,
    /// How many bytes the request took. Frames follow.
    pub(super) len: usize,
}

/// Judges the bytes that have come so far. `None` if the request is not whole yet.
pub(super) fn judge(bytes: &[u8], gate: &Gate) -> Result<Option<Upgrade>, Refusal> {
    let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let len = match request.parse(bytes) {
        Ok(httparse::Status::Complete(len)) => len,
        Ok(httparse::Status::Partial) if bytes.len() <= gate.limits.hello_bytes => return Ok(None),
        Ok(httparse::Status::Partial) => {
            return Err(Refusal::limit("hello_bytes", gate.limits.hello_bytes));
        }
        Err(error) => return Err(Refusal::Malformed(format!("the request is not HTTP: {error}"))),
    };
    let header = |name: &str| {
        let mut all =
            request.headers.iter().filter(|header| header.name.eq_ignore_ascii_case(name));
        match (all.next(), all.next()) {
            (first, None) => Ok(first.map(|header| header.value)),
            (_, Some(_)) => Err(Refusal::Malformed(format!("the request has {name} twice"))),
        }
    };
    gate.admit(header("Host")?, header("Origin")?)?;

    let is_websocket = request.method == Some("GET")
        && header("Upgrade")?.is_some_and(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
        && header("Sec-WebSocket-Version")? == Some(b"13");
    let Some(key) = header("Sec-WebSocket-Key")?.filter(|_| is_websocket) else {
        return Err(Refusal::Malformed("this port serves only WebSockets, of version 13".into()));
    };
    let accept =
        STANDARD.encode(sha1_smol::Sha1::from([key, KEY_SUFFIX].concat()).digest().bytes());
    let answer = format!(
        "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
         Sec-WebSocket-Accept: {accept}\r\n\r\n"
    );
    Ok(Some(Upgrade { answer, len }))
}

/// The answer to a request that was refused. Its body is an `error` message.
pub(super) fn refusing(refusal: &Refusal) -> String {
    let is_forbidden = matches!(refusal, Refusal::Host(_) | Refusal::Origin(_));
    let status = if is_forbidden { "403 Forbidden" } else { "400 Bad Request" };
    let body = text_for_page(&Down::Error(refusal.to_string()));
    format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Type: application/json\r\n\
         X-Content-Type-Options: nosniff\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}
