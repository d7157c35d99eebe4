//! Parents and children that were built from different source.

use std::collections::{BTreeMap, BTreeSet};

use std::process::Command;

use pipemirror_child::{Error, Mirror};
use pipemirror_model::{Model, Value};
use pipemirror_parent::{Format, Parent};
use pipemirror_tests::versions::{new, old};
use pipemirror_tests::{PATIENCE, Running, assert_contains, binary, json};

use crate::{follow, pipe_of, serve, sync};

fn actor<T: Model>(role: &str, parent: &Parent<T>, format: Format) -> Running {
    Running::start(Command::new(binary("actor")).args([role, &format.to_string(), pipe_of(parent)]))
}

#[test]
fn a_newer_child_follows_an_older_parent() {
    for format in Format::all() {
        let parent = Parent::builder(old::Board::default()).writable(|all| all).listen().unwrap();
        let mut child = actor("new", &parent, format);
        assert_eq!(child.line(), "proposed");
        assert_eq!((&*parent.read().name, parent.read().cards[0].points), ("from new", 3));
        parent
            .edit(|board| {
                board.cards().at(0).mood().set(old::Mood::Busy(2));
                board.retired().set(true);
            })
            .unwrap();
        parent.close(PATIENCE).unwrap();
        let expected =
            r#"{"cards":[{"colour":"grey","mood":{"Working":2},"points":3}],"title":"from new"}"#;
        assert_eq!(child.finish().expect_code(0).json_lines(), [json(expected)]);
    }
}

#[test]
fn an_older_child_never_wipes_what_it_does_not_know() {
    #[derive(Model, Default)]
    struct Newer {
        #[model(alias = "name")]
        title: String,
        retired: bool,
        cards: Vec<Card>,
        owner: String,
    }
    #[derive(Model, Debug, PartialEq)]
    struct Card {
        #[model(default)]
        colour: String,
        points: u32,
        mood: new::Mood,
    }
    let card = |colour: &str, points| Card { colour: colour.into(), points, mood: new::Mood::Idle };
    for format in Format::all() {
        let start = Newer {
            cards: vec![card("red", 1), card("green", 2), card("blue", 3)],
            owner: "kept".into(),
            ..Newer::default()
        };
        let parent = Parent::builder(start).writable(|all| all).listen().unwrap();
        // It replaces the whole model: to reorder, then to change a card, then to add one.
        let mut child = actor("old", &parent, format);
        assert_eq!(child.line(), "proposed");
        assert_eq!((&*parent.read().title, &*parent.read().owner), ("from old", "kept"));
        assert_eq!(
            parent.read().cards,
            [card("green", 2), card("blue", 30), card("red", 1), card("", 4)]
        );

        parent
            .edit(|it| {
                it.owner().set("x");
                it.cards().at(0).colour().set("x");
            })
            .unwrap();
        sync(&parent);
        parent.edit(|it| it.cards().at(0).mood().set(new::Mood::Away)).unwrap();
        let err = child.finish().expect_code(1).err;
        assert_contains(&err, "unclear which new item continues which");
        assert_contains(&err, "/cards/0/mood: expected one of");
    }
}

#[test]
fn anything_else_is_refused_at_the_hello_with_the_path_and_both_types() {
    fn refusal<T: Model, P: Model>(model: P) -> String {
        match Mirror::<T>::connect(serve(model).pipe()) {
            Err(error @ Error::Incompatible(_)) => error.to_string(),
            other => panic!("{other:?}"),
        }
    }
    #[derive(Model)]
    struct Needy {
        name: String,
        extra: Option<u8>,
    }
    assert_contains(
        refusal::<Vec<old::Card>, _>(Vec::<new::Card>::new()),
        "/*/points: expected u32 as in the mirror, found u64 in the parent",
    );
    assert_contains(
        refusal::<Needy, _>(old::Board::default()),
        "/extra: expected an Option as in the mirror, found no such field",
    );
    assert_contains(
        refusal::<(u64, String), _>((0_i8, String::new())),
        "/0: expected u64 as in the mirror, found i8 in the parent",
    );
    #[derive(Model, PartialEq, Eq, PartialOrd, Ord)]
    struct Tag {
        id: u8,
        kind: u8,
    }
    #[derive(Model, PartialEq, Eq, PartialOrd, Ord)]
    struct OldTag {
        id: u8,
    }
    assert_contains(
        refusal::<BTreeSet<OldTag>, _>(BTreeSet::<Tag>::new()),
        "/*/kind: expected a key without this field",
    );
    assert_contains(
        refusal::<BTreeMap<Vec<OldTag>, OldTag>, _>(BTreeMap::<Vec<Tag>, Tag>::new()),
        "/(key)/*/kind: expected a key without this field",
    );
    assert_contains(refusal::<Option<u8>, _>(0_u8), "an Option");
    assert_contains(refusal::<[u8; 2], _>([0_u8; 3]), "an array of 3");
}

#[test]
fn numbers_widen_wherever_they_are() {
    for format in Format::all() {
        let parent = serve((vec![200_u8], BTreeMap::from([(1_u16, 0.5_f32)])));
        let mirror = follow::<(Vec<i16>, BTreeMap<u64, f64>), _>(&parent, format);
        parent
            .edit(|it| {
                it._0().push(255);
                it._0().at(0).set(251);
                it._1().at(&1).set(0.25);
            })
            .unwrap();
        sync(&parent);
        assert_eq!(*mirror.read(), (vec![251, 255], [(1, 0.25)].into()));
    }
}

#[test]
fn a_typed_mirror_follows_a_dynamic_parent() {
    #[derive(Model, Debug, PartialEq)]
    struct Settings {
        #[model(default)]
        workers: u8,
        ratio: f64,
        proxy: Option<String>,
        hosts: BTreeSet<String>,
    }
    for format in Format::all() {
        let parent =
            Parent::builder(json(r#"{"workers": 4, "ratio": 1, "hosts": ["b", "a"], "other": 1}"#))
                .writable(|all| all)
                .listen()
                .unwrap();
        let mirror = follow::<Settings, _>(&parent, format);
        let edit = |edit: fn(&mut pipemirror_model::CursorOf<'_, Value>)| {
            parent.edit(edit).unwrap();
            sync(&parent);
        };
        edit(|it| {
            it.remove_key("workers");
            it.insert_key("proxy", "p");
            it.key("other").set(2);
        });
        edit(|it| it.key("hosts").remove(0));
        assert_eq!(
            *mirror.read(),
            Settings {
                workers: 0,
                ratio: 1.0,
                proxy: Some("p".into()),
                hosts: ["a".into()].into()
            }
        );

        let same = Settings {
            workers: 0,
            ratio: 2.0,
            proxy: Some("p".into()),
            hosts: ["a".into()].into(),
        };
        mirror.propose(PATIENCE, |it| it.set(same)).unwrap();
        assert_eq!(
            (parent.read()["other"].as_u64(), parent.read()["ratio"].as_f64()),
            (Some(2), Some(2.0))
        );
        mirror.propose(PATIENCE, |it| it.workers().set(9)).unwrap();
        assert_eq!(parent.read()["workers"], 9.into());
        parent.edit(|it| it.key("ratio").set("high")).unwrap();
        assert_contains(mirror.wait_closed().unwrap_err(), "/ratio: expected f64, found text");
    }
}
