//! The text formats' short cuts, against the full parsers that they stand in for.

use std::collections::BTreeMap;

use pipemirror_model::__private::{Codec, Decoder, Encoder, Leniency, Schema};
use pipemirror_model::{Action, Limits, Model, Operation, Value};
use pipemirror_protocol::__private::{Down, Payload, PlainSet, Source};
use pipemirror_protocol::Format;
use pipemirror_tests::json;
use pipemirror_tests::world::{Dice, World};

const TEXT_FORMATS: [Format; 2] = [Format::Xml, Format::Json];
const NESTING: usize = 8;

const PIECES: [&str; 22] = [
    "", " ", "\t", "\r", "_", "_x0041_", "&amp;", "&#10;", "&#0;", "&", "<", ">", "\"", "/", "0",
    "1", "é", "<!---->", "\\", "\\n", ",", "~",
];

fn line(format: Format, message: &Down<'_>, schema: &Schema) -> Vec<u8> {
    let mut out = Encoder::default();
    let source = Source { schema, limits: &Limits::default() };
    format.wire().write_down(message, source, &mut out).unwrap();
    assert_eq!(out.bytes.pop(), Some(b'\n'));
    out.bytes
}

/// Each piece, before each byte and in its place.
fn mutations(line: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let edits = (0..line.len()).flat_map(|at| [(at, at), (at, at + 1)]);
    edits.flat_map(|(from, to)| {
        PIECES.map(|piece| [&line[..from], piece.as_bytes(), &line[to..]].concat())
    })
}

/// A space in front keeps a line from every short cut.
fn in_full(format: Format, line: &[u8]) -> Result<Down<'static>, String> {
    match format.wire().read_down(&[b" ", line].concat(), NESTING) {
        Ok(Down::Commit { seq, ops: Payload::Named(ops) }) => {
            Ok(Down::Commit { seq, ops: Payload::Named(ops) })
        }
        Ok(Down::Snapshot { seq, model: Some(Payload::Named(model)) }) => {
            Ok(Down::Snapshot { seq, model: Some(Payload::Named(model)) })
        }
        other => Err(format!("{other:?}")),
    }
}

fn encoded<T: Model>(model: &T) -> Vec<u8> {
    let mut out = Encoder::default();
    T::encode(model, &mut out);
    out.bytes
}

#[test]
fn a_plain_set_is_what_the_full_parser_reads() {
    let values = ["null", "true", "-12", "2.5", "1e300", r#""a_x0041_ b""#, r#""é & b""#];
    for format in TEXT_FORMATS {
        let plain = |line: &[u8]| {
            let mut set = PlainSet::default();
            format.wire().read_plain_set(str::from_utf8(line).ok()?, &mut set)?;
            Some(Down::from(set))
        };
        let mut taken = 0;
        for value in values {
            let set = Operation::new("/a_b/0".parse().unwrap(), Action::Set(json(value)));
            let commit = Down::Commit { seq: Some(7), ops: Payload::Named(vec![set]) };
            let line = line(format, &commit, &Schema::default());
            assert_eq!(plain(&line), Some(commit));
            for changed in mutations(&line) {
                if let Some(commit) = plain(&changed) {
                    let shown = String::from_utf8_lossy(&changed);
                    assert_eq!(in_full(format, &changed), Ok(commit), "{shown}");
                    taken += 1;
                }
            }
        }
        assert!(taken > 500, "only {taken} lines took the short cut in {format}");
    }
}

#[derive(Model, Debug, PartialEq)]
struct Sample {
    name: Option<String>,
    rows: Vec<(u8, f64)>,
    by_name: BTreeMap<String, Option<i32>>,
    any: Value,
}

#[test]
fn a_typed_snapshot_is_what_the_full_parser_reads() {
    let sample = Sample {
        name: Some("a & b".into()),
        rows: vec![(1, 2.5)],
        by_name: [("é\"".into(), None), ("k".into(), Some(-1))].into(),
        any: json(r#"{"$map": [[], "x"]}"#),
    };
    let schema = Schema::of::<Sample>();
    let decode = |bytes: &[u8]| Decoder::trusting(bytes).whole(Sample::decode).unwrap();
    let bytes = encoded(&sample);
    for format in TEXT_FORMATS {
        let typed = |line: &[u8]| format.wire().read_typed_snapshot(line, &schema, NESTING);
        let snapshot = Down::Snapshot { seq: 7, model: Some(Payload::Binary(&bytes)) };
        let line = line(format, &snapshot, &schema);
        assert_eq!(typed(&line), Some((7, bytes.clone())));
        assert_eq!(format.wire().read_typed_snapshot(&line, &schema, 1), None, "too deep");
        let mut taken = 0;
        for changed in mutations(&line) {
            let Some((seq, model)) = typed(&changed) else { continue };
            let shown = String::from_utf8_lossy(&changed);
            let full = in_full(format, &changed);
            let Ok(Down::Snapshot { seq: full_seq, model: Some(Payload::Named(form)) }) = full
            else {
                panic!("{shown}: {full:?}");
            };
            let lowered = schema.lower_bytes(0, &form, Leniency::SkipUnknown).unwrap();
            assert_eq!((seq, decode(&model)), (full_seq, decode(&lowered)), "{shown}");
            taken += 1;
        }
        assert!(taken > 200, "only {taken} lines took the short cut in {format}");
    }
}

#[test]
fn a_streamed_snapshot_has_the_bytes_of_its_value_form() {
    fn check<T: Model>(model: &T, seed: u64) {
        let (schema, bytes) = (Schema::of::<T>(), encoded(model));
        let form = Value::from_model(model).unwrap();
        for format in TEXT_FORMATS {
            let [streamed, whole] = [Payload::Binary(&bytes), Payload::Named(form.clone())]
                .map(|model| line(format, &Down::Snapshot { seq: 0, model: Some(model) }, &schema));
            assert!(streamed == whole, "seed {seed}, {format}");
        }
    }
    for seed in 0..100 {
        let world: World = Dice::new(seed).world();
        check(&world, seed);
        check(&Value::from_model(&world).unwrap(), seed);
    }
    check(&BTreeMap::from([("$bytes".to_owned(), 1)]), 0);
    check(&BTreeMap::from(["b", "10", "9"].map(|key| (key.to_owned(), 1))), 0);
}
