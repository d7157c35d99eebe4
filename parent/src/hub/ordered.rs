//! Weaves replies and signals in among the commits, so that none overtakes the state that it is about.

use super::calls::{Calls, Place};
use super::commit_supply::{Offer, Request};
use super::common::Common;
use super::log::{BLOCK, Point};
use super::outbox::Outbox;
use super::signals::SignalLog;
use super::supply::Supply;
use super::terms::Terms;

/// A passing thread leaves a backlog of more signals than this to the writer.
const MANY_SIGNALS: u64 = 256;

/// What one connection is owed, besides the model and the answers that need no order.
#[derive(Debug)]
pub(super) struct InOrder {
    pub(super) calls: Calls,
    /// The number of the last signal that it has been sent, or told that it missed. `None` if it
    /// gets no signals.
    last_signal: Option<u64>,
}

/// The next reply or signal.
struct Next {
    point: Point,
    size: usize,
    is_reply: bool,
}

impl InOrder {
    pub(super) fn new(last_signal: Option<u64>) -> Self {
        Self { calls: Calls::default(), last_signal }
    }

    fn signals<'a>(&self, terms: &Terms, common: &'a Common) -> Option<(u64, &'a SignalLog)> {
        Some((self.last_signal?, common.signals.get(&terms.audience)?))
    }

    /// Where a reply that is made now stands.
    pub(super) fn place(&self, terms: &Terms, common: &Common) -> Place {
        let last_signal = self.signals(terms, common).map_or(0, |(_, log)| log.last());
        Place { point: common.log.head(), last_signal }
    }

    /// Like [`Supply::next_state`], with each reply and signal straight after the commit before it.
    pub(super) fn weave(
        &mut self,
        supply: &mut Supply,
        request: Request,
        terms: &Terms,
        common: &Common,
        outbox: &mut Outbox,
    ) -> Offer {
        if let Some((sent, log)) = self.signals(terms, common) {
            if let Some((last_missed, message)) = log.missed_after(sent) {
                self.last_signal = Some(last_missed);
                outbox.push(message);
                return Offer::Filled;
            }
            if log.last() - sent > MANY_SIGNALS && !request.has_time {
                return Offer::TooMuch;
            }
        }

        // Several go in one write, since each write costs more than a small message does.
        while let Some(next) = self.peek(terms, common).filter(|_| outbox.size() < BLOCK) {
            // A busy feed never leaves the queue empty, so the supply cannot wait for that.
            let offer = if !supply.has_passed(next.point.seq) || supply.has_news_at_rest(common) {
                supply.next_state(
                    Request { stop_at: Some(next.point), ..request },
                    terms,
                    common,
                    outbox,
                )
            } else if next.size >= BLOCK && !request.has_time {
                Offer::TooMuch
            } else {
                self.send(&next, terms, common, outbox);
                continue;
            };
            // How far a view has been told is known only once its commits have been rendered.
            if offer != Offer::Filled || !terms.view.is_verbatim() {
                return if outbox.is_empty() { offer } else { Offer::Filled };
            }
        }
        if outbox.is_empty() {
            supply.next_state(request, terms, common, outbox)
        } else {
            Offer::Filled
        }
    }

    fn peek(&self, terms: &Terms, common: &Common) -> Option<Next> {
        if let Some(reply) = self.calls.next_reply(self.last_signal.unwrap_or(0)) {
            return Some(Next { point: reply.place.point, size: reply.size, is_reply: true });
        }
        let (sent, log) = self.signals(terms, common)?;
        let (point, signal) = log.after(sent)?;
        Some(Next { point, size: signal.size, is_reply: false })
    }

    fn send(&mut self, next: &Next, terms: &Terms, common: &Common, outbox: &mut Outbox) {
        let message = if next.is_reply {
            self.calls.pop_reply()
        } else {
            let signal =
                self.signals(terms, common).and_then(|(sent, log)| log.message_after(sent));
            self.last_signal = self.last_signal.map(|sent| sent + 1);
            signal
        };
        if let Some(message) = message {
            outbox.push_sized(message, next.size);
        }
    }
}
