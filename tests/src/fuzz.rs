//! The fuzz targets. Each takes any bytes, must not panic, and says whether it accepted them.

use std::sync::Arc;
use std::time::Instant;

use pipemirror_child::__session::{Conversation, OpenFeed, Replica, Session};
use pipemirror_cli::{Command, Medium};
use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{Limits, Model, Tracked, Value};
use pipemirror_parent::__hub::{
    self as hub, Arrival, CallJob, Config, ConnectionId, Errand, Hub, Job, ProposalCheck, Route,
    RouteKind, RunsOn, Sending, Started, Terms, Worker, apply_proposal,
};
use pipemirror_parent::Access;
use pipemirror_protocol::__private::interface::Document;
use pipemirror_protocol::__private::{
    Down, Hello, Inbox, Limit, Opening, Payload, Source, Up, Wanted, Welcome, memory_of,
};
use pipemirror_protocol::{Feed, Format, Method, Signal};

use crate::fuzz_relay;
use crate::messages::{call_down, call_up, feed_down, feed_up};
use crate::world::{Dice, World, assert_same};

pub type Target = fn(&[u8]) -> bool;

pub const TARGETS: [(&str, Target); 7] = [
    ("hello", hello),
    ("binary", |bytes| messages(Format::Binary, bytes)),
    ("xml", xml),
    ("json", |bytes| messages(Format::Json, bytes)),
    ("command", command),
    ("interface", interface),
    ("relay", fuzz_relay::relay),
];

const ECHO: Method<Value, Value> = Method::new("echo");
const REPEAT: Feed<Value, Value> = Feed::new("repeat");
const RING: Signal<(String, u8)> = Signal::new("ring");

fn world() -> World {
    Dice::new(7).world()
}

/// Either side's first line, and what is done with it.
fn hello(line: &[u8]) -> bool {
    let schema = Schema::of::<World>();
    if let Ok(Ok(welcome)) = Welcome::read(line) {
        let _may_not_fit =
            (schema.adapt(&welcome.schema, true), welcome.schema.lift_bytes(0, line, 128));
        return true;
    }
    check_opening(line);
    Hello::read(line).is_ok_and(|hello| Terms::agree(&config(), arrival(Some(hello))).is_ok())
}

/// However the bytes are split on their way, a hello never goes to the fallback, and a choice that
/// has been made is the one that more bytes would have led to.
fn check_opening(bytes: &[u8]) {
    let whole = Opening::of(bytes);
    let line = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    // Our reader lets control characters pass in a comment, but XML has none, and a length prefix has.
    let is_text = line.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace());
    if is_text && Hello::read(line).is_ok() {
        assert_eq!(whole, Opening::Hello, "{}", line.escape_ascii());
    }
    for length in (0..bytes.len()).step_by(1 + bytes.len() / 32) {
        let early = Opening::of(&bytes[..length]);
        assert!(early == Opening::Undecided || early == whole, "{early:?}, and then {whole:?}");
    }
}

fn config() -> Config {
    Config {
        schema: Schema::of::<World>(),
        writes: vec![Box::new(|_, _| true)],
        routes: vec![
            Route::new(ECHO.into(), RouteKind::Method, RunsOn::Runner),
            Route::new(REPEAT.into(), RouteKind::Feed, RunsOn::Reader),
        ],
        ..Config::default()
    }
}

fn arrival(hello: Option<Hello>) -> Arrival {
    Arrival {
        id: ConnectionId(1),
        peer: Default::default(),
        access: Access::Full,
        origin: Default::default(),
        hello,
    }
}

fn snapshot(format: Format) -> Encoder {
    let (mut out, source) =
        (Encoder::default(), Source { schema: &Schema::of::<World>(), limits: &Limits::default() });
    let model = Tracked::new(world()).__store().root().to_bytes().unwrap();
    format
        .wire()
        .write_down(
            &Down::Snapshot { seq: 0, model: Some(Payload::Binary(&model)) },
            source,
            &mut out,
        )
        .unwrap();
    out
}

fn session<'a, T: Model>(
    replica: &'a Replica<T>,
    observer: &'a mut Option<Box<dyn pipemirror_child::Observer<T>>>,
    format: Format,
) -> Session<'a, T> {
    static SNAPSHOTS: std::sync::LazyLock<Vec<Vec<u8>>> =
        std::sync::LazyLock::new(|| Format::all().map(|format| snapshot(format).bytes).collect());
    let welcome = Welcome::new(format, 1, (*Schema::of::<World>()).clone());
    let (mut session, mut inbox) =
        (Session::new(replica, observer, welcome).unwrap(), Inbox::default());
    inbox.push(&SNAPSHOTS[format as usize]);
    session.receive(&mut inbox).unwrap();
    session
}

/// As a parent's messages to a mirror of type `T`.
fn down<T: Model>(format: Format, bytes: &[u8]) -> bool {
    let (replica, mut inbox) = (Replica::<T>::new(Limits::default()), Inbox::default());
    inbox.push(bytes);
    let (signals, mut observer) = (replica.signals.subscribe(RING), None);
    let mut session = session(&replica, &mut observer, format);
    let call = replica.begin_call(None).unwrap().id;
    let feed = Arc::new(OpenFeed::new(4));
    replica.begin_call(Some(Arc::clone(&feed))).unwrap();
    let outcome = session.receive(&mut inbox);
    session.announce();
    assert!(
        !matches!(outcome, Err(pipemirror_child::Error::Observer(_))),
        "a panic was caught: {outcome:?}"
    );
    let has_moved_on = replica.resume_point().is_some_and(|point| point.seq > 0);
    let has_answer = replica.call_outcome(call).is_some() || feed.take().is_some();
    outcome.is_ok() && (has_moved_on || !signals.is_empty() || has_answer)
}

/// As a caller's messages. Each call is answered with its own arguments, and each feed repeats its own.
/// All of that must be readable.
fn calls(format: Format, bytes: &[u8]) -> Option<()> {
    let (config, now) = (Arc::new(config()), Instant::now());
    let mut hub = Hub::new(Arc::clone(&config), 0);
    let id = hub.connected()?;
    let hello = Hello { format: Wanted::Exactly(format), wants_model: false, ..Hello::default() };
    let terms = Arc::new(Terms::agree(&config, arrival(Some(hello))).unwrap());
    hub.greeted(&terms, now).unwrap();

    let (mut inbox, mut has_run) = (Inbox::default(), false);
    inbox.push(bytes);
    while let Some(content) = terms.split(&mut inbox).ok()? {
        let echo = |call: &Started| hub::Payload {
            size: memory_of(&call.args, &config.limits).unwrap(),
            value: call.args.clone(),
        };
        if let Some(Errand::Start(feed)) = hub.received(id, terms.decode(content).ok()??, now) {
            for needs_credit in [true, true, false] {
                let sending = Sending { is_in_commit: false, needs_credit };
                let _may_be_full = hub.take_item(id, feed.ticket, echo(&feed), sending);
            }
            hub.answered(id, feed.ticket, Ok(hub::Payload { value: Value::Null, size: 0 }));
            has_run = true;
        }
        while let CallJob::Run(call) = hub.next_call(id, now) {
            hub.answered(id, call.ticket, Ok(echo(&call)));
            hub.handler_returned(id, call.ticket, now);
            has_run = true;
        }
    }

    let mut sent = Inbox::default();
    while let Job::Write(mut outbox) = hub.next_job(id, Worker::Writer, now) {
        outbox.render(&terms).unwrap();
        let written = outbox.unwritten().concat();
        sent.push(&written);
        hub.written(id, outbox, Ok(written.len()));
    }
    let (wire, limits) = (format.wire(), &config.limits);
    let _welcome = sent.next(Format::Xml.wire(), Limit::welcome(limits)).unwrap();
    while let Some(content) = sent.next(wire, Limit::down(limits, format)).unwrap() {
        wire.read_down(content, limits.nesting).unwrap();
    }
    has_run.then_some(())
}

/// As a child's proposals. Whatever is committed must reach a mirror intact.
fn up(format: Format, bytes: &[u8]) -> Option<()> {
    let (wire, limits, mut inbox) = (format.wire(), Limits::default(), Inbox::default());
    inbox.push(bytes);
    let Up::Propose(proposal) =
        wire.read_up(inbox.next(wire, Limit::up(&limits)).ok()??, limits.nesting).ok()?
    else {
        return None;
    };
    let (mut parent, schema) = (Tracked::new(world()), Schema::of::<World>());
    let terms = Terms::agree(&config(), arrival(None)).unwrap();
    let (_, operations) = ProposalCheck::open(proposal, &config(), &terms).ok()?;
    if apply_proposal(&mut parent, operations, || false).is_ok_and(|commit| !commit.is_empty()) {
        let (replica, mut out, mut inbox) =
            (Replica::<Value>::new(limits), Encoder::default(), Inbox::default());
        let commit =
            Down::Commit { seq: Some(1), ops: Payload::Binary(parent.__store().journal.ops()) };
        wire.write_down(&commit, Source { schema: &schema, limits: &limits }, &mut out).unwrap();
        inbox.push(&out.bytes);
        session(&replica, &mut None, format).receive(&mut inbox).unwrap();
        assert_same(&*replica.read(), parent.read(), "after a proposal");
        return Some(());
    }
    assert_same(parent.read(), &world(), "after a refusal");
    None
}

fn messages(format: Format, bytes: &[u8]) -> bool {
    let by_child = down::<World>(format, bytes) | down::<Value>(format, bytes);
    by_child | up(format, bytes).is_some() | calls(format, bytes).is_some()
}

/// A leading space keeps a line from the shortcut for plain commits, and must change nothing else.
fn xml(bytes: &[u8]) -> bool {
    let line = bytes.strip_suffix(b"\n").unwrap_or(bytes);
    if line.starts_with(b"<commit") {
        let (wire, indented) = (Format::Xml.wire(), [b" ", line].concat());
        assert_eq!(wire.read_down(line, 128).ok(), wire.read_down(&indented, 128).ok());
    }
    messages(Format::Xml, bytes)
}

fn command(line: &[u8]) -> bool {
    let Ok(Some(Command::Edit(edit))) = Command::parse(&String::from_utf8_lossy(line)) else {
        return false;
    };
    let start = crate::json(r#"{"text": "é😀", "list": [1, [2], {"a": null}], "a b": {}}"#);
    let mut model = Tracked::new(start.clone());
    model.keep_history(1);
    let outcome = model.edit(|model| {
        edit.apply(Medium::Unknown, model, &mut Vec::new());
    });
    let _message = outcome.as_ref().map_err(|error| pipemirror_cli::explain(error, model.read()));
    model.undo().unwrap();
    assert_same(model.read(), &start, "after an undo");
    outcome.is_ok()
}

/// An interface's document. What is read can be written, read again, narrowed and compared.
fn interface(bytes: &[u8]) -> bool {
    static SHAPES: std::sync::LazyLock<Document> =
        std::sync::LazyLock::new(|| crate::shapes::interface().__document());
    let text = String::from_utf8_lossy(bytes);
    if let Ok(schema) = text.parse() {
        Document::of_schema("any", &schema).to_string().parse::<Document>().unwrap();
    }
    let Ok(document) = text.parse::<Document>() else { return false };
    let again: Document = document.to_string().parse().unwrap();
    if let Ok(check) = document.check(&again, Some(&document.view), &|_| true) {
        assert_eq!(check.breaks, [], "a document does not fit itself");
    }
    let view = "/tree/children/0".parse().unwrap();
    document.narrowed(Some(&view), &|name| name.len() > 4).to_string().parse::<Document>().unwrap();
    let _may_be_too_complex = SHAPES.check(&document, Some(&view), &|_| true);
    true
}

/// One small document for each of the awkward shapes, and some forms that only people write.
fn interface_seeds() -> Vec<Vec<u8>> {
    let shapes = crate::shapes::interface().__document();
    let fields =
        ["external", "adjacent", "untagged", "placed", "flattened", "tree", "by_color", "blobs"];
    let of_field = |field| {
        shapes.narrowed(Some(&format!("/{field}").parse().unwrap()), &|name| name == "divide")
    };
    let mut seeds = Vec::from(fields.map(|field| of_field(field).to_value().to_string()));
    seeds.push(
        r##"{"name":"a","model":{"allOf":[{"$ref":"#/$defs/a"},{"properties":{"b":{"enum":[1,"c",null]}}}],
        "oneOf":[{"required":["a"]},{"required":["b"]}]},"signals":{"a":{"items":[true,{"const":2}]}},
        "$defs":{"a":{"properties":{"b":{"$ref":"#/$defs/b"}}},"b":{"anyOf":[{"$ref":"#/$defs/a"},{"type":["integer","null"]}]}}}"##
            .into(),
    );
    seeds.into_iter().map(String::into_bytes).collect()
}

fn call_seeds(format: Format) -> Vec<Vec<u8>> {
    let source = Source { schema: &Schema::default(), limits: &Limits::default() };
    let mut seeds = Vec::new();
    for (downs, ups) in [(call_down(), call_up()), (feed_down(), feed_up())] {
        let (mut down, mut up) = (Encoder::default(), Encoder::default());
        for message in downs {
            format.wire().write_down(&message, source, &mut down).unwrap();
        }
        for message in ups {
            format.wire().write_up(&message, &mut up);
        }
        seeds.extend([down.bytes, up.bytes]);
    }
    seeds
}

/// Valid inputs for a target to start from.
pub fn seeds(target: &str) -> Vec<Vec<u8>> {
    let lines =
        |lines: &[&str]| lines.iter().map(|line| line.as_bytes().to_vec()).collect::<Vec<_>>();
    let schema = Schema::of::<World>();
    let Ok(format) = target.parse::<Format>() else {
        if target == "interface" {
            return interface_seeds();
        }
        if target == "relay" {
            return fuzz_relay::seeds();
        }
        if target == "command" {
            let patch = r#"[{"op":"copy","from":"/list/2","path":"/a b/\u00e9"},{"op":"test","path":"/list/0","value":1.0e0}]"#;
            return lines(&[
                "set \"/a b\" {\"x\": -1.5}",
                "splice /text 1 1 words",
                "move /list/0 /list/-",
                "remove /list/1/0",
                "insert /list/1 null",
                patch,
            ]);
        }
        let mut welcome = Vec::new();
        let fresh = Welcome::new(Format::Xml, 1, (*schema).clone());
        Welcome {
            resumed: Some(1),
            methods: vec![ECHO.into()],
            feeds: vec![REPEAT.into()],
            ..fresh
        }
        .write(Format::Xml, &mut welcome)
        .unwrap();
        let hellos = lines(&[
            "<hello/>",
            r#"<hello version="1" format="any" acks="true" only="/rooms/a~1b" epoch="1" resume="2"/>"#,
            r#"{"type":"hello","acks":true,"only":"/rooms","epoch":"1","resume":2,"signals":3}"#,
            r#"{"type":"welcome","version":2,"epoch":1,"schema":[{"list":1},"any"],"methods":[{"name":"a"}]}"#,
            r#"<hello version="2" model="false" epoch="1" signals="3"/>"#,
            r#"<?xml version="1.0"?><!-- a --><hello version="3"/>"#,
            r#"{"a":[{"type":"b"},"\""],"type":"hello","version":3}"#,
        ]);
        return [hellos, vec![welcome]].concat();
    };
    let mut seeds = vec![snapshot(format).bytes];
    seeds.extend(call_seeds(format));
    if format == Format::Xml {
        let plain =
            ["<bool>true</bool>", "<int>-1</int>", "<float>INF</float>", "<text>é_></text>"];
        let commit =
            |value| format!("<commit seq=\"1\"><set path=\"/a_b\">{value}</set></commit>\n");
        seeds.extend(plain.map(|value| commit(value).into_bytes()));
    }
    for seed in 0..150 {
        let mut parent = Tracked::new(world());
        if parent.edit(|world| Dice::new(seed).edit(world)).is_ok_and(|commit| !commit.is_empty()) {
            let (ops, mut down, mut up) =
                (parent.__store().journal.ops(), Encoder::default(), Encoder::default());
            let source = Source { schema: &schema, limits: &Limits::default() };
            format
                .wire()
                .write_down(
                    &Down::Commit { seq: Some(1), ops: Payload::Binary(ops) },
                    source,
                    &mut down,
                )
                .unwrap();
            let operations = schema.lift_ops(ops, 128).map(Result::unwrap).collect();
            format.wire().write_up(
                &Up::Propose(pipemirror_protocol::__private::Proposal {
                    id: 1,
                    base: 0,
                    operations,
                }),
                &mut up,
            );
            seeds.extend([down.bytes, up.bytes]);
        }
    }
    seeds
}
