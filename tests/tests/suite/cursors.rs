//! The derive, cursors and atomic edits.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};

use pipemirror_model::{
    Cursor, CursorOf, EditErrorKind, Model, Serde, Tracked, TryEditError, Value,
};
use pipemirror_tests::world::{Dice, Shape, World, assert_same};
use pipemirror_tests::{assert_contains, json};
use serde::{Deserialize, Serialize};

use crate::{Goods, Shop, shop};

/// The operations that an edit sends.
fn sent<T: Model>(model: &mut Tracked<T>, edit: impl FnOnce(&mut CursorOf<'_, T>)) -> Vec<String> {
    model.edit(edit).unwrap();
    let store = model.__store();
    store
        .schema
        .lift_ops(store.journal.ops(), usize::MAX)
        .map(|op| op.unwrap().to_string())
        .collect()
}

#[test]
fn a_deep_edit_sends_only_its_leaf() {
    let shape = Shape::Circle { radius: 1.0, marks: vec![1] };
    let rooms = [("a/b".into(), Default::default())].into();
    let mut world = Tracked::new(World {
        shape,
        rooms,
        tree: Some(Box::default()),
        maybe: Some(Some(1)),
        ..World::default()
    });
    let operations = sent(&mut world, |world| {
        world.shape().circle().radius().set(2.0);
        world.rooms().at("a/b").topic().set("x");
        world.tree().some().value().set(3);
        world.maybe().some().some().set(4);
    });
    assert_eq!(
        operations,
        [
            "set /shape/Circle/radius 2.0",
            r#"set /rooms/a~1b/topic "x""#,
            "set /tree/value 3",
            "set /maybe/0 4"
        ]
    );
}

#[test]
fn list_and_text_operations_do_what_they_say() {
    let mut model = Tracked::new((vec![0, 1, 2, 3], String::from("né😀")));
    model
        .edit(|model| {
            let mut list = model._0();
            list.pop();
            list.insert(0, 9);
            list.move_item(0, 2);
            list.splice(..1, [7, 8]);
            list.retain(|&n| n != 1);
            list.extend([5]);
            model._1().splice(1..2, "ée");
            model._1().push_str("!");
        })
        .unwrap();
    assert_eq!(*model.read(), (vec![7, 8, 9, 2, 5], "née😀!".into()));
    let error = model.edit(|model| model._1().splice(5..6, "")).unwrap_err();
    assert_eq!(error.to_string(), "/1: position 5 is out of range: the length is 5");
}

#[test]
fn a_cursor_at_nothing_reads_none_and_fails_the_whole_edit() {
    let mut model = Tracked::new(shop(1));
    type Edit = fn(&mut CursorOf<'_, Shop>);
    let edits: [(Edit, &str); 4] = [
        (|shop| shop.goods().at(1).price().set(1.0), "/goods/1/price"),
        (|shop| shop.goods().at(usize::MAX).count().update(|n| n + 1), "/goods/"),
        (|shop| shop.stock().at("tea").set(1), "/stock/tea"),
        (|shop| shop.note().some().push_str("x"), "/note"),
    ];
    for (edit, path) in edits {
        let failed = model.edit(|shop| {
            assert_eq!(shop.goods().at(1).price().get(), None);
            shop.name().set("before");
            edit(shop);
            shop.goods().clear();
        });
        let error = failed.unwrap_err();
        assert_eq!(*error.kind(), EditErrorKind::Missing);
        assert_contains(error, path);
        assert_eq!((model.read(), model.seq()), (&shop(1), 0));
    }
}

#[test]
fn an_error_or_a_panic_leaves_no_trace() {
    for seed in 0..200 {
        let mut dice = Dice::new(seed);
        let start = dice.world();
        let mut world = Tracked::new(start.clone());
        let aborted = world.try_edit(|world| {
            dice.edit(world);
            Err("no")
        });
        assert_eq!(aborted, Err(TryEditError::Aborted("no")));
        let panicked = catch_unwind(AssertUnwindSafe(|| {
            world.edit(|world| {
                dice.edit(world);
                std::panic::resume_unwind(Box::new(()));
            })
        }));
        assert!(panicked.is_err());
        assert_same(world.read(), &start, seed);
        assert_eq!((world.seq(), world.is_changed()), (0, false));
    }
}

#[test]
fn an_edit_that_changes_nothing_takes_no_sequence_number() {
    let mut model =
        Tracked::new(Shop { goods: vec![Goods { price: f64::NAN, count: 0 }; 2], ..shop(0) });
    let edits: [fn(&mut CursorOf<'_, Shop>); 7] = [
        |_| {},
        |shop| {
            shop.goods().at(1).count().set(5);
            shop.goods().at(1).set(Goods { price: f64::NAN, count: 0 });
        },
        |shop| shop.goods().at(0).price().set(f64::NAN),
        |shop| shop.goods().move_item(0, 1),
        |shop| shop.stock().remove("nothing"),
        |shop| {
            for name in ["a", "b", ""] {
                shop.name().set(name);
            }
        },
        |shop| {
            shop.goods().push(Goods::default());
            shop.goods().pop();
        },
    ];
    for edit in edits {
        let commit = model.edit(edit).unwrap();
        assert_eq!((commit.is_empty(), commit.seq()), (true, 0));
    }
    let mut zero = Tracked::new(0.0_f64);
    assert_eq!(zero.edit(|zero| zero.set(-0.0)).unwrap().seq(), 1);
}

#[test]
fn equal_hash_maps_are_equal_whatever_their_order() {
    let map = || (0..100).map(|n| (n, n)).collect::<HashMap<u32, u32>>();
    assert!(Tracked::new(map()).edit(|own| own.set(map())).unwrap().is_empty());
}

#[test]
fn a_diff_is_small() {
    let mut model = Tracked::new(shop(10_000));
    let mut change = |edit: fn(&mut Shop)| {
        let mut new = model.read().clone();
        edit(&mut new);
        let operations = sent(&mut model, |shop| shop.set_by_diff(new.clone()));
        assert_eq!(*model.read(), new);
        operations
    };
    assert_eq!(
        change(|shop| shop.goods.insert(0, Goods { price: -1.0, count: 0 })),
        [r#"splice /goods 0 0 [{"price":-1.0,"count":0}]"#]
    );
    assert_eq!(change(|shop| shop.goods[..9000].rotate_left(1)), ["move /goods item 0 to 8999"]);
    let far_apart = change(|shop| {
        shop.goods.remove(5);
        shop.goods[7000].count = 1;
    });
    assert_eq!(far_apart, ["splice /goods 5 1 []", "set /goods/7000/count 1"]);
    change(|shop| shop.name = "é".repeat(500));
    assert_eq!(change(|shop| shop.name.insert(20, 'x')), [r#"splice /name 10 0 "x""#]);
    assert!(change(|shop| shop.goods.reverse()).len() < 10);
}

#[test]
fn a_diff_finds_shifts_among_repeated_items() {
    for seed in 0..20 {
        let mut dice = fastrand::Rng::with_seed(seed);
        let old: Vec<_> = (0..2000).map(|_| dice.u32(..4)).collect();
        let mut new = [&[7], &old[..], &[8]].concat();
        for _ in 0..seed {
            new.remove(dice.usize(..new.len()));
            new.insert(dice.usize(..new.len()), dice.u32(..4));
        }
        let mut model = Tracked::new(old);
        let operations = sent(&mut model, |list| list.set_by_diff(new.clone()));
        assert_eq!(*model.read(), new);
        assert!(operations.len() as u64 <= 2 + 2 * seed, "seed {seed}: {}", operations.len());
    }
}

#[test]
fn a_diff_always_arrives() {
    for seed in 0..500 {
        let mut dice = Dice::new(seed);
        let mut world = Tracked::new(dice.world());
        let target = dice.world();
        world.edit(|world| world.set_by_diff(target.clone())).unwrap();
        assert_same(world.read(), &target, seed);
    }
}

#[test]
fn any_field_name_works() {
    #[derive(Model, Default)]
    struct Awkward {
        set: u8,
        len: u8,
        get: u8,
        r#type: u8,
        #[model(rename = "Full name")]
        with: Action,
    }
    #[derive(Model, Default)]
    enum Action {
        #[default]
        Stay,
        Move(u8),
        #[model(rename = "self")]
        Crate {
            size: u8,
        },
    }
    let mut model = Tracked::new(Awkward::default());
    let operations = sent(&mut model, |it| {
        it.set().set(1);
        it.len().set(2);
        it.get().set(3);
        it.r#type().set(4);
        it.with().set(Action::Move(0));
        it.with().r#move().set(5);
    });
    assert_eq!(
        operations[3..],
        ["set /type 4", r#"set "/Full name" {"Move":0}"#, r#"set "/Full name/Move" 5"#]
    );
    model
        .edit(|it| {
            Cursor::set(it, Awkward { with: Action::Crate { size: 1 }, ..Awkward::default() });
        })
        .unwrap();
    assert_eq!(
        sent(&mut model, |it| it.with().crate_variant().size().set(2)),
        [r#"set "/Full name/self/size" 2"#]
    );
}

#[test]
fn generic_tuple_unit_and_recursive_types_are_models() {
    #[derive(Model)]
    struct Page<T, const N: usize>(Vec<T>, #[model(skip)] u8, [Unit; N], Option<Box<Self>>);
    #[derive(Model)]
    struct Unit;
    #[derive(Model)]
    enum Either<L, R: Clone = ()> {
        Left(L),
        Right { value: R },
    }
    let inner = Page(vec![Either::Left(1_u8), Either::Right { value: 'a' }], 0, [Unit], None);
    let mut page = Tracked::new(Page(Vec::new(), 9, [Unit], Some(Box::new(inner))));
    page.edit(|page| page._3().some()._0().at(1).right().value().set('b')).unwrap();
    assert_eq!(
        Value::from_model(page.read()).unwrap(),
        json(r#"[[],[null],[[{"Left":1},{"Right":{"value":"b"}}],[null],null]]"#)
    );
    assert_eq!(page.read().1, 9);
}

#[test]
fn skipped_fields_survive_rollback_and_undo() {
    #[derive(Model, Clone, Debug, PartialEq)]
    struct Item(u8, #[model(skip)] &'static str);
    let start = (
        vec![Item(1, "a"), Item(2, "b")],
        BTreeMap::from([(1_u8, Item(3, "c"))]),
        Some(Item(4, "d")),
    );
    let mut model = Tracked::new(start.clone());
    model.keep_history(1);
    type Items = (Vec<Item>, BTreeMap<u8, Item>, Option<Item>);
    let wreck = |model: &mut CursorOf<'_, Items>| {
        model._0().at(1).set(Item(9, "x"));
        model._0().remove(0);
        model._1().remove(&1);
        model._2().set(None);
    };
    let aborted = model.try_edit(|model| {
        wreck(model);
        Err(())
    });
    assert_eq!((aborted.is_err(), model.read()), (true, &start));
    model.edit(wreck).unwrap();
    model.undo().unwrap();
    assert_eq!(*model.read(), start);
    model.redo().unwrap();
    assert_eq!(model.read().0, [Item(9, "x")]);
}

#[test]
fn foreign_types_pass_whatever_their_serde_attributes() {
    #[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
    #[serde(untagged)]
    enum Loose {
        Number(u64),
        Fields {
            #[serde(skip_serializing_if = "Option::is_none")]
            a: Option<u8>,
            #[serde(flatten)]
            rest: BTreeMap<String, f32>,
        },
    }
    #[derive(Model, Clone, Debug, PartialEq)]
    struct Foreign {
        #[model(serde)]
        id: uuid::Uuid,
        #[model(serde)]
        at: chrono::DateTime<chrono::Utc>,
        #[model(serde)]
        extra: serde_json::Value,
        #[model(serde)]
        by_pair: BTreeMap<(u8, bool), Result<u128, ()>>,
        by_id: HashMap<Serde<uuid::Uuid>, Serde<Loose>>,
    }
    let id = uuid::Uuid::from_u128(7);
    let start = Foreign {
        id,
        at: chrono::DateTime::from_timestamp(1, 5).unwrap(),
        extra: serde_json::json!({"a": [1, null, 0.5]}),
        by_pair: [((1, true), Ok(u128::MAX))].into(),
        by_id: [(Serde(id), Serde(Loose::Number(1)))].into(),
    };
    let parent = crate::serve(start);
    let mirrors = pipemirror_parent::Format::all()
        .map(|format| crate::follow::<Foreign, _>(&parent, format))
        .collect::<Vec<_>>();
    let loose = Loose::Fields { a: None, rest: [("x".into(), 0.1)].into() };
    parent.edit(|it| it.by_id().at(&Serde(id)).set(loose)).unwrap();
    parent.edit(|it| it.id().update(|id| uuid::Uuid::from_u128(id.as_u128() + 1))).unwrap();
    crate::sync(&parent);
    for mirror in mirrors.iter() {
        assert_eq!(*mirror.read(), *parent.read());
    }
    assert_eq!(
        Value::from_model(&*parent.read()).unwrap()["id"],
        "00000000-0000-0000-0000-000000000008".into()
    );
}

#[test]
fn a_foreign_value_that_a_child_could_not_decode_is_refused() {
    #[derive(Serialize, Deserialize)]
    enum OneWay {
        Fine,
        #[serde(skip_deserializing)]
        Lost,
    }
    let error = Tracked::new(vec![Serde(OneWay::Fine)])
        .edit(|list| list.at(0).set(OneWay::Lost))
        .unwrap_err();
    assert!(matches!(error.kind(), EditErrorKind::Foreign(_)) && *error.path() == "/0", "{error}");
}

#[test]
#[cfg(unix)]
fn misuse_is_a_compile_error_at_the_users_token() {
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
