//! Serde types that do not give back the form they came from, or that serialize equal values
//! differently.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pipemirror_child::{Mirror, State};
use pipemirror_model::{Cursor, Map, Model, Serde, Tracked, Value};
use pipemirror_parent::{Format, Parent};
use pipemirror_tests::config::Config;
use pipemirror_tests::world::Dice;
use pipemirror_tests::{PATIENCE, assert_contains, json};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Seen, follow, serve, sync};

#[test]
fn a_position_in_the_parents_list_is_not_a_position_in_the_childs_set() {
    #[derive(Model)]
    struct Firewall {
        #[model(serde)]
        allow: BTreeSet<IpAddr>,
    }
    for format in Format::all() {
        let parent = serve(json(r#"{"allow": ["10.0.0.9", "10.0.0.1"]}"#));
        let mirror = follow::<Firewall, _>(&parent, format);
        parent.edit(|it| it.key("allow").remove(0)).unwrap();
        sync(&parent);
        assert_eq!(mirror.read().allow, ["10.0.0.1".parse().unwrap()].into());
        assert_eq!(parent.verify(PATIENCE).unwrap(), 1);
    }
}

#[test]
fn typed_children_follow_random_edits_of_a_value_without_a_resync() {
    for (seed, format) in (0..12).zip(Format::all().collect::<Vec<_>>().into_iter().cycle()) {
        let mut dice = Dice::new(seed);
        let parent = serve(dice.config());
        let derived = follow::<Config, _>(&parent, format);
        let opaque = follow::<Serde<Config>, _>(&parent, format);
        let interruptions = [derived.events(), opaque.events()];
        for step in 0..100 {
            parent.edit(|config| dice.edit_config(config)).unwrap();
            if dice.below(3) == 0 {
                sync(&parent);
                let expected = Config::of(&parent.read());
                assert_eq!(*derived.read(), expected, "seed {seed}, step {step}");
                assert_eq!(opaque.read().0, expected, "seed {seed}, step {step}");
            }
        }
        assert_eq!(parent.verify(PATIENCE).unwrap(), 2);
        for events in interruptions {
            assert!(events.try_recv().is_err(), "seed {seed}");
        }
    }
}

#[test]
fn a_typed_parents_value_field_can_be_a_type_in_the_child() {
    #[derive(Model)]
    struct Loose {
        tags: BTreeSet<u8>,
        config: Value,
    }
    #[derive(Model)]
    struct Strict {
        tags: BTreeSet<u8>,
        config: Config,
    }
    for format in Format::all() {
        let mut dice = Dice::new(1);
        let parent = serve(Loose { tags: BTreeSet::new(), config: dice.config() });
        let whole = follow::<Strict, _>(&parent, format);
        let view = Mirror::<Option<Config>>::builder().pipe(parent.pipe()).only("/config");
        let view = view.format(format).connect().unwrap();
        for tag in (0..50).rev() {
            let edit = parent.edit(|it| {
                it.tags().insert(tag);
                dice.edit_config(&mut it.config());
            });
            edit.unwrap();
            sync(&parent);
            let expected = Config::of(&parent.read().config);
            assert_eq!(
                (&whole.read().tags, &whole.read().config),
                (&parent.read().tags, &expected)
            );
            assert_eq!(*view.read(), Some(expected));
        }
        assert_eq!(parent.verify(PATIENCE).unwrap(), 2);
    }
}

#[test]
fn two_spellings_of_one_key_stay_one_entry_until_both_have_gone() {
    let (lower, upper) = ("::a", "::A");
    let parent = serve(Value::from(Map::from_iter([(lower, 1)])));
    let mirror = follow::<BTreeMap<Serde<IpAddr>, u8>, _>(&parent, Format::Binary);
    parent.edit(|it| it.insert_key(upper, 2)).unwrap();
    parent.edit(|it| it.remove_key(upper)).unwrap();
    sync(&parent);
    assert_eq!(*mirror.read(), [(Serde(lower.parse().unwrap()), 1)].into());
}

#[test]
fn a_commit_that_does_not_fit_leaves_the_last_good_model() {
    let parent = serve(json(r#"[1, ["10.0.0.1"]]"#));
    let mirror = follow::<(u8, Serde<BTreeSet<IpAddr>>), _>(&parent, Format::Binary);
    let edit = parent.edit(|it| {
        it.at(0).set(2);
        it.at(1).push("not an address");
    });
    edit.unwrap();
    let error = mirror.wait_closed().unwrap_err();
    assert_contains(&error, "/1/1: ");
    assert_contains(&error, "invalid IP address");
    assert_eq!((mirror.state(), mirror.seq(), mirror.read().0), (State::Lost, 0, 1));
}

#[test]
fn a_foreign_value_that_does_not_fit_is_named_by_its_whole_path() {
    #[derive(Model, Debug)]
    enum Rule {
        Allow { hosts: Option<Option<Serde<Vec<IpAddr>>>> },
    }
    #[derive(Model, Debug)]
    struct Firewall {
        ports: BTreeMap<u16, Vec<Rule>>,
    }
    let rules = r#"[{"Allow": {"hosts": null}}, {"Allow": {"hosts": [["::1", "::2", "?"]]}}]"#;
    let form = json(&format!(r#"{{"ports": {{"80": {rules}}}}}"#));
    assert_eq!(*form.to_model::<Firewall>().unwrap_err().path(), "/ports/80/1/Allow/hosts/0/2");

    let mut lists = Tracked::new(vec![Serde(Vec::<IpAddr>::new()); 3]);
    let patch = r#"[{"op": "add", "path": "/2", "value": ["?"]}]"#.parse().unwrap();
    let error = lists.edit(|lists| lists.apply_patch(&patch)).unwrap_err();
    assert_eq!(*error.path(), "/2/0");
}

#[test]
fn a_foreign_value_that_cannot_be_read_back_is_not_blamed_on_its_neighbour() {
    #[derive(Serialize, Deserialize)]
    enum Mood {
        Calm,
        #[serde(skip_deserializing)]
        Secret,
    }
    let moods = || Serde(vec![Mood::Calm, Mood::Secret]);
    let mut days = Tracked::new(vec![Serde(Vec::new()), Serde(Vec::new())]);
    let direct = days.edit(|days| days.at(0).set(moods().0)).unwrap_err();
    assert_eq!(*direct.path(), "/0/1");
    let nested = days.edit(|days| days.set(vec![moods(), Serde(Vec::new())])).unwrap_err();
    assert_eq!(*nested.path(), "/0/1");
}

#[test]
fn a_childs_set_is_proposed_to_a_list_in_any_order() {
    let start = json(r#"["b", "c", "a", "c"]"#);
    let parent = Parent::builder(start).writable(|all| all).listen().unwrap();
    let mirror = follow::<BTreeSet<String>, _>(&parent, Format::Xml);
    mirror.propose(PATIENCE, |set| set.remove("a")).unwrap();
    mirror.propose(PATIENCE, |set| set.remove("c")).unwrap();
    assert_eq!(*parent.read(), json(r#"["b"]"#));
}

#[test]
fn a_large_foreign_value_is_deserialized_for_a_batch_and_not_for_each_change() {
    static DESERIALIZED: AtomicUsize = AtomicUsize::new(0);
    #[derive(Serialize, Deserialize)]
    #[serde(from = "Vec<u32>")]
    struct Counted(Vec<u32>);
    impl From<Vec<u32>> for Counted {
        fn from(numbers: Vec<u32>) -> Self {
            DESERIALIZED.fetch_add(1, Relaxed);
            Self(numbers)
        }
    }
    let parent = serve(Value::from_iter(vec![0; 20_000]));
    let mirror = follow::<Serde<Counted>, _>(&parent, Format::Binary);
    let (calls, seen) = Seen::pair();
    let sum = |all: &Serde<Counted>| all.0.0.iter().sum::<u32>();
    let _watch = mirror.watching(|all| all).derived(sum, move |sum| calls.push(sum.new.copied()));

    DESERIALIZED.store(0, Relaxed);
    parent.edit(|list| (0..1000).for_each(|index| list.at(index).set(1))).unwrap();
    sync(&parent);
    assert_eq!((DESERIALIZED.swap(0, Relaxed), seen.take()), (1, vec![Some(0), Some(1000)]));

    // The guard holds the mirror up, so that these arrive in a few batches.
    let guard = mirror.read();
    for index in 1000..2000 {
        parent.edit(|list| list.at(index).set(1)).unwrap();
    }
    drop(guard);
    sync(&parent);
    assert_eq!((mirror.seq(), seen.take().pop()), (1001, Some(Some(2000))));
    assert!(DESERIALIZED.load(Relaxed) < 20, "{DESERIALIZED:?}");
}

/// Checks that values from `make`, which are all equal, count as equal everywhere.
fn equal_values_are_no_change<T>(make: fn() -> T, other: T)
where
    T: Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let parent = serve((Serde(make()), 0_u8));
    parent.keep_history(9).unwrap();
    let typed = follow::<(Serde<T>, u8), _>(&parent, Format::Binary);
    let _dynamic = follow::<Value, _>(&parent, Format::Xml);
    let (calls, seen) = Seen::pair();
    let child_calls = calls.clone();
    let _watches = [
        parent.watch(|it| it._0(), move |_| calls.push("parent")),
        typed.watch(|it| it._0(), move |_| child_calls.push("child")),
    ];
    assert_eq!(seen.take(), ["parent", "child"]);

    assert!(parent.edit(|it| it._0().set(make())).unwrap().is_empty());
    assert!(parent.edit(|it| it.set((Serde(make()), 0))).unwrap().is_empty());
    assert!(parent.set_by_diff((Serde(make()), 0)).unwrap().is_empty());
    assert!(parent.revert_changes().unwrap().is_empty());
    parent.edit(|it| it.set((Serde(make()), 1))).unwrap();
    sync(&parent);
    assert_eq!((seen.take(), parent.changed_paths().len()), (Vec::new(), 1));
    parent.accept_changes().unwrap();

    parent.edit(|it| it._0().set(other)).unwrap();
    assert!(parent.is_changed());
    parent.verify(PATIENCE).unwrap();
    parent.undo().unwrap();
    assert!(!parent.is_changed() && parent.revert_changes().unwrap().is_empty());
    parent.redo().unwrap();
    assert!(!parent.revert_changes().unwrap().is_empty());
    assert!(!parent.is_changed() && parent.revert_changes().unwrap().is_empty());
    assert!(parent.verify(PATIENCE).unwrap() >= 1);
}

fn numbered() -> HashMap<String, u8> {
    (0..20).map(|n| (format!("key {n}"), n)).collect()
}

#[test]
fn equal_hash_containers_are_no_change() {
    equal_values_are_no_change(numbered, HashMap::new());
    equal_values_are_no_change(|| (0..20).collect::<HashSet<u8>>(), HashSet::new());
    equal_values_are_no_change(|| vec![Some(numbered()), None], Vec::new());
}

#[test]
fn equal_hash_containers_are_no_change_where_serde_hides_them() {
    #[derive(Serialize, Deserialize, Default)]
    struct Flat {
        id: u8,
        #[serde(flatten)]
        rest: HashMap<String, u8>,
    }
    #[derive(Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Nothing,
        Counts(HashMap<String, u8>),
    }
    #[derive(Serialize, Deserialize, Default)]
    struct ByHand(#[serde(serialize_with = "by_iterator")] HashSet<u8>);
    fn by_iterator<S: serde::Serializer>(set: &HashSet<u8>, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(set.iter().copied())
    }
    equal_values_are_no_change(|| Flat { id: 1, rest: numbered() }, Flat::default());
    equal_values_are_no_change(|| Tagged::Counts(numbered()), Tagged::Nothing);
    equal_values_are_no_change(|| ByHand((0..20).collect()), ByHand::default());
}

#[test]
fn an_order_that_a_type_keeps_is_a_change() {
    let mut list = Tracked::new(Serde(vec![1, 2, 3]));
    assert!(!list.edit(|list| list.set(vec![3, 2, 1])).unwrap().is_empty());
    let mut map = Tracked::new(Serde(json(r#"{"a": 1, "b": 2}"#)));
    map.edit(|map| map.set(json(r#"{"b": 2, "a": 1}"#))).unwrap();
    assert_eq!(map.read().to_string(), r#"{"b":2,"a":1}"#);
}

#[test]
fn a_field_that_is_never_deserialized_does_not_keep_a_model_dirty() {
    #[derive(Serialize, Deserialize)]
    struct Session {
        user: u8,
        #[serde(skip_deserializing)]
        logins: u8,
    }
    let parent = serve(Serde(Session { user: 1, logins: 5 }));
    parent.keep_history(1).unwrap();
    let _mirror = follow::<Serde<Session>, _>(&parent, Format::Binary);
    parent.edit(|it| it.set(Session { user: 2, logins: 6 })).unwrap();
    parent.undo().unwrap();
    assert!(!parent.is_changed() && parent.revert_changes().unwrap().is_empty());
    assert_eq!(parent.verify(PATIENCE).unwrap(), 0, "the mirror cannot tell the digest");
}

#[test]
fn a_childs_foreign_type_may_differ_from_its_parents() {
    #[derive(Serialize, Deserialize)]
    struct Sent {
        numbers: Vec<u8>,
        secret: u8,
    }
    #[derive(Serialize, Deserialize)]
    struct Held {
        numbers: BTreeSet<u8>,
        #[serde(skip_serializing)]
        secret: u8,
    }
    for format in Format::all() {
        let parent = serve(Vec::<Serde<Sent>>::new());
        let mirror = follow::<Vec<Serde<Held>>, _>(&parent, format);
        assert_eq!(parent.verify(PATIENCE).unwrap(), 1);
        let events = mirror.events();
        for secret in 1..4 {
            let edit = parent.edit(|list| {
                list.push(Serde(Sent { numbers: vec![2, 1], secret }));
                list.move_item(usize::from(secret - 1), 0);
                list.at(0).set(Sent { numbers: vec![2, 1], secret: secret * 10 });
            });
            edit.unwrap();
        }
        assert_eq!(parent.verify(PATIENCE).unwrap(), 0, "no false alarm");
        let secrets: Vec<_> = mirror.read().iter().map(|held| held.secret).collect();
        assert_eq!((secrets, events.try_recv().is_err()), (vec![30, 20, 10], true));
    }
}

#[test]
fn the_wrapper_is_invisible_to_serde() {
    #[derive(Model, Serialize, Deserialize, Debug, PartialEq)]
    struct Users {
        by_id: HashMap<Serde<uuid::Uuid>, u8>,
    }
    let users = Users { by_id: [(Serde(uuid::Uuid::nil()), 1)].into() };
    let text = serde_json::to_string(&users).unwrap();
    assert_eq!(text, r#"{"by_id":{"00000000-0000-0000-0000-000000000000":1}}"#);
    assert_eq!(serde_json::from_str::<Users>(&text).unwrap(), users);
}
