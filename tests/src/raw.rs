//! A connection that says exactly what a test tells it to.

use std::ffi::OsStr;
use std::io::ErrorKind;

use pipemirror_model::Limits;
use pipemirror_protocol::__private::{Address, Inbox, Limit, Listener, Reach, Stream, deadline};
use pipemirror_protocol::Format;

use crate::{PATIENCE, eventually};

pub struct Raw {
    pub stream: Stream,
    inbox: Inbox,
}

impl Raw {
    /// Connects, once a parent is there.
    #[track_caller]
    pub fn connect(pipe: impl AsRef<OsStr>) -> Self {
        let address = Address::resolve(pipe.as_ref()).unwrap();
        let mut stream = None;
        eventually("a parent listens", || {
            stream = Stream::connect(&address, PATIENCE).ok();
            stream.is_some()
        });
        Self { stream: stream.unwrap(), inbox: Inbox::default() }
    }

    /// Connects with `hello`, and reads the welcome.
    #[track_caller]
    pub fn greet(pipe: impl AsRef<OsStr>, hello: &str) -> Self {
        let mut raw = Self::connect(pipe);
        raw.send(hello);
        let welcome = raw.line();
        assert!(welcome.starts_with("<welcome "), "{welcome}");
        raw
    }

    /// Listens, to play the parent.
    pub fn listen(pipe: &str) -> Listener {
        Listener::bind(&Address::resolve(pipe.as_ref()).unwrap(), &Reach::default()).unwrap()
    }

    pub fn accept(listener: &Listener) -> Self {
        Self { stream: listener.accept().unwrap().unwrap(), inbox: Inbox::default() }
    }

    #[track_caller]
    pub fn send(&self, line: &str) {
        assert!(self.try_send(format!("{line}\n").as_bytes()), "the pipe is closed");
    }

    pub fn try_send(&self, bytes: &[u8]) -> bool {
        self.stream.write_all(bytes, deadline(PATIENCE)).is_ok()
    }

    /// The next line, or `None` at the end.
    #[track_caller]
    pub fn try_line(&mut self) -> Option<String> {
        self.message(Format::Xml).map(|line| String::from_utf8_lossy(&line).into_owned())
    }

    /// The content of the next message, or `None` at the end.
    #[track_caller]
    pub fn message(&mut self, format: Format) -> Option<Vec<u8>> {
        let limit = Limit::down(&Limits::default(), format);
        loop {
            if let Some(content) = self.inbox.next(format.wire(), limit).unwrap() {
                return Some(content.to_vec());
            }
            match self.inbox.fill(|room| self.stream.read(room, Some(PATIENCE))) {
                Err(error) if error.kind() == ErrorKind::TimedOut => panic!("no line came"),
                Ok(0) | Err(_) => return None,
                Ok(_) => {}
            }
        }
    }

    #[track_caller]
    pub fn line(&mut self) -> String {
        self.try_line().expect("the pipe has closed")
    }

    /// Everything until the end.
    pub fn drain_bytes(&mut self) -> Vec<u8> {
        while self
            .inbox
            .fill(|room| self.stream.read(room, Some(PATIENCE)))
            .is_ok_and(|count| count > 0)
        {}
        self.inbox.drain().to_vec()
    }

    /// The lines until the end.
    pub fn rest(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.try_line()).collect()
    }
}
