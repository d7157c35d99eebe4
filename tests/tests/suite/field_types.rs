//! What is particular to the field types that existing programs bring. `World` has them all, so the
//! property tests and the simulation cover them too.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;
use std::num::NonZeroU8;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use pipemirror_child::Mirror;
use pipemirror_model::__private::{Encoder, Leniency, Schema};
use pipemirror_model::{Cursor, Limits, Model, Serde, Tracked, Value};
use pipemirror_parent::{Format, Parent};
use pipemirror_protocol::__private::{Down, Payload, Up, Welcome, digest};
use pipemirror_tests::daemon::{Daemon, Remote};
use pipemirror_tests::world::{Dice, assert_same};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, eventually, json};
use serde::Serialize;

use crate::{follow, serve, sync};

fn parsed(json: &str) -> serde_json::Value {
    serde_json::from_str(json).unwrap()
}

#[test]
fn each_shows_as_serde_json_writes_it() {
    for seed in 0..200 {
        let daemon = Dice::new(seed).daemon();
        let form = Value::from_model(&daemon).unwrap();
        let written = serde_json::to_string(&daemon).unwrap();
        assert_eq!(parsed(&form.to_string()), parsed(&written));
        assert_eq!(form["peers"].to_string(), serde_json::to_string(&daemon.peers).unwrap());
        assert_same(&form.to_model::<Daemon>().unwrap(), &daemon, seed);
    }
}

#[test]
fn a_change_inside_a_container_costs_that_change() {
    let peers = (0..100).map(|n| (format!("peer {n}"), Remote::default())).collect();
    let playlist = (0..100).map(|n| (n, "song".into())).collect();
    let mut daemon = Tracked::new(Daemon { peers, playlist, ..Daemon::default() });
    let edits: [fn(&mut Daemon); 5] = [
        |daemon| daemon.peers[50].home = "/x".into(),
        |daemon| drop(daemon.peers.shift_remove_index(3)),
        |daemon| daemon.playlist.move_index(0, 70),
        |daemon| assert!(daemon.playlist.shift_insert(5, (200, "new".into()))),
        |daemon| Arc::make_mut(&mut daemon.shared_peer).home = "/x".into(),
    ];
    for edit in edits {
        let mut new = daemon.read().clone();
        edit(&mut new);
        assert!(!daemon.set_by_diff(new).unwrap().is_empty());
        let bytes = daemon.__store().journal.ops().len();
        assert!(bytes <= 20, "{bytes} bytes");
    }
}

#[test]
fn an_arc_is_copied_only_when_it_is_written() {
    let shared = Arc::new(Remote::default());
    let mut daemon = Tracked::new(Daemon { shared_peer: Arc::clone(&shared), ..Daemon::default() });
    let new = Daemon { levels: vec![NonZeroU8::MIN], ..daemon.read().clone() };
    daemon.set_by_diff(new).unwrap();
    assert!(Arc::ptr_eq(&daemon.read().shared_peer, &shared));

    daemon.edit(|daemon| daemon.shared_peer().home().set("/x")).unwrap();
    assert_eq!(
        (&*shared, daemon.read().shared_peer.home.to_str()),
        (&Remote::default(), Some("/x"))
    );
}

#[cfg(unix)]
#[test]
fn a_path_that_is_not_unicode_is_an_error_that_names_the_field() {
    use std::os::unix::ffi::OsStrExt;
    let home = std::path::PathBuf::from(std::ffi::OsStr::from_bytes(b"\xff"));
    let bad = Remote { home: home.clone(), ..Remote::default() };
    let with_bad = Daemon { peers: [("a".into(), bad.clone())].into(), ..Daemon::default() };

    let mut daemon = Tracked::new(Daemon::default());
    let outcomes = [
        (daemon.edit(|it| it.shared_peer().home().set(home.clone())), "/sharedPeer/home"),
        (daemon.edit(|it| it.shared_peer().set(bad.clone())), "/sharedPeer/home"),
        (daemon.edit(|it| it.peers().insert("a".into(), bad.clone())), "/peers/a/home"),
        (daemon.edit(|it| it.set_by_diff(with_bad.clone())), "/peers/a/home"),
        (Tracked::new(vec![Remote::default()]).edit(|it| it.push(bad.clone())), "/1/home"),
        (Tracked::new(Value::Null).publish(&with_bad), "/peers/a/home"),
    ];
    for (outcome, path) in outcomes {
        let error = outcome.unwrap_err();
        assert_eq!(*error.path(), path);
        assert_contains(error, "UTF-8");
    }
    assert_contains(daemon.edit(|it| it.files().insert(home.clone(), None)).unwrap_err(), "/files");
    assert_contains(Parent::builder(with_bad).listen().unwrap_err(), "/peers/a/home: ");
    assert_eq!(daemon.seq(), 0);
}

#[test]
fn a_value_that_does_not_fit_has_its_path() {
    let mut daemon = Tracked::new(Dice::new(1).daemon());
    for (path, value) in [
        ("/levels", "[1, 0]"),
        ("/byAddress", r#"{"::1": "nowhere"}"#),
        ("/small", "[1, 1]"),
        ("/sharedPeer/timeout/secs", "-1"),
    ] {
        let patch = format!(r#"[{{"op": "replace", "path": "{path}", "value": {value}}}]"#);
        let error = daemon.edit(|it| it.apply_patch(&patch.parse().unwrap())).unwrap_err();
        assert!(error.path().as_str().starts_with(path), "{error}");
    }
    let mut set = Tracked::new(IndexSet::from([1_u32, 2, 3]));
    let patch = r#"[{"op": "replace", "path": "/1", "value": 9}]"#.parse().unwrap();
    set.edit(|set| set.apply_patch(&patch)).unwrap();
    assert!(set.read().iter().eq(&[1, 9, 3]));
}

/// A version 1 child, as the release's `Mirror<Value>` is.
struct FirstVersionChild {
    raw: Raw,
    format: Format,
    schema: Schema,
    model: Tracked<Value>,
    seq: u64,
}

impl FirstVersionChild {
    fn connect(parent: &Parent<Daemon>, format: Format) -> Self {
        let mut raw = Raw::connect(parent.pipe());
        raw.send(&format!(r#"<hello version="1" format="{format}" acks="true"/>"#));
        let welcome = raw.line();
        assert!(!welcome.contains("ordered"), "{welcome}");
        let schema = Welcome::read(welcome.as_bytes()).unwrap().unwrap().schema;
        let mut child = Self { raw, format, schema, model: Tracked::new(Value::Null), seq: 0 };
        child.take_one();
        child
    }

    fn take_one(&mut self) {
        let (wire, nesting) = (self.format.wire(), Limits::default().nesting);
        let bytes = self.raw.message(self.format).unwrap();
        let answer = match wire.read_down(&bytes, nesting).unwrap() {
            Down::Snapshot { seq, model: Some(model) } => {
                self.model = Tracked::new(match model {
                    Payload::Named(model) => model,
                    Payload::Binary(model) => self.schema.lift_bytes(0, model, nesting).unwrap(),
                });
                self.seq = seq;
                Up::Ack { seq }
            }
            Down::Commit { ops, .. } => {
                let operations = match ops {
                    Payload::Named(operations) => operations,
                    Payload::Binary(ops) => {
                        self.schema.lift_ops(ops, nesting).map(Result::unwrap).collect()
                    }
                };
                for operation in operations {
                    self.model.edit(|model| model.apply(operation)).unwrap();
                }
                self.seq += 1;
                Up::Ack { seq: self.seq }
            }
            Down::Verify => Up::Digest { seq: self.seq, digest: Some(digest(self.model.read())) },
            other => panic!("{other:?}"),
        };
        let mut out = Encoder::default();
        wire.write_up(&answer, &mut out);
        self.raw.try_send(&out.bytes);
    }
}

#[test]
fn version_1_children_agree_with_each_other_and_with_verify() {
    for format in [Format::Binary, Format::Xml] {
        let mut dice = Dice::new(3);
        let parent = serve(dice.daemon());
        let mut early = FirstVersionChild::connect(&parent, format);
        let current: Mirror<Value> = follow(&parent, format);
        for _ in 0..10 {
            for _ in 0..30 {
                let _may_point_at_nothing = parent.edit(|daemon| dice.edit_daemon(daemon));
            }
            while early.seq < parent.seq() {
                early.take_one();
            }
            let mut late = FirstVersionChild::connect(&parent, format);
            assert_same(early.model.read(), late.model.read(), format);
            eventually("the last late one has gone", || parent.children().len() == 3);
            std::thread::scope(|scope| {
                let verified = scope.spawn(|| parent.verify(PATIENCE).unwrap());
                early.take_one();
                late.take_one();
                assert_eq!(verified.join().unwrap(), 3);
            });
            assert_same(&*current.read(), &*parent.read(), format);
            assert_eq!(*early.model.read(), *current.read(), "but for the order of keys");
        }
    }
}

#[test]
fn either_side_may_have_the_plainer_type() {
    type Rich = (IndexMap<String, u8>, Arc<str>, IpAddr, NonZeroU8, IndexSet<u32>);
    type Plain = (HashMap<String, u8>, String, Serde<IpAddr>, u8, Vec<u32>);
    let form = json(r#"[{"b": 1, "d": 2}, "name", "::1", 1, [2, 1]]"#);
    let patch = r#"[{"op": "add", "path": "/0/c", "value": 3}, {"op": "add", "path": "/4/1", "value": 7},
                    {"op": "replace", "path": "/2", "value": "10.0.0.1"}]"#;
    for format in Format::all() {
        let (rich, plain) =
            (serve(form.to_model::<Rich>().unwrap()), serve(form.to_model::<Plain>().unwrap()));
        let (of_rich, of_plain) =
            (follow::<Plain, _>(&rich, format), follow::<Rich, _>(&plain, format));
        rich.edit(|it| it.apply_patch(&patch.parse().unwrap())).unwrap();
        plain.edit(|it| it.apply_patch(&patch.parse().unwrap())).unwrap();
        rich.edit(|it| it._1().set("game")).unwrap();
        plain.edit(|it| it._1().splice(0..1, "g")).unwrap();
        for verified in [rich.verify(PATIENCE), plain.verify(PATIENCE)] {
            verified.unwrap();
        }
        assert_same(&*of_rich.read(), &*plain.read(), format);
        assert_same(&*of_plain.read(), &*plain.read(), format);
    }
}

macro_rules! spellings {
    ($($case:literal),*) => {$({
        #[derive(Model, Serialize)]
        #[model(rename_all = $case)]
        #[serde(rename_all = $case)]
        struct Fields {
            max_ipv6_size: u8,
            r#type: u8,
            _hidden: u8,
            #[model(rename = "as_given")]
            #[serde(rename = "as_given")]
            two_words: u8,
        }

        #[derive(Model, Serialize)]
        #[model(rename_all = $case, rename_all_fields = $case)]
        #[serde(rename_all = $case, rename_all_fields = $case)]
        enum Variants {
            HTTPProxy2,
            InUse { by_whom: u8 },
            #[model(rename_all = "UPPERCASE")]
            #[serde(rename_all = "UPPERCASE")]
            Own { its_case: u8 },
        }

        let fields = Fields { max_ipv6_size: 1, r#type: 2, _hidden: 3, two_words: 4 };
        let all = (fields, [Variants::HTTPProxy2, Variants::InUse { by_whom: 5 }, Variants::Own { its_case: 6 }]);
        assert_eq!(Value::from_model(&all).unwrap().to_string(), serde_json::to_string(&all).unwrap());
    })*};
}

#[test]
fn rename_all_spells_as_serde_does() {
    spellings!("lowercase", "UPPERCASE", "PascalCase", "camelCase", "snake_case");
    spellings!("SCREAMING_SNAKE_CASE", "kebab-case", "SCREAMING-KEBAB-CASE");
}

#[derive(Model, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum NewMode {
    Off,
    Fade { millis: u32 },
    Solo,
}

#[derive(Model, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum OldMode {
    Off,
    #[model(other)]
    Unknown,
}

#[test]
fn other_stands_for_any_variant_that_a_child_lacks() {
    for format in Format::all() {
        let model = (vec![NewMode::Solo, NewMode::Off], 0_u8);
        let parent = Parent::builder(model).writable(|it| it).listen().unwrap();
        let old: Mirror<(Vec<OldMode>, u8)> = follow(&parent, format);
        let changes = old.changes();
        parent.edit(|it| it._0().at(1).set(NewMode::Fade { millis: 1 })).unwrap();
        parent.edit(|it| it._0().at(1).fade().millis().set(2)).unwrap();
        sync(&parent);
        assert_eq!(old.read().0, [OldMode::Unknown, OldMode::Unknown]);

        // Writing the whole value back leaves alone what it does not understand.
        let new = (old.read().0.clone(), 9);
        old.propose(PATIENCE, |it| it.set(new)).unwrap();
        assert_eq!(*parent.read(), (vec![NewMode::Solo, NewMode::Fade { millis: 2 }], 9));
        assert!(changes.try_iter().all(|update| !update.is_snapshot()));
    }
    let unknown = Schema::of::<OldMode>().lower_bytes(0, &"Solo".into(), Leniency::Exact);
    assert_contains(unknown.unwrap_err(), "unknown variant");
}

#[test]
fn other_as_a_key_stays_until_the_last_that_it_stands_for_has_gone() {
    let modes = [NewMode::Solo, NewMode::Fade { millis: 1 }];
    let parent = serve((
        BTreeSet::from(modes.clone()),
        BTreeMap::from(modes.clone().map(|mode| (mode, 1_u8))),
    ));
    let old: Mirror<(BTreeSet<OldMode>, BTreeMap<OldMode, u8>)> = follow(&parent, Format::Binary);
    let changes = old.changes();
    for (mode, left) in modes.iter().zip([1, 0]) {
        let removal = parent.edit(|it| {
            it._0().remove(mode);
            it._1().remove(mode);
        });
        removal.unwrap();
        sync(&parent);
        assert_eq!((old.read().0.len(), old.read().1.len()), (left, left));
    }
    assert!(changes.try_iter().all(|update| !update.is_snapshot()));
}
