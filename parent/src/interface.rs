//! A parent's declared interface: the two built-in methods that serve it, and what it lacks.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;
use pipemirror_model::{EditError, Model};
use pipemirror_protocol::__private::interface::{CHECK, Check, DESCRIBE, Document, Function, Type};
use pipemirror_protocol::__private::{Failure, MethodInfo};
use pipemirror_protocol::NotRun;

use crate::builder::UserHandler;
use crate::hub::{Route, RouteKind, RunsOn, Terms};
use crate::parent::Parent;
use crate::server::{LARGE_MESSAGE, Responder};

/// An interface that has been held against the parent's handlers.
#[derive(Debug)]
pub struct Declared {
    document: Document,
    signals: HashSet<String>,
    /// What the parent has used and not declared, such as `signals/tick`.
    undeclared: Mutex<BTreeSet<String>>,
}

impl Declared {
    /// Fails if something declared has no handler. A handler that is not declared is added to the
    /// document as "anything", so that a child which knows it still passes its check.
    pub(crate) fn new(mut document: Document, routes: &[Route]) -> Result<Self, EditError> {
        let mut undeclared = BTreeSet::new();
        let kinds =
            [(RouteKind::Method, &mut document.methods), (RouteKind::Feed, &mut document.feeds)];
        for (kind, functions) in kinds {
            let noun = kind.noun();
            let routes = routes.iter().filter(|route| route.kind == kind);
            let mut handled: BTreeSet<_> = routes.map(|route| &route.info.name).collect();
            if let Some(Function { name, .. }) =
                functions.iter().find(|one| !handled.remove(&one.name))
            {
                let why =
                    format!("the interface declares the {noun} {name:?}, which has no handler");
                return Err(EditError::unsupported(why));
            }
            for name in handled {
                tracing::warn!("the {noun} {name:?} has a handler, and is not in the interface");
                undeclared.insert(format!("{noun}s/{name}"));
                let anything = Type::Any("not declared".into());
                let (name, doc) = (name.clone(), String::new());
                functions.push(Function { name, doc, args: anything.clone(), output: anything });
            }
        }
        let signals = document.signals.iter().map(|signal| signal.name.clone()).collect();
        Ok(Self { document, signals, undeclared: undeclared.into() })
    }

    /// Warns of a signal that is not declared, the first time that it is emitted.
    pub(crate) fn note_signal(&self, name: &str) {
        let is_new = !self.signals.contains(name)
            && self.undeclared.lock().insert(format!("signals/{name}"));
        if is_new {
            tracing::warn!("the signal {name:?} is emitted, and is not in the interface");
        }
    }
}

impl<T: Model> Parent<T> {
    /// What this parent has that its interface lacks, such as `methods/quit` or `signals/tick`: each
    /// such handler, and each such signal that it has emitted so far. Each is also logged once, as a
    /// warning. A test can assert that there are none. Without an interface, there are none.
    pub fn undeclared(&self) -> Vec<String> {
        let interface = self.0.server.config.interface.as_ref();
        interface.map_or_else(Vec::new, |it| it.undeclared.lock().iter().cloned().collect())
    }
}

/// The handlers of the built-in methods. They run on the calling child's own thread, and hold up no edit.
pub(crate) fn built_in_handlers<T>(interface: Option<&Arc<Declared>>) -> [UserHandler<T>; 2] {
    let route = |info: MethodInfo| Route {
        info,
        kind: RouteKind::Method,
        runs_on: RunsOn::Runner,
        is_built_in: true,
    };
    let (described, checked) = (interface.cloned(), interface.cloned());
    let describe = move |_: &Parent<T>, (): (), responder: Responder| {
        let Some(terms) = responder.terms() else { return };
        responder.reply(&described.as_ref().map(|it| describe(&it.document, &terms)));
    };
    let large_check = Mutex::new(());
    let check = move |_: &Parent<T>, text: String, responder: Responder| {
        // Reading a document takes many times its size, as decoding a message does.
        let _turn = (text.len() > LARGE_MESSAGE).then(|| large_check.lock());
        let Some(terms) = responder.terms() else { return };
        match check(checked.as_ref().map(|it| &it.document), &text, &terms) {
            Ok(check) => responder.reply(&check),
            Err(failure) => responder.answer(Err(failure)),
        }
    };
    [
        UserHandler::new(route(DESCRIBE.into()), describe),
        UserHandler::new(route(CHECK.into()), check),
    ]
}

/// A caller is told of the model too, since it could connect as a mirror of the same view.
fn describe(document: &Document, terms: &Terms) -> String {
    document
        .narrowed(Some(&terms.view.pointer), &|name| terms.is_granted(name))
        .to_value()
        .to_string()
}

fn check(document: Option<&Document>, text: &str, terms: &Terms) -> Result<Check, Failure> {
    let child: Document = text.parse().map_err(|error| {
        Failure::not_run(
            NotRun::BadArguments,
            format_args!("the child's interface cannot be read: {error}"),
        )
    })?;
    let view = (!terms.is_caller()).then_some(&terms.view.pointer);
    let Some(document) = document else { return Ok(child.unchecked(view.is_some())) };
    document.check(&child, view, &|name| terms.is_granted(name)).map_err(Failure::failed)
}
