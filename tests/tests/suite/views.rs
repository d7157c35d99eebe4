//! Mirrors of one subtree.

use std::collections::BTreeMap;

use pipemirror_child::{Error, Mirror, State};
use pipemirror_model::{Model, Value};
use pipemirror_parent::{Access, Format, Launch, Parent};
use pipemirror_tests::world::{Dice, assert_same};
use pipemirror_tests::{PATIENCE, Raw, assert_contains, child};

use crate::{Goods, serve, sync};

#[derive(Model, Clone, Default)]
struct Host {
    secret_key: String,
    plugins: BTreeMap<String, Goods>,
}

fn host() -> Host {
    Host {
        secret_key: "secret".into(),
        plugins: [("a".into(), Goods::default()), ("secret".into(), Goods::default())].into(),
    }
}

fn view<T: Model, P: Model>(
    parent: &Parent<P>,
    only: &str,
    format: Format,
) -> Result<Mirror<T>, Error> {
    Mirror::builder().pipe(parent.pipe()).only(only).format(format).connect()
}

#[test]
fn a_view_follows_its_ancestors_coming_and_going() {
    for format in Format::all() {
        let parent = serve(host());
        let plain = view::<Goods, _>(&parent, "/plugins/a", format).unwrap();
        let optional = view::<Option<Goods>, _>(&parent, "/plugins/a", format).unwrap();
        let dynamic = view::<Value, _>(&parent, "/plugins/a/count", format).unwrap();
        let now = || {
            sync(&parent);
            (
                plain.state(),
                plain.read().count,
                optional.read().as_ref().map(|goods| goods.count),
                dynamic.read().as_i64(),
            )
        };
        parent.edit(|host| host.plugins().at("a").count().set(1)).unwrap();
        assert_eq!(now(), (State::Live, 1, Some(1), Some(1)));
        parent.edit(|host| host.plugins().remove("a")).unwrap();
        assert_eq!(now(), (State::Absent, 1, None, None));
        parent
            .edit(|host| host.plugins().insert("a".into(), Goods { price: 0.0, count: 2 }))
            .unwrap();
        assert_eq!(now(), (State::Live, 2, Some(2), Some(2)));
        parent.edit(|host| host.set(Host::default())).unwrap();
        assert_eq!(now(), (State::Absent, 2, None, None));
        parent.edit(|own| own.set(host())).unwrap();
        assert_eq!(now(), (State::Live, 0, Some(0), Some(0)));
    }
}

#[test]
fn any_view_equals_that_part_of_the_parent() {
    let mut dice = Dice::new(3);
    let parent = serve(dice.world());
    let pointers = [
        "/rooms/a~1b/rows",
        "/shape/Circle/marks",
        "/tree/children",
        "/any/a b",
        "/by_number/3",
        "/numbers/5",
        "/words",
    ];
    let views: Vec<_> = pointers
        .iter()
        .zip(Format::all().collect::<Vec<_>>().repeat(4))
        .map(|(only, format)| view::<Option<Value>, _>(&parent, only, format))
        .collect();
    for step in 0..1500 {
        let _may_fail = parent.edit(|world| dice.edit(world));
        sync(&parent);
        let whole = Value::from_model(&*parent.read()).unwrap();
        for (only, view) in pointers.iter().zip(&views) {
            let expected = whole.pointer(&only.parse().unwrap()).unwrap_or(&Value::Null);
            assert_same(
                view.as_ref().unwrap().read().as_ref().unwrap_or(&Value::Null),
                expected,
                format_args!("{only}, step {step}"),
            );
        }
    }
}

#[test]
fn a_pointer_that_leads_nowhere_is_an_error() {
    let parent = serve((host(), vec![1]));
    assert!(matches!(
        view::<Value, _>(&parent, "/0/plugins/b", Format::Xml),
        Err(Error::Absent(_))
    ));
    assert_contains(
        view::<Value, _>(&parent, "/0/plugin", Format::Xml).unwrap_err(),
        "unknown field \"plugin\"",
    );
    assert_contains(
        view::<Value, _>(&parent, "/1/0", Format::Xml).unwrap_err(),
        "fields and map keys only",
    );
    assert_eq!(
        Mirror::<String>::builder().pipe(parent.pipe()).only("/0/secret_key").fetch().unwrap(),
        "secret"
    );
}

#[test]
fn commits_outside_a_view_cost_it_next_to_nothing() {
    let parent = serve(host());
    let mut stopped = Raw::greet(parent.pipe(), r#"<hello acks="true" only="/plugins/a"/>"#);
    stopped.line();
    stopped.send(r#"<ack seq="0"/>"#);
    let live = view::<Goods, _>(&parent, "/plugins/a", Format::Binary).unwrap();
    for n in 0..10_000 {
        parent.edit(|host| host.secret_key().set(n.to_string())).unwrap();
    }
    sync(&parent);
    live.wait_for_seq(10_000, PATIENCE).unwrap();
    parent.edit(|host| host.plugins().at("a").count().set(1)).unwrap();
    assert!(
        std::iter::repeat_with(|| stopped.line())
            .take(3)
            .any(|line| line.starts_with(r#"<commit seq="10001">"#))
    );
}

#[test]
fn nothing_outside_a_confinement_crosses_the_pipe() {
    let confine = |_: &_| Access::Only("/plugins/a".parse().unwrap());
    let parent = Parent::builder(host())
        .admit(confine)
        .writable(|all| all)
        .share_status(true)
        .listen()
        .unwrap();
    parent
        .add_validator(
            |host| host,
            |host| host.plugins.get("a").filter(|a| a.count == 7).map(|_| "the secret rule"),
        )
        .unwrap();
    parent.add_validator(|host| host.secret_key(), |_| Some("a weak secret")).unwrap();
    parent.reject_invalid(true).unwrap();
    let _hook = parent.before_change(
        |host| host.plugins(),
        |all| if all.new.unwrap()["a"].count == 8 { Err("a secret veto".into()) } else { Ok(()) },
    );

    let mut heard = String::new();
    for only in ["", "/secret_key", "/no_such_field", "/plugins/ab"] {
        let mut nosy = Raw::connect(parent.pipe());
        nosy.send(&format!(r#"<hello only="{only}"/>"#));
        assert_eq!(nosy.rest(), ["<error>this child is confined to /plugins/a</error>"]);
    }
    let mut confined = Raw::connect(parent.pipe());
    confined.send("<hello/>");
    parent.wait_for_children(1, PATIENCE).unwrap();
    let changed = [
        ("a".into(), Goods { price: 5.0, count: 0 }),
        ("secret".into(), Goods { price: 1.0, count: 1 }),
    ];
    parent.edit(|host| host.plugins().set(changed.into())).unwrap();
    for operation in [
        r#"<set path="/count"><int>7</int></set>"#,
        r#"<set path="/count"><int>8</int></set>"#,
        r#"<remove path=""/>"#,
    ] {
        confined.send(&format!(r#"<propose id="1" base="1">{operation}</propose>"#));
    }
    while heard.matches("<verdict").count() < 3 || !heard.contains("5.0") {
        heard += &confined.line();
    }
    for part in ["invalid", "vetoed", "read-only", "<status"] {
        assert_contains(&heard, part);
    }
    assert!(!heard.contains("secret") && !heard.contains("Host"), "{heard}");
}

#[test]
fn a_launch_can_confine_its_child() {
    let parent = serve(host());
    let directory = tempfile::tempdir().unwrap();
    let mut command = child(&["--once"]);
    command.stdout(std::fs::File::create(directory.path().join("out")).unwrap());
    parent.launch(Launch::new(command).confine("/plugins/a".parse().unwrap())).unwrap();
    parent.wait_for_children(1, PATIENCE).unwrap();
    parent.close(PATIENCE).unwrap();
    assert_eq!(
        std::fs::read_to_string(directory.path().join("out")).unwrap(),
        "{\"price\":0.0,\"count\":0}\n"
    );
}

#[test]
#[cfg(unix)]
fn a_confinement_outlives_its_launcher() {
    let parent = serve(host());
    let directory = tempfile::tempdir().unwrap();
    let events = parent.events();
    let file = directory.path().join("launch");
    let mut launcher = std::process::Command::new("sh");
    launcher.args(["-c", r#"printf %s "$PIPEMIRROR_LAUNCH" >"$0""#]).arg(&file);
    parent.launch(Launch::new(launcher).confine("/plugins/a".parse().unwrap())).unwrap();
    assert!(matches!(events.recv(), Ok(pipemirror_parent::Event::Exited { .. })));

    let mut heir = Raw::connect(parent.pipe());
    heir.send(&format!("<hello launch='{}'/>", std::fs::read_to_string(file).unwrap()));
    assert_contains(heir.line(), r#"only="/plugins/a""#);
}

#[test]
fn a_visitor_that_gives_up_fails_no_wait() {
    let parent = serve(BTreeMap::<String, u8>::new());
    parent.edit(|map| map.insert("a".into(), 1)).unwrap();
    assert!(Mirror::<u8>::builder().pipe(parent.pipe()).only("/mistyped").connect().is_err());
    sync(&parent);
    parent.close(PATIENCE).unwrap();
}
