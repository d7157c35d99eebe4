//! The fallback: clients of a daemon's old protocol, on the same pipe as its mirrors.

use std::io::{self, BufRead, ErrorKind, Read, Write};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use pipemirror::model::Limits;
use pipemirror::parent::{Access, Event, Format, OldClient, ParentBuilder};
use pipemirror::{Mirror, Parent};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, assert_contains, eventually};

use crate::{follow, sync};

/// Sends back every byte, as it comes.
fn echo(_: &Parent<u8>, mut client: OldClient) -> io::Result<()> {
    let mut writer = client.writer();
    io::copy(&mut client, &mut writer).map(drop)
}

fn builder(adjust: impl FnOnce(&mut Limits)) -> ParentBuilder<u8> {
    let mut limits = Limits::default();
    // No test passes by waiting for this.
    limits.hello_timeout = 10 * PATIENCE;
    adjust(&mut limits);
    Parent::builder(7_u8).limits(limits)
}

#[track_caller]
fn read_exactly(raw: &Raw, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    let mut filled = 0;
    while filled < count {
        let read = raw.stream.read(&mut bytes[filled..], Some(PATIENCE)).unwrap();
        assert!(read > 0, "the pipe has closed");
        filled += read;
    }
    bytes
}

#[test]
fn lines_length_prefixes_and_bare_words_arrive_whole_beside_a_mirror() {
    let parent = builder(|_| {}).fallback(echo).listen().unwrap();
    let mirrors = Vec::from_iter(Format::all().map(|format| follow::<u8, _>(&parent, format)));
    let too_long = format!(r#"{{"padding":"{}"#, "x".repeat(70_000));
    let openings: [&[u8]; 10] = [
        b"status\n",
        b"status",
        b"\n",
        br#"{"command":"status"}"#,
        b"{\"type\":\"status\"}\n{\"type\":\"hello\"}\n",
        b"{\n  \"type\": \"hello\"\n}\n",
        b"<request/>",
        // These lengths are `{` and `<`.
        b"\x7b\0\0\0",
        b"\x3c\0",
        too_long.as_bytes(),
    ];
    let mut clients = Vec::new();
    for opening in openings {
        let raw = Raw::connect(parent.pipe());
        for bytes in [opening, b"\xff more"] {
            thread::scope(|scope| {
                scope.spawn(|| raw.try_send(bytes));
                assert_eq!(read_exactly(&raw, bytes.len()), bytes);
            });
        }
        clients.push(raw);
    }
    parent.edit(|value| value.set(8)).unwrap();
    sync(&parent);
    assert!(mirrors.iter().all(|mirror| *mirror.read() == 8));
    assert_eq!(parent.children().len(), mirrors.len());

    parent.close(PATIENCE).unwrap();
    assert!(clients.iter_mut().all(|client| client.try_line().is_none()));
}

#[cfg(unix)]
#[test]
fn a_client_that_shuts_its_sending_side_gets_its_answer() {
    let count = |_: &Parent<u8>, mut client: OldClient| {
        let length = client.read_to_end(&mut Vec::new())?;
        write!(client, "{length} bytes")
    };
    let parent = builder(|_| {}).fallback(count).listen().unwrap();
    for request in ["", "<hel", r#"{"a":"#, "status"] {
        let mut client = std::os::unix::net::UnixStream::connect(parent.pipe()).unwrap();
        client.write_all(request.as_bytes()).unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        assert_eq!(io::read_to_string(client).unwrap(), format!("{} bytes", request.len()));
    }
}

#[test]
fn a_hello_that_comes_a_byte_at_a_time_is_welcomed_and_a_bad_one_is_refused() {
    let parent = builder(|_| {}).fallback(echo).listen().unwrap();
    for hello in ["<hello/>\n", "{\"version\":3, \"type\":\"hello\"}\n"] {
        let mut raw = Raw::connect(parent.pipe());
        for byte in hello.bytes() {
            assert!(raw.try_send(&[byte]));
            thread::yield_now();
        }
        assert_contains(raw.line(), "welcome");
    }
    for hello in [r#"<hello version="x"/>"#, r#"{"type":"hello","acks":3}"#, "<hello "] {
        let mut raw = Raw::connect(parent.pipe());
        raw.send(hello);
        assert_contains(raw.line(), "the first line must be a hello");
    }
}

#[test]
fn a_silent_client_is_spoken_to_and_a_mirror_that_meets_that_fails_cleanly() {
    let greet = |_: &Parent<u8>, mut client: OldClient| writeln!(client, "OK mixer 1.0");
    let parent = builder(|limits| limits.hello_timeout = MOMENT).fallback(greet).listen().unwrap();
    let banner = Raw::connect(parent.pipe()).line();
    assert_eq!(banner, "OK mixer 1.0");

    let pipe = pipemirror_tests::pipe_name();
    let listener = Raw::listen(&pipe);
    let connecting = thread::spawn(move || Mirror::<u8>::connect(pipe).unwrap_err());
    let mut fallback = Raw::accept(&listener);
    fallback.line();
    fallback.send(&banner);
    assert_contains(connecting.join().unwrap(), "a bad message from the parent");
}

#[test]
fn a_flood_of_old_and_silent_clients_keeps_no_mirror_out() {
    let limit = |limits: &mut Limits| (limits.old_clients, limits.children) = (3, 2);
    let parent = builder(limit).fallback(echo).listen().unwrap();
    let events = parent.events();
    let served = |raw: &mut Raw| raw.try_send(b"ping\n") && raw.try_line().unwrap() == "ping";
    let mut old = [(); 3].map(|()| Raw::connect(parent.pipe()));
    assert!(old.iter_mut().all(served));
    assert!(!served(&mut Raw::connect(parent.pipe())));
    let Ok(Event::Refused { reason, .. }) = events.recv_timeout(PATIENCE) else { panic!() };
    assert_eq!(reason, "over the `old_clients` limit of 3");

    let _silent = Vec::from_iter((0..80).map(|_| Raw::connect(parent.pipe())));
    assert_eq!(*follow::<u8, _>(&parent, Format::Binary).read(), 7);
    drop(old);
    eventually("there is room again", || served(&mut Raw::connect(parent.pipe())));
}

#[test]
fn only_a_peer_with_full_access_reaches_the_fallback() {
    for access in [Access::Denied, Access::Only("".parse().unwrap())] {
        let parent = builder(|_| {}).admit(move |_| access.clone()).fallback(echo);
        let parent = parent.listen().unwrap();
        let mut raw = Raw::connect(parent.pipe());
        raw.send("status");
        assert_contains(raw.line(), "only a process with full access");
    }
    let documents = builder(|_| {}).document(true).fallback(echo).listen();
    assert_contains(documents.unwrap_err(), "it can have no fallback");
}

#[test]
fn a_panic_or_an_error_ends_only_that_connection() {
    let (to_test, writers) = mpsc::channel();
    let fallback = move |_: &Parent<u8>, mut client: OldClient| {
        to_test.send(client.writer()).unwrap();
        let mut line = String::new();
        client.read_line(&mut line)?;
        assert_ne!(line, "panic\n");
        if line == "fail\n" { Err(ErrorKind::Other.into()) } else { writeln!(client, "fine") }
    };
    let parent = builder(|_| {}).fallback(fallback).listen().unwrap();
    for (request, answer) in [("panic", None), ("fail", None), ("other", Some("fine".into()))] {
        let mut raw = Raw::connect(parent.pipe());
        raw.send(request);
        assert_eq!(raw.try_line(), answer);
    }
    drop(writers);
}

#[test]
fn a_kept_writer_outlives_the_handler_and_learns_when_its_client_goes() {
    let (to_loop, subscribers) = mpsc::channel();
    let subscribe = move |_: &Parent<u8>, mut client: OldClient| {
        client.read_line(&mut String::new())?;
        client.set_timeout(Some(Duration::from_millis(10)));
        assert_eq!(client.read(&mut [0]).unwrap_err().kind(), ErrorKind::TimedOut);
        to_loop.send(client.writer()).map_err(io::Error::other)
    };
    let parent = builder(|_| {}).fallback(subscribe).listen().unwrap();
    let mut raw = Raw::connect(parent.pipe());
    raw.send("subscribe");
    let mut writer = subscribers.recv_timeout(PATIENCE).unwrap();
    let (closed, has_closed) = mpsc::channel();
    writer.connection().on_close(move || closed.send(()).unwrap());
    writeln!(writer, "news").unwrap();
    assert_eq!(raw.line(), "news");

    // It has stopped reading, which does not stop the writer for ever.
    let stalled = (0..).find_map(|_| writer.write_all(&[b'x'; 4096]).err());
    assert_eq!(stalled.unwrap().kind(), ErrorKind::TimedOut);
    drop(raw);
    has_closed.recv_timeout(PATIENCE).unwrap();
    assert!(!writer.connection().is_open() && writeln!(writer, "more").is_err());
}

#[test]
fn an_old_client_is_told_of_changes_until_the_parent_closes() {
    let stream = |parent: &Parent<u8>, mut client: OldClient| {
        client.read_line(&mut String::new())?;
        for update in parent.patches().map_err(io::Error::other)? {
            writeln!(client, "{update}")?;
        }
        Ok(())
    };
    let parent = builder(|_| {}).fallback(stream).listen().unwrap();
    let mut raw = Raw::connect(parent.pipe());
    raw.send("events");
    assert_eq!(raw.line(), r#"{"seq":0,"snapshot":7}"#);
    parent.edit(|value| value.set(8)).unwrap();
    assert_eq!(raw.line(), r#"{"seq":1,"patch":[{"op":"replace","path":"","value":8}]}"#);
    parent.close(PATIENCE).unwrap();
    assert_eq!(raw.try_line(), None);
}
