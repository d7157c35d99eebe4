//! The Python client against real parents. `.ci/python` installs it and runs these.

#![cfg(unix)]

use std::ffi::OsStr;
use std::process::Command;
use std::time::Duration;

use pipemirror_parent::{Limits, Map, Model, Parent, Value};
use pipemirror_tests::world::{Dice, FLOATS, TEXTS, World, assert_same};
use pipemirror_tests::{PATIENCE, Running, assert_contains, eventually, json, parent, pipe_name};

/// An interpreter that has imported the package.
struct Python(Running);

impl Python {
    /// With a `mirror` that has not connected yet, and that records its `changes` and `states`.
    fn new(pipe: impl AsRef<OsStr>, options: &str) -> Self {
        let driver = concat!(env!("CARGO_MANIFEST_DIR"), "/../child/python/tests/driver.py");
        let mut command = Command::new("python3");
        let mut python = Self(Running::start(command.arg(driver).env("PIPEMIRROR_PIPE", pipe)));
        python.run(&format!("mirror = Mirror(timeout=60, {options}); changes = []; states = []"));
        python.run("mirror.on_change(changes.append); mirror.on_state(states.append)");
        python
    }

    fn connect(pipe: impl AsRef<OsStr>, options: &str) -> Self {
        let mut python = Self::new(pipe, options);
        python.run("_ = mirror.connect()");
        python
    }

    /// The `repr` of an expression, or the exception that it raises.
    #[track_caller]
    fn eval(&mut self, code: &str) -> String {
        self.0.send(code);
        self.0.line()
    }

    #[track_caller]
    fn run(&mut self, statement: &str) {
        assert_eq!(self.eval(statement), "None", "{statement}");
    }

    /// A resync would hide a commit that was applied wrongly, so tests count these.
    fn snapshots(&mut self) -> String {
        self.eval("sum(change.operations is None for change in changes)")
    }

    fn wait_for_state(&mut self, state: &str) {
        eventually(state, || self.eval(&format!("mirror.state is State.{state}")) == "True");
    }
}

fn writable<T: Model>(model: T) -> Parent<T> {
    Parent::builder(model).writable_if(|_, _| true).listen().unwrap()
}

#[track_caller]
fn verify<T: Model>(parent: &Parent<T>, children: usize) {
    parent.wait_for_acks(parent.seq(), PATIENCE).unwrap();
    assert_eq!(parent.verify(PATIENCE).unwrap(), children, "at seq {}", parent.seq());
}

#[test]
#[ignore = "needs Python"]
fn values_are_plain_python() {
    let mut model = Map::from_iter([("b", json(r#"[null, true, -7, 2.0, "x\u0000"]"#))]);
    model.insert("a", Value::Bytes(vec![0, 255]));
    let parent = writable(Value::from(model));
    assert_eq!(
        Python::connect(parent.pipe(), "").eval("mirror.value"),
        r"{'b': [None, True, -7, 2.0, 'x\x00'], 'a': b'\x00\xff'}"
    );
}

#[test]
#[ignore = "needs Python"]
fn awkward_values_come_and_go_exactly() {
    let texts: Map = TEXTS.iter().map(|&text| (text, text)).collect();
    let mut values = vec![texts.into(), u128::MAX.into(), i128::MIN.into(), u64::MAX.into()];
    values.extend(FLOATS.iter().map(|&float| Value::from(float)));
    values.extend([Value::Bytes((0..=255).collect()), "long ".repeat(100_000).into()]);
    values.push((0..100).fold(Value::Null, |inner, _| Value::List(vec![inner])));
    let parent = writable(Value::from(Map::from_iter([("in", Value::List(values))])));
    let mut python = Python::connect(parent.pipe(), "");
    verify(&parent, 1);

    assert_eq!(python.eval("mirror.propose(Insert('/out', mirror.value['in'])).seq"), "1");
    let model = parent.read().clone();
    assert_same(&model["out"], &model["in"], "the echo");
    python.run("nulls = [Set(pointer('out', 0, key), None) for key in mirror.value['in'][0]]");
    assert_eq!(python.eval("mirror.propose(*nulls).seq"), "2");
    assert!(parent.read()["out"][0].as_map().unwrap().iter().all(|(_, value)| value.is_null()));
    verify(&parent, 1);
}

#[test]
#[ignore = "needs Python"]
fn a_long_random_run_of_a_typed_model() {
    let mut dice = Dice::new(1);
    let parent = writable(dice.world());
    let mut whole = Python::connect(parent.pipe(), "");
    let mut part = Python::connect(parent.pipe(), "only='/rooms'");
    for step in 0..6000 {
        let _some_point_at_nothing = parent.edit(|world| dice.edit(world));
        // Often, since a later operation may overwrite a mistake.
        if step % 8 == 0 {
            verify(&parent, 2);
        }
    }
    verify(&parent, 2);
    assert!(parent.seq() > 3000);
    assert_eq!([whole.snapshots(), part.snapshots()], ["1"; 2]);
}

#[test]
#[ignore = "needs Python"]
fn every_operation_that_arrives_can_be_proposed() {
    let mut dice = Dice::new(2);
    let source = writable(World::default());
    let copy = writable(World::default());
    let mut python = Python::connect(source.pipe(), "");
    python.run(&format!("copy = Mirror({:?}).connect()", copy.pipe()));
    for _ in 0..500 {
        if source.edit(|world| dice.edit(world)).is_ok_and(|commit| !commit.is_empty()) {
            source.wait_for_acks(source.seq(), PATIENCE).unwrap();
            python.run("_ = copy.propose(*changes[-1].operations, timeout=60)");
            assert_same(&*source.read(), &*copy.read(), source.seq());
        }
    }
}

#[test]
#[ignore = "needs Python"]
fn a_long_random_run_of_a_dynamic_model_with_undo() {
    let mut dice = Dice::new(3);
    let parent = writable(Value::Null);
    parent.keep_history(4).unwrap();
    let mut python = Python::connect(parent.pipe(), "");
    for step in 0..3000 {
        if step % 5 == 4 && parent.can_undo() {
            parent.undo().unwrap();
            verify(&parent, 1);
        } else {
            parent.edit(|value| dice.edit_value(value)).unwrap();
        }
    }
    assert_eq!(python.snapshots(), "1");
}

#[test]
#[ignore = "needs Python"]
fn it_follows_the_parent_binary_to_its_goodbye() {
    let pipe = pipe_name();
    let mut binary = Running::start(&mut parent(&["--pipe", &pipe]));
    let mut python = Python::connect(&pipe, "");
    let mut dice = Dice::new(4);
    binary.send("set /list [0]");
    for length in 1..500 {
        let at = dice.below(length);
        let other = dice.below(length);
        let text = Value::from(dice.text());
        binary.send(&format!("insert /list/{at} {}", dice.value(2)));
        binary.send(&format!("move /list/{at} /list/{other}"));
        binary.send(&format!("set /key{} {text}", dice.below(20)));
    }
    let expected = binary.ask("get");
    binary.finish().expect_code(0);

    python.run("mirror.wait_closed(60)");
    let copy = writable(Value::Null);
    python.run(&format!("_ = Mirror({:?}).connect().propose(Set('', mirror.value))", copy.pipe()));
    assert_same(&*copy.read(), &expected, "the last model");
    assert_eq!(python.snapshots(), "1");
    assert_eq!(python.eval("[state.value for state in states]"), "['live', 'closed']");
}

#[test]
#[ignore = "needs Python"]
fn each_verdict_is_told_apart() {
    let parent = Parent::builder(World::default()).writable(|world| world.name()).listen().unwrap();
    let mut python = Python::connect(parent.pipe(), "");
    python.run("stale = mirror.read()");
    for (proposal, expected) in [
        ("Set('/name', 'a')", "Verdict(seq=1, changed=True)"),
        ("Set('/name', 'a')", "Verdict(seq=1, changed=False)"),
        ("Set('/name', 'b'), base=stale", "Conflict: the proposal was refused (conflict); '/name'"),
        ("Claim('/name'), base=stale", "Conflict: "),
        ("Set('/note', 'b')", "Refused: the proposal was refused (read-only); '/note'"),
        ("Set('/name', [])", "Refused: the proposal was refused (invalid); '/name'"),
    ] {
        assert_contains(python.eval(&format!("mirror.propose({proposal})")), expected);
    }
    assert_eq!(python.eval("mirror.value['name']"), "'a'");
    python.run("mirror.close()");
    assert_contains(python.eval("mirror.propose(Set('/name', 'c'))"), "NotLive: ");
    parent.close(PATIENCE).unwrap();
}

#[test]
#[ignore = "needs Python"]
fn rivals_that_retry_lose_no_increment() {
    let parent = writable(0_u64);
    let mut rivals = [(); 3].map(|()| Python::connect(parent.pipe(), ""));
    for python in &mut rivals {
        python.run("add = lambda _: mirror.propose_retrying(lambda n: [Set('', n + 1)], 60)");
        python.run("from concurrent.futures import ThreadPoolExecutor");
    }
    for python in &mut rivals {
        python.0.send("len(list(ThreadPoolExecutor(2).map(add, range(100))))");
    }
    assert_eq!(rivals.each_ref().map(|python| python.0.line()), ["100"; 3]);
    assert_eq!(*parent.read(), 300);
}

#[test]
#[ignore = "needs Python"]
fn a_view_follows_its_subtree_out_and_back() {
    let parent = writable(json(r#"{"other": 0}"#));
    let mut python = Python::connect(parent.pipe(), "only='/part'");
    let mut expect = |reading: &str| {
        parent.wait_for_acks(parent.seq(), PATIENCE).unwrap();
        // The parent does not wait for a view to hear of commits that do not concern it.
        python.run(&format!("mirror.wait_for_seq({}, 60)", parent.seq()));
        assert_eq!(python.eval("mirror, mirror.value"), reading);
    };
    expect("(<Mirror absent at seq 0>, MISSING)");
    parent.edit(|model| model.insert_key("part", json("[1]"))).unwrap();
    parent.edit(|model| model.key("other").set(json("1"))).unwrap();
    expect("(<Mirror live at seq 2>, [1])");
    parent.edit(|model| model.remove_key("part")).unwrap();
    expect("(<Mirror absent at seq 3>, MISSING)");
}

#[test]
#[ignore = "needs Python"]
fn a_child_that_was_dropped_resumes_without_a_snapshot() {
    let parent = Parent::builder(0_u64).heartbeat(Duration::from_millis(300)).listen().unwrap();
    let mut python = Python::connect(parent.pipe(), "reconnect=True");
    python.0.signal("STOP");
    eventually("the silent child is dropped", || parent.children().is_empty());
    for count in 1..=3 {
        parent.edit(|model| model.set(count)).unwrap();
    }
    python.0.signal("CONT");
    assert_eq!(python.eval("mirror.wait_for(lambda count: count == 3, 60)"), "3");
    assert_eq!(python.snapshots(), "1");
    assert_eq!(python.eval("[it.value for it in states[:3]]"), "['live', 'reconnecting', 'live']");
}

#[test]
#[ignore = "needs Python"]
fn a_child_that_lags_catches_up_by_a_snapshot() {
    let mut limits = Limits::default();
    limits.log_bytes = 4096;
    let parent = Parent::builder(String::new()).limits(limits).listen().unwrap();
    let mut python = Python::connect(parent.pipe(), "");
    python.0.signal("STOP");
    for count in 0..5000 {
        parent.edit(|text| text.set(format!("{count:500}"))).unwrap();
    }
    python.0.signal("CONT");
    verify(&parent, 1);
    assert_ne!(python.snapshots(), "1");
}

#[test]
#[ignore = "needs Python"]
fn a_killed_parent_loses_a_mirror_unless_it_reconnects() {
    let directory = tempfile::tempdir().unwrap();
    let pipe = directory.path().join("pipe");
    let mut first = Running::start(parent(&["--pipe"]).arg(&pipe));
    let mut plain = Python::connect(&pipe, "");
    let mut lasting = Python::connect(&pipe, "reconnect=True");
    lasting.run("stale = mirror.read()");
    first.kill();
    assert_eq!(plain.eval("mirror.wait_closed(60)"), "Vanished: the parent vanished");
    assert_eq!(plain.eval("mirror, mirror.value"), "(<Mirror lost at seq 0>, {})");
    lasting.wait_for_state("RECONNECTING");

    let second = Parent::builder(7_u8).pipe(&pipe).writable_if(|_, _| true).listen().unwrap();
    lasting.wait_for_state("LIVE");
    verify(&second, 1);
    assert_contains(lasting.eval("mirror.propose(Set('', 1), base=stale)"), "an earlier parent");
}
