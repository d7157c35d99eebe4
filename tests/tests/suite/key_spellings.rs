//! Keys that are equal and yet written differently: a UUID in capitals, or the paths `a` and `a/`.
//! Mirrors, permissions and conflicts all go by how a key is written.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use pipemirror_child::{Mirror, ProposeError, Refusal, State};
use pipemirror_model::{Action, Cursor, CursorOf, Model, Operation, Position, Serde, Value};
use pipemirror_parent::Format;
use pipemirror_tests::world::assert_same;
use pipemirror_tests::{PATIENCE, Raw, assert_contains};
use uuid::Uuid;

use crate::{follow, serve, sync, writable};

const ID: &str = "00000000-0000-0000-0000-0000000000ab";
const ID_IN_CAPITALS: &str = "00000000-0000-0000-0000-0000000000AB";

#[derive(Model, Clone, Debug, Default)]
struct Keyed {
    users: BTreeMap<Uuid, u8>,
    foreign: BTreeMap<Serde<Uuid>, u8>,
    files: BTreeMap<PathBuf, u8>,
    hosts: BTreeSet<IpAddr>,
    folders: BTreeSet<PathBuf>,
    queue: IndexSet<u8>,
    ranks: IndexMap<u8, u8>,
}

fn filled() -> Keyed {
    let id = ID.parse().unwrap();
    Keyed {
        users: [(id, 1)].into(),
        foreign: [(Serde(id), 1)].into(),
        files: [("a".into(), 1)].into(),
        hosts: ["::1".parse().unwrap()].into(),
        folders: ["a".into()].into(),
        ..Keyed::default()
    }
}

/// Each with the model that it is for, and its key's own spelling.
fn misspelled() -> Vec<(Keyed, Operation, &'static str)> {
    let on = |path: &str, action| Operation::new(path.parse().unwrap(), action);
    let insert = || Action::Insert(2.into(), Position::Last);
    let mut cases = Vec::new();
    for (path, own) in [
        (format!("/users/{ID_IN_CAPITALS}"), ID),
        (format!("/foreign/{ID_IN_CAPITALS}"), ID),
        ("/files/a~1".to_owned(), "a"),
    ] {
        for action in [Action::Set(2.into()), insert(), Action::Remove] {
            cases.push((filled(), on(&path, action), own));
        }
        if own == ID {
            cases.push((Keyed::default(), on(&path, insert()), own));
        }
    }
    cases.push((Keyed::default(), on("/hosts", Action::Include("::0001".into())), "::1"));
    cases.push((filled(), on("/hosts", Action::Exclude("::0001".into())), "::1"));
    cases.push((filled(), on("/folders", Action::Exclude("a/".into())), "a"));
    cases
}

#[test]
fn an_operation_of_the_parent_reaches_mirrors_in_the_keys_own_spelling() {
    for (model, operation, _) in misspelled() {
        let parent = writable(model);
        let mirror = follow::<Value, _>(&parent, Format::Json);
        let events = parent.events();
        let commit = parent.edit(|keyed| keyed.apply(operation.clone())).unwrap();
        assert!(!commit.is_empty(), "{operation}");
        sync(&parent);
        assert_same(&*parent.read(), &*mirror.read(), &operation);
        assert_eq!(events.try_iter().count(), 0, "{operation}: a resync");
    }
}

#[test]
fn a_proposal_that_misspells_a_key_is_told_the_spelling() {
    for (model, Operation { path, action, .. }, own) in misspelled() {
        let (op, value) = match action {
            Action::Set(value) => ("set", value),
            Action::Insert(value, _) => ("insert", value),
            Action::Include(member) => ("include", member),
            Action::Exclude(member) => ("exclude", member),
            _ => ("remove", Value::Null),
        };
        let parent = writable(model);
        let mut child = Raw::connect(parent.pipe());
        child.send(r#"{"type":"hello"}"#);
        let ops = format!(r#"[{{"op":"{op}","path":"{path}","value":{value}}}]"#);
        child.send(&format!(r#"{{"type":"propose","id":1,"base":0,"ops":{ops}}}"#));
        let mut lines = std::iter::repeat_with(|| child.line());
        let verdict = lines.find(|line| line.contains("verdict")).unwrap();
        assert_contains(&verdict, r#""outcome":"invalid""#);
        assert_contains(&verdict, &format!("the key spelled /{own}"));
        assert_eq!(parent.seq(), 0, "{ops}");
    }
}

#[test]
fn a_view_that_misspells_a_key_is_told_the_spelling() {
    for model in [filled(), Keyed::default()] {
        let parent = writable(model);
        let builder = Mirror::<Value>::builder().pipe(parent.pipe());
        let error = builder.only(&format!("/users/{ID_IN_CAPITALS}")).connect().unwrap_err();
        assert_contains(error.to_string(), &format!("the key spelled /{ID}"));
    }
}

#[test]
fn a_misspelled_view_of_a_map_that_comes_later_stays_absent() {
    let parent = serve(None::<Keyed>);
    let builder = Mirror::<Option<u8>>::builder().pipe(parent.pipe());
    let mirror = builder.only(&format!("/users/{ID_IN_CAPITALS}")).connect().unwrap();
    parent.edit(|keyed| keyed.set(Some(filled()))).unwrap();
    parent.verify(PATIENCE).unwrap();
    assert_eq!((mirror.state(), *mirror.read()), (State::Absent, None));
}

#[test]
fn a_proposal_conflicts_with_a_commit_under_another_key_that_keeps_it_from_fitting() {
    type Edit = fn(&mut CursorOf<'_, Keyed>);
    let file: Edit = |keyed| keyed.files().insert("a".into(), 1);
    let folder: Edit = |keyed| keyed.folders().insert("a".into());
    let cases: [(Edit, Edit, bool); 8] = [
        (file, |keyed| keyed.files().insert("a/".into(), 2), true),
        (file, |keyed| keyed.files().remove(Path::new("a/")), true),
        (file, |keyed| keyed.files().insert("b".into(), 2), false),
        (folder, |keyed| keyed.folders().insert("a/".into()), true),
        (folder, |keyed| keyed.folders().remove(Path::new("a/")), true),
        (folder, |keyed| keyed.folders().insert("b".into()), false),
        (|keyed| keyed.queue().insert(7), |keyed| keyed.queue().set_by_diff([7, 1].into()), true),
        (
            |keyed| keyed.ranks().retain(|_, _| false),
            |keyed| keyed.ranks().shift_insert(1, 2, 2),
            true,
        ),
    ];
    for (number, (meanwhile, proposed, conflicts)) in cases.into_iter().enumerate() {
        let (queue, ranks) = ([1].into(), [(1, 1), (3, 3)].into());
        let parent = writable(Keyed { queue, ranks, ..Keyed::default() });
        let mirror = follow::<Keyed, _>(&parent, Format::Binary);
        // The mirror applies nothing while the closure runs.
        let verdict = mirror.propose(PATIENCE, |keyed| {
            parent.edit(meanwhile).unwrap();
            proposed(keyed);
        });
        match verdict {
            Err(ProposeError::Refused(Refusal::Conflict(_))) => assert!(conflicts, "case {number}"),
            Ok(_) => assert!(!conflicts, "case {number}"),
            Err(other) => panic!("case {number}: {other:?}"),
        }
    }
}
