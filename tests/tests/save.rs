//! `save` keeps what the file and the model hold, or refuses.

use std::fs;
use std::path::PathBuf;

use pipemirror_tests::{Finished, Raw, Running, assert_contains, child, json, parent, pipe_name};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path(name), content).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn serve(&self, name: &str) -> Running {
        Running::start(parent(&[name, "--pipe", &pipe_name()]).current_dir(&self.0))
    }

    fn run(&self, name: &str, commands: &str) -> Finished {
        let mut parent = self.serve(name);
        parent.send(commands);
        parent.finish()
    }
}

#[track_caller]
fn saved_bytes(name: &str, content: &[u8], edits: &str) -> Vec<u8> {
    let folder = Folder::with(name, content);
    let run = folder.run(name, &format!("{edits}\nsave\nchanges")).expect_code(0);
    assert_eq!(run.out, "[]\n", "a save accepts");
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 1);
    fs::read(folder.path(name)).unwrap()
}

#[track_caller]
fn saved(name: &str, content: &str, edits: &str) -> String {
    String::from_utf8(saved_bytes(name, content.as_bytes(), edits)).unwrap()
}

#[test]
fn json_keeps_its_key_order_indentation_and_line_ends() {
    let tabs = "{\r\n\t\"z\": [\r\n\t\t1\r\n\t],\r\n\t\"a\": 2\r\n}";
    assert_eq!(saved("a.json", tabs, "set /a 3"), tabs.replace('2', "3"));
    assert_eq!(saved("a.json", "{\"z\":1}\n", "set /a 3"), "{\"z\":1,\"a\":3}\n");
}

#[test]
fn the_encoding_is_kept() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
    let bytes = saved_bytes("a.toml", &utf16("\u{feff}a = 1\r\n"), "set /a \"é\"");
    assert_eq!(bytes, utf16("\u{feff}a = \"é\"\r\n"));

    let start = b"<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>\n<Shop>\n  <a>";
    let xml = |text: &[u8]| [start, text, b"</a>\n</Shop>\n"].concat();
    assert_eq!(saved_bytes("a.xml", &xml(b"\xe8"), "set /a é€"), xml(b"\xe9&#8364;"));
}

const TOML: &str = r#"# The shop.

name   = 'Corner' # on the sign
mask = 0xFF
opened = 2020-01-02
ports = [
  80, # plain
  # The usual one.
  443, # secure
]

# Cheap.
[[goods]]
price = 1.50

[owner] # who
tel.home = { code = 1 }

# Dear.
[[goods]]
price = 9.00
"#;

#[test]
fn toml_changes_only_where_the_model_has() {
    for (edit, old, new) in [
        ("set /name Kiosk", "Corner", "Kiosk"),
        ("set /name Joe's", "'Corner'", "\"Joe's\""),
        ("set /opened 2021-03-04", "2020-01-02", "2021-03-04"),
        ("set /goods/1/price 8.5", "9.00", "8.5"),
        ("set /goods/1/price 1e300", "9.00", "1e300"),
        ("remove /name", "name   = 'Corner' # on the sign\n", ""),
        ("remove /ports/0", "  80, # plain\n", ""),
        ("remove /ports/1", "  # The usual one.\n  443, # secure\n", ""),
        ("insert /ports/1 81", "# plain\n", "# plain\n  81,\n"),
        ("push /ports 8080", "# secure\n", "# secure\n  8080,\n"),
        ("set /owner/tel/home/line 2", "code = 1", "code = 1, line = 2"),
        ("remove /goods/0", "# Cheap.\n[[goods]]\nprice = 1.50\n\n", ""),
        ("set /owner/bank {\"id\": 7}", "# Dear.", "[owner.bank]\nid = 7\n\n# Dear."),
    ] {
        assert_eq!(saved("a.toml", TOML, edit), TOML.replace(old, new), "{edit}");
    }
}

#[test]
fn toml_comments_follow_what_moves_or_changes_its_kind() {
    let moved = saved("a.toml", TOML, "move /goods/1 /goods/0");
    assert_contains(
        moved,
        "# Dear.\n[[goods]]\nprice = 9.00\n\n# Cheap.\n[[goods]]\nprice = 1.50\n",
    );
    assert_contains(
        saved("a.toml", TOML, "move /name /owner/tel/home/name"),
        "# on the sign\ntel.home = { code = 1, name   = 'Corner' }\n",
    );
    assert_eq!(
        saved("a.toml", "[a.b]\n[z]\n", "set /a/n {}\nmove /a/b /a/c"),
        "[a.c]\n\n[a.n]\n[z]\n"
    );
    assert_contains(saved("a.toml", TOML, "set /owner 1"), "owner = 1 # who\n");
    assert_contains(saved("a.toml", TOML, "remove /owner/tel/home"), "[owner.tel]\n");
}

#[test]
fn xml_takes_a_number_and_says_that_it_loses_its_type() {
    let folder = Folder::with("a.xml", "<Shop>\n  <count>1</count>\n</Shop>\n");
    let run = folder.run("a.xml", "set /count 5\nsave").expect_code(0);
    assert_contains(run.err, "/count will load in another form");
    assert_eq!(folder.text("a.xml"), "<Shop>\n  <count>5</count>\n</Shop>\n");
}

#[test]
fn a_save_that_would_lose_something_is_refused() {
    for (name, content, commands, message) in [
        ("a.toml", "", "set /a [null]\nsave", "/a/0 is null, which TOML cannot hold"),
        ("a.toml", "", "set /a 9223372036854775808\nsave", "/a is 9223372036854775808"),
        ("a.toml", "", "set \"\" [1]\nsave", "the model is a list"),
        ("a.toml", "a = [nan]", "set /b 1\nsave a.json", "/a/0 is NaN, which JSON cannot hold"),
        ("a.json", "{}", "set /a 1\nsave a.yaml", "YAML is not supported"),
    ] {
        let folder = Folder::with(name, content);
        let run = folder.run(name, &format!("{commands}\nstatus")).expect_code(1);
        assert_contains(&run.err, message);
        assert_eq!(run.json_lines()[0]["changed"], json("true"));
        assert_eq!(folder.text(name), content);
        assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 1);
    }
}

#[test]
fn an_outside_edit_is_not_overwritten_under_any_name() {
    let folder = Folder::with("a.json", "{\"a\":1}");
    let mut parent = folder.serve("a.json");
    parent.ask("set /a 2\nsave\nset /a 3\nsave\nstatus");
    assert_eq!(folder.text("a.json"), "{\"a\":3}");
    fs::write(folder.path("a.json"), "{\"a\":4}").unwrap();
    parent.send("save\nsave ./a.json\nsave b.json");
    let run = parent.finish().expect_code(1);
    assert_eq!(run.err.matches("has been edited since it was loaded").count(), 2, "{run:?}");
    assert_eq!([folder.text("a.json"), folder.text("b.json")], ["{\"a\":4}", "{\"a\":3}"]);
}

#[test]
fn a_copy_is_in_the_syntax_of_its_name_and_replaces_only_a_model() {
    let folder = Folder::with("a.toml", TOML);
    fs::write(folder.path("notes.txt"), "buy milk").unwrap();
    let run = folder.run("a.toml", "save b.toml\nsave b.json\nsave notes.txt\nget").expect_code(1);
    assert_eq!(folder.text("b.toml"), TOML);
    assert_eq!(run.json_lines(), [json(&folder.text("b.json"))]);
    assert_eq!(folder.text("notes.txt"), "buy milk");
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::with("real.json", "{\"a\":1}");
    fs::set_permissions(folder.path("real.json"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("real.json", folder.path("link.json")).unwrap();
    folder.run("link.json", "set /a 2\nsave").expect_code(0);
    assert!(folder.path("link.json").is_symlink());
    assert_eq!(folder.text("real.json"), "{\"a\":2}");
    assert_eq!(fs::metadata(folder.path("real.json")).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn an_edit_changes_only_its_own_text() {
    let json = "{\n  // why\n  \"a\": 2.50, // cheap\n\n  \"l\": [1, 2],\n  \"m\": {\n    \"e\": \"\\u00e9\"\n  }\n}\n";
    let toml = "open = [\n  true, # mon\n  true, # tue\n]\ndays = [2024-01-01]\n\n[db]\n# rw\nmode = 0o644\n# Part 2\n\nb = 2\n";
    let xml = "<c a='1'\n   b='2'>\n  <!-- why -->\n  <p>x</p>\n  <i><![CDATA[<]]></i>\n\n  <p>y</p> <!-- last -->\n  <g>\n  </g>\n  <t>a <b/> &#65;</t>\n</c>\n";
    let mixed_line_ends = "a = 1\r\nb = 3.14159265358979323846\nc = 2\r\n";
    for (name, text, edit, old, new) in [
        ("a.json", json, "set /a 3", "2.50", "3"),
        ("a.json", json, "remove /a", "  // why\n  \"a\": 2.50, // cheap\n\n", ""),
        ("a.json", json, "remove /a\nundo", "", ""),
        ("a.json", json, "move /a /b", "\"a\"", "\"b\""),
        ("a.json", json, "insert /l/0 0", "[1", "[0, 1"),
        ("a.json", json, "set /m/f [1]", "9\"\n", "9\",\n    \"f\": [\n      1\n    ]\n"),
        ("a.toml", toml, "set /open/0 false", "true, # mon", "false, # mon"),
        ("a.toml", toml, "remove /open/0", "  true, # mon\n", ""),
        ("a.toml", toml, "push /days 2024-02-02", "01]", "01, 2024-02-02]"),
        ("a.toml", toml, "move /db /database", "[db]", "[database]"),
        ("a.toml", toml, "set /db/mode 384", "644", "600"),
        ("a.toml", toml, "remove /db/b", "b = 2\n", ""),
        ("a.toml", mixed_line_ends, "set /c 5", "c = 2", "c = 5"),
        ("a.xml", xml, "set /@b 1.10", "'2'", "'1.10'"),
        ("a.xml", xml, "set /i a&b", "[<]", "[a&b]"),
        ("a.xml", xml, "remove /p/0", "  <!-- why -->\n  <p>x</p>\n", ""),
        ("a.xml", xml, "push /p z", "last -->\n", "last -->\n  <p>z</p>\n"),
        ("a.xml", xml, "set /g/n 1.50", "<g>\n", "<g>\n    <n>1.50</n>\n"),
        ("a.xml", xml, "set /t/#text \"z  A\"", "<t>a", "<t>z"),
        ("a.xml", xml, "move /i /j", "<i><![CDATA[<]]></i>", "<j><![CDATA[<]]></j>"),
        (
            "a.xml",
            "<?xml version='1.0' encoding='US-ASCII'?><c>x</c>",
            "set \"\" é",
            ">x<",
            ">&#233;<",
        ),
    ] {
        assert_eq!(saved(name, text, edit), text.replacen(old, new, 1), "{name}: {edit}");
    }
}

#[test]
fn new_toml_follows_its_neighbours() {
    let toml = "[[e]]\n  on = 2020-01-01\n  tags = ['a']\n  note = \"\"\"\nx\ny\"\"\"\n";
    for (edit, old, new) in [
        ("set /e/0/n 1", "y\"\"\"\n", "y\"\"\"\n  n = 1\n"),
        ("push /e/0/tags b", "'a'", "'a', 'b'"),
        (r#"set /e/0/note "z\ny""#, "x", "z"),
        (r#"set /e/0/note "a\\tb""#, "\"\"\"\nx\ny\"\"\"", r#""a\\tb""#),
        (r#"push /e {"on": "2021-01-01"}"#, "y\"\"\"\n", "y\"\"\"\n\n[[e]]\non = 2021-01-01\n"),
    ] {
        assert_eq!(saved("a.toml", toml, edit), toml.replacen(old, new, 1), "{edit}");
    }
}

#[test]
fn a_model_that_started_without_a_file_keeps_the_comments_of_the_one_that_it_takes() {
    let folder = Folder::with("a.toml", "l = [\n  1, # one\n  2, # two\n]\n");
    let commands = "set /l [1, 2]\nsave a.toml\nremove /l/0\nsave";
    Finished::run(parent(&["--pipe", &pipe_name()]).current_dir(&folder.0), commands)
        .expect_code(0);
    assert_eq!(folder.text("a.toml"), "l = [\n  2, # two\n]\n");
}

#[test]
fn a_scalar_that_is_moved_onto_a_key_keeps_its_spelling_and_its_comment() {
    let toml = "a = 0x10 # of a\nb = 2 # of b\nc = 16 # of c\n";
    let patch = r#"[{"op": "move", "from": "/a", "path": "/b"}]"#;
    for (edits, expected) in [
        ("move /a /b", "b = 0x10 # of a\nc = 16 # of c\n"),
        (patch, "b = 0x10 # of a\nc = 16 # of c\n"),
        ("move /a /c", "c = 0x10 # of a\nb = 2 # of b\n"),
        ("move /a /b\nundo", toml),
        ("move /a /c\nundo", toml),
        ("move /a /b\nundo\nredo", "b = 0x10 # of a\nc = 16 # of c\n"),
        ("begin\nremove /a\nset /b 16\ncommit", "b = 16 # of b\nc = 16 # of c\n"),
    ] {
        assert_eq!(saved("a.toml", toml, edits), expected, "{edits}");
    }
    let json = "{\"l\": [1.50 /* x */], \"b\": 2}";
    assert_contains(saved("a.json", json, "move /l/0 /b"), "\"b\": 1.50 /* x */");
}

#[test]
fn entities_and_default_attributes_stay_as_they_are_until_they_are_edited() {
    let xml = "<!DOCTYPE c [<!ENTITY db '<h>x</h><p>1</p>'><!ATTLIST r w CDATA '50'>]>\n\
               <c>\n  <a>\n    &db;\n    <n>1</n>\n  </a>\n  <b>&db;</b>\n  <r k='1'/>\n  <r k='2'/>\n</c>\n";
    for (edit, old, new) in [
        ("set /a/n 2", "<n>1", "<n>2"),
        ("remove /a/n", "    <n>1</n>\n", ""),
        ("set /b/p 2", "<b>&db;", "<b><h>x</h><p>2</p>"),
        ("remove /b/h", "<b>&db;", "<b><p>1</p>"),
        ("set /r/0/@k 3", "k='1'", "k='3'"),
        ("set /r/0/@w 60", "k='1'", "k='1' w='60'"),
        ("push /r {\"@k\": \"3\"}", "</c>", "  <r k=\"3\" />\n</c>"),
    ] {
        assert_eq!(saved("a.xml", xml, edit), xml.replacen(old, new, 1), "{edit}");
    }
}

#[test]
fn a_patch_keeps_its_digits_in_xml() {
    let xml = "<c><v>1.9</v><l><double>1</double></l></c>";
    let patch = r#"[{"value": 1.10, "op": "replace", "path": "/v"}, {"op": "add", "path": "/l/-", "value": 2}, {"op": "add", "path": "/n", "value": {"w": 1e3}}]"#;
    assert_eq!(
        saved("a.xml", xml, patch),
        "<c><v>1.10</v><l><double>1</double><double>2.0</double></l><n><w>1e3</w></n></c>"
    );
}

#[test]
fn a_proposal_keeps_the_digits_of_text() {
    let folder = Folder::with("a.xml", "<c><v>1.9</v><w>1</w></c>");
    let pipe = pipe_name();
    let mut command = parent(&["a.xml", "--writable", "--pipe", &pipe]);
    let mut parent = Running::start(command.current_dir(&folder.0));
    parent.ask("status");
    for (edit, note) in [
        ("set /v 1.10", "/v is the text \"1.10\", to keep its digits"),
        (r#"[{"op": "replace", "path": "/w", "value": 2.50}]"#, "/w is the text \"2.50\""),
        ("set /n 3.10", "/n is the number 3.1; write \"3.10\""),
    ] {
        let run = Finished::run(&mut child(&["--pipe", &pipe, "--propose", edit]), "");
        assert_contains(run.expect_code(0).err, note);
    }
    parent.ask("save\nstatus");
    assert_eq!(folder.text("a.xml"), "<c><v>1.10</v><w>2.50</w><n>3.1</n></c>");
}

#[test]
fn an_edit_that_retypes_or_cannot_be_saved_says_so_at_once() {
    for (name, text, edit, message) in [
        ("a.toml", "v = '1.9'", "set /v 1.10", "is now the number 1.1; write \"1.10\" for text"),
        ("a.toml", "t.v = '1.9'", r#"set /t {"v": 1.10}"#, "/t/v was text, and is now the number"),
        (
            "a.toml",
            "v = '1.9'",
            r#"[{"op": "add", "path": "/v", "value": 1.10}]"#,
            "write \"1.10\"",
        ),
        ("a.toml", "v = 1", "set /v null", "cannot be saved like this: /v is null"),
        ("a.xml", "<c><l><int>1</int></l></c>", "push /l \"a\"", "cannot be saved like this: /l/1"),
    ] {
        assert_contains(Folder::with(name, text).run(name, edit).expect_code(0).err, message);
    }
}

#[test]
fn document_mode_keeps_the_type_of_a_list() {
    let folder = Folder::with("a.json", r#"{"Prices": [2.5], "Counts": [1]}"#);
    let mut command = parent(&["a.json", "--document", "--pipe", &pipe_name()]);
    let commands = "set /Prices/0 3\nremove /Counts/0\npush /Counts 0.5\nget";
    let run = Finished::run(command.current_dir(&folder.0), commands).expect_code(1);
    assert_contains(&run.err, "the items of /Counts are <int>");
    assert_eq!(run.out, "{\"Prices\":[3.0],\"Counts\":[]}\n");
}

#[test]
fn a_newcomer_is_shown_the_way() {
    let run =
        Folder::with("a.json", "{}").run("a.json", "help set\nget name\nset /a/b 1\nexit\nget");
    assert!(run.out.starts_with("set POINTER VALUE") && !run.out.contains(['{', '[']), "{run:?}");
    assert_contains(&run.err, "did you mean /name?");
    assert_contains(&run.err, "/a is missing");
}

#[cfg(target_os = "linux")]
#[test]
fn toml_takes_under_30_times_its_size_to_load() {
    let peak = |toml: &str| {
        let folder = Folder::with("a.toml", toml);
        let mut parent = folder.serve("a.toml");
        parent.ask("status");
        let status = fs::read_to_string(format!("/proc/{}/status", parent.pid())).unwrap();
        let kilobytes = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
        kilobytes.parse::<usize>().unwrap() << 10
    };
    let empty = peak("");
    for toml in [
        (0..100_000).map(|n| format!("k{n}=1\n")).collect(),
        "[[t]]\na=1\n".repeat(100_000),
        format!("a = [{}]", "1,".repeat(500_000)),
    ] {
        let times = (peak(&toml) - empty) / toml.len();
        assert!(times < 30, "{times} times for {toml:.20}");
    }
}

#[test]
fn a_set_of_a_whole_subtree_saves_what_small_operations_would() {
    let json = "{\n  \"m\": {\n    // of a\n    \"a\": 1.50,\n    \"b\": 2, // of b\n    \"in\": {\"x\": 1e3 /* x */},\n    \
                \"l\": [\n      1, // one\n      2, // two\n      3 // three\n    ]\n  }\n}\n";
    let toml = "# Tea.\n[[g]]\nname = 'tea' # hot\nprice = 1.50\n\n# Jam.\n[[g]]\nname = 'jam'\nprice = 2 # dear\n\n\
                # Figs.\n[[g]]\nname = 'figs'\nprice = 0x10\n";
    let xml = "<c>\n  <!-- a -->\n  <p id='a'>1</p>\n  <!-- b -->\n  <p id='b'>2</p>\n  <q>x</q> <!-- q -->\n</c>\n";
    for (name, text, whole, small) in [
        ("a.json", json, "set /m/l [2, 3, 4]", "remove /m/l/0\npush /m/l 4"),
        ("a.json", json, "set /m/l [0, 1, 2, 3]", "insert /m/l/0 0"),
        ("a.json", json, "set /m/l [3, 1, 2]", "move /m/l/2 /m/l/0"),
        ("a.json", json, "set /m/l [2, 7, 3]", "set /m/l/0 2\nset /m/l/1 7"),
        (
            "a.json",
            json,
            r#"set /m {"l": [3], "out": {"x": 1000.0}, "a": 1.5, "n": 2}"#,
            "remove /m/b\nmove /m/in /m/out\nsplice /m/l 0 2 []\nset /m/n 2",
        ),
        (
            "a.toml",
            toml,
            r#"set /g [{"name": "figs", "price": 17}, {"name": "jam", "price": 3}]"#,
            "remove /g/0\nmove /g/1 /g/0\nset /g/0/price 17\nset /g/1/price 3",
        ),
        (
            "a.toml",
            toml,
            r#"set "" {"g": [{"name": "ale"}, {"name": "tea", "price": 1.5}, {"name": "figs"}]}"#,
            "insert /g/0 {\"name\": \"ale\"}\nremove /g/2\nremove /g/2/price",
        ),
        (
            "a.xml",
            xml,
            r##"set "" {"p": [{"@id": "b", "#text": "3"}, {"@id": "c"}], "q": "y"}"##,
            "remove /p/0\nset /p/0/#text 3\npush /p {\"@id\": \"c\"}\nset /q y",
        ),
    ] {
        let expected = saved(name, text, small);
        assert_eq!(saved(name, text, whole), expected, "{whole}");
        assert_eq!(saved(name, text, &format!("{whole}\nundo")), text, "{whole}, undone");
        assert_eq!(saved(name, text, &format!("{whole}\nundo\nredo")), expected, "{whole}, redone");
    }
    assert_contains(
        saved("a.json", json, "set /m/l [2, 3, 4]"),
        "[\n      2, // two\n      3, // three\n",
    );
}

#[test]
fn a_list_that_moves_onto_a_key_brings_its_own_comments() {
    let toml = "a = [\n  1, # one\n  2, # two\n]\nb = [\n  2, # other\n]\n";
    assert_eq!(saved("a.toml", toml, "move /a /b"), "b = [\n  1, # one\n  2, # two\n]\n");
    assert_eq!(saved("a.toml", toml, "move /a /b\nundo"), toml);
}

/// The message of a run that has failed, and has left the file as it was.
#[track_caller]
fn refusal(name: &str, content: &str, edits: &str) -> String {
    let folder = Folder::with(name, content);
    let run = folder.run(name, &format!("{edits}\nsave")).expect_code(1);
    assert_eq!(folder.text(name), content);
    run.err
}

#[test]
fn a_property_list_keeps_each_value_after_its_key() {
    // `a=x` is the key `a` with the string `x`, and `a#1` has an integer.
    let plist = |entries: &str| {
        let entry = |entry: &str| {
            let kind = if entry.contains('#') { "integer" } else { "string" };
            format!("\n  <key>{}</key>\n  <{kind}>{}</{kind}>", &entry[..1], &entry[2..])
        };
        format!(
            "<plist><dict>{}\n</dict></plist>\n",
            entries.split(' ').map(entry).collect::<String>()
        )
    };
    for (old, edits, new) in [
        ("a=x b=y", "push /dict/key c\npush /dict/string z", "a=x b=y c=z"),
        ("a=x", "push /dict/string z\npush /dict/key c", "a=x c=z"),
        ("a=x b#1", "push /dict/key c\npush /dict/string z", "a=x b#1 c=z"),
        ("a=x b=y", "push /dict/key c\nset /dict/integer 1", "a=x b=y c#1"),
        (
            "a=x",
            "push /dict/key c\npush /dict/key d\npush /dict/string y\npush /dict/string z",
            "a=x c=y d=z",
        ),
        ("a=x b=y", "insert /dict/key/1 c\ninsert /dict/string/1 z", "a=x c=z b=y"),
        ("a=x b=y", "move /dict/key/1 /dict/key/0\nmove /dict/string/1 /dict/string/0", "b=y a=x"),
        ("a=x b=y c=z", "remove /dict/key/1\nremove /dict/string/1", "a=x c=z"),
    ] {
        assert_eq!(saved("a.plist", &plist(old), edits), plist(new), "{edits}");
    }
    for (edits, message) in [
        ("push /dict/key c", "in <dict> on line 1, each <key> of a property list needs one value"),
        ("remove /dict/string/0\nset /dict/integer 1", "needs one value after it"),
        (
            "push /dict/key c\npush /dict/key d\npush /dict/string z\nset /dict/integer 1",
            "unclear which <key> each new <string> belongs to",
        ),
    ] {
        assert_contains(refusal("a.plist", &plist("a=x b=y"), edits), message);
    }
}

#[test]
fn new_elements_go_between_records_and_otherwise_after_their_namesakes() {
    // Each letter is an element of that name. A capital one is new.
    let xml = |letters: &str| {
        let element = |letter: char| format!("<{0}>{letter}</{0}>", letter.to_ascii_lowercase());
        format!("<r>{}</r>", letters.chars().map(element).collect::<String>())
    };
    for (edits, expected) in [
        ("push /t T\npush /d D", "tddtdTD"),
        ("push /t T\nsave\npush /d D", "tdtdTD"),
        ("push /t T\npush /d D\npush /d D", "htdtdTDDf"),
        ("push /t T\npush /d D", "tdTD"),
        ("push /t T\npush /d D", "ttTddD"),
        ("push /t T", "htTf"),
        ("insert /d/1 D", "tdDtd"),
    ] {
        let old = xml(&expected.replace(char::is_uppercase, ""));
        assert_eq!(saved("a.xml", &old, edits), xml(expected), "{expected}");
    }
}

#[test]
fn an_inline_element_stays_between_its_words_or_the_save_is_refused() {
    let xml = "<s>From <a>x</a> to <b/> &amp; back.</s>";
    for (text, expected) in [
        ("Von  nach  & back!", "<s>Von <a>x</a> nach <b/> &amp; back!</s>"),
        ("From  up to  & back.", "<s>From <a>x</a> up to <b/> &amp; back.</s>"),
    ] {
        assert_eq!(saved("a.xml", xml, &format!("set /#text \"{text}\"")), expected);
    }
    assert_contains(refusal("a.xml", xml, "set /#text Elsewhere"), "does not show where <a> goes");
}

#[test]
fn an_element_that_occurs_once_can_be_given_a_second() {
    let xml = "<c>\n  <!-- m -->\n  <m>a</m>\n  <add k='1'/> <!-- k -->\n  <g><h>1</h></g>\n  <e/>\n</c>\n";
    for (edit, old, new) in [
        ("push /m 1.10", "</m>\n", "</m>\n  <m>1.10</m>\n"),
        ("insert /m/0 b", "<c>\n", "<c>\n  <m>b</m>\n"),
        (r#"push /add {"@k": "2"}"#, "k -->\n", "k -->\n  <add k=\"2\" />\n"),
        (
            r#"[{"op": "add", "path": "/add/-", "value": {"@k": "2"}}]"#,
            "k -->\n",
            "k -->\n  <add k=\"2\" />\n",
        ),
        ("push /e {}", "<e/>\n", "<e/>\n  <e />\n"),
        ("push /g/h 2", "</h>", "</h><h>2</h>"),
        ("push /m b\nundo", "", ""),
    ] {
        assert_eq!(saved("a.xml", xml, edit), xml.replacen(old, new, 1), "{edit}");
    }
    assert_contains(
        refusal("a.xml", xml, "push /e 1"),
        "unclear whether to add inside it or beside it",
    );
    assert_contains(refusal("a.xml", xml, "push /g 1"), "name the one to repeat");
    assert_contains(refusal("a.json", r#"{"m": "a"}"#, "push /m b"), "a list");
}

#[test]
fn a_setting_that_is_commented_out_stays_when_its_neighbour_goes() {
    let json = "{\n  \"a\": 1,\n  // Dark is nice.\n  // \"t\": {\n  //   \"dark\": true\n  // },\n  // Of z.\n  \"z\": 2,\n  \
                \"l\": [\n    // \"x\",\n    \"y\"\n  ]\n}\n";
    let toml =
        "# t = 1\ny = 1\n\n[s]\na = 1\n#u.v = 'x'\n# Of z.\nz = 2\n\n# [old]\n[new]\nb = 1\n";
    let xml = "<c>\n  <a>1</a>\n  <!-- <t>1</t> -->\n  <!-- Of z. -->\n  <z>2</z>\n</c>\n";
    for (name, text, edit, gone) in [
        ("a.json", json, "remove /z", "  // Of z.\n  \"z\": 2,\n"),
        ("a.json", json, "remove /l/0", "    \"y\"\n"),
        ("a.toml", toml, "remove /y", "y = 1\n"),
        ("a.toml", toml, "remove /s/z", "# Of z.\nz = 2\n"),
        ("a.toml", toml, "remove /new", "[new]\nb = 1\n"),
        ("a.xml", xml, "remove /z", "  <!-- Of z. -->\n  <z>2</z>\n"),
    ] {
        assert_eq!(saved(name, text, edit), text.replacen(gone, "", 1), "{name}: {edit}");
    }
    let rows = "[[r]]\n# t = 1\nv = 1\n\n[[r]]\nv = 2\nw = 2\nx = 2\n";
    assert_contains(saved("a.toml", rows, "move /r/0 /r/1"), "x = 2\n\n[[r]]\n# t = 1\nv = 1\n");
    assert_contains(
        saved("a.json", "{\"a\": 1, /* \"t\": 1, */ \"z\": 2}", "remove /z"),
        "\"t\": 1",
    );
}

#[test]
fn a_save_brings_in_no_newer_syntax() {
    for (old, edit, new) in [
        ("t = 07:30:00", "set /t 08:15", "t = 08:15:00"),
        ("t = 07:30", "set /t 08:15", "t = 08:15"),
        ("t = 2020-01-01", "set /t \"2020-01-01 08:15+01:00\"", "t = 2020-01-01 08:15:00+01:00"),
        ("t = [07:30:00]", "push /t 08:15", "t = [07:30:00, 08:15:00]"),
        ("t = '07:30:00'", "set /t 08:15", "t = '08:15'"),
        ("t = 1", r#"set /t "\u001b""#, r#"t = "\u001b""#),
    ] {
        assert_eq!(saved("a.toml", old, edit), new);
    }
    let run = Folder::with("a.toml", "t = 07:30:00").run("a.toml", "set /t 08:15\nsave");
    assert_contains(run.err, "/t will load with `:00` added");
}

#[test]
fn json_that_is_empty_or_beyond_the_standard_is_saved_as_it_was_written() {
    let comments = "{\n  \"//\": \"one\",\n  \"a\": 1,\n  \"//\": \"two\",\n  \"b\": 2\n}\n";
    for (old, edit, new) in [
        ("", "# no edit", ""),
        ("", "set /a 1", "{\n  \"a\": 1\n}\n"),
        ("// New.", "set /a 1", "// New.\n{\n  \"a\": 1\n}\n"),
        ("[NaN, 1, -Infinity]", "set /1 2", "[NaN, 2, -Infinity]"),
        ("[Infinity]", r#"[{"op": "copy", "from": "/0", "path": "/-"}]"#, "[Infinity, Infinity]"),
        (comments, "set /b 3", &comments.replace('2', "3")),
        (comments, "remove /a", &comments.replace("  \"a\": 1,\n", "")),
        (comments, "set /~1~1 new", &comments.replace("two", "new")),
        (comments, "remove /~1~1", "{\n  \"a\": 1,\n  \"b\": 2\n}\n"),
    ] {
        assert_eq!(saved("a.json", old, edit), new, "{edit}");
    }
}

#[test]
fn floats_that_a_child_with_only_doubles_writes_back_stay_floats() {
    let toml = "[w]\nt = 'old'\no = 1.0\nn = 2.0\nl = [1, 2.0, 3]\nx = 1.0\ny = 1.0\n";
    let folder = Folder::with("a.toml", toml);
    let pipe = pipe_name();
    let mut command = parent(&["a.toml", "--writable", "--pipe", &pipe]);
    let mut parent = Running::start(command.current_dir(&folder.0));
    let mut child = Raw::connect(&pipe);
    child.send(r#"{"type":"hello"}"#);
    assert_contains(child.line(), "welcome");
    assert_contains(child.line(), r#""o":1.0"#);
    let whole = r#"{"op":"set","path":"/w","value":{"t":"new","o":1,"n":5,"l":[2,3],"x":1,"y":1}}"#;
    let lone = r#"{"op":"set","path":"/w/x","value":1}"#;
    child.send(&format!(r#"{{"type":"propose","id":1,"base":0,"ops":[{whole},{lone}]}}"#));
    while !child.line().contains("verdict") {}

    parent.send("set /w/y 1\nsave\nget /w");
    assert_eq!(parent.line(), r#"{"t":"new","o":1.0,"n":5,"l":[2.0,3],"x":1,"y":1}"#);
    assert_eq!(
        folder.text("a.toml"),
        "[w]\nt = 'new'\no = 1.0\nn = 5\nl = [2.0, 3]\nx = 1\ny = 1\n"
    );
}
