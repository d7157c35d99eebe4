//! The C# mirror, in `Probe.cs`, against a real parent and against a scripted one.

use std::collections::{BTreeMap, VecDeque};

use pipemirror_model::{CursorOf, Map, Model, Value};
use pipemirror_parent::{Event, Parent};
use pipemirror_tests::world::{Dice, FLOATS, Room, TEXTS, World, assert_same};
use pipemirror_tests::{MOMENT, PATIENCE, Raw, Running, assert_contains, json, pipe_name};

use crate::program::Program;

/// A running `Probe.cs`.
struct Probe {
    process: Running,
    _program: Program,
}

impl Probe {
    fn start(args: &[&str]) -> Self {
        let program = Program::compile(&["../../child/dotnet/*.cs", "Probe.cs", "View.cs"]);
        Self { process: program.start(args), _program: program }
    }

    fn follow<T: Model>(parent: &Parent<T>, options: &[&str]) -> Self {
        let probe = Self::start(&[&[parent.pipe().to_str().unwrap()], options].concat());
        probe.expect(&["Live"]);
        probe
    }

    /// With a pipe on which the test plays the parent, whose model is `{"list": [1]}`.
    fn scripted() -> (Self, Raw) {
        let pipe = pipe_name();
        let listener = Raw::listen(&pipe);
        let probe = Self::start(&[&pipe, "--trace"]);
        let mut parent = Raw::accept(&listener);
        assert_eq!(parent.line(), r#"<hello version="3" format="xml" acks="true"/>"#);
        parent.send(r#"<welcome version="1" format="xml" epoch="1"><list/></welcome>"#);
        parent.send(
            r#"<snapshot seq="0"><map><list key="list"><int>1</int></list></map></snapshot>"#,
        );
        assert_eq!(parent.line(), r#"<ack seq="0"/>"#);
        probe.expect(&["Live", "seq 0"]);
        (probe, parent)
    }

    #[track_caller]
    fn expect(&self, lines: &[&str]) {
        for line in lines {
            assert_eq!(self.process.line(), *line);
        }
    }

    #[track_caller]
    fn ask(&mut self, command: &str, answer: &str) {
        self.process.send(command);
        self.expect(&[answer]);
    }

    /// Checks that the parent's goodbye ends it, with no other change of state before.
    #[track_caller]
    fn close<T: Model>(mut self, parent: &Parent<T>) {
        parent.close(PATIENCE).unwrap();
        self.expect(&["Closed"]);
        self.process.finish().expect_code(0);
    }
}

#[track_caller]
fn verify<T: Model>(parent: &Parent<T>, probe: &Probe) {
    let verified =
        parent.wait_for_acks(parent.seq(), PATIENCE).and_then(|()| parent.verify(PATIENCE));
    let verified = verified.map_err(|error| error.to_string());
    assert_eq!(verified, Ok(1), "at commit {}: {}", parent.seq(), probe.process.err());
}

fn random_run<T: Model>(model: T, options: &[&str], edit: fn(&mut Dice, &mut CursorOf<'_, T>)) {
    let parent = Parent::builder(model).listen().unwrap();
    let probe = Probe::follow(&parent, options);
    let mut dice = Dice::new(8);
    while parent.seq() < 5000 {
        for _ in 0..5 {
            let _may_point_at_nothing = parent.edit(|model| edit(&mut dice, model));
        }
        verify(&parent, &probe);
    }
    probe.close(&parent);
}

#[test]
#[ignore = "needs Mono"]
fn follows_a_random_run_of_a_typed_model() {
    random_run(Dice::new(1).world(), &[], |dice, world| dice.edit(world));
}

#[test]
#[ignore = "needs Mono"]
fn follows_a_random_run_of_a_dynamic_model_without_a_context() {
    random_run(Value::Null, &["--pool"], |dice, value| {
        for _ in 0..=dice.below(3) {
            dice.edit_value(value);
        }
    });
}

#[test]
#[ignore = "needs Mono"]
fn awkward_values_arrive_and_can_be_proposed_exactly() {
    let mut dice = Dice::new(2);
    let awkward = Value::List(vec![
        TEXTS.iter().map(|&text| (text, text)).collect::<Map>().into(),
        FLOATS.iter().copied().collect(),
        (0..5000).map(|_| f64::from_bits(dice.0.u64(..))).collect(),
        (-1074..1024).map(|power| 2_f64.powf(power.into())).collect(),
        (0..128)
            .flat_map(|bits| [Value::from(u128::MAX >> bits), (i128::MIN >> bits).into()])
            .collect(),
        (249..253).collect(),
        Value::Bytes((0..=255).collect()),
        "é漢😀".repeat(50_000).into(),
    ]);
    let model = Value::from(Map::from_iter([("from", awkward.clone()), ("to", Value::Null)]));
    let parent = Parent::builder(model).writable_if(|_, _| true).listen().unwrap();
    let mut probe = Probe::follow(&parent, &[]);
    verify(&parent, &probe);

    probe.ask("copy from to", "Committed at 1, seen at 1 []");
    assert_same(&parent.read()["to"], &awkward, "the proposed copy");
    probe.close(&parent);
}

#[test]
#[ignore = "needs Mono"]
fn each_change_raises_the_events_that_a_view_expects() {
    let parent = Parent::builder(json(r#"{"a": 1, "l": [1, 2]}"#)).listen().unwrap();
    let probe = Probe::follow(&parent, &["--trace"]);
    probe.expect(&["seq 0"]);
    let raises = |edit: fn(&mut CursorOf<'_, Value>), events: &[&str]| {
        let seq = parent.edit(edit).unwrap().seq();
        probe.expect(events);
        probe.expect(&[&format!("seq {seq}")]);
    };
    raises(|m| m.key("a").set(2), &[".a", ".Item[]", ": Replace 0 0"]);
    raises(|m| m.insert_key("b", 1), &[".b", ".Count", ".Item[]", ": Add -1 2"]);
    raises(|m| m.remove_key("a"), &[".a", ".Count", ".Item[]", ": Remove 0 -1"]);
    raises(|m| m.key("l").push(3), &["/l.Count", "/l.Item[]", "/l: Add -1 2"]);
    raises(|m| m.key("l").move_item(0, 2), &["/l.Item[]", "/l: Move 0 2"]);
    raises(|m| m.key("l").at(1).set(9), &["/l.Item[]", "/l: Replace 1 1"]);
    raises(|m| m.key("l").remove(1), &["/l.Count", "/l.Item[]", "/l: Remove 1 -1"]);
    raises(
        |m| {
            m.key("l").remove(1);
            m.key("l").insert(0, 7);
        },
        &["/l.Count", "/l.Item[]", "/l: Reset -1 -1"],
    );
    probe.close(&parent);
}

#[test]
#[ignore = "needs Mono"]
fn the_ack_waits_for_the_handlers() {
    let parent = Parent::builder(0_u32).listen().unwrap();
    let mut probe = Probe::follow(&parent, &[]);
    probe.ask("hold", "armed");
    let seq = parent.edit(|number| number.set(1)).unwrap().seq();
    probe.expect(&["holding"]);
    assert!(parent.wait_for_acks(seq, MOMENT).is_err());
    probe.process.send("release");
    parent.wait_for_acks(seq, PATIENCE).unwrap();
}

#[test]
#[ignore = "needs Mono"]
fn a_handler_that_throws_ends_the_link_with_its_reason() {
    let parent = Parent::builder(0_u32).listen().unwrap();
    let events = parent.events();
    let mut probe = Probe::follow(&parent, &[]);
    probe.ask("throw", "armed");
    parent.edit(|number| number.set(1)).unwrap();
    probe.expect(&["Lost"]);
    assert!(matches!(events.recv_timeout(PATIENCE), Ok(Event::Joined(_))));
    assert_contains(events.recv_timeout(PATIENCE).unwrap(), "the handler broke");
}

#[test]
#[ignore = "needs Mono"]
fn every_operation_can_be_proposed_and_every_refusal_is_told() {
    let start = World {
        name: "😀ab".into(),
        by_number: [(1, String::new())].into(),
        words: ["out".to_owned()].into(),
        ..World::default()
    };
    let parent = Parent::builder(start).writable_if(|_, op| op.path != "/any").listen().unwrap();
    let mut probe = Probe::follow(&parent, &[]);
    probe.ask("everything", "Committed at 1, seen at 1 []");
    let expected = World {
        name: "😀<\nb".into(),
        bytes: vec![1, 255],
        queue: VecDeque::from([None, Some(3), Some(1)]),
        rooms: BTreeMap::from([("a/~b".into(), Room { topic: "new".into(), rows: Vec::new() })]),
        words: ["in".to_owned()].into(),
        ..World::default()
    };
    assert_same(&*parent.read(), &expected, "after the proposal");
    verify(&parent, &probe);

    probe.ask("copy name name", "Unchanged at 1, seen at 1 []");
    probe.ask("set 0 /name x", "Conflict at 1, seen at 1 [/name]");
    probe.ask("set 1 /any x", "ReadOnly at 1, seen at 1 [/any]");
    probe.ask("set 1 /rows x", "Invalid at 1, seen at 1 [/rows]");
    probe.close(&parent);
}

#[test]
#[ignore = "needs Mono"]
fn a_view_follows_its_subtree_as_it_comes_and_goes() {
    let parent = Parent::builder(json(r#"{"other": 0}"#)).listen().unwrap();
    let mut probe = Probe::follow(&parent, &["--only=/part"]);
    let mut shows = |edit: fn(&mut CursorOf<'_, Value>), model| {
        parent.wait_for_acks(parent.edit(edit).unwrap().seq(), PATIENCE).unwrap();
        probe.ask("model", model);
    };
    shows(|m| m.key("other").set(1), "nothing");
    shows(|m| m.insert_key("part", Value::Null), "<null/>");
    shows(|m| m.key("other").set(2), "<null/>");
    shows(|m| m.remove_key("part"), "nothing");
    probe.close(&parent);
}

#[test]
#[ignore = "needs Mono"]
fn a_commit_that_fails_leaves_no_trace_and_brings_a_resync() {
    let (mut probe, mut parent) = Probe::scripted();
    parent.send(concat!(
        r#"<commit seq="1"><splice path="/list" at="0" delete="1"><list/></splice>"#,
        r#"<insert path="/new"><null/></insert><remove path="/list"/><remove path="/gone"/></commit>"#
    ));
    assert_contains(parent.line(), "/gone&#34;: nothing is there</resync>");
    probe.expect(&["Resyncing"]);

    parent.send(r#"<commit seq="1"><remove path="/list"/></commit>"#);
    parent.send(r#"<goodbye seq="1"/>"#);
    parent.send("<verify/>");
    assert_eq!(parent.line(), r#"<digest at="0"/>"#);
    probe.ask("model", r#"<map><list key="list"><int>1</int></list></map>"#);

    parent.send(r#"<snapshot seq="1"><null/></snapshot>"#);
    assert_eq!(parent.line(), r#"<ack seq="1"/>"#);
    probe.expect(&["Live", "seq 1"]);
    parent.send(r#"<commit seq="3"/>"#);
    assert_eq!(parent.line(), "<resync>commit 3 follows 1</resync>");
}

#[test]
#[ignore = "needs Mono"]
fn a_verdict_and_a_status_wait_for_their_commit() {
    let (mut probe, mut parent) = Probe::scripted();
    probe.process.send("set 0 /list x");
    assert_contains(parent.line(), r#"<propose id="1" base="0">"#);
    parent.send(r#"<verdict id="1" at="1" outcome="novel"/>"#);
    parent.send(r#"<status at="1" changed="true"><fault path="/list">short</fault></status>"#);
    parent.send("<novel/>");
    parent.send("<ping/>");
    assert_eq!(parent.line(), "<pong/>");
    parent.send(r#"<skip seq="1"/>"#);
    probe.expect(&["seq 1", "changed True [/list: short]", "Vetoed at 1, seen at 1 []"]);
}
