//! Random edits of random documents, saved and then judged by other parsers than ours.

use std::path::Path;

use fastrand::Rng;
use pipemirror_model::{Map, Pointer, Tracked, Value};

use super::ModelFile;
use super::parse::parse;
use super::render::check_kept;
use super::syntax::Syntax;
use crate::{Command, Medium};

const ROUNDS: u64 = 400;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

/// A JSON value, or a TOML value in brackets.
fn bracketed(rng: &mut Rng, syntax: Syntax, depth: usize) -> String {
    let is_json = syntax == Syntax::Json;
    if depth == 0 || rng.u8(..3) == 0 {
        return pick(rng, &["1", "1", "2.50", "1e3", "true", "\"\\u00e9\"", "\"a, ] # //\""])
            .into();
    }
    let is_list = rng.bool();
    let gaps: &[&str] = if is_json {
        &[
            "",
            " ",
            "\n  ",
            " // c\n",
            " /* , */ ",
            "\n\n  // c\n\n  ",
            "\r\n",
            "\n// 1,\n",
            " /* 1,\n */ ",
        ]
    } else {
        &["", " ", "\n  ", " # c,\n", "\n\n  # c\n\n  ", "\r\n", "\n# 1,\n"]
    };
    let mut items = Vec::new();
    for index in 0..rng.usize(..4) {
        let key = match (is_list, is_json) {
            (true, _) => String::new(),
            (false, true) => format!("\"k{index}\": "),
            (false, false) => format!("{}k{index} = ", pick(rng, &["", "d."])),
        };
        items.push(format!("{}{key}{}", pick(rng, gaps), bracketed(rng, syntax, depth - 1)));
    }
    let [open, close] = if is_list { ["[", "]"] } else { ["{", "}"] };
    format!("{open}{}{}{close}", items.join(","), pick(rng, gaps))
}

fn toml(rng: &mut Rng) -> String {
    let mut text = String::new();
    for index in 0..rng.usize(..10) {
        let line = if rng.bool() {
            pick(rng, &["[[l]]", "[[l]]", "[l.t]", "[[l.m]]", "[ a.b ]", "[a]", "[c.d.e]"]).into()
        } else {
            let key = pick(rng, &["", "", "x.", "x . 'y'."]);
            format!("{key}k{index} = {}", bracketed(rng, Syntax::Toml, 2))
        };
        let longer = format!(
            "{text}{line}{}",
            pick(rng, &["\n", " # c\n", "\n\n", "\n# c\n", "\n# k = 1\n", "\r\n"])
        );
        let ours = parse(Syntax::Toml, &longer);
        assert_eq!(ours.is_ok(), longer.parse::<toml::Table>().is_ok(), "{longer}");
        if ours.is_ok() {
            text = longer;
        }
    }
    text
}

fn xml(rng: &mut Rng, depth: usize) -> String {
    let name = pick(rng, &["a", "a", "b", "c"]);
    let attributes = pick(rng, &["", "", " p='1'", " p = \"&amp;\"\n q='>'"]);
    let mut content = String::new();
    for _ in 0..rng.usize(..4) {
        if depth > 0 && rng.u8(..5) > 0 {
            content += pick(
                rng,
                &["", "\n  ", "\n  <!-- c -->\n  ", "\n\n", "<?p ?>", "<!--<a/>-->", "\r\n"],
            );
            content += &xml(rng, depth - 1);
        } else {
            content += pick(rng, &["x", " ", "&#65;", "<![CDATA[<]]>", "<!-- c -->", "1.10"]);
        }
    }
    if content.is_empty() && rng.bool() {
        return format!("<{name}{attributes}/>");
    }
    format!("<{name}{attributes}>{content}</{name} >")
}

fn paths(value: &Value, path: Pointer, all: &mut Vec<Pointer>) {
    for (index, item) in value.as_list().unwrap_or_default().iter().enumerate() {
        paths(item, path.child(&index.to_string()), all);
    }
    for (key, value) in value.as_map().into_iter().flatten() {
        paths(value, path.child(key), all);
    }
    all.push(path);
}

/// Much the same value, with parts dropped and in another order.
fn reshuffled(rng: &mut Rng, value: &Value) -> Value {
    let mut part = |part| (rng.u8(..4) > 0).then(|| reshuffled(rng, part));
    match value {
        Value::List(items) => items.iter().rev().filter_map(part).collect(),
        Value::Map(map) => {
            map.iter().filter_map(|(key, value)| Some((key, part(value)?))).collect::<Map>().into()
        }
        scalar => scalar.clone(),
    }
}

/// Tries one random edit, and returns it.
fn edit(rng: &mut Rng, file: &ModelFile, model: &mut Tracked<Value>, medium: Medium) -> String {
    let mut all = Vec::new();
    paths(model.read(), Pointer::root(), &mut all);
    let mut path = || {
        let path = &all[rng.usize(..all.len())];
        Value::from(format!("{path}{}", pick(rng, &["", "", "", "/n", "/0"])))
    };
    let [from, to] = [path(), path()];
    let value = pick(rng, &["7", "\"é<'\"", "{}", "[]", "{\"u\": {\"v\": 1}}", "[{\"w\": 1}, {}]"]);
    let line = match rng.u8(..8) {
        7 => {
            let path = &all[rng.usize(..all.len())];
            let whole = reshuffled(rng, model.read().pointer(path).unwrap());
            format!("set {} {whole}", Value::from(path.as_str()))
        }
        0 | 1 => format!("set {to} {value}"),
        2 => format!("insert {to} {value}"),
        3 => format!("remove {to}"),
        4 | 5 => format!("move {from} {to}"),
        _ => {
            model.undo().unwrap();
            return "undo".into();
        }
    };
    let Ok(Some(Command::Edit(edit))) = Command::parse(&line) else { panic!("{line}") };
    file.expect_moves(&edit);
    let _may_not_fit = model.edit(|model| {
        edit.apply(medium, model, &mut Vec::new());
    });
    line
}

fn without_comments(mut json: &str) -> String {
    let mut plain = String::new();
    let mut is_in_string = false;
    while let Some(next) = json.chars().next() {
        is_in_string ^= next == '"';
        let comment = Syntax::Json.comment_len(json).filter(|_| !is_in_string);
        plain.extend(comment.is_none().then_some(next));
        json = &json[comment.unwrap_or(next.len_utf8())..];
    }
    plain
}

fn check_saves(syntax: Syntax, medium: Medium, document: impl Fn(&mut Rng) -> String) {
    let mut saves = 0;
    for seed in 0..ROUNDS {
        let rng = &mut Rng::with_seed(seed);
        let original = document(rng);
        let (file, model) =
            ModelFile::parse(Path::new(""), Some(syntax), original.clone().into()).unwrap();
        assert_eq!(String::from_utf8(file.with(&model).unwrap().0).unwrap(), original);
        let mut model = Tracked::new(model);
        model.keep_history(10);
        file.follow(&model, |_| {});
        let mut edits = Vec::new();
        for _ in 0..8 {
            edits.push(edit(rng, &file, &mut model, medium));
            let Ok((bytes, untyped)) = file.with(model.read()) else { continue };
            let text = String::from_utf8(bytes).unwrap();
            let story = format!("seed {seed}\n{original}\n{edits:#?}\n{text}");
            let expected = untyped.as_ref().unwrap_or(model.read());
            let ours = parse(syntax, &text).unwrap_or_else(|flaw| panic!("{flaw}\n{story}"));
            assert_eq!(check_kept(syntax, expected, &ours.model), Ok(()), "{story}");
            let expected: serde_json::Value = expected.to_string().parse().unwrap();
            match syntax {
                Syntax::Json => {
                    assert_eq!(without_comments(&text).parse().ok(), Some(expected), "{story}");
                }
                Syntax::Toml => assert_eq!(toml::from_str(&text).ok(), Some(expected), "{story}"),
                Syntax::Xml => assert!(roxmltree::Document::parse(&text).is_ok(), "{story}"),
            }
            saves += 1;
        }
    }
    assert!(saves > 4 * ROUNDS, "only {saves} were saved");
}

#[test]
fn saved_json_is_the_model() {
    check_saves(Syntax::Json, Medium::Typed, |rng| bracketed(rng, Syntax::Json, 3));
}

#[test]
fn saved_toml_is_the_model() {
    check_saves(Syntax::Toml, Medium::Typed, toml);
}

#[test]
fn saved_xml_is_the_model() {
    check_saves(Syntax::Xml, Medium::Xml, |rng| xml(rng, 3));
}

#[test]
fn toml_is_read_across_batches_and_as_deep_as_any_model() {
    let long: String = (0..3000).map(|n| format!("[t{n}]\na = [\n1,\n]\n")).collect();
    assert_eq!(parse(Syntax::Toml, &long).unwrap().model.as_map().unwrap().len(), 3000);
    let nested = |depth| format!("a = {}{}", "[".repeat(depth), "]".repeat(depth));
    assert!(parse(Syntax::Toml, &nested(127)).is_ok());
    assert!(parse(Syntax::Toml, &nested(128)).err().unwrap().cause.contains("nesting"));
}

#[test]
fn a_long_toml_value_is_read_across_batches() {
    let row = |n| format!("{{ a = [{n}, [1, 2]], b.c = {{ d = 1, e = 'é' }} }}, # c\n");
    let rows: String = (0..2000).map(row).collect();
    let text = format!("'é' = 1\nl = [\n{rows}]\nz = 1\n");
    let ours = parse(Syntax::Toml, &text).unwrap().model.to_string();
    assert_eq!(
        ours.parse::<serde_json::Value>().unwrap(),
        toml::from_str::<serde_json::Value>(&text).unwrap()
    );
    // Wherever a batch ends, a fault is found on its own line.
    for len in 2040..2050 {
        for fault in [",]", "{a = , b = 1}]", "{a = 1, a = 2}]", "1 2]", "{a, b}]", "}"] {
            let text = format!("\nl = [{}{fault}", "1,".repeat(len));
            assert_eq!(parse(Syntax::Toml, &text).err().map(|flaw| flaw.line), Some(2), "{fault}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_replaced_file_keeps_its_extended_attributes() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};

    let file = tempfile::NamedTempFile::new().unwrap();
    // Not every file system has them.
    if setxattr(file.path(), "user.note", b"mine", XattrFlags::empty()).is_ok() {
        crate::replace_file(file.path(), b"new").unwrap();
        let mut value = [0; 4];
        getxattr(file.path(), "user.note", &mut value).unwrap();
        assert_eq!(&value, b"mine");
    }
}
