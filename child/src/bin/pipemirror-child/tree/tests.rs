//! What is on the screen after keys and commits.

use std::time::Instant;

use pipemirror_child::{Action, Map, Operation, Position, State, Value};

use super::keys::Key::{self, *};
use super::line::{Line, Size};
use super::notes::HIGHLIGHT;
use super::paint::{Header, Palette, body_size, paint};
use super::view::View;

const SHOP: &str = r#"{"name": "Corner", "goods": [{"price": 2.5}, {"price": 4}], "open": true}"#;

fn json(text: &str) -> Value {
    text.parse().unwrap()
}

struct Scene {
    model: Value,
    view: View,
    size: Size,
    now: Instant,
    header: Header<'static>,
    palette: Palette,
    fades_at: Option<Instant>,
}

impl Scene {
    fn new(model: Value) -> Self {
        Self {
            model,
            view: View::new(""),
            size: Size::new(40, 10),
            now: Instant::now(),
            header: Header { pipe: "shop", state: State::Live, seq: 7, remark: None },
            palette: Palette { has_colour: true },
            fades_at: None,
        }
    }

    fn commit(&mut self, path: &str, action: Action, after: &str) {
        self.view.follow(&Operation::new(path.parse().unwrap(), action), self.now);
        self.model = json(after);
    }

    fn screen(&mut self, keys: &[Key]) -> Vec<Line> {
        let page = self.view.page(&self.model, keys.to_vec(), body_size(self.size), self.now);
        self.fades_at = page.fades_at;
        paint(self.size, &self.header, &page, &self.palette)
    }

    fn lines(&mut self, keys: &[Key]) -> Vec<String> {
        let text = |line: &Line| String::from_iter(line.iter().map(|span| span.content().as_str()));
        self.screen(keys).iter().map(|line| text(line).trim_end().into()).collect()
    }

    fn rows(&mut self, keys: &[Key]) -> Vec<String> {
        let lines = self.lines(keys);
        lines[1..lines.len() - 2].iter().filter(|line| !line.is_empty()).cloned().collect()
    }

    fn pointer(&mut self, keys: &[Key]) -> String {
        self.lines(keys).iter().nth_back(1).unwrap().trim().into()
    }

    fn highlighted(&mut self) -> Vec<String> {
        self.rows(&[]).iter().filter_map(|row| Some(row.strip_prefix('●')?.trim().into())).collect()
    }
}

#[test]
fn the_first_screen() {
    assert_eq!(
        Scene::new(json(SHOP)).lines(&[Down]),
        [
            " live  seq 7  shop",
            "  ▾ model: 3 keys",
            "      name: \"Corner\"",
            "    ▾ goods: 2 items",
            "      ▸ 0: {price: 2.5}",
            "      ▸ 1: {price: 4}",
            "      open: true",
            "",
            " /name",
            " q quit  ↑↓ move  ←→ fold  -+ fold all …",
        ]
    );
}

#[test]
fn the_header_tells_why_the_link_is_down() {
    let mut scene = Scene::new(Value::Null);
    scene.header.state = State::Reconnecting;
    scene.header.remark = Some("it vanished");
    assert_eq!(scene.lines(&[])[0], " reconnecting  seq 7  it vanished  shop");
}

#[test]
fn a_subtree_is_named_by_its_pointer() {
    let mut scene = Scene::new(json("[1]"));
    scene.view = View::new("/prices");
    assert_eq!(scene.rows(&[]), ["  ▾ /prices: 1 item", "      0: 1"]);
    assert_eq!(scene.pointer(&[Last]), "/prices/0");
}

#[test]
fn keys_fold_and_move() {
    let mut scene = Scene::new(json(SHOP));
    assert_eq!(scene.pointer(&[Up, Down, In, Down, Down, In, In]), "/goods/0/price");
    assert_eq!(scene.pointer(&[Down, Up, Out, Out, Out]), "/goods");
    assert_eq!(scene.rows(&[Toggle])[2], "    ▸ goods: [{price: 2.5}, {price: 4}]");
    assert_eq!(scene.pointer(&[Down, Down]), "/open");
    assert_eq!(scene.rows(&[Shallower]), ["  ▸ model: {name: \"Corner\", goods: [{pr…"]);
    assert_eq!(scene.rows(&[Deeper, Deeper, Deeper])[4], "          price: 2.5");
}

#[test]
fn a_change_glows_on_the_nearest_row_and_fades() {
    let mut scene = Scene::new(json(SHOP));
    scene.commit("/goods/1/price", Action::Set(json("5")), &SHOP.replace('4', "5"));
    assert_eq!(scene.highlighted(), ["▸ 1: {price: 5}"]);
    scene.rows(&[Deeper]);
    assert_eq!(scene.highlighted(), ["price: 5"]);
    assert_eq!(scene.fades_at, Some(scene.now + HIGHLIGHT));
    scene.now += HIGHLIGHT;
    assert_eq!((scene.highlighted(), scene.fades_at), (vec![], None));
}

#[test]
fn a_new_value_glows_whole_and_a_removal_on_its_map() {
    let mut scene = Scene::new(json(r#"{"a": 1}"#));
    scene.commit("/b", Action::Insert(json("[2]"), Position::Last), r#"{"a": 1, "b": [2]}"#);
    assert_eq!(scene.highlighted(), ["▾ model: 2 keys", "▾ b: 1 item", "0: 2"]);
    scene.now += HIGHLIGHT;
    scene.commit("/a", Action::Remove, r#"{"b": [2]}"#);
    assert_eq!(scene.highlighted(), ["▾ model: 1 key"]);
}

#[test]
fn the_cursor_and_folds_stay_with_a_lists_item() {
    let mut scene = Scene::new(json("[[1], [2]]"));
    assert_eq!(scene.pointer(&[Last, Out, Out]), "/1");
    scene.commit("", Action::Splice { at: 0, delete: 0, insert: json("[0]") }, "[0, [1], [2]]");
    assert_eq!(
        scene.rows(&[]),
        ["● ▾ model: 3 items", "●     0: 0", "    ▾ 1: 1 item", "        0: 1", "    ▸ 2: [2]"]
    );
    assert_eq!(scene.pointer(&[]), "/2");
    scene.commit("", Action::Move { from: 2, to: 0 }, "[[2], 0, [1]]");
    assert_eq!(scene.highlighted()[1..], ["▸ 0: [2]", "1: 0"]);
    assert_eq!(scene.pointer(&[]), "/0");
}

#[test]
fn the_cursor_stays_with_a_key_or_finds_the_nearest_row() {
    let mut scene = Scene::new(json(r#"{"a": 1, "b": [1, 2]}"#));
    assert_eq!(scene.pointer(&[Last]), "/b/1");
    for (model, pointer) in [
        (r#"{"x": 0, "y": 0, "a": 1, "b": [1, 2], "z": 0}"#, "/b/1"),
        (r#"{"b": [1], "y": 0, "a": 1}"#, "/b/0"),
        (r#"{"y": [0]}"#, "/y"),
        ("[[3]]", "/0"),
        ("null", ""),
    ] {
        scene.model = json(model);
        assert_eq!(scene.pointer(&[]), pointer, "{model}");
    }
}

#[test]
fn a_long_list_scrolls_by_row_and_by_page() {
    let mut scene = Scene::new((0..100_000).map(Value::from).collect());
    let mut top = |keys: &[Key]| (scene.rows(keys)[0].trim().to_owned(), scene.pointer(&[]));
    assert_eq!(top(&[Down; 7]), ("0: 0".into(), "/6".into()));
    assert_eq!(top(&[PageDown, Up]), ("7: 7".into(), "/12".into()));
    assert_eq!(top(&[Last, PageDown]), ("99993: 99993".into(), "/99999".into()));
    assert_eq!(top(&[PageUp]), ("99986: 99986".into(), "/99992".into()));
    assert_eq!(top(&[Out]), ("▾ model: 100000 items".into(), String::new()));
}

#[test]
fn only_what_fits_is_taken_from_a_large_value() {
    let long = [Value::from("x".repeat(100_000)), Value::Bytes(vec![7; 100_000])];
    let model: Value = long.into_iter().chain([(0..100_000).map(Value::from).collect()]).collect();
    let page = View::new("").page(&model, [Shallower], Size::new(40, 7), Instant::now());
    assert_eq!(page.rows.len(), 4);
    for row in page.rows {
        assert!(row.value.len() <= 50);
        assert!(row.value.iter().map(|(_, text)| text.len()).sum::<usize>() <= 40);
    }
}

#[test]
fn control_codes_are_shown_and_not_sent() {
    let mut scene = Scene::new(Map::from_iter([("\x1b[2J", "\u{9b}\n\u{202e}")]).into());
    scene.header.remark = Some("\x07");
    let lines = scene.lines(&[Down]);
    assert_eq!(lines[0], r" live  seq 7  \u{7}  shop");
    assert_eq!(lines[2], r#"      \u{1b}[2J: "\u{9b}\n\u{202e}""#);
    assert_eq!(lines[8], r" /\u{1b}[2J");
}

#[test]
fn wide_characters_are_cut_by_the_cells_that_they_take() {
    let mut scene = Scene::new(json(r#"["茶茶茶茶茶茶茶茶"]"#));
    scene.size = Size::new(16, 10);
    assert_eq!(scene.rows(&[])[1], "      0: \"茶茶…");
}

#[test]
fn no_colour_keeps_the_marks() {
    let mut scene = Scene::new(json(SHOP));
    scene.commit("/open", Action::Set(json("true")), SHOP);
    let is_coloured = |scene: &mut Scene| {
        let mut styles = scene.screen(&[]).into_iter().flatten().map(|span| *span.style());
        styles.any(|style| style.foreground_color.or(style.background_color).is_some())
    };
    assert!(is_coloured(&mut scene));
    scene.palette.has_colour = false;
    assert!(!is_coloured(&mut scene));
    assert_eq!(scene.highlighted(), ["open: true"]);
}

#[test]
fn keys_work_on_a_screen_of_any_size() {
    for (width, height) in [(0, 0), (1, 1), (0, 5), (2, 3), (3, 4)] {
        let mut scene = Scene::new(json(SHOP));
        scene.size = Size::new(width, height);
        scene.screen(&[PageDown, Last, Up, In, In]);
        scene.size = Size::new(40, 10);
        assert_eq!(scene.pointer(&[]), "/goods/1/price");
    }
}
