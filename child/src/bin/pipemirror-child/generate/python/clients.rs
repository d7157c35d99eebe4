//! The typed `Mirror` and `Caller`. They add only signatures, with an overload for each name.

use pipemirror_protocol::__private::interface::{Document, Function, SignalType, Type};

use super::layout::{bracketed, docstring, literal, paragraphs};
use super::types::{Types, Usage};
use crate::generate::names::pascal_case;

const TIMEOUT: &str = "timeout: Optional[float] = ...";

/// A method, a feed or a signal, with its types as annotations.
struct Member {
    name: String,
    doc: String,
    args: String,
    /// Whether the arguments can be left out, which sends null.
    takes_null: bool,
    output: String,
}

struct Signature {
    /// Those after `self`.
    parameters: Vec<String>,
    returns: String,
    doc: String,
}

impl Signature {
    fn new(parameters: &[&str], returns: &str, doc: &str) -> Self {
        let parameters = parameters.iter().map(|&parameter| parameter.into()).collect();
        Self { parameters, returns: returns.into(), doc: doc.into() }
    }

    /// `start` is such as `async def call_async`.
    fn print(&self, start: &str) -> String {
        let parameters = [&["self".into()], self.parameters.as_slice()].concat();
        let doc = docstring(&self.doc, 12);
        // pyright takes a body without the dots for one that returns None.
        let body = if doc.is_empty() { doc } else { doc + "            ...\n" };
        let close = format!(") -> {}:{}", self.returns, if body.is_empty() { " ..." } else { "" });
        bracketed(8, &format!("{start}("), &parameters, &close) + &body
    }
}

impl Member {
    fn function(it: &Function, output: &str, document: &Document, types: &mut Types) -> Self {
        let place = pascal_case(&it.name);
        let (args, args_notes) = types.root(&it.args, &format!("{place}Args"), Usage::OnlySent);
        let (output, notes) = types.root(&it.output, &format!("{place}{output}"), Usage::Read);
        let takes_null =
            matches!(document.resolve(&it.args), Type::Null | Type::Nullable(_) | Type::Any(_));
        let doc = paragraphs(&[&it.doc, &args_notes, &notes]);
        Self { name: format!("Literal[{}]", literal(&it.name)), doc, args, takes_null, output }
    }

    fn signal(it: &SignalType, types: &mut Types) -> Self {
        let place = format!("{}Signal", pascal_case(&it.name));
        let (output, notes) = types.root(&it.ty, &place, Usage::Read);
        Self {
            name: format!("Literal[{}]", literal(&it.name)),
            doc: paragraphs(&[&it.doc, &notes]),
            output: format!("Union[{output}, pipemirror.SignalsMissed]"),
            ..Self::impossible()
        }
    }

    /// Stands in where there are none, so that a checker refuses every name.
    fn impossible() -> Self {
        Self {
            name: "NoReturn".into(),
            doc: String::new(),
            args: "Any".into(),
            takes_null: true,
            output: "Any".into(),
        }
    }

    /// The signature of `call` or `open`. `kind` names the first parameter.
    fn request(&self, kind: &str, option: &str, returns: &str) -> Signature {
        let name = format!("{kind}: {}", self.name);
        let args = format!("args: {}{}", self.args, if self.takes_null { " = ..." } else { "" });
        Signature::new(&[&name, &args, "*", option], returns, &self.doc)
    }
}

/// The three classes.
pub(super) fn print(document: &Document, types: &mut Types) -> Vec<String> {
    let (model, notes) = types.root(&document.model, "Model", Usage::Read);
    let mut functions = |functions: &[Function], output| -> Vec<Member> {
        functions.iter().map(|it| Member::function(it, output, document, types)).collect()
    };
    let methods = functions(&document.methods, "Result");
    let feeds = functions(&document.feeds, "Item");
    let signals: Vec<Member> =
        document.signals.iter().map(|it| Member::signal(it, types)).collect();

    let mirror = [model_methods(&model, &notes), signal_methods(&signals), vec![set(&methods)]];
    vec![
        class(
            "_Client(pipemirror.Client)",
            "The parent's methods and feeds.",
            &request_methods(&methods, &feeds),
        ),
        class(
            "Caller(_Client, pipemirror.Caller)",
            "A `pipemirror.Caller` with this interface.",
            &[],
        ),
        class(
            "Mirror(_Client, pipemirror.Mirror)",
            "A `pipemirror.Mirror` of the whole model, with this interface.",
            &mirror.concat(),
        ),
    ]
}

fn class(head: &str, doc: &str, methods: &[String]) -> String {
    let guard = if methods.is_empty() { "" } else { "\n    if TYPE_CHECKING:\n\n" };
    format!("class {head}:\n{}{guard}{}", docstring(doc, 4), methods.join("\n"))
}

fn request_methods(methods: &[Member], feeds: &[Member]) -> Vec<String> {
    let call = |it: &Member| it.request("method", TIMEOUT, &it.output);
    vec![
        for_each("def call", methods, call),
        for_each("async def call_async", methods, call),
        for_each("def call_nowait", methods, |it| {
            it.request("method", TIMEOUT, &format!("Future[{}]", it.output))
        }),
        for_each("def open", feeds, |it| {
            it.request("feed", "window: int = ...", &format!("pipemirror.Feed[{}]", it.output))
        }),
    ]
}

fn model_methods(model: &str, notes: &str) -> Vec<String> {
    let holds = format!("holds: Callable[[{model}], object]");
    let wait = Signature::new(&[&holds, TIMEOUT], model, "");
    let edit = format!("edit: Callable[[{model}], Iterable[pipemirror.Operation]]");
    let retry = |returns| Signature::new(&[&edit, TIMEOUT], returns, "");
    vec![
        format!("        @property\n{}", Signature::new(&[], model, notes).print("def value")),
        wait.print("def wait_for"),
        wait.print("async def wait_for_async"),
        retry("pipemirror.Verdict").print("def propose_retrying"),
        retry("pipemirror.Verdict").print("async def propose_retrying_async"),
        retry("Future[pipemirror.Verdict]").print("def propose_retrying_nowait"),
    ]
}

fn signal_methods(signals: &[Member]) -> Vec<String> {
    vec![
        for_each("def on_signal", signals, |it| {
            let name = format!("name: {}", it.name);
            let callback = format!("callback: Callable[[{}], object]", it.output);
            Signature::new(&[&name, &callback], "pipemirror.Subscription", &it.doc)
        }),
        for_each("def signals", signals, |it| {
            let returns = format!("pipemirror.Receiver[{}]", it.output);
            Signature::new(&[&format!("name: {}", it.name)], &returns, &it.doc)
        }),
    ]
}

/// A write is a proposal, or a call of any method.
fn set(methods: &[Member]) -> String {
    let signature = |options: &[&str]| {
        let parameters = [&["path: str", "value: Any", "*"], options, &[TIMEOUT]].concat();
        Signature::new(&parameters, "Future[None]", "")
    };
    let mut signatures = vec![signature(&[])];
    for it in methods {
        signatures
            .push(signature(&[&format!("method: {}", it.name), &format!("args: {}", it.args)]));
    }
    overloaded("def set", &signatures)
}

fn for_each(start: &str, members: &[Member], signature: impl Fn(&Member) -> Signature) -> String {
    if members.is_empty() {
        return signature(&Member::impossible()).print(start);
    }
    overloaded(start, &members.iter().map(signature).collect::<Vec<_>>())
}

fn overloaded(start: &str, signatures: &[Signature]) -> String {
    if let [only] = signatures {
        return only.print(start);
    }
    let mut methods: Vec<String> =
        signatures.iter().map(|it| format!("        @overload\n{}", it.print(start))).collect();
    methods.push(Signature::new(&["*args: Any", "**options: Any"], "Any", "").print(start));
    methods.join("\n")
}
