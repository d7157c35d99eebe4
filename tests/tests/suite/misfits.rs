//! An older child that outlives a model which does not fit its type.

use pipemirror_child::{Error, Event, Mirror, ProposeError, State};
use pipemirror_model::{Model, Serde, Value};
use pipemirror_parent::{Format, Method, Parent, Signal};
use pipemirror_tests::{MOMENT, PATIENCE, assert_contains, eventually, json, pipe_name};
use serde::{Deserialize, Serialize};

use crate::{serve, sync};

#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
enum Mode {
    Mono,
    Stereo,
}

#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Old {
    volume: u8,
    modes: Vec<Mode>,
}

const PUBLISH: Method<Value, u64> = Method::new("publish");
const CHANGED: Signal<u64> = Signal::new("changed");

fn mixer(volume: u8, mode: &str) -> Value {
    json(&format!(r#"{{"volume": {volume}, "modes": ["Mono", "{mode}"]}}"#))
}

fn outliving<T: Model>(pipe: impl AsRef<std::ffi::OsStr>) -> pipemirror_child::MirrorBuilder<T> {
    Mirror::builder().pipe(pipe).timeout(PATIENCE).outlive_misfits(true)
}

fn goes_stale_and_comes_back<T: Model>(format: Format, old: fn(&T) -> &Old) {
    let publish = |parent: &Parent<Value>, call: pipemirror_parent::Call<Value, u64>| {
        let seq = parent.publish(call.args()).unwrap().seq();
        parent.emit(CHANGED, &seq).unwrap();
        call.reply(&seq);
    };
    let builder = Parent::builder(mixer(1, "Mono")).writable(|all| all);
    let parent = builder.method(PUBLISH, publish).listen().unwrap();
    let mirror: Mirror<T> = outliving(parent.pipe()).format(format).connect().unwrap();
    let (events, changed) = (mirror.events(), mirror.signals(CHANGED));
    let updates = mirror.changes();
    let call = |state: Value| mirror.call(PUBLISH, &state, PATIENCE).unwrap();

    assert_eq!([call(mixer(2, "Surround")), call(mixer(3, "Surround"))], [1, 2]);
    assert_eq!((mirror.state(), mirror.seq(), old(&mirror.read()).volume), (State::Stale, 0, 1));
    let misfit = mirror.misfit().unwrap();
    assert_eq!(*misfit.path(), "/modes/1");
    assert_contains(&misfit, "Surround");
    assert_eq!(mirror.propose(PATIENCE, |_| ()), Err(ProposeError::NotLive(State::Stale)));
    assert!(matches!(mirror.wait_for_seq(1, MOMENT), Err(Error::Timeout)));
    assert_eq!(parent.verify(PATIENCE).unwrap(), 0);

    call(json(r#"{"volume": 300, "modes": []}"#));
    assert_eq!(*mirror.misfit().unwrap().path(), "/volume");

    assert_eq!(call(mixer(4, "Stereo")), 4);
    assert_eq!((mirror.state(), mirror.seq(), mirror.misfit()), (State::Live, 4, None));
    call(mixer(5, "Stereo"));
    assert_eq!(*old(&mirror.read()), Old { volume: 5, modes: vec![Mode::Mono, Mode::Stereo] });
    assert_eq!(parent.verify(PATIENCE).unwrap(), 1);
    assert!(changed.try_iter().map(Result::unwrap).eq(1..=5));
    assert!(updates.try_iter().map(|it| (it.seq(), it.is_snapshot())).eq([(4, true), (5, false)]));
    let states = events.try_iter().filter_map(|event| match event {
        Event::State(state) => Some(state),
        _ => None,
    });
    assert_eq!(Vec::from_iter(states), [State::Stale, State::Live]);

    call(mixer(6, "Surround"));
    parent.close(PATIENCE).unwrap();
    mirror.wait_closed().unwrap();
}

#[test]
fn a_stale_mirror_calls_and_hears_signals_and_is_live_once_the_state_fits() {
    for format in Format::all() {
        goes_stale_and_comes_back::<Serde<Old>>(format, |all| all);
        goes_stale_and_comes_back::<Old>(format, |all| all);
    }
}

#[test]
fn a_derived_parent_may_use_a_new_variant_in_a_view_that_comes_and_goes() {
    #[derive(Model)]
    enum NewMode {
        Mono,
        Stereo,
        Surround,
    }
    let parent = serve(std::collections::BTreeMap::from([("a".to_owned(), NewMode::Mono)]));
    let mirror: Mirror<Mode> = outliving(parent.pipe()).only("/a").connect().unwrap();
    let steps = [
        (Some(NewMode::Surround), State::Stale, Mode::Mono),
        (None, State::Absent, Mode::Mono),
        (Some(NewMode::Surround), State::Stale, Mode::Mono),
        (Some(NewMode::Stereo), State::Live, Mode::Stereo),
    ];
    for (mode, state, shown) in steps {
        let commit = parent.edit(|modes| match mode {
            Some(mode) => modes.insert("a".to_owned(), mode),
            None => modes.remove("a"),
        });
        commit.unwrap();
        sync(&parent);
        assert_eq!((mirror.state(), &*mirror.read()), (state, &shown));
    }
}

#[test]
fn it_outlives_a_parent_of_quite_another_type() {
    const PING: Method<(), ()> = Method::new("ping");
    let pipe = pipe_name();
    let first = Parent::builder(1_u32).pipe(&pipe).listen().unwrap();
    let mirror: Mirror<u32> = outliving(&pipe).reconnect(true).connect().unwrap();
    drop(first);

    let builder = Parent::builder(String::new()).pipe(&pipe);
    let second = builder.method(PING, |_, call| call.reply(&())).listen().unwrap();
    eventually("it is stale", || mirror.state() == State::Stale);
    second.edit(|text| text.push_str("more")).unwrap();
    assert_eq!((mirror.call(PING, &(), PATIENCE), *mirror.read()), (Ok(()), 1));
    drop(second);

    let _third = Parent::builder(3_u32).pipe(&pipe).listen().unwrap();
    mirror.wait_until(PATIENCE, |&count| count == 3).unwrap();
    assert_eq!(mirror.state(), State::Live);
}

#[test]
fn the_first_model_has_to_fit() {
    let parent = serve(mixer(1, "Surround"));
    let outcome = outliving::<Serde<Old>>(parent.pipe()).connect();
    assert!(matches!(outcome, Err(Error::Incompatible(error)) if *error.path() == "/modes/1"));
}
