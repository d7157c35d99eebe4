//! Bad input, limits, and links that have no feeds.

use super::*;

#[test]
fn the_wrong_kind_the_wrong_name_and_the_wrong_arguments_each_say_so() {
    let (parent, _outlets) = serve(|_| {});
    let caller = Caller::connect(parent.pipe()).unwrap();
    let refusal = |name, args: &str| {
        let mut items = caller.open(Feed::<Value, ()>::new(name), &json(args)).unwrap();
        let Some(Err(CallError::NotRun(reason, why))) = items.next() else { panic!("{name}") };
        (reason, why)
    };
    let is_method = r#""echo" is a method, not a feed: call it"#;
    assert_eq!(refusal("echo", "1"), (NotRun::NoSuchMethod, is_method.into()));
    assert_contains(refusal("cuont", "1").1, r#"no feed "cuont"; the parent has "count", "flow""#);
    assert_eq!(refusal("count", "[]").0, NotRun::BadArguments);
    let called = caller.call(Method::<u32, ()>::new("count"), &1, PATIENCE);
    assert_contains(called.unwrap_err(), r#""count" is a feed, not a method: open it"#);

    let twice = Parent::builder(0_u8)
        .feed(COUNT, |_, _| {})
        .method(Method::<(), ()>::new("count"), |_, _| {});
    assert_contains(twice.listen().unwrap_err(), r#""count" has two handlers"#);
}

#[test]
fn a_confined_child_opens_only_what_it_is_granted() {
    let mut builder = Parent::builder(json(r#"{"a": 1}"#))
        .admit(|_| Access::Only("/a".parse().unwrap()))
        .grant(COUNT.name())
        .feed(COUNT, |_, outlet| outlet.finish());
    let _outlets = builder.outlets(FLOW);
    let parent = builder.listen().unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!(caller.feeds(), ["count"]);
    assert_eq!(caller.open(COUNT, &1).unwrap().next(), None);
    for name in ["flow", "unknown"] {
        let refusal = caller.open(Feed::<(), ()>::new(name), &()).unwrap().next();
        assert!(matches!(refusal, Some(Err(CallError::NotRun(NotRun::NotAllowed, _)))));
    }
}

#[test]
fn odd_windows_and_stray_credit_are_harmless() {
    let (parent, outlets) = serve(|limits| limits.feeds = 2);
    let mut raw = raw_caller(&parent);
    raw.send(r#"{"type":"open","id":1,"feed":"flow","window":0}"#);
    let shut = next(&outlets);
    assert_eq!(fill(&shut, &1.into()), 0);
    raw.send(r#"{"type":"more","id":1,"items":1}"#);
    shut.send(&1.into()).unwrap();
    assert_contains(raw.line(), r#""type":"item","id":1"#);

    raw.send(r#"{"type":"open","id":2,"feed":"flow","window":18446744073709551616}"#);
    let wide = next(&outlets);
    raw.send(r#"{"type":"more","id":2,"items":18446744073709551615}"#);
    raw.send(r#"{"type":"open","id":3,"feed":"flow"}"#);
    assert_contains(raw.line(), "over the `feeds` limit of 2");
    wide.send(&2.into()).unwrap();
    wide.finish();
    assert_contains(raw.line(), r#""type":"item","id":2"#);
    assert_contains(raw.line(), r#""type":"reply","id":2"#);

    raw.send(r#"{"type":"more","id":2,"items":5}"#);
    raw.send(r#"{"type":"more","id":77,"items":5}"#);
    assert_is_quiet(&mut raw);
    raw.send(r#"{"type":"cancel","id":1}"#);
    assert_contains(raw.line(), "the feed was cancelled");
    drop(shut);
    assert_is_quiet(&mut raw);
}

#[test]
fn a_child_that_gives_credit_and_never_reads_costs_a_bounded_amount() {
    let (parent, outlets) = serve(|_| {});
    let raw = raw_caller(&parent);
    raw.send(r#"{"type":"open","id":1,"feed":"flow","window":18446744073709551615}"#);
    let outlet = next(&outlets);
    let item = Value::from("x".repeat(10_000));
    let mut taken = 0;
    for round in 0..60 {
        taken += fill(&outlet, &item);
        raw.send(r#"{"type":"more","id":1,"items":1000000}"#);
        // This is read after the credit.
        raw.send(&format!(r#"{{"type":"open","id":2,"feed":"flow","args":{round}}}"#));
        assert_eq!(*next(&outlets).args(), round.into());
    }
    // The limit, and what the pipe holds.
    assert!(taken * 10_000 < 4 << 20, "{taken}");
    let caller = Caller::connect(parent.pipe()).unwrap();
    assert_eq!(caller.open(COUNT, &3).unwrap().count(), 3);
}

#[test]
fn handlers_that_outlive_their_feeds_are_bounded() {
    let (release, released) = crossbeam_channel::bounded::<()>(0);
    let mut limits = Limits::default();
    limits.calls = 3;
    let parent = Parent::builder(0_u8)
        .limits(limits)
        .feed(COUNT, move |_, outlet| {
            outlet.finish();
            let _ = released.recv();
        })
        .listen()
        .unwrap();
    let caller = Caller::connect(parent.pipe()).unwrap();
    let outcome = || caller.open(COUNT, &0).unwrap().next();
    assert_eq!([outcome(), outcome(), outcome()], [None, None, None]);
    assert_contains(outcome().unwrap().unwrap_err(), "`calls` limit of 3");
    drop(release);
    eventually("the feed opens again", || outcome().is_none());
}

#[test]
fn a_watcher_cannot_wait_for_an_item() {
    let (parent, _outlets) = serve(|_| {});
    let mirror: Mirror<Value> = follow(&parent, Format::Binary);
    let mut items = mirror.open(FLOW, &Value::Null).unwrap();
    let guard = mirror.read();
    assert!(matches!(
        mirror.open(FLOW, &Value::Null),
        Err(CallError::NotRun(NotRun::Reentrant, _))
    ));
    assert!(matches!(items.next(), Some(Err(CallError::Failed(_)))));
    drop(guard);
}

#[test]
fn a_link_of_version_2_has_no_feeds() {
    let (parent, _outlets) = serve(|_| {});
    let mut old = Raw::connect(parent.pipe());
    old.send(r#"{"type":"hello","model":false}"#);
    let welcome = old.line();
    assert!(welcome.contains(r#""version":2"#) && !welcome.contains("feed"), "{welcome}");
    old.send(r#"{"type":"open","id":1,"feed":"flow"}"#);
    assert_contains(old.line(), "this needs protocol version 3");

    let pipe = pipemirror_tests::pipe_name();
    let listener = Raw::listen(&pipe);
    let connecting = std::thread::spawn(move || Caller::connect(pipe).unwrap());
    let old_parent = Raw::accept(&listener);
    old_parent.send(&welcome);
    let refusal = connecting.join().unwrap().open(COUNT, &1).unwrap_err();
    assert!(matches!(refusal, CallError::NotRun(NotRun::Unsupported, _)));
    assert_contains(refusal, "protocol version 2, which has no feeds");
}
