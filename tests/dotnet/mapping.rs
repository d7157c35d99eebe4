//! The XML mapping against the real `XmlSerializer`, in `Catalog.cs`.

use pipemirror_cli::file::xml::render_file;
use pipemirror_model::__private::Schema;
use pipemirror_model::{Limits, Model, Value};
use pipemirror_protocol::document::{read_line, write_line};
use pipemirror_tests::Running;

use crate::program::Program;

#[derive(Model, Debug, PartialEq)]
#[allow(non_snake_case, reason = "the names are the class's")]
struct Catalog {
    Title: String,
    Note: Option<String>,
    Limit: Option<i32>,
    Open: bool,
    Grade: char,
    Ratio: f32,
    Color: Color,
    Logo: Vec<u8>,
    Best: Option<Item>,
    Items: Vec<Option<Item>>,
    Ids: Vec<i64>,
    Weights: Vec<f64>,
    Words: Vec<Option<String>>,
    Colors: Vec<Color>,
    Grid: Vec<Vec<i32>>,
    Gaps: Vec<Vec<Option<i16>>>,
}

#[derive(Model, Debug, PartialEq)]
#[allow(non_snake_case, reason = "the names are the class's")]
struct Item {
    Name: String,
    Price: f64,
}

#[derive(Model, Debug, PartialEq)]
enum Color {
    Red,
    Green,
}

/// What `XmlSerializer` writes for the catalog that it reads in `line`.
fn rewrite(serializer: &mut Running, line: &str) -> String {
    serializer.send(line.trim_end());
    serializer.line()
}

#[test]
#[ignore = "needs Mono"]
fn a_class_survives_as_a_typed_and_as_a_dynamic_model() {
    let program = Program::compile(&["Catalog.cs"]);
    let mut serializer = program.start(&[]);
    let sample = rewrite(&mut serializer, "");
    let read = |schema: &Schema| read_line(sample.as_bytes(), schema, Limits::default().nesting);

    for schema in [Schema::of::<Catalog>(), Schema::of::<Value>()] {
        let ours = write_line(&read(&schema).unwrap(), &schema, Some("Catalog")).unwrap();
        assert_eq!(rewrite(&mut serializer, str::from_utf8(&ours).unwrap()), sample);
    }
    let dynamic = read(&Schema::of::<Value>()).unwrap();
    assert_eq!(render_file(&dynamic, Some(&sample)).unwrap(), sample);

    let typed: Catalog = read(&Schema::of::<Catalog>()).unwrap().to_model().unwrap();
    assert_eq!(typed.Title, " a\r\n<b> & é😀 _x0041_");
    assert_eq!((typed.Note, typed.Grade, typed.Ratio, typed.Logo), (None, 'A', 0.1, vec![0, 255]));
    assert_eq!(typed.Weights, [1.0, 0.1 + 0.2, 1e300, f64::NEG_INFINITY]);
}
