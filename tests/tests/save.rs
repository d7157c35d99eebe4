//! `save` keeps what the file and the model hold, or refuses.

use std::fs;
use std::path::PathBuf;

use pipemirror_tests::{Finished, Running, assert_contains, json, parent, pipe_name};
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
        ("set /name Kiosk", "'Corner'", "\"Kiosk\""),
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
        ("a.json", "{} // mine", "set /a 1\nsave", "its comments would be lost"),
        ("a.toml", "", "set /a [null]\nsave", "/a/0 is null, which TOML cannot hold"),
        ("a.toml", "", "set /a 9223372036854775808\nsave", "/a is 9223372036854775808"),
        ("a.toml", "", "set \"\" [1]\nsave", "the model is a list"),
        ("a.toml", "a = 1\n# Part 2\n\nb = 2\n", "remove /b\nsave", "comment on line 2"),
        ("a.toml", "a = [nan]", "set /b 1\nsave a.json", "/a/0 is NaN, which JSON cannot hold"),
        ("a.xml", "<a><b>1</b><!-- mine --></a>", "set /b x\nsave", "comment"),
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
