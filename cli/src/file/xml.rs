//! XML files, in the mapping of .NET's `XmlSerializer`.

use std::borrow::Cow;

use pipemirror_model::__private::Printable;
use pipemirror_model::{EditError, Value};
use pipemirror_protocol::document::{
    DECLARATION, DEFAULT_ROOT, Document, Element, Fault, STANDARD_NAMESPACES, without_bom,
};

use super::flaw::Flaw;
use super::markup_entities::Unfolded;
use super::origin::Origin;
use super::text::Style;
use super::xml_write;

/// The file being saved over has passed the caller's own limit. This one only guards the stack.
const ORIGINAL_NESTING: usize = 1024;

/// The name of a file's root element, and its content as a model.
pub fn parse(text: &str, nesting: usize) -> Result<(String, Value), Flaw> {
    let text = without_bom(text);
    let flaw = |fault: Fault| Flaw::at(text, fault.at, fault.cause);
    let unfolded = Unfolded::of(text).map_err(flaw)?;
    let read = Document::parse(unfolded.text(), nesting).and_then(|document| {
        let model = document.root.model()?;
        check_depth(&document.root, &model, nesting)?;
        Ok((document.root_name(), model))
    });
    read.map_err(|fault| flaw(unfolded.placed(fault)))
}

/// A repeated element is two levels of the model, so this can fail where the parser has not.
fn check_depth(root: &Element<'_>, model: &Value, nesting: usize) -> Result<(), Fault> {
    fn depth(value: &Value) -> usize {
        match value {
            Value::List(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Map(map) => 1 + map.iter().map(|(_, value)| depth(value)).max().unwrap_or(0),
            _ => 0,
        }
    }
    struct Deepest {
        levels_down: usize,
        at: usize,
    }
    fn deepest(element: &Element<'_>) -> Deepest {
        match element.children.iter().map(deepest).max_by_key(|inner| (inner.levels_down, inner.at))
        {
            Some(inner) => Deepest { levels_down: inner.levels_down + 1, ..inner },
            None => Deepest { levels_down: 0, at: element.at },
        }
    }
    if depth(model) <= nesting {
        return Ok(());
    }
    let cause = format!("over the `nesting` limit of {nesting}: a repeated element is two levels");
    Err(Fault { at: deepest(root).at, cause })
}

/// The text of a file that holds `model`, in the manner of the `original` that it replaces. Each
/// value is taken to stand where it stood.
pub fn render_file(model: &Value, original: Option<&str>) -> Result<String, String> {
    render(model, original, Origin::UNMOVED, Style::default()).map(|(text, _)| text)
}

/// The text of a file that holds `model`, and the model that the mapping makes of that.
pub(super) fn render(
    model: &Value,
    original: Option<&str>,
    origin: &Origin,
    style: Style,
) -> Result<(String, Value), String> {
    let empty = empty_file();
    let whole = original.unwrap_or(&empty);
    let text = without_bom(whole);
    let bom = &whole[..whole.len() - text.len()];
    let invalid = |fault: Fault| {
        format!("the file is not valid: {}", Flaw::at(text, fault.at, Printable(fault.cause)))
    };
    let unfolded = Unfolded::of(text).map_err(invalid)?;
    let old = Document::parse(unfolded.text(), ORIGINAL_NESTING)
        .map_err(|fault| invalid(unfolded.placed(fault)))?;
    let mut root = old.root_with(model, origin).map_err(|error| error.to_string())?;
    for (prefix, namespace) in STANDARD_NAMESPACES {
        if uses_undeclared(&root, prefix) {
            root.declare(prefix, namespace);
        }
    }
    let edited = unfolded.fold(xml_write::print(unfolded.text(), &old, &root, style)?);
    old.complete(&mut root)?;
    drop(old);
    let expected = root.model().map_err(|fault| fault.cause)?;
    Ok(([bom, &edited].concat(), expected))
}

/// Why XML cannot hold `model`, if it cannot.
pub(super) fn unfit(model: &Value) -> Option<EditError> {
    Document::parse(&empty_file(), 1).ok()?.root_with(model, Origin::UNMOVED).err()
}

/// What a new file starts from.
fn empty_file() -> String {
    let declarations =
        STANDARD_NAMESPACES.map(|(prefix, namespace)| format!(r#"xmlns:{prefix}="{namespace}""#));
    format!("{DECLARATION}\n<{DEFAULT_ROOT} {} />\n", declarations.join(" "))
}

/// Whether the element, or one inside it, has come to use `prefix` where nothing declares it.
fn uses_undeclared(element: &Element<'_>, prefix: &str) -> bool {
    // An element that keeps its source has come to use nothing.
    if element.declares(prefix) || !element.source.is_empty() {
        return false;
    }
    let has_prefix = |name: &str| name.split_once(':').is_some_and(|(used, _)| used == prefix);
    let in_attribute = |(name, value): &(Cow<'_, str>, Cow<'_, str>)| {
        has_prefix(name) || (name == "xsi:type" && has_prefix(value))
    };
    (element.nil && prefix == "xsi")
        || has_prefix(&element.name)
        || element.attributes.iter().any(in_attribute)
        || element.children.iter().any(|child| uses_undeclared(child, prefix))
}
