//! Each way in which a feed ends.

use super::*;

#[test]
fn every_way_of_ending_comes_after_the_items() {
    let (parent, outlets) = serve(|limits| limits.commit_bytes = 1000);
    let caller = Caller::connect(parent.pipe()).unwrap();
    type End = fn(Outlet<Value, Value>);
    let ends: [(End, &str); 4] = [
        (|outlet| outlet.fail("the disk is full"), "the disk is full"),
        (drop, "dropped the outlet"),
        (|outlet| drop(std::thread::spawn(move || panic!("with {outlet:?}")).join()), "panicked"),
        (
            |outlet| {
                let refusal = outlet.send(&"x".repeat(2000).into());
                assert!(matches!(refusal, Err(SendError::Unsendable(_))));
                assert_eq!(outlet.send(&2.into()), Err(SendError::Closed));
            },
            "`commit_bytes`",
        ),
    ];
    for (end, message) in ends {
        let mut items = caller.open(FLOW, &Value::Null).unwrap();
        let outlet = next(&outlets);
        outlet.send(&1.into()).unwrap();
        end(outlet);
        assert_eq!(items.next(), Some(Ok(1.into())));
        let Some(Err(CallError::Failed(why))) = items.next() else { panic!("{message}") };
        assert_contains(why, message);
        assert_eq!(items.next(), None);
    }
}

#[test]
fn a_handler_that_panics_harms_nothing_else() {
    let parent = Parent::builder(0_u8)
        .feed(COUNT, |_, outlet| {
            outlet.send(&(10 / outlet.args())).unwrap();
            outlet.finish();
        })
        .listen()
        .unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let outcomes = Vec::from_iter(caller.open(COUNT, &0).unwrap());
    assert_eq!(outcomes, [Err(CallError::Failed("the feed's handler panicked".into()))]);
    assert_eq!(Vec::from_iter(caller.open(COUNT, &5).unwrap()), [Ok(2)]);
}

#[test]
fn dropping_the_items_or_one_that_does_not_fit_cancels_the_feed() {
    let (parent, outlets) = serve(|limits| limits.feeds = 2);
    let caller = Caller::connect(parent.pipe()).unwrap();
    // More often than the limit allows at once.
    for _ in 0..10 {
        let mut items = caller.open(Feed::<(), u8>::new("flow"), &()).unwrap();
        let outlet = next(&outlets);
        assert_eq!(items.recv_timeout(MOMENT / 100), Err(RecvTimeoutError::Timeout));
        outlet.send(&300.into()).unwrap();
        assert!(matches!(items.next(), Some(Err(CallError::Unreadable(_)))));
        outlet.wait_closed();
        assert_eq!(items.next(), None);

        let items = caller.open(FLOW, &Value::Null).unwrap();
        let outlet = next(&outlets);
        fill(&outlet, &Value::Null);
        std::thread::scope(|scope| {
            let blocked = scope.spawn(|| outlet.send(&Value::Null));
            drop(items);
            assert_eq!(blocked.join().unwrap(), Err(SendError::Closed));
        });
        assert!(!outlet.is_open());
        assert_eq!(caller.call(ECHO, &1, PATIENCE), Ok(1));
    }
}

#[test]
fn closing_ends_feeds_at_once_after_their_items() {
    let (stop, stopped) = mpsc::channel::<()>();
    let stopped = std::sync::Mutex::new(stopped);
    let (sent, has_sent) = mpsc::channel();
    let parent = Parent::builder(0_u8)
        .feed(COUNT, move |_, outlet| {
            outlet.send(&1).unwrap();
            sent.send(()).unwrap();
            // It takes no notice of the closing.
            let _ = stopped.lock().unwrap().recv();
        })
        .listen()
        .unwrap();
    let mirror: Mirror<u8> = follow(&parent, Format::Binary);
    let items = mirror.open(COUNT, &0).unwrap();
    has_sent.recv().unwrap();
    let start = Instant::now();
    parent.close(10 * PATIENCE).unwrap();
    assert!(start.elapsed() < PATIENCE);
    let closing = CallError::Failed("the parent is closing".into());
    assert_eq!(Vec::from_iter(items), [Ok(1), Err(closing)]);
    drop(stop);
}

#[test]
fn a_caller_that_has_stopped_reading_does_not_make_close_take_its_timeout() {
    let (parent, outlets) = serve(|_| {});
    let raw = raw_caller(&parent);
    raw.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    let outlet = next(&outlets);
    // Together, these are more than the pipe holds.
    for _ in 0..9 {
        outlet.send(&"x".repeat(100_000).into()).unwrap();
    }
    let start = Instant::now();
    parent.close(2 * PATIENCE).unwrap();
    assert!(start.elapsed() < PATIENCE);
}

#[test]
fn the_child_binary_prints_items_and_its_handler_learns_of_its_death() {
    let (parent, outlets) = serve(|_| {});
    let open = |args: &[&str]| child(&[&["--pipe", pipe_of(&parent), "--open"], args].concat());
    let counted = Finished::run(&mut open(&["count", "--args", "3"]), "");
    assert_eq!(counted.expect_code(0).out, "1\n2\n3\n");
    assert_contains(Finished::run(&mut open(&["echo"]), "").expect_code(1).err, "is a method");
    let described = Finished::run(&mut child(&["--pipe", pipe_of(&parent), "--describe"]), "");
    assert_contains(described.out, "feeds:\n    count(u32) -> stream of u32\n");

    let mut reader = Running::start(&mut open(&["flow"]));
    let outlet = next(&outlets);
    outlet.send(&json(r#"{"a": 1}"#)).unwrap();
    assert_eq!(reader.line(), r#"{"a":1}"#);
    reader.kill();
    outlet.wait_closed();
    assert_eq!(outlet.send(&Value::Null), Err(SendError::Closed));
}

#[test]
fn a_killed_parent_ends_its_feeds_as_unknown() {
    let directory = tempfile::tempdir().unwrap();
    let (model, pipe) = (directory.path().join("model.json"), pipemirror_tests::pipe_name());
    std::fs::write(&model, "{}").unwrap();
    let mut stage = std::process::Command::new(pipemirror_tests::binary("stage"));
    let mut stage = Running::start(stage.arg(&pipe).arg(&model));
    let builder = Mirror::<Value>::builder().pipe(&pipe).timeout(PATIENCE).reconnect(true);
    let mut items = builder.connect().unwrap().open(Feed::<(), u64>::new("forever"), &()).unwrap();
    let mut printer = Running::start(&mut child(&["--pipe", &pipe, "--open", "forever"]));
    assert_eq!((items.next(), printer.line()), (Some(Ok(0)), "0".into()));
    stage.kill();

    let mut rest = Vec::from_iter(items);
    assert_eq!(rest.pop(), Some(Err(CallError::Unknown)));
    assert!(rest.iter().zip(1..).all(|(item, number)| *item == Ok(number)));
    printer.wait().expect_code(3);
    // This one takes the killed one's pipe over, and removes it.
    drop(Parent::builder(0_u8).pipe(&pipe).listen().unwrap());
}
