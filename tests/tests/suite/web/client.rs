//! A page that says exactly what a test tells it to.

use std::io::{Read, Write};
use std::net::TcpStream;

use pipemirror::Value;
use pipemirror_tests::{PATIENCE, assert_contains, json};
use tungstenite::protocol::{Role, WebSocketConfig};
use tungstenite::{Error, Message, WebSocket};

use super::ORIGIN;

/// The example of RFC 6455.
const KEY: &str = "dGhlIHNhbXBsZSBub25jZQ==";
const ACCEPT: &str = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";

/// The address, the path and the token.
pub(super) fn parts(url: &str) -> (&str, &str, &str) {
    let (place, token) = url.strip_prefix("ws://").unwrap().split_once('#').unwrap();
    let (address, path) = place.split_at(place.find('/').unwrap());
    (address, path, token)
}

pub(super) fn dial(url: &str) -> TcpStream {
    let tcp = TcpStream::connect(parts(url).0).unwrap();
    tcp.set_read_timeout(Some(PATIENCE)).unwrap();
    tcp.set_nodelay(true).unwrap();
    tcp
}

/// Asks for a WebSocket with these headers too, and returns the head of the answer.
pub(super) fn request(url: &str, headers: &[&str]) -> (String, TcpStream) {
    let (mut tcp, path, headers) = (dial(url), parts(url).1, headers.join("\r\n"));
    let request = format!(
        "GET {path} HTTP/1.1\r\n{headers}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {KEY}\r\n\r\n"
    );
    tcp.write_all(request.as_bytes()).unwrap();
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") {
        tcp.read_exact(&mut byte).unwrap();
        head.push(byte[0].into());
    }
    (head, tcp)
}

pub(super) struct Client {
    pub(super) socket: WebSocket<TcpStream>,
    pub(super) token: String,
}

impl Client {
    /// Opens the WebSocket, and says nothing yet.
    #[track_caller]
    pub(super) fn open(url: &str) -> Self {
        let (address, _, token) = parts(url);
        let (head, tcp) =
            request(url, &[&format!("Host: {address}"), &format!("Origin: {ORIGIN}")]);
        assert_contains(&head, "HTTP/1.1 101 ");
        assert_contains(&head, ACCEPT);
        let config = WebSocketConfig::default().read_buffer_size(4096);
        let socket = WebSocket::from_raw_socket(tcp, Role::Client, Some(config));
        Self { socket, token: token.into() }
    }

    /// Opens it, and sends a hello with the token and these fields, each after a comma.
    #[track_caller]
    pub(super) fn greet(url: &str, fields: &str) -> Self {
        let mut client = Self::open(url);
        client.send(&format!(r#"{{"type":"hello","token":"{}"{fields}}}"#, client.token));
        client
    }

    /// Goes on until it has the model.
    #[track_caller]
    pub(super) fn join(url: &str) -> Self {
        let mut client = Self::greet(url, r#","version":3"#);
        client.expect("welcome");
        client.expect("snapshot");
        client
    }

    #[track_caller]
    pub(super) fn send(&mut self, message: &str) {
        self.socket.send(Message::text(message)).unwrap();
    }

    /// The next message, or `None` at the end.
    #[track_caller]
    pub(super) fn next(&mut self) -> Option<Value> {
        match self.socket.read() {
            Ok(Message::Text(text)) => {
                assert!(!text.contains('\n'), "{text:?}");
                Some(json(&text))
            }
            Err(Error::Io(error)) if error.kind() == std::io::ErrorKind::WouldBlock => {
                panic!("no message came")
            }
            Ok(Message::Close(_)) | Err(_) => None,
            Ok(other) => panic!("{other:?}"),
        }
    }

    #[track_caller]
    pub(super) fn expect(&mut self, kind: &str) -> Value {
        let message = self.next().expect("the link has ended");
        assert_eq!(message["type"].as_str(), Some(kind), "{message}");
        message
    }

    #[track_caller]
    pub(super) fn expect_echo(&mut self) {
        self.send(r#"{"type":"call","id":99,"method":"echo","args":"hi"}"#);
        assert_eq!(self.expect("reply")["value"], json(r#""hi""#));
    }

    /// An error with this in it, and then the end.
    #[track_caller]
    pub(super) fn expect_refusal(&mut self, part: &str) {
        assert_contains(self.expect("error")["message"].as_str().unwrap(), part);
        assert_eq!(self.next(), None);
    }
}
