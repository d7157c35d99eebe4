//! One connection to a bridge, from its HTTP request to its close.

use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pipemirror_protocol::__private::{deadline, remaining};
use tungstenite::error::ProtocolError;
use tungstenite::protocol::frame::coding::{CloseCode, Data, OpCode};
use tungstenite::protocol::frame::{CloseFrame, Frame, FrameHeader};
use tungstenite::protocol::{Role, WebSocketConfig};
use tungstenite::{Error, Message, WebSocket};

use super::page::{Page, Sink};
use super::refusal::Refusal;
use super::relay::Relay;
use super::upgrade;

/// tungstenite fills its read buffer with zeros before each read, so a large one slows small messages.
const READ_BUFFER: usize = 16 << 10;

/// How long a peer gets to read our last words.
const LINGER: Duration = Duration::from_secs(2);

/// Serves a connection until it ends. Calls `on_welcome` once it has shown the token.
pub(super) fn serve(tcp: &Arc<TcpStream>, relay: &Relay, on_welcome: impl FnOnce()) {
    let _only_slower_without = tcp.set_nodelay(true);
    let mut socket = Socket {
        tcp: Arc::clone(tcp),
        writer: Arc::new(Mutex::new(BufWriter::new(TcpWriter(Arc::clone(tcp))))),
        deadline: deadline(relay.0.gate.limits.hello_timeout),
    };
    match socket.upgrade(relay) {
        Ok(Some(early_bytes)) => converse(socket, early_bytes, relay, on_welcome),
        Ok(None) => {}
        Err(refusal) => {
            relay.0.reporter.report(&refusal);
            let _may_have_gone = socket.write_all(upgrade::refusing(&refusal).as_bytes());
            socket.linger();
        }
    }
}

fn converse(socket: Socket, early_bytes: Vec<u8>, relay: &Relay, on_welcome: impl FnOnce()) {
    let limits = &relay.0.gate.limits;
    let mut page = Page::new(relay.clone(), Box::new(Frames(Arc::clone(&socket.writer))));
    let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER);
    let mut reader =
        WebSocket::from_partially_read(socket, early_bytes, Role::Server, Some(config));

    let mut pass_one =
        |reader: &mut WebSocket<Socket>, limit: (&'static str, usize)| match next_text(
            reader,
            limit,
            limits.hello_timeout,
        ) {
            Ok(Some(text)) => page.receive(&text).is_ok(),
            Ok(None) => false,
            Err(refusal) => {
                page.refuse(&refusal);
                false
            }
        };
    if pass_one(&mut reader, ("hello_bytes", limits.hello_bytes)) {
        on_welcome();
        reader.get_mut().lift_deadline();
        while pass_one(&mut reader, ("child_message_bytes", limits.child_message_bytes)) {}
    }
    // The page keeps its seat until this is over, so that lingering connections are bounded too.
    reader.get_mut().linger();
}

/// The next message, which must be text within the named limit. `None` if the peer has gone.
fn next_text(
    reader: &mut WebSocket<Socket>,
    (limit, bytes): (&'static str, usize),
    hello_timeout: Duration,
) -> Result<Option<tungstenite::Utf8Bytes>, Refusal> {
    reader.set_config(|config| {
        config.max_frame_size = Some(bytes);
        config.max_message_size = Some(bytes);
    });
    loop {
        return match reader.read() {
            Ok(Message::Text(text)) => Ok(Some(text)),
            Ok(Message::Binary(_)) => {
                Err(Refusal::Malformed("a binary frame came, and messages are text".into()))
            }
            // tungstenite answers these at the next read.
            Ok(Message::Ping(_) | Message::Pong(_) | Message::Close(_) | Message::Frame(_)) => {
                continue;
            }
            Err(Error::Io(error)) if error.kind() == ErrorKind::TimedOut => {
                Err(Refusal::limit("hello_timeout", hello_timeout))
            }
            Err(Error::Capacity(_)) => Err(Refusal::limit(limit, bytes)),
            Err(Error::Utf8(_)) => Err(Refusal::Malformed("a text frame is not UTF-8".into())),
            Err(Error::Protocol(error)) if error != ProtocolError::ResetWithoutClosingHandshake => {
                Err(Refusal::Malformed(format!("a frame is not sound: {error}")))
            }
            Err(_) => Ok(None),
        };
    }
}

/// Two threads write frames: the reader's pongs, and the page's messages. Each writes a whole frame
/// under this lock. A write waits for the peer, so no more than the buffer is ever held.
type Writer = Arc<Mutex<BufWriter<TcpWriter>>>;

struct TcpWriter(Arc<TcpStream>);

impl Write for TcpWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The connection, as its reading thread has it.
struct Socket {
    tcp: Arc<TcpStream>,
    writer: Writer,
    /// For all reads and writes together, so that a peer gains nothing by sending a byte at a time.
    deadline: Option<Instant>,
}

impl Socket {
    /// Reads the HTTP request and accepts it. Returns the bytes after it, or `None` if the peer has gone.
    fn upgrade(&mut self, relay: &Relay) -> Result<Option<Vec<u8>>, Refusal> {
        let gate = &relay.0.gate;
        let (mut bytes, mut piece) = (Vec::new(), [0; 4096]);
        loop {
            match self.read(&mut piece) {
                Ok(count @ 1..) => bytes.extend_from_slice(&piece[..count]),
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return Err(Refusal::limit("hello_timeout", gate.limits.hello_timeout));
                }
                Ok(0) | Err(_) => return Ok(None),
            }
            if let Some(upgrade) = upgrade::judge(&bytes, gate)? {
                let answered = self.write_all(upgrade.answer.as_bytes());
                return Ok(answered.ok().map(|()| bytes.split_off(upgrade.len)));
            }
        }
    }

    fn lift_deadline(&mut self) {
        self.deadline = None;
        let _may_have_gone = (self.tcp.set_read_timeout(None), self.tcp.set_write_timeout(None));
    }

    /// Closing with input unread would reset the connection, and the peer might lose our last words.
    fn linger(&mut self) {
        let _may_have_gone = self.tcp.shutdown(Shutdown::Write);
        self.deadline = deadline(LINGER);
        let _ends_either_way = io::copy(self, &mut io::sink());
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(left) = remaining(self.deadline) {
                if left.is_zero() {
                    return Err(ErrorKind::TimedOut.into());
                }
                self.tcp.set_read_timeout(Some(left))?;
                self.tcp.set_write_timeout(Some(left))?;
            }
            match (&*self.tcp).read(buffer) {
                // On Unix, a timeout is `WouldBlock`.
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                read => return read,
            }
        }
    }
}

impl Write for Socket {
    fn write(&mut self, frames: &[u8]) -> io::Result<usize> {
        let mut writer = self.writer.lock();
        match writer.write_all(frames).and_then(|()| writer.flush()) {
            // tungstenite would take this to mean that it should keep the bytes, and go on reading.
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(ErrorKind::TimedOut.into()),
            written => written.map(|()| frames.len()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sends each message as a text frame.
struct Frames(Writer);

impl Sink for Frames {
    fn send(&mut self, message: &str) -> io::Result<()> {
        let header = FrameHeader { opcode: OpCode::Data(Data::Text), ..FrameHeader::default() };
        let mut writer = self.0.lock();
        header.format(message.len() as u64, &mut *writer).map_err(io::Error::other)?;
        writer.write_all(message.as_bytes())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.lock().flush()
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        let close = Frame::close(Some(CloseFrame { code: CloseCode::Normal, reason: "".into() }));
        let mut writer = self.0.lock();
        let _may_have_gone = (close.format(&mut *writer), writer.flush());
        let _may_have_gone = writer.get_ref().0.shutdown(Shutdown::Write);
    }
}
