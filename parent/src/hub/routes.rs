//! The methods and the feeds that have handlers, and how a child's request finds one.

use pipemirror_protocol::__private::{FIRST_WITH_FEEDS, Failure, MethodInfo};
use pipemirror_protocol::NotRun;

use super::common::Config;
use super::terms::Terms;

/// The most of an unknown name that is quoted back, in characters.
const LONGEST_QUOTE: usize = 100;

/// A route's position in [`Config::routes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId(pub usize);

/// How a route answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteKind {
    /// With a reply.
    Method,
    /// With items, and then a reply.
    Feed,
}

/// Where a route's handler runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunsOn {
    /// On the connection's runner, when its turn has come.
    Runner,
    /// On a new thread, at once.
    OwnThread,
    /// On the connection's reader, at once. It only puts the call in the user's receiver.
    Reader,
}

/// A method or a feed.
#[derive(Clone, Debug)]
pub struct Route {
    /// Its name and its types.
    pub info: MethodInfo,
    /// Which of the two it is.
    pub kind: RouteKind,
    /// Where its handler runs.
    pub runs_on: RunsOn,
    /// Whether it is ours: every child of version 3 may call it, and it is never listed.
    pub is_built_in: bool,
}

impl Route {
    /// A route to one of the user's handlers.
    pub fn new(info: MethodInfo, kind: RouteKind, runs_on: RunsOn) -> Self {
        Self { info, kind, runs_on, is_built_in: false }
    }

    fn is_open_to(&self, terms: &Terms) -> bool {
        if self.is_built_in {
            terms.version >= FIRST_WITH_FEEDS
        } else {
            terms.is_granted(&self.info.name)
        }
    }
}

impl RouteKind {
    /// What it is called, for people.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Method => "method",
            Self::Feed => "feed",
        }
    }

    fn verb(self) -> &'static str {
        match self {
            Self::Method => "call",
            Self::Feed => "open",
        }
    }
}

/// The route that a child asks for, or why it gets none.
pub(super) fn find(
    name: &str,
    wanted: RouteKind,
    terms: &Terms,
    config: &Config,
) -> Result<RouteId, Failure> {
    let (noun, verb) = (wanted.noun(), wanted.verb());
    if let Some(position) = config.routes.iter().position(|route| route.info.name == name)
        && config.routes[position].is_open_to(terms)
    {
        let found = config.routes[position].kind;
        if found == wanted {
            return Ok(RouteId(position));
        }
        let message = format!("{name:?} is a {}, not a {noun}: {} it", found.noun(), found.verb());
        return Err(Failure::not_run(NotRun::NoSuchMethod, message));
    }
    let quoted: String = name.chars().take(LONGEST_QUOTE).collect();
    let others = list(match wanted {
        RouteKind::Method => &terms.methods,
        RouteKind::Feed => &terms.feeds,
    });
    // A confined child is not told whether a route that it lacks exists.
    Err(if terms.is_confined() {
        let message = format!("this child may not {verb} {quoted:?}; it has been granted {others}");
        Failure::not_run(NotRun::NotAllowed, message)
    } else {
        let message = format!("there is no {noun} {quoted:?}; the parent has {others}");
        Failure::not_run(NotRun::NoSuchMethod, message)
    })
}

fn list(routes: &[MethodInfo]) -> String {
    let names: Vec<String> = routes.iter().map(|route| format!("{:?}", route.name)).collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
