//! Prints an interface for Python 3.9 and later: typed dicts, and a typed `Mirror` and `Caller`.

mod clients;
mod layout;
mod types;

use pipemirror_protocol::__private::interface::Document;

use self::layout::{docstring, literal, mentions};
use self::types::Types;

/// What the file may import, by module. It imports only the names that it uses.
const IMPORTS: [(&str, &[&str]); 3] = [
    ("collections.abc", &["Callable", "Iterable"]),
    ("concurrent.futures", &["Future"]),
    (
        "typing",
        &[
            "TYPE_CHECKING",
            "Any",
            "Literal",
            "NoReturn",
            "Optional",
            "TypedDict",
            "Union",
            "final",
            "overload",
        ],
    ),
];

const PREAMBLE: &str = r#"
# The classes at the end narrow the library's methods to this parent's names and types.
# mypy: disable-error-code="override"
# pyright: reportIncompatibleMethodOverride=false

from __future__ import annotations

"#;

/// Before Python 3.11 only a type checker needs the name, and each has its own copy of the module.
const NOT_REQUIRED: &str = "
if sys.version_info >= (3, 11):
    from typing import NotRequired
elif TYPE_CHECKING:
    from typing_extensions import NotRequired
";

pub(super) fn print(document: &Document) -> String {
    let mut types = Types::of(document);
    let clients = clients::print(document, &mut types);
    let code = [types.into_blocks(), clients].concat().join("\n\n");

    let about = format!(
        "The interface of {}.\n\nMade by `pipemirror-child --generate python`. Do not edit it.",
        literal(&document.name)
    );
    let text = literal(&document.to_value().to_string());
    format!(
        "{}{PREAMBLE}{}\n\n{code}\n\n\
         # The parent checks this document at each connect and reconnect.\n\
         INTERFACE = {text}\n\
         _Client._interface = INTERFACE\n",
        docstring(&about, 0),
        imports(&code),
    )
}

fn imports(code: &str) -> String {
    let has_optional_keys = mentions(code, "NotRequired");
    let mut lines = String::from(if has_optional_keys { "import sys\n" } else { "" });
    for (module, names) in IMPORTS {
        let used: Vec<&str> = names.iter().copied().filter(|name| mentions(code, name)).collect();
        lines += &format!("from {module} import {}\n", used.join(", "));
    }
    lines + "\nimport pipemirror\n" + if has_optional_keys { NOT_REQUIRED } else { "" }
}
