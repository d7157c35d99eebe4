//! A file that the release saved loads to the model that the release would load.

use std::fs;
use std::path::Path;

use pipemirror_tests::Finished;

use crate::Side;

/// What all three syntaxes can hold.
const COMMON: &str = r##"{
    "text": ["", " ", "\t \n", "a\r\nb", "<&>'\"]]>", "&amp;", "_x0041_", "é漢😀", "C:\\new", "007"],
    "integers": [0, -1, 2147483647],
    "long": {"list": [9223372036854775807, -9223372036854775808]},
    "floats": [0.1, -0.0, 1e300, 5e-324, 2.0],
    "flags": [true, false],
    "nested": [[1, 2], [], [3]],
    "rows": {"Row": [{"@id": "1", "name": "a"}, {"@id": "2", "#text": "b"}]},
    "odd keys": {"a b": 1, "a/b": 2.5, "a:b": true, "a.b": "x", "1": "y", "é": " "},
    "empty": {"map": {}, "list": [], "text": ""}
}"##;

const JSON: &str = "{\r\n\t\"null\": null,\r\n\t\"wide\": 340282366920938463463374607431768211455,\
                    \r\n\t\"control\": \"\\u0000\\u001b\",\r\n\t\"name\": \"é\"\r\n}\r\n";

const TOML: &str = r#"# A heading

name = 'é' # beside
when = 1979-05-27T07:32:00.500-08:00
numbers = [0xff, 1_000, inf, nan]
inline = { a.b = 1 }
text = """
two
lines"""

[[rows]]
id = 1
"#;

const XML: &str = r#"<?xml version="1.0" encoding="ENCODING"?>
<!-- A heading -->
<Order xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:p="urn:p" id="1">
  <name>é</name>
  <p:note><![CDATA[<b>]]> &amp; &#x6F22;</p:note>
  <Nothing xsi:nil="true" />
  <Prices><decimal>1.10</decimal></Prices>
  <Sizes><long>1</long><long xsi:nil="true" /></Sizes>
  <Data><base64Binary>AP8=</base64Binary></Data>
  <Colour>Red</Colour>
  <Colour>Blue</Colour>
</Order>
"#;

fn run(side: Side, file: &Path, commands: &str) -> String {
    let mut parent = side.command("pipemirror-parent");
    parent.arg(file).arg("--pipe").arg(file.with_file_name("pipe"));
    Finished::run(&mut parent, commands).expect_code(0).out
}

#[track_caller]
fn assert_loads_alike(file: &Path) {
    let released = run(Side::Released, file, "get\n");
    assert!(released.contains("saved"), "{}: {released}", file.display());
    assert_eq!(run(Side::Today, file, "get\n"), released, "{}", file.display());
}

#[test]
#[ignore = "needs the release"]
fn new_files_that_the_release_saved() {
    let directory = tempfile::tempdir().unwrap();
    let source = directory.path().join("source.json");
    fs::write(&source, COMMON).unwrap();
    for name in ["model.json", "model.toml", "model.xml"] {
        let file = directory.path().join(name);
        run(Side::Released, &source, &format!("set /saved 1\nsave {}\n", file.display()));
        assert_loads_alike(&file);
    }
}

#[test]
#[ignore = "needs the release"]
fn files_that_the_release_saved_over() {
    let utf16 = |text: &str| {
        let marked = format!("\u{feff}{text}");
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    let latin1 = |text: &str| text.chars().map(|c| u8::try_from(c).unwrap()).collect();
    let files: [(&str, Vec<u8>); 7] = [
        ("plain.json", JSON.into()),
        ("wide.json", utf16(JSON)),
        ("plain.toml", TOML.into()),
        ("no-extension", TOML.into()),
        ("plain.xml", XML.replace("ENCODING", "utf-8").into()),
        ("wide.xml", utf16(&XML.replace("ENCODING", "utf-16"))),
        ("legacy.xml", latin1(&XML.replace("ENCODING", "iso-8859-1"))),
    ];
    let directory = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let file = directory.path().join(name);
        fs::write(&file, content).unwrap();
        run(Side::Released, &file, "set /name \"saved 漢 é\"\nsave\n");
        assert_loads_alike(&file);
    }
}
