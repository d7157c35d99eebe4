//! `pipemirror-child --web`.

use std::fs;

use pipemirror_tests::{Finished, PATIENCE, Running, assert_contains, child};

use super::client::{parts, request};
use super::{Client, ORIGIN, daemon};
use crate::pipe_of;

#[test]
fn it_prints_one_url_and_names_the_option_for_each_refusal_but_never_the_token() {
    let parent = daemon().listen().unwrap();
    let mut command = child(&["--pipe", pipe_of(&parent), "--web", "0", "--trace"]);
    let mut bridge = Running::start(command.args(["--origin", ORIGIN, "--grant", "echo"]));
    let url = bridge.line();
    assert!(url.starts_with("ws://127.0.0.1:"), "{url}");
    let token = parts(&url).2;

    let mut page = Client::join(&url);
    page.expect_echo();
    page.send(r#"{"type":"call","id":1,"method":"wipe"}"#);
    bridge.wait_for_err("`--grant wipe` would allow it");
    page.send(r#"{"type":"call","id":1,"method":"$(x)\u001b"}"#);
    bridge.wait_for_err("`--grant NAME` would allow it");
    page.send(r#"{"type":"propose","id":1,"base":0,"ops":[]}"#);
    bridge.wait_for_err("`--writable` would allow it");
    request(&url, &["Host: localhost", "Origin: http://localhost:8080"]);
    bridge.wait_for_err("`--origin http://localhost:8080` would allow it");
    Client::open(&url).send(&format!(r#"{{"type":"hello","token":"{token}x"}}"#));
    bridge.wait_for_err("`--token-file`");

    request(&url, &["Host: localhost", &format!("Origin: http://{token}")]);
    bridge.wait_for_err("http://TOKEN");
    page.send(&format!(r#"{{"type":"{token}"}}"#));
    bridge.wait_for_err("one sound message");

    bridge.kill();
    let Finished { out, err, .. } = bridge.wait();
    assert_eq!(out, "");
    assert!(!err.contains(token) && !err.contains('\u{1b}'), "{err}");
}

#[test]
fn a_token_file_outlasts_the_bridge_and_writable_lets_proposals_through() {
    let (parent, directory) = (daemon().listen().unwrap(), tempfile::tempdir().unwrap());
    let file = directory.path().join("token");
    let mut command = child(&["--pipe", pipe_of(&parent), "--web", "0", "--writable"]);
    command.args(["--origin", ORIGIN, "--token-file"]).arg(&file);
    let first_url = Running::start(&mut command).line();
    assert_eq!(fs::read_to_string(&file).unwrap().trim_end(), parts(&first_url).2);

    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    }
    let bridge = Running::start(&mut command);
    let url = bridge.line();
    assert_eq!(parts(&url).2, parts(&first_url).2);
    #[cfg(unix)]
    bridge.wait_for_err("chmod 600");
    let mut page = Client::join(&url);
    page.send(r#"{"type":"propose","id":1,"base":0,"ops":[{"op":"set","path":"/n","value":7}]}"#);
    parent.wait_until(PATIENCE, |model| model["n"].as_u64() == Some(7)).unwrap();

    fs::write(&file, "guessable").unwrap();
    let err = Finished::run(&mut command, "").expect_code(1).err;
    assert!(err.contains("a token is 32 to 256") && !err.contains("guessable"), "{err}");
    assert_eq!(fs::read_to_string(&file).unwrap(), "guessable");
}

#[test]
fn bad_options_are_errors_that_say_what_to_do() {
    for (args, part) in [
        (&["--web", "0", "--origin", "http://localhost:5173/"][..], "with no path"),
        (&["--web", "0", "--origin", "localhost:5173"], "write it as"),
        (&["--web", "0", "--origin", "*"], "no `*`"),
        (&["--web", "0", "--origin", "null"], "any page can"),
        (&["--web", "0", "--only", "/a"], "cannot be used with"),
        (&["--web", "65536"], "65535"),
        (&["--grant", "echo"], "--web <PORT>"),
    ] {
        assert_contains(Finished::run(&mut child(args), "").expect_code(2).err, part);
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let err = Finished::run(&mut child(&["--web", &port]), "").expect_code(1).err;
    assert_contains(err, &format!("cannot listen on 127.0.0.1:{port}"));
}
