//! `XmlSerializer`'s XML as models, and back. `dotnet.rs` asks the real one.

use std::collections::BTreeMap;

use pipemirror_cli::file::xml::{parse, render_file};
use pipemirror_model::__private::{Leniency, Schema};
use pipemirror_model::{EditError, Map, Model, Value};
use pipemirror_protocol::document::{read_line, write_line};
use pipemirror_tests::world::{Dice, Shape, TEXTS};
use pipemirror_tests::{assert_contains, json};

const NESTING: usize = 8;
const DECLARATION: &str = r#"<?xml version="1.0" encoding="utf-8"?>"#;
const NAMESPACES: &str = concat!(
    r#" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#,
    r#" xmlns:xsd="http://www.w3.org/2001/XMLSchema""#
);

/// The content of a root element, and its model.
const MAPPING: &[(&str, &str)] = &[
    ("<A>007</A><B> x </B><C />", r#"{"A": "007", "B": " x ", "C": ""}"#),
    ("<L><int>1</int></L>", r#"{"L": [1]}"#),
    ("<L><string>1</string><string /></L>", r#"{"L": ["1", ""]}"#),
    (r#"<L><boolean>true</boolean><boolean xsi:nil="true" /></L>"#, r#"{"L": [true, null]}"#),
    ("<L><double>1.0</double><double>1e300</double></L>", r#"{"L": [1.0, 1e300]}"#),
    ("<L><long>1</long></L>", r#"{"L": {"long": [1]}}"#),
    ("<L><long>5000000000</long></L>", r#"{"L": {"long": [5000000000]}}"#),
    ("<L><decimal>1.50</decimal></L>", r#"{"L": {"decimal": ["1.50"]}}"#),
    (r#"<L><int xsi:nil="true" /></L>"#, r#"{"L": {"int": [null]}}"#),
    ("<L><ArrayOfInt><int>1</int></ArrayOfInt><ArrayOfInt /></L>", r#"{"L": [[1], []]}"#),
    ("<L><R><A>1</A></R></L>", r#"{"L": {"R": {"A": "1"}}}"#),
    ("<L><R><A>1</A></R><R /></L>", r#"{"L": {"R": [{"A": "1"}, {}]}}"#),
    ("<C>Red</C><C>Blue</C>", r##"{"C": [{"#text": "Red"}, {"#text": "Blue"}]}"##),
    ("<C><int>1</int></C><C><int>2</int></C>", r#"{"C": [{"int": [1]}, {"int": [2]}]}"#),
    ("<lat>1.5</lat><long>2.5</long>", r#"{"lat": "1.5", "long": "2.5"}"#),
    (r#"<A id="&quot;&#xA;">x</A>"#, r##"{"A": {"@id": "\"\n", "#text": "x"}}"##),
    (r#"<A xmlns:p="u"><p:B>x</p:B></A>"#, r#"{"A": {"@xmlns:p": "u", "p:B": "x"}}"#),
    ("<a_x0020_b>_x0041_ &amp; &#xD;&#xA;</a_x0020_b>", r#"{"a b": "_x0041_ & \r\n"}"#),
    (r#"<A xml:space="preserve"> </A>"#, r#"{"A": " "}"#),
];

#[derive(Model, Debug, PartialEq, Default)]
struct Order {
    name: String,
    note: Option<String>,
    limit: Option<i32>,
    ids: Vec<i64>,
    lines: Vec<Line>,
    logo: Vec<u8>,
}

#[derive(Model, Debug, PartialEq)]
struct Line {
    price: f64,
    grade: char,
    size: Size,
}

#[derive(Model, Debug, PartialEq)]
enum Size {
    Small,
    Large,
}

fn model(text: &str) -> Value {
    parse(text, NESTING).unwrap_or_else(|error| panic!("{text}: {error}")).1
}

fn write<T: Model>(model: &T) -> Result<String, EditError> {
    let line = write_line(&Value::from_model(model)?, &Schema::of::<T>(), None)?;
    Ok(String::from_utf8(line).unwrap())
}

fn read<T: Model>(line: &str) -> Result<T, EditError> {
    let schema = Schema::of::<T>();
    let value = read_line(line.as_bytes(), &schema, NESTING)?;
    schema.lower_bytes(0, &value, Leniency::SkipUnknown)?;
    value.to_model()
}

fn line(root: &str, content: &str) -> String {
    format!("{DECLARATION}<{root}{NAMESPACES}>{content}</{root}>\n")
}

#[test]
fn each_shape_reads_as_its_model_and_writes_back_the_same() {
    for (content, expected) in MAPPING {
        let line = line("Model", content);
        let expected = json(expected);
        assert_eq!(parse(&line, NESTING), Ok(("Model".into(), expected.clone())));
        assert_eq!(read::<Value>(&line).unwrap(), expected);
        assert_eq!(write(&expected).unwrap(), line);
        assert_eq!(render_file(&expected, Some(&line)).unwrap(), line);
        assert_eq!(model(&render_file(&expected, None).unwrap()), expected);
    }
}

#[test]
fn other_spellings_give_the_same_model() {
    for text in [
        "\u{feff}<?xml version='1.0' encoding='utf-16'?>\r\n<R>\r\n <A>&lt;\r\n</A><N xsi:nil='1'/></R>",
        "<!-- a --><R><A><![CDATA[<]]><!-- b -->&#10;</A><N xsi:nil='true'></N></R><?c d?>",
        "<R><A>&#x3c;\r</A><N p:nil='true' xmlns:p='http://www.w3.org/2001/XMLSchema-instance'/></R>",
    ] {
        assert_eq!(model(text), json(r#"{"A": "<\n", "N": null}"#), "{text}");
    }
}

#[test]
fn ordinary_xml_loads_and_saves_as_it_was() {
    for (text, expected) in [
        ("<!DOCTYPE R SYSTEM 'r.dtd'>\n<R>&nbsp;</R>", r#""&nbsp;""#),
        (
            "<!DOCTYPE R [<!-- ]> --><!ENTITY a '>&#65;'>]><R b='&a;'>&a;</R>",
            r##"{"@b": ">A", "#text": ">A"}"##,
        ),
        (
            "<!DOCTYPE R [<!ENTITY b '<B>&c;</B>'><!ENTITY a '&b;y'><!ENTITY c 'x'>]><R>&a;&b;</R>",
            r##"{"#text": "y", "B": [{"#text": "x"}, {"#text": "x"}]}"##,
        ),
        ("<!DOCTYPE R [<!ENTITY % p '<!ENTITY a \"x\">'> %p;]><R>&a;</R>", r#""x""#),
        (
            "<!DOCTYPE R [<!ATTLIST R a (x | y) 'x' b CDATA #IMPLIED c NMTOKENS #FIXED 'p'>]><R c=' p  q'/>",
            r#"{"@c": "p q", "@a": "x"}"#,
        ),
        ("<?xml version='1.1'?><R>&#1;</R>", r#""\u0001""#),
        ("<R>a<B/> c</R>", r##"{"#text": "a c", "B": ""}"##),
        ("<R><A/><B/><A/></R>", r#"{"A": [{}, {}], "B": ""}"#),
        ("<R a='1' xsi:nil='true'/>", r##"{"@a": "1", "#text": null}"##),
        ("<R xsi:nil='true'>x</R>", r##"{"@xsi:nil": "true", "#text": "x"}"##),
        ("<R xsi:nil='yes'/>", r#"{"@xsi:nil": "yes"}"#),
        ("<R><int>1.5</int></R>", r#"{"int": "1.5"}"#),
        ("<R><int>2147483648</int></R>", r#"{"int": "2147483648"}"#),
        ("<R><double>inf</double></R>", r#"{"double": "inf"}"#),
        ("<R><double>0.1000000000000000000001</double></R>", "[0.1]"),
    ] {
        assert_eq!(model(text), json(expected), "{text}");
        assert_eq!(render_file(&json(expected), Some(text)).unwrap(), text);
    }
}

#[test]
fn a_line_may_refer_to_a_control_character() {
    assert_eq!(read::<String>(&line("string", "&#x1B;")).unwrap(), "\u{1b}");
}

#[test]
fn a_line_has_no_exponent_where_a_decimal_could_read_the_number() {
    assert_contains(
        write(&json(r#"{"A": 1e-5, "B": 1e20}"#)).unwrap(),
        "0.00001</A><B>100000000000000000000<",
    );
}

#[test]
fn what_is_broken_or_ambiguous_is_an_error_with_its_place() {
    let deep = "<a>".repeat(100_000);
    let level = |n| format!("<!ENTITY e{} '{}'>", n + 1, format!("&e{n};").repeat(10));
    let levels: String = (0..9).map(level).collect();
    let bomb = format!("<!DOCTYPE R [<!ENTITY e0 '<A>{:1000}</A>'>{levels}]><R>&e9;</R>", "");
    for (text, expected) in [
        ("", "line 1, column 1: there is no root element"),
        ("<!DOCTYPE R [\n<R/>", "line 2, column 1: expected a declaration"),
        ("<!DOCTYPE R [<!ENTITY a '&a;'>]><R>&a;</R>", "column 36: entities expand to over"),
        ("<!DOCTYPE R [<!ENTITY a '<A>&a;</A>'>]><R>&a;</R>", "column 43: entities expand to over"),
        (
            "<!DOCTYPE R [<!ENTITY a '<A>'>]><R>&a;</A></R>",
            "column 36: the entity &a; holds markup",
        ),
        ("<!DOCTYPE R [<!ENTITY a '<A/>'>]><R b='&a;'/>", "holds markup, which cannot stand here"),
        ("<!DOCTYPE R [<!ENTITY a '<A/>'>]>&a;", "column 34: text outside the root"),
        (
            "<!DOCTYPE R [<!ENTITY a '<1/>'>]><R>\n&a;</R>",
            "line 2, column 1: `1` is not an XML name",
        ),
        ("<!DOCTYPE R [<!ENTITY a '<A/>\n'>]><R>&a;&a;<1/></R>", "line 2, column 14: `1` is not"),
        (&bomb, "entities expand to over 16 MiB"),
        ("<R>]]></R>", "column 4: text cannot hold `]]>`"),
        ("<R a='<'/>", "an attribute cannot hold `<`"),
        ("<R a='1'b='2'/>", "attributes need white space"),
        ("<R>&#1;</R>", "column 4: XML cannot hold &#1;"),
        ("<R><!-- a -- b --></R>", "column 4: a comment cannot hold `--`"),
        ("<R>\n <A>", "line 2, column 2: <A> is not closed"),
        ("\u{feff}<R>é</A>", "line 1, column 5: "),
        ("<R/>\r\n<R/>", "line 2, column 1: a second root"),
        ("<R/>junk", "column 5: text outside the root"),
        ("<R a='1' a='2'/>", "duplicate"),
        ("<R>&nbsp;</R>", "column 4: the unknown entity &nbsp;"),
        ("<R>\0</R>", "column 4: XML cannot hold U+0000"),
        ("<R><1/></R>", "column 4: `1` is not an XML name"),
        ("<R><p:A/></R>", "the prefix `p` is not declared"),
        ("<R><_x0040_a/></R>", "would be taken for an attribute"),
        ("\n<?xml version='1.0'?><R/>", "line 2, column 1: a declaration must come first"),
        ("<R><?XML a?></R>", "column 4: a declaration must come first"),
        ("<?xml encoding='utf-8'?><R/>", "a declaration is like"),
        ("<R><? ?></R>", "column 4: `<?` needs a name"),
        ("<!DOCTYPE R [<!ENTITY a 'a & b'>]><R/>", "column 14: expected a declaration"),
        (&deep, "column 28: over the `nesting` limit of 8"),
    ] {
        assert_contains(parse(text, NESTING).unwrap_err(), expected);
    }
}

#[test]
fn saving_changes_only_what_was_edited() {
    let file = |name: &str, more: &str| {
        format!(
            "\u{feff}<?xml version='1.0'?>\r\n<!-- head -->\r\n<Shop b=\"1\"{NAMESPACES} a=\"2\">\r\n\
             \t<Name>{name}</Name>\r\n\t<Raw><![CDATA[<]]></Raw>\r\n\
             \t<Prices>\r\n\t\t<double>1.50</double>\r\n{more}\t</Prices>\r\n</Shop>\r\n"
        )
    };
    let edited = json(r#"{"@a": "2", "@b": "1", "Name": 7, "Raw": "<", "Prices": [1.5, 2]}"#);
    let saved = render_file(&edited, Some(&file("old", ""))).unwrap();
    assert_eq!(saved, file("7", "\t\t<double>2</double>\r\n"));
}

#[test]
fn saving_a_null_declares_its_namespace() {
    let saved = render_file(&json(r#"{"A": null}"#), Some("<R><A>x</A></R>")).unwrap();
    let document = roxmltree::Document::parse(&saved).unwrap();
    let nil = ("http://www.w3.org/2001/XMLSchema-instance", "nil");
    assert_eq!(document.root_element().first_child().unwrap().attribute(nil), Some("true"));
}

#[test]
fn emptied_rows_do_not_become_a_blank_row() {
    let emptied = json(r#"{"L": {"Row": []}}"#);
    assert_eq!(write(&emptied).unwrap(), line("Model", "<L />"));
    for original in ["<R><L><Row>a</Row><Row>b</Row></L></R>", "<R><L><Row><A/></Row></L></R>"] {
        assert_eq!(render_file(&emptied, Some(original)).unwrap(), "<R><L /></R>");
    }
}

#[test]
fn saving_refuses_to_lose_anything() {
    for (model, original, expected) in [
        ("{}", "<R>", "the file is not valid"),
        (r#"{"L": ["a"]}"#, "<R><L><int>1</int></L></R>", "/L/0: expected an item for a list of"),
        (r#"{"L": [{}]}"#, "<R><L><int>1</int></L></R>", "/L/0: expected an item for a list of"),
        (r#"{"L": [1, "a"]}"#, "<R/>", "/L: XmlSerializer's XML cannot express a list without"),
        (r#"{"L": [1, {}]}"#, "<R/>", "/L/0: expected a map"),
        (r#"{"A": "\u001b"}"#, "<R/>", "/A: XmlSerializer's XML cannot express U+001B"),
        (r#"{"A": {"": 1}}"#, "<R/>", "/A/: XmlSerializer's XML cannot express an empty name"),
        (r#"{"@a": null}"#, "<R/>", "/@a: XmlSerializer's XML cannot express null as text"),
        (r#"{"int": "1"}"#, "<R/>", "a lone <int>"),
    ] {
        assert_contains(render_file(&json(model), Some(original)).unwrap_err(), expected);
    }
}

#[test]
fn awkward_keys_and_text_come_back_exactly_or_are_refused() {
    for &text in TEXTS {
        let key = format!("{text}.");
        let keyed = Value::from(Map::from_iter([(key, "x")]));
        assert_eq!(model(&write(&keyed).unwrap()), keyed);

        let is_xml = !text.contains(['\0', '\u{fffe}']);
        let written = write(&text.to_owned());
        assert_eq!(written.is_ok(), is_xml, "{text:?}");
        if let Ok(line) = written {
            assert_eq!(line.find(['\r', '\n']), Some(line.len() - 1));
            assert_eq!(read::<String>(&line).unwrap(), text);
        }
    }
}

#[test]
fn a_saved_random_model_is_well_formed_and_saves_again_unchanged() {
    let mut dice = Dice::new(7);
    let files: Vec<_> = (0..3000).filter_map(|_| render_file(&dice.value(3), None).ok()).collect();
    assert!(files.len() > 1000, "only {} were saved", files.len());
    for file in files {
        roxmltree::Document::parse(&file).unwrap_or_else(|error| panic!("{file}: {error}"));
        let reread = model(&file);
        assert_eq!(model(&render_file(&reread, Some(&file)).unwrap()), reread, "{file}");
    }
}

#[test]
fn a_typed_model_has_the_names_and_items_of_a_class() {
    let order = Order {
        name: "a\n".into(),
        ids: vec![1],
        lines: vec![Line { price: f64::NEG_INFINITY, grade: 'A', size: Size::Large }],
        logo: vec![0, 255],
        ..Order::default()
    };
    let content = concat!(
        r#"<name>a&#xA;</name><limit xsi:nil="true" /><ids><long>1</long></ids><lines><Line>"#,
        "<price>-INF</price><grade>65</grade><size>Large</size></Line></lines><logo>AP8=</logo>"
    );
    assert_eq!(write(&order).unwrap(), line("Order", content));
    assert_eq!(read::<Order>(&line("Order", content)).unwrap(), order);

    let named = write_line(&json("[]"), &Schema::of::<Vec<i32>>(), Some("ArrayOfInt")).unwrap();
    assert_eq!(named, format!("{DECLARATION}<ArrayOfInt{NAMESPACES} />\n").as_bytes());
}

#[test]
fn a_typed_reader_fills_what_is_left_out_and_skips_what_it_lacks() {
    let line =
        "\u{feff}<?xml version='1.0' encoding='utf-16'?><X limit='3'><ids /><new>1</new></X>\r";
    assert_eq!(read::<Order>(line).unwrap(), Order { limit: Some(3), ..Order::default() });
}

#[test]
fn a_line_that_does_not_fit_is_an_error_with_its_path() {
    for (content, expected) in [
        ("<ids><long>x</long></ids>", "/ids/0: expected i64, found \"x\""),
        ("<ids>1</ids>", "/ids: expected a list"),
        ("<ids /><ids />", "/ids: expected a list, found a repeated element"),
        ("<ids><long xsi:nil='true' /></ids>", "/ids/0: expected i64, found nil"),
        ("<limit>2147483648</limit>", "/limit: expected i32"),
        ("<name><b /></name>", "/name: expected String, found <b>"),
        ("<lines><Line /></lines>", "/lines/0/price: expected f64, found no such element"),
        ("<name xsi:nil='true'>x</name>", "is nil but has content"),
        ("<name xsi:nil='yes' />", "must be true or false"),
        ("<name>", "bad XML: line 1"),
    ] {
        assert_contains(read::<Order>(&line("Order", content)).unwrap_err(), expected);
    }
    let latin = read_line(b"<R>\xe9</R>", &Schema::of::<Value>(), NESTING);
    assert_contains(latin.unwrap_err(), "byte 4 is not UTF-8");
}

#[test]
fn a_typed_value_that_dotnet_cannot_hold_is_an_error_with_its_path() {
    for (written, expected) in [
        (write(&vec![BTreeMap::from([(1, 2)])]), "a map"),
        (write(&vec![(1, 2)]), "a tuple"),
        (write(&vec![Shape::Point(1, 2)]), "a variant that holds data"),
        (write(&vec![Some(None::<i32>)]), "a Some that holds a null"),
        (write(&vec!['😀']), "a char beyond U+FFFF"),
        (write(&vec![u128::MAX]), "an integer of more than 96 bits"),
    ] {
        let expected = format!("/0: XmlSerializer's XML cannot express {expected}");
        assert_contains(written.unwrap_err(), &expected);
    }
}
