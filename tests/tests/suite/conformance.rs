//! What every wire format must do.

use std::collections::BTreeMap;

use pipemirror_child::__session::{Conversation, Replica, Session};
use pipemirror_model::__private::{Encoder, Schema};
use pipemirror_model::{Limits, Model, Tracked, Value};
use pipemirror_protocol::__private::{Down, Inbox, Limit, Payload, Source, Up, Welcome};
use pipemirror_protocol::Format;
use pipemirror_tests::messages::{call_down, call_up, feed_down, feed_up, first_down, first_up};
use pipemirror_tests::world::{Dice, FLOATS, SINGLES, Shape, TEXTS, World, assert_same};

/// Another parser accepts each line, and it has nothing that could drive a terminal.
#[track_caller]
fn check_lines(format: Format, bytes: &[u8]) {
    if format == Format::Binary {
        return;
    }
    for line in str::from_utf8(bytes).unwrap().split_terminator('\n') {
        if format == Format::Xml {
            roxmltree::Document::parse(line).unwrap_or_else(|error| panic!("{error}: {line}"));
        } else {
            let parsed = serde_json::from_str::<serde_json::Map<_, _>>(line);
            parsed.unwrap_or_else(|error| panic!("{error}: {line}"));
        }
        assert!(!line.contains(char::is_control), "{line:?}");
    }
}

fn deliver<T: Model, M: Model>(format: Format, bytes: &[u8], piece: usize, expected: &T) {
    let replica = Replica::<M>::new(Limits::default());
    let mut observer = None;
    let mut inbox = Inbox::default();
    let mut line = Vec::new();
    Welcome::new(format, 1, (*Schema::of::<T>()).clone()).write(format, &mut line).unwrap();
    check_lines(Format::of_greeting(&line), &line);
    let mut session =
        Session::new(&replica, &mut observer, Welcome::read(&line).unwrap().unwrap()).unwrap();
    for piece in bytes.chunks(piece) {
        inbox.push(piece);
        session.receive(&mut inbox).unwrap();
    }
    check_lines(format, &session.replies.bytes);
    assert_same(&*replica.read(), expected, format);
}

/// Appends the snapshot of a new model, or else its latest commit.
fn write_latest<T: Model>(format: Format, model: &Tracked<T>, out: &mut Encoder) {
    let store = model.__store();
    let source = Source { schema: &store.schema, limits: &Limits::default() };
    let mut write = |message: Down<'_>| format.wire().write_down(&message, source, out).unwrap();
    match model.seq() {
        0 => write(Down::Snapshot {
            seq: 0,
            model: Some(Payload::Binary(&store.root().to_bytes().unwrap())),
        }),
        seq => write(Down::Commit { seq: Some(seq), ops: Payload::Binary(store.journal.ops()) }),
    }
}

/// Each value arrives exactly, as a snapshot and as a commit, typed and dynamic, a byte at a time
/// and all at once.
fn conform<T: Model + Clone>(values: impl IntoIterator<Item = T>) {
    for (value, format) in values
        .into_iter()
        .flat_map(|value| Format::all().map(move |format| (value.clone(), format)))
    {
        let mut model = Tracked::new(vec![value.clone()]);
        let mut out = Encoder::default();
        write_latest(format, &model, &mut out);
        for _ in 0..2 {
            model.edit(|list| list.push(value.clone())).unwrap();
            write_latest(format, &model, &mut out);
        }
        check_lines(format, &out.bytes);
        for piece in [1, usize::MAX] {
            deliver::<_, Vec<T>>(format, &out.bytes, piece, model.read());
            deliver::<_, Value>(format, &out.bytes, piece, model.read());
        }
    }
}

#[test]
fn options_and_lists_keep_their_shape() {
    conform([None, Some(String::new())]);
    conform([None::<i32>]);
    conform([vec![Some(1), None], vec![]]);
    conform([vec![(1, String::from("a"))]]);
    conform([Some(Vec::<i32>::new()), None]);
    conform([vec![vec![1, 2], vec![3], vec![]]]);
    conform([None, Some(None), Some(Some(()))]);
    conform([Some(Value::Null), None, Some(vec![Value::Null].into())]);
    conform([([0_u8; 0], (), vec![(); 3])]);
}

#[test]
fn text_is_exact() {
    conform(TEXTS.iter().map(|&text| text.to_owned()));
    conform([(0..0x300).chain(0xfff0..0x10010).filter_map(char::from_u32).collect::<String>()]);
    conform(['\0', ' ', '\r', '<', char::MAX]);
}

#[test]
fn numbers_are_exact() {
    conform(FLOATS.iter().copied());
    conform(SINGLES.iter().copied());
    conform([(u128::MAX, i128::MIN, i128::MAX, u64::MAX, i64::MIN, usize::MAX, u8::MAX, i8::MIN)]);
    conform([vec![], (0..=255).collect::<Vec<u8>>()]);
}

#[test]
fn any_key_and_any_variant_will_do() {
    conform([BTreeMap::from([(1, 1), (-1, 2)])]);
    conform([TEXTS.iter().map(|&key| (key.to_owned(), 1)).collect::<BTreeMap<_, _>>()]);
    conform([TEXTS
        .iter()
        .map(|&key| (Some(key.to_owned()), 1))
        .chain([(None, 0)])
        .collect::<BTreeMap<_, _>>()]);
    conform([BTreeMap::from([(vec![0_u8], 1), (vec![0xd7, 0x6d, 0xf8], 2), (vec![], 3)])]);
    conform([
        Shape::Empty,
        Shape::Label(String::new()),
        Shape::Point(1, 2),
        Shape::Circle { radius: -0.0, marks: vec![] },
    ]);
    conform((0..10).map(|seed| Dice::new(seed).world()));
}

#[test]
fn typed_and_dynamic_mirrors_equal_the_parent_after_any_operations() {
    for (seed, format) in (0..25).flat_map(|seed| Format::all().map(move |format| (seed, format))) {
        let mut dice = Dice::new(seed);
        let mut world = Tracked::new(dice.world());
        let mut out = Encoder::default();
        write_latest(format, &world, &mut out);
        for _ in 0..dice.below(80) {
            let commit = world.edit(|world| {
                if dice.below(200) == 0 { world.set(World::default()) } else { dice.edit(world) }
            });
            if commit.is_ok_and(|commit| !commit.is_empty()) {
                write_latest(format, &world, &mut out);
            }
        }
        check_lines(format, &out.bytes);
        deliver::<_, World>(format, &out.bytes, 1 + dice.below(300), world.read());
        deliver::<_, Value>(format, &out.bytes, 1 + dice.below(300), world.read());
    }
}

fn every_down() -> Vec<Down<'static>> {
    [first_down(), call_down(), feed_down()].concat()
}

fn every_up() -> Vec<Up> {
    [first_up(), call_up(), feed_up()].concat()
}

#[test]
fn every_message_comes_back_as_it_was_sent() {
    let schema = Schema::of::<Value>();
    let limits = Limits::default();
    for format in Format::all() {
        let wire = format.wire();
        let mut out = Encoder::default();
        let mut inbox = Inbox::default();
        for message in every_down().iter() {
            wire.write_down(message, Source { schema: &schema, limits: &limits }, &mut out)
                .unwrap();
        }
        for message in every_up().iter() {
            wire.write_up(message, &mut out);
        }
        check_lines(format, &out.bytes);
        inbox.push(&out.bytes);
        for message in every_down() {
            assert_eq!(
                wire.read_down(inbox.next(wire, Limit::up(&limits)).unwrap().unwrap(), 128),
                Ok(message)
            );
        }
        for message in every_up() {
            assert_eq!(
                wire.read_up(inbox.next(wire, Limit::up(&limits)).unwrap().unwrap(), 128),
                Ok(message)
            );
        }
        assert!(inbox.drain().is_empty());
    }
}

#[test]
fn xml_that_is_not_one_well_formed_message_is_refused() {
    let deep = format!("<propose id='1' base='1'><set path=''>{}", "<list>".repeat(100_000));
    for line in [
        "<ack seq='1'>",
        "<ack seq='1'/><ack seq='2'/>",
        "<ack seq='1'/>junk",
        "<ack seq='1'/></ack>",
        "<!DOCTYPE ack><ack seq='1'/>",
        "<ack seq='-1'/>",
        "<ack/>",
        "<error>&unknown;</error>",
        "<error></other>",
        "<propose id='1' base='1'><set path=''><int>1</int><int>2</int></set></propose>",
        "<propose id='1' base='1'><set path=''><map><null key='a'/><null key='a'/></map></set></propose>",
        &deep,
    ] {
        assert!(Format::Xml.wire().read_up(line.as_bytes(), 128).is_err(), "{line:.80}");
    }
    let friendly =
        "\u{feff}<?xml version='1.0' encoding='utf-16'?> <ack later='x' seq='7'><later/></ack>\r";
    assert_eq!(Format::Xml.wire().read_up(friendly.as_bytes(), 128), Ok(Up::Ack { seq: 7 }));
}
