//! Dirty state, undo, equality, validation, hooks and computed fields.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pipemirror_model::{EditErrorKind, Model, Tracked, Value};
use pipemirror_parent::{Format, Parent};
use pipemirror_tests::{eventually, json};

use crate::{Goods, Seen, Shop, follow, serve, shop, sync};

#[test]
fn dirty_goes_by_value() {
    let mut model = Tracked::new(shop(2));
    model.edit(|shop| shop.name().set("B")).unwrap();
    model.edit(|shop| shop.stock().insert("tea".into(), 1)).unwrap();
    model.edit(|shop| shop.goods().insert(0, Goods::default())).unwrap();
    let changes: Vec<_> = model
        .changed_paths()
        .into_iter()
        .map(|change| (change.path.to_string(), change.original.is_some()))
        .collect();
    assert_eq!(
        changes,
        [("/goods".into(), true), ("/name".into(), true), ("/stock/tea".into(), false)]
    );

    model.edit(|shop| shop.name().set("")).unwrap();
    model.edit(|shop| shop.stock().remove("tea")).unwrap();
    model.edit(|shop| shop.goods().remove(0)).unwrap();
    assert_eq!((model.is_changed(), model.seq()), (false, 6));
}

#[test]
fn dirty_state_is_right_after_more_commits_than_it_remembers() {
    for ask_every in [usize::MAX, 7, 5000] {
        let mut model = Tracked::new(shop(3));
        for round in 1..=12_000 {
            model
                .edit(|shop| shop.goods().at(round % 2).count().update(|count| count ^ 1))
                .unwrap();
            assert!(round % ask_every != 0 || model.is_changed() == (round % 4 != 0), "{round}");
        }
        assert!(!model.is_changed());
        model.edit(|shop| shop.goods().at(2).count().set(1)).unwrap();
        assert_eq!(model.changed_paths()[0].path, "/goods/2/count");
        model.accept_changes();
        assert!(!model.is_changed() && model.revert_changes().unwrap().is_empty());
    }
}

#[test]
fn history_is_opt_in_bounded_and_outlives_an_accept() {
    let mut text = Tracked::new(String::new());
    text.edit(|text| text.set("0")).unwrap();
    assert!(text.undo().unwrap().is_empty());

    text.keep_history(2);
    for next in ["1", "2", "3"] {
        text.edit(|text| text.set(next)).unwrap();
    }
    text.accept_changes();
    while !text.undo().unwrap().is_empty() {}
    assert_eq!((text.read().as_str(), text.is_changed(), text.can_redo()), ("1", true, true));
    text.edit(|text| text.set("4")).unwrap();
    assert!(!text.can_redo());
}

#[test]
fn each_undo_reverses_one_commit_even_a_roundabout_one() {
    let mut list = Tracked::new(vec![1, 2_u32]);
    list.keep_history(9);
    list.edit(|list| list.push(3)).unwrap();
    list.edit(|list| {
        list.remove(0);
        list.push(9);
        list.insert(0, 1);
        list.pop();
    })
    .unwrap();
    (0..list.seq()).for_each(|_| assert!(!list.undo().unwrap().is_empty()));
    assert_eq!(*list.read(), [1, 2]);
}

#[test]
fn undo_and_revert_restore_the_order_of_keys() {
    let start = r#"{"z":1,"a":2,"m":3}"#;
    let mut model = Tracked::new(json(start));
    model.keep_history(9);
    model.edit(|map| map.remove_key("a")).unwrap();
    model.undo().unwrap();
    assert_eq!(model.read().to_string(), start);
    model.edit(|map| map.set(json(r#"{"m":3,"z":1,"a":2}"#))).unwrap();
    model.revert_changes().unwrap();
    assert_eq!(model.read().to_string(), start);
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
struct Form {
    #[model(eq = str::eq_ignore_ascii_case, validate = long_enough, validate = starts_with_a)]
    name: String,
    range: Range,
    level: f64,
}

#[derive(Model, Clone, Debug, Default, PartialEq)]
#[model(validate = |range: &Range| (range.from > range.to).then_some("runs backwards"))]
struct Range {
    from: u8,
    to: u8,
}

fn long_enough(text: &str) -> Option<&'static str> {
    (text.len() < 3).then_some("at least three characters")
}

fn starts_with_a(text: &str) -> Vec<String> {
    if text.starts_with(['A', 'a']) { Vec::new() } else { vec!["starts with A".into()] }
}

fn form() -> Form {
    Form { name: "Abc".into(), ..Form::default() }
}

#[test]
fn custom_equality_affects_dirty_state_and_watchers_but_not_the_mirror() {
    let parent = serve(form());
    parent.set_equality(|form| form.level(), |a, b| (a - b).abs() < 1.0).unwrap();
    let mirror = follow::<Form, _>(&parent, Format::Xml);
    let (calls, seen) = Seen::pair();
    let _watches =
        [parent.watch(|form| form.level(), move |level| calls.push(level.new.copied())), {
            mirror.watch(|form| form, |form| assert!(form.initial || form.new.unwrap().level > 0.0))
        }];

    parent.edit(|form| form.name().set("ABC")).unwrap();
    parent.edit(|form| form.level().set(0.6)).unwrap();
    sync(&parent);
    assert_eq!(
        (parent.is_changed(), &*mirror.read().name, mirror.read().level),
        (false, "ABC", 0.6)
    );
    parent.edit(|form| form.level().set(1.2)).unwrap();
    assert_eq!(seen.take(), [Some(0.0), Some(1.2)], "small steps add up");
    parent.revert_changes().unwrap();
    assert_eq!(*parent.read(), form());
}

#[test]
fn an_invalid_value_is_held_and_reported_or_else_rejected() {
    let mut model = Tracked::new(form());
    assert!(model.is_valid());
    model.edit(|form| form.name().set("b")).unwrap();
    model.edit(|form| form.range().from().set(1)).unwrap();
    let errors: Vec<_> = model.errors().iter().map(ToString::to_string).collect();
    assert_eq!(
        errors,
        ["/name: at least three characters", "/name: starts with A", "/range: runs backwards"]
    );
    assert_eq!(model.errors_at(|form| form.name()).len(), 2);

    model.revert_changes().unwrap();
    model.reject_invalid(true);
    let error = model.edit(|form| form.name().set("b")).unwrap_err();
    assert!(matches!(error.kind(), EditErrorKind::Invalid(errors) if errors.len() == 2));
    assert_eq!((model.read(), model.is_valid()), (&form(), true));
}

#[test]
fn one_edit_in_a_large_model_runs_only_what_is_on_its_path() {
    static VALIDATED: AtomicUsize = AtomicUsize::new(0);
    static COMPARED: AtomicUsize = AtomicUsize::new(0);
    #[derive(Model, Clone)]
    struct Row {
        #[model(validate = validate, eq = equal)]
        price: i32,
    }
    fn validate(price: &i32) -> Option<&'static str> {
        VALIDATED.fetch_add(1, Relaxed);
        (*price < 0).then_some("negative")
    }
    fn equal(a: &i32, b: &i32) -> bool {
        COMPARED.fetch_add(1, Relaxed);
        a == b
    }
    let mut rows = Tracked::new(vec![Row { price: 0 }; 100_000]);
    let (calls, seen) = Seen::pair();
    let _watches: Vec<_> = (0..1000)
        .map(|index| {
            let calls = calls.clone();
            rows.watch(|rows| rows.at(index).price(), move |_| calls.push(index))
        })
        .collect();
    let _whole = rows.watch(|rows| rows, move |_| calls.push(usize::MAX));
    let counts = || [&VALIDATED, &COMPARED].map(|count| count.swap(0, Relaxed));
    assert_eq!((counts(), seen.take().len()), ([100_000, 0], 1001));

    rows.edit(|rows| rows.at(500).price().set(-1)).unwrap();
    assert!(rows.is_changed() && !rows.is_valid());
    assert_eq!(
        (counts(), seen.take()),
        ([1, 3], vec![500, usize::MAX]),
        "two watchers and the dirty state compare"
    );

    // At the far end, items shift under the dirty state and under a validator that names a position.
    rows.add_validator(|rows| rows.at(7), |_| None::<String>);
    rows.edit(|rows| rows.at(99_999).price().set(1)).unwrap();
    rows.accept_changes();
    let (_setting_up, _its_calls) = (counts(), seen.take());
    for _ in 0..2 {
        rows.edit(|rows| rows.move_item(99_999, 99_998)).unwrap();
        let moved = rows.is_changed();
        rows.edit(|rows| rows.push(Row { price: 0 })).unwrap();
        assert!(rows.is_changed());
        rows.edit(|rows| rows.pop()).unwrap();
        assert_eq!(rows.is_changed(), moved);
    }
    assert!(!rows.is_changed());
    assert!(matches!(counts(), [2, ..20]));
    assert_eq!(seen.take(), [usize::MAX; 6]);

    rows.edit(|rows| rows.insert(0, Row { price: 0 })).unwrap();
    assert_eq!(rows.errors()[0].path, "/501/price");
    assert_eq!((counts()[0], seen.take()), (3, vec![500, 501, usize::MAX]));
}

#[test]
fn a_hook_sees_old_and_new_and_may_veto() {
    let mut model = Tracked::new(shop(1));
    model.keep_history(9);
    let hook = model.before_change(
        |shop| shop.goods(),
        |goods| match (goods.old.unwrap()[0].count, goods.new.unwrap()[0].count) {
            (old, new) if new < old => Err(format!("{old} to {new}")),
            _ => Ok(()),
        },
    );
    let mut set = |count| {
        model
            .edit(|shop| shop.goods().at(0).count().set(count))
            .map(drop)
            .map_err(|error| error.to_string())
    };
    assert_eq!(
        [set(5), set(3), set(4), set(6)],
        [
            Ok(()),
            Err("/goods: vetoed: 5 to 3".into()),
            Err("/goods: vetoed: 5 to 4".into()),
            Ok(())
        ]
    );
    assert!(model.undo().is_err());
    drop(hook);
    model.undo().unwrap();
    assert_eq!(model.read().goods[0].count, 5);
}

#[test]
fn computed_fields_change_in_the_same_commit_and_are_mirrored() {
    #[derive(Model, Clone, Debug, Default, PartialEq)]
    struct Line {
        price: u32,
        count: u32,
        #[model(compute = |price: &u32, count: &u32| price * count, from(price, count))]
        total: u32,
    }
    #[derive(Model, Clone, Debug, Default, PartialEq)]
    struct Order {
        lines: Vec<Line>,
        #[model(compute = sum, from(lines))]
        sum: u32,
        #[model(compute = u32::to_string, from(sum))]
        label: String,
    }
    fn sum(lines: &[Line]) -> u32 {
        lines.iter().map(|line| line.total).sum()
    }
    let line = Line { price: 2, count: 3, total: 0 };
    let parent = serve(Order { lines: vec![line.clone()], ..Order::default() });
    parent.keep_history(1).unwrap();
    let mirror = follow::<Value, _>(&parent, Format::Binary);
    assert_eq!((mirror.read()["label"].as_str(), parent.is_changed()), (Some("6"), false));

    let commit = parent.edit(|order| {
        order.lines().at(0).count().set(4);
        order.lines().insert(0, line);
    });
    sync(&parent);
    assert_eq!((commit.unwrap().seq(), mirror.read()["label"].as_str()), (1, Some("14")));
    parent.undo().unwrap();
    assert_eq!(parent.read().sum, 6);
    assert!(
        parent
            .edit(|order| order.lines().at(0).set(Line { price: 2, count: 3, total: 99 }))
            .unwrap()
            .is_empty()
    );
}

#[test]
fn a_parent_can_share_its_dirty_flag_and_errors() {
    for format in Format::all() {
        let parent = Parent::builder(form()).share_status(true).listen().unwrap();
        let mirror = follow::<Form, _>(&parent, format);
        assert_eq!((mirror.is_changed(), mirror.errors()), (Some(false), Some(Vec::new())));
        for name in ["b", "Ab", "Abcd"].repeat(20) {
            parent.edit(|form| form.name().set(name)).unwrap();
            sync(&parent);
            assert_eq!((mirror.is_changed(), mirror.errors()), (Some(true), Some(parent.errors())));
        }
        parent.accept_changes().unwrap();
        eventually("the mirror is clean", || mirror.is_changed() == Some(false));
    }
    let private = serve(Shop::default());
    assert_eq!(follow::<Shop, _>(&private, Format::Xml).is_changed(), None);
}

#[test]
fn going_back_is_never_rejected_as_invalid() {
    let mut model = Tracked::new(Form::default());
    model.keep_history(9);
    model.reject_invalid(true);
    let fill_in = |model: &mut Tracked<Form>| model.edit(|form| form.name().set("Ada")).unwrap();

    fill_in(&mut model);
    assert!(model.edit(|form| form.name().set("")).is_err());
    model.undo().unwrap();
    assert_eq!((model.read(), model.is_valid()), (&Form::default(), false));
    model.redo().unwrap();
    model.revert_changes().unwrap();
    assert_eq!(model.read(), &Form::default());
    fill_in(&mut model);
    model.revert_changes_at(|form| form.name()).unwrap();
    assert_eq!(model.read(), &Form::default());

    // The model has never held 5 to 0.
    model.edit(|form| form.range().set(Range { from: 5, to: 9 })).unwrap();
    let error = model.revert_changes_at(|form| form.range().to()).unwrap_err();
    assert_eq!(error.to_string(), "invalid: /range: runs backwards");
}

#[test]
fn a_vetoed_revert_leaves_its_changes_to_a_later_one() {
    let start = r#"{"z":1,"a":[1,2,3],"m":3}"#;
    let mut model = Tracked::new(json(start));
    let edit = model.edit(|map| {
        map.remove_key("z");
        map.insert_key("z", 1);
        map.key("a").remove(1);
    });
    edit.unwrap();
    let hook = model.before_change(|map| map, |_| Err("no".into()));
    assert!(model.revert_changes().is_err());
    drop(hook);
    assert!(model.revert_changes_at(|map| map.key("z")).unwrap().is_empty());
    model.revert_changes().unwrap();
    assert_eq!(model.read().to_string(), start);
}

#[test]
fn generic_code_can_replace_a_model_by_its_differences() {
    fn reload<T: Model>(parent: &Parent<T>, loaded: T) -> bool {
        !parent.set_by_diff(loaded).unwrap().is_empty()
    }
    let parent = serve(Box::new(shop(100)));
    let mirror = follow::<Shop, _>(&parent, Format::Binary);
    let changes = mirror.changes();
    assert!(!reload(&parent, Box::new(shop(100))));
    assert!(reload(&parent, Box::new(Shop { name: "Corner".into(), ..shop(100) })));
    let operations = changes.recv().unwrap().operations().unwrap();
    assert_eq!(
        Vec::from_iter(operations.iter().map(ToString::to_string)),
        [r#"set /name "Corner""#]
    );
}
