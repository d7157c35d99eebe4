//! The parent reads a file as people really save it, or says why not.

use std::fs;

use pipemirror_tests::{Finished, assert_contains, json, parent, pipe_name};

const JSON: &str = "{\n  \"name\": \"Café\",\n  \"sizes\": [1]\n}\n";
const TOML: &str = "name = \"Café\"\nsizes = [1]\n";
const XML: &str = "<Shop>\n  <name>Café</name>\n  <sizes><int>1</int></sizes>\n</Shop>\n";

/// Runs the parent in a directory that has these files.
fn run(files: &[(&str, &[u8])], args: &[&str], input: &str) -> Finished {
    let directory = tempfile::tempdir().unwrap();
    for (name, bytes) in files.iter() {
        fs::write(directory.path().join(name), bytes).unwrap();
    }
    Finished::run(parent(args).args(["--pipe", &pipe_name()]).current_dir(&directory), input)
}

fn load(name: &str, content: impl AsRef<[u8]>) -> Finished {
    run(&[(name, content.as_ref())], &[name], "get\n")
}

#[track_caller]
fn assert_is_the_shop(name: &str, content: impl AsRef<[u8]>) {
    assert_eq!(load(name, content).expect_code(0).json_lines(), [json(JSON)], "{name}");
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

fn declaring(encoding: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\n{XML}")
}

#[test]
fn every_way_to_store_a_text_gives_the_same_model() {
    for (name, text) in [("shop.json", JSON), ("shop.toml", TOML), ("shop.xml", XML)] {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for text in [text, &marked] {
            assert_is_the_shop(name, text);
            assert_is_the_shop(name, utf16(text, u16::to_le_bytes));
            assert_is_the_shop(name, utf16(text, u16::to_be_bytes));
        }
        assert_is_the_shop(&format!("mon café {}", name.to_uppercase()), text);
        assert_is_the_shop("shop", text);
    }
}

#[test]
fn xml_may_declare_its_encoding() {
    assert_is_the_shop("legacy.xml", latin1(&declaring("ISO-8859-1")));
    assert_is_the_shop("string-writer.xml", declaring("utf-16"));
}

#[test]
fn json_may_have_comments_and_trailing_commas() {
    assert_is_the_shop("shop.json", "// ours\n{\"name\": /* ! */ \"Café\", \"sizes\": [1,],}");
}

#[test]
fn json_may_be_empty_repeat_a_comment_and_have_what_python_writes() {
    for (name, content, model) in [
        ("a.json", "", "{}"),
        ("a.json", "\u{feff} \r\n// a\r\n/* b */", "{}"),
        (
            "a.json",
            r#"{"//": 1, "_comment": 2, "//": 3, "_comment": 4}"#,
            r#"{"//":3,"_comment":4}"#,
        ),
        ("a.json", "[NaN, Infinity, -Infinity]", r#"["NaN","Infinity","-Infinity"]"#),
        ("a", "[NaN]", r#"{"NaN":{}}"#),
    ] {
        assert_eq!(load(name, content).expect_code(0).out.trim_end(), model, "{content}");
    }
}

#[test]
fn an_empty_schema_is_a_mistake_and_not_one_that_allows_all() {
    assert_contains(verdict("// to do\n", "1"), "the file is empty");
}

#[test]
fn toml_dates_are_text_and_its_line_ends_do_not_reach_strings() {
    let run =
        load("a.toml", "at = 1979-05-27 07:32:00Z\r\nnote = '''\r\na\r\nb'''\r\nn = 1_0.5\r\n");
    let expected = r#"{"at": "1979-05-27 07:32:00Z", "note": "a\nb", "n": 10.5}"#;
    assert_eq!(run.json_lines(), [json(expected)]);
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_place() {
    for (name, content, message) in [
        ("a.json", latin1(JSON), "a.json: line 2, column 15: the byte 0xE9 is not UTF-8"),
        ("a.json", b"{\"a\": 1,\n \"a\": 2}".into(), "line 2, column 2: duplicate key"),
        ("a.json", b"\xff\xfe\0\0{\0\0\0".into(), "UTF-32 is not supported"),
        ("a.json", b"\xff\xfe[\0\0\xd8]\0".into(), "line 1, column 2: this is not valid UTF-16LE"),
        ("a.json", b"// a\n[".into(), "the text ends"),
        ("a.json", b"/* a".into(), "this comment is never closed"),
        ("a.json", b"{\"comment\": 1, \"comment\": 2}".into(), "duplicate key"),
        ("a.json", b"{a: 1}".into(), "a key without quotes is JSON5"),
        ("a.json5", b"{\"a\": 'b'}".into(), "text in single quotes is JSON5"),
        ("a.json", b"[0xFF]".into(), "a hexadecimal number is JSON5"),
        ("a.json", b"[+1]".into(), "a plus sign is JSON5"),
        ("a.json", b"[-.5]".into(), "starts or ends with a point is JSON5"),
        ("a.json", b"[5.]".into(), "starts or ends with a point is JSON5"),
        ("a.json", b"[\"a\\\nb\"]".into(), "a line break is JSON5"),
        ("a.json", br#"["\ud83d"]"#.into(), "half of a surrogate pair"),
        ("a.json", b"\xff\xfe[\0\0\xd8]\0".into(), "half of a surrogate pair"),
        ("a.toml", br#"a = "\ud83d""#.into(), "half of a surrogate pair"),
        ("a.xml", b"<a>&#xD83D;</a>".into(), "half of a surrogate pair"),
        ("a.toml", b"a = 1\na = 2".into(), "line 2, column 1: duplicate key"),
        ("a.toml", "\u{feff}\u{feff}a = 1".into(), "line 1, column 1: a second byte-order mark"),
        ("a.toml", "a =\u{a0}1".into(), "line 1, column 4: a no-break space"),
        ("a.toml", b"a = 1e999".into(), "line 1, column 5: the number"),
        ("a.toml", b"\na = 9223372036854775808".into(), "line 2, column 5"),
        ("a.xml", b"<a>\n<b></a>".into(), "line 2"),
        ("a.xml", declaring("ISO-8859-1").into(), "line 3, column 12: this looks like UTF-8"),
        ("a.xml", declaring("EBCDIC").into(), "\"EBCDIC\" is not supported"),
        ("a.yaml", b"a: 1".into(), "YAML is not supported"),
        ("a", b"a: 1".into(), "not JSON, TOML or XML"),
    ] {
        let run = load(name, content).expect_code(1);
        assert_contains(&run.err, message);
        assert_eq!(run.out, "");
    }
}

#[test]
fn a_file_over_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((256 << 20) + 1).unwrap();
    let run = Finished::run(parent(&[]).arg(file.path()), "").expect_code(1);
    assert_contains(run.err, "over the limit of 256 MiB");
}

#[test]
fn a_script_with_lone_carriage_returns_is_refused() {
    let run = run(&[("edits.txt", b"# first\rget\r")], &["--script", "edits.txt"], "");
    assert_contains(run.expect_code(1).err, "line 1: a line ends in a lone CR");
}

#[test]
fn a_script_may_be_utf16() {
    let script = utf16("\u{feff}set /name \"Café\"\r\nget /name\r\n", u16::to_le_bytes);
    let run = run(&[("edits.txt", &script)], &["--script", "edits.txt"], "");
    assert_eq!(run.expect_code(0).out, "\"Café\"\n");
}

const SIZES: &[u8] = br#"{"properties": {"sizes": {"items": {"$ref": "size.json"}}}}"#;

fn with_schema(size: &str, input: &str) -> Finished {
    let files = [("a.json", JSON.as_bytes()), ("s.json", SIZES), ("size.json", size.as_bytes())];
    run(&files, &["a.json", "--schema", "s.json"], input).expect_code(1)
}

#[test]
fn a_commit_that_breaks_the_schema_is_refused_with_the_path_and_the_rule() {
    let run = with_schema(r#"{"maximum": 9}"#, "push /sizes 10\npush /sizes 2\nget /sizes\n");
    assert_contains(
        &run.err,
        "line 1: invalid: /sizes/1: must be <=9, but got 10 (rule #/maximum)",
    );
    assert_eq!(run.out, "[1,2]\n");
}

#[test]
fn a_starting_model_that_breaks_the_schema_is_not_served() {
    let run = with_schema(r#"{"minimum": 2}"#, "get\n");
    assert_contains(&run.err, "the model breaks s.json: /sizes/0: ");
    assert_eq!(run.out, "");
}

#[test]
fn a_schema_that_cannot_be_used_says_why() {
    assert_contains(with_schema(r#"{"type": "nubmer"}"#, "").err, "not a usable schema");
    assert_contains(with_schema(r#"{"$ref": "urn:size"}"#, "").err, "nothing is fetched");
}

/// What the parent says of `model`, which is nothing if it fits.
fn verdict(schema: &str, model: &str) -> String {
    let files = [
        ("a.json", model.as_bytes()),
        ("s.json", schema.as_bytes()),
        ("my größe.toml", b"'$defs'.small.maximum = 0\n'$defs'.far.'$ref' = 'urn:far#/a'"),
    ];
    let run = run(&files, &["a.json", "--schema", "s.json"], "get");
    assert_eq!(run.out.is_empty(), !run.err.is_empty(), "{run:?}");
    run.err
}

#[test]
fn a_schema_counts_in_decimals_and_whole_integers_and_has_ecma_patterns() {
    for (schema, good, bad) in [
        (r#"{"multipleOf": 0.01}"#, "19.99", "19.995"),
        (r#"{"multipleOf": 0.1}"#, "0.3", "0.35"),
        (r#"{"multipleOf": 2}"#, "9007199254740994", "9007199254740993"),
        (r#"{"maximum": 9007199254740992}"#, "9007199254740992", "9007199254740993"),
        (r#"{"exclusiveMinimum": 9007199254740992}"#, "9007199254740993", "9007199254740992"),
        (r#"{"pattern": "^(?!tmp)"}"#, r#""a""#, r#""tmp""#),
        (r#"{"pattern": "^(.)\\1$"}"#, r#""aa""#, r#""ab""#),
        (r#"{"pattern": "^\\d$"}"#, r#""3""#, r#""٣""#),
        (r#"{"pattern": "^.$"}"#, r#""é""#, r#""\r""#),
        (r#"{"pattern": "^[^]$|[]"}"#, r#""\n""#, r#""ab""#),
        (r#"{"pattern": "a\\b"}"#, r#""aé""#, r#""ab""#),
        (r#"{"pattern": "^[\\w-.]+$"}"#, r#""a-b.c""#, r#""a,b""#),
        (r#"{"$ref": "my größe.toml#/$defs/small"}"#, "0", "1"),
    ] {
        assert_eq!(verdict(schema, good), "", "{schema}");
        assert_contains(verdict(schema, bad), "the model breaks s.json");
    }
    assert_contains(verdict(r#"{"$ref": "my größe.toml#/$defs/far"}"#, "0"), "nothing is fetched");
}

#[test]
fn a_broken_rule_is_put_in_words() {
    for (schema, model, words) in [
        (r#"{"required": ["a", "b"]}"#, "{}", "missing properties 'a', 'b' (rule #/required)"),
        (r#"{"type": ["string", "null"]}"#, "1", "want null or string, but got number"),
        (r#"{"enum": ["a", 1]}"#, "2", "value must be one of 'a', 1 (rule #/enum)"),
        (r#"{"uniqueItems": true}"#, "[1, 2, 1]", "items at 0 and 2 are equal"),
        (r#"{"oneOf": [{}, false, {}]}"#, "1", "oneOf failed, subschemas 0, 2 matched"),
        (
            r#"{"anyOf": [{"minLength": 2}]}"#,
            r#""é""#,
            "(rule #/anyOf); the model: length must be >=2, but got 1 (rule #/anyOf/0/minLength)",
        ),
    ] {
        assert_contains(verdict(schema, model), words);
    }
}
