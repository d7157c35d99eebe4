//! Signals: in order with the commits, private, and never silently missed.

use pipemirror_child::{Mirror, SignalError};
use pipemirror_model::{Limits, Value};
use pipemirror_parent::{Access, Format, Parent, Signal};
use pipemirror_tests::{Finished, PATIENCE, Raw, assert_contains, binary, parent};

use crate::{follow, serve, shop, sync};

const RING: Signal<u32> = Signal::new("ring");
const KNOCK: Signal<u32> = Signal::new("knock");

#[test]
fn a_signal_finds_its_commit_in_the_mirror_and_takes_no_sequence_number() {
    for format in Format::all() {
        let parent = serve(0_u32);
        parent.emit(RING, &999).unwrap();
        let builder = Mirror::<u32>::builder().pipe(parent.pipe()).format(format);
        let (rings, knocks) = (builder.signals(RING), builder.signals(KNOCK));
        let mirror = builder.connect().unwrap();
        for count in 1..=500 {
            parent.edit(|model| model.set(count)).unwrap();
            parent.emit(RING, &count).unwrap();
        }
        for count in 1..=500 {
            assert_eq!(rings.recv_timeout(PATIENCE).unwrap(), Ok(count));
            assert!(*mirror.read() >= count);
        }
        parent.emit(KNOCK, &1).unwrap();
        parent.close(PATIENCE).unwrap();
        assert_eq!((Vec::from_iter(knocks), rings.iter().count()), (vec![Ok(1)], 0));
        assert_eq!(parent.seq(), 500);
        assert!(parent.emit(RING, &0).is_err());
    }
}

#[test]
fn one_from_inside_a_commit_follows_it_or_goes_with_its_rollback() {
    let parent = serve(shop(0));
    let emitter = parent.clone();
    let after_the_first = parent.watching(|shop| shop.name()).when(|name| !name.initial);
    let watch = after_the_first.call(move |_| emitter.emit(RING, &2).unwrap());
    let mut child = Raw::greet(parent.pipe(), r#"<hello version="2"/>"#);
    assert_contains(child.line(), "<snapshot");
    let rolled_back = parent.edit(|shop| {
        parent.emit(RING, &0).unwrap();
        shop.goods().at(0).count().set(1);
    });
    assert!(rolled_back.is_err());
    let commit = parent.edit(|shop| {
        parent.emit(RING, &1).unwrap();
        shop.name().set("Corner");
    });
    commit.unwrap();
    assert_contains(child.line(), r#"<commit seq="1">"#);
    assert_eq!(child.line(), r#"<signal n="1" at="1" name="ring"><int>1</int></signal>"#);
    assert_eq!(child.line(), r#"<signal n="2" at="1" name="ring"><int>2</int></signal>"#);
    drop(watch);
}

#[test]
fn a_returning_child_gets_what_it_missed_or_is_told_which() {
    let mut limits = Limits::default();
    limits.log_bytes = 1000;
    let parent = Parent::builder(0_u32).limits(limits).listen().unwrap();
    let mut first = Raw::connect(parent.pipe());
    first.send(r#"<hello version="2"/>"#);
    let welcome = first.line();
    drop(first);
    let epoch = welcome.split("epoch=\"").nth(1).unwrap().split('"').next().unwrap();
    let return_after = |signals: u64| {
        let hello =
            format!(r#"<hello version="2" epoch="{epoch}" resume="0" signals="{signals}"/>"#);
        Raw::greet(parent.pipe(), &hello)
    };

    parent.emit(KNOCK, &1).unwrap();
    assert_contains(return_after(0).line(), r#"<signal n="1" at="0" name="knock">"#);
    for count in 0..100 {
        parent.emit(RING, &count).unwrap();
    }
    let missed = return_after(1).line();
    assert!(
        missed.starts_with("<missed ") && missed.ends_with("><name>ring</name></missed>"),
        "{missed}"
    );
}

#[test]
fn an_unread_receiver_is_bounded_and_says_where_signals_are_missing() {
    let parent = serve(0_u32);
    let mut limits = Limits::default();
    limits.log_bytes = 1000;
    let mirror = Mirror::<u32>::builder().pipe(parent.pipe()).limits(limits).connect().unwrap();
    let rings = mirror.signals(RING);
    for count in 0..1000 {
        parent.emit(RING, &count).unwrap();
    }
    parent.edit(|model| model.set(1)).unwrap();
    sync(&parent);
    let mut held = Vec::from_iter(rings.try_iter());
    assert_eq!(held.pop(), Some(Err(SignalError::Missed)));
    assert!(
        held.len() < 100 && held.iter().cloned().eq((0..).map(Ok).take(held.len())),
        "{held:?}"
    );
    parent.emit(RING, &5000).unwrap();
    assert_eq!(rings.recv_timeout(PATIENCE).unwrap(), Ok(5000));
}

#[test]
fn a_value_that_does_not_fit_is_an_error_and_later_ones_come() {
    let parent = serve(0_u32);
    let mirror: Mirror<u32> = follow(&parent, Format::Xml);
    let rings = mirror.signals(RING);
    parent.emit(Signal::new("ring"), &"loudly").unwrap();
    parent.emit(RING, &1).unwrap();
    assert_contains(rings.recv_timeout(PATIENCE).unwrap().unwrap_err(), "expected u32");
    assert_eq!(rings.recv_timeout(PATIENCE).unwrap(), Ok(1));
}

#[test]
fn a_confined_child_gets_only_what_it_is_granted_and_sees_no_gap() {
    let confined = |_: &_| Access::Only("/name".parse().unwrap());
    let parent = Parent::builder(shop(0)).admit(confined).grant(KNOCK.name()).listen().unwrap();
    let builder = Mirror::<Value>::builder().pipe(parent.pipe());
    let (rings, knocks) = (builder.signals(RING), builder.signals(KNOCK));
    let _mirror = builder.connect().unwrap();
    for (count, signal) in (0..).zip([RING, KNOCK, RING, KNOCK]) {
        parent.emit(signal, &count).unwrap();
    }
    parent.close(PATIENCE).unwrap();
    assert_eq!((Vec::from_iter(rings), Vec::from_iter(knocks)), (vec![], vec![Ok(1), Ok(3)]));
}

#[test]
fn the_binaries_emit_and_print_them_between_the_commits() {
    let commands = "emit ring\nset /a 1\nemit ring {\"b\": 2}\nbegin\nemit lost\nabort\n\
                    begin\nemit held 3\nset /a 2\ncommit\n";
    let run = |child_args: &[&str]| {
        let mut command = parent(&["--timeout", "60", "--"]);
        command.arg(binary("pipemirror-child")).args(child_args);
        Finished::run(&mut command, commands).expect_code(0).out
    };
    let expected = r#"{"seq":0,"snapshot":{}}
{"signal":"ring","value":null}
{"seq":1,"patch":[{"op":"add","path":"/a","value":1}]}
{"signal":"ring","value":{"b":2}}
{"seq":2,"patch":[{"op":"replace","path":"/a","value":2}]}
{"signal":"held","value":3}
"#;
    assert_eq!(run(&["--output", "json", "--signals"]), expected);
    let only_signals = "signal ring: null\nsignal ring: {\"b\":2}\nsignal held: 3\n";
    assert_eq!(run(&["--output", "none", "--signals"]), only_signals);
    assert!(!run(&[]).contains("ring"));

    let bad = Finished::run(
        &mut parent(&["--pipe", &pipemirror_tests::pipe_name()]),
        "emit ring {\nemit\n",
    );
    assert_eq!(bad.expect_code(1).err.matches("usage: emit NAME [VALUE]").count(), 2);
}
