//! XML files, in the mapping of .NET's `XmlSerializer`.

use pipemirror_model::__private::Printable;
use pipemirror_model::Value;
use pipemirror_protocol::document::{
    DECLARATION, DEFAULT_ROOT, Document, Element, Layout, STANDARD_NAMESPACES, without_bom,
};

use super::Flaw;

/// The file being saved over has passed the caller's own limit. This one only guards the stack.
const ORIGINAL_NESTING: usize = 1024;

/// The name of a file's root element, and its content as a model.
pub fn parse(text: &str, nesting: usize) -> Result<(String, Value), Flaw> {
    let text = without_bom(text);
    let read = Document::parse(text, nesting)
        .and_then(|document| Ok((document.root_name(), document.model()?)));
    read.map_err(|fault| Flaw::at(text, fault.at, fault.cause))
}

/// The text of a file that holds `model`, in the manner of the `original` that it replaces.
pub fn render_file(model: &Value, original: Option<&str>) -> Result<String, String> {
    let empty = empty_file();
    let whole = original.unwrap_or(&empty);
    let text = without_bom(whole);
    let bom = &whole[..whole.len() - text.len()];
    let old = Document::parse(text, ORIGINAL_NESTING).map_err(|fault| {
        format!("the file is not valid: {}", Flaw::at(text, fault.at, Printable(fault.cause)))
    })?;
    if let Some(aside) = &old.aside {
        return Err(Flaw::at(text, aside.at, &aside.cause).into());
    }
    let mut root = old.root_with(model).map_err(|error| error.to_string())?;
    for (prefix, namespace) in STANDARD_NAMESPACES {
        if uses_undeclared(&root, prefix) {
            root.declare(prefix, namespace);
        }
    }

    // All that is outside the root stays as it is.
    let mut out = [bom, &text[..old.root.at]].concat();
    layout_of(text, &old.root).print(&root, 0, &mut out);
    out.push_str(&text[old.root.at + old.root.source.len()..]);
    Ok(out)
}

/// What a new file starts from.
fn empty_file() -> String {
    let declarations =
        STANDARD_NAMESPACES.map(|(prefix, namespace)| format!(r#"xmlns:{prefix}="{namespace}""#));
    format!("{DECLARATION}\n<{DEFAULT_ROOT} {} />\n", declarations.join(" "))
}

/// The layout of a file, going by what comes before the first child of its root.
fn layout_of<'a>(text: &'a str, root: &Element<'_>) -> Layout<'a> {
    let newline = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let Some(first) = root.children.first() else { return Layout { newline, indent: "  " } };
    match text[root.at..first.at].rsplit_once('\n') {
        Some((_, indent)) if indent.trim_ascii().is_empty() => Layout { newline, indent },
        _ => Layout::ONE_LINE,
    }
}

/// Whether the element, or one inside it, has come to use `prefix` where nothing declares it.
fn uses_undeclared(element: &Element<'_>, prefix: &str) -> bool {
    if element.declares(prefix) {
        return false;
    }
    let has_prefix = |name: &str| name.split_once(':').is_some_and(|(used, _)| used == prefix);
    // An element that keeps its source keeps its own spelling of nil.
    let gets_xsi_nil = element.nil && element.source.is_empty();
    let in_attribute = |(name, value): &(String, String)| {
        has_prefix(name) || (name == "xsi:type" && has_prefix(value))
    };
    (gets_xsi_nil && prefix == "xsi")
        || has_prefix(&element.name)
        || element.attributes.iter().any(in_attribute)
        || element.children.iter().any(|child| uses_undeclared(child, prefix))
}
