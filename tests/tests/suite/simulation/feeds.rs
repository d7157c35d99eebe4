//! Both sides of feeds: handlers that send whenever they may, and readers that take their time.

use std::sync::Arc;

use pipemirror_child::__session::{OpenFeed, Replica, Taken};
use pipemirror_child::CallError;
use pipemirror_model::{Model, Value};
use pipemirror_parent::__hub::{ConnectionId, NotTaken, Payload, Sending, Started, Ticket};
use pipemirror_parent::Feed;
use pipemirror_protocol::__private::{CallMessage, Failure, Up};

use super::Scene;
use super::calls::Moment;
use super::parent::Run;

/// Its argument is a number that no other feed has. An item's token is its position in the feed.
pub(super) const FLOW: Feed<u64, Moment> = Feed::new("flow");

/// What the handler of one feed has done, for its reader to be checked against.
#[derive(Default)]
pub(super) struct Record {
    sent: u64,
    has_finished: bool,
}

/// A feed's handler, on a thread of its own.
pub(super) struct Sender {
    id: ConnectionId,
    ticket: Ticket,
    token: u64,
    /// How many more items it wants to send.
    left: usize,
    /// It has found the feed full, and runs again only when the hub wakes it.
    is_asleep: bool,
}

impl<P: Model> Run<P> {
    pub(super) fn start_feed(&mut self, id: ConnectionId, feed: &Started, scene: &mut Scene<'_>) {
        let token = feed.args.as_u64().unwrap();
        assert!(scene.feeds.insert(token, Record::default()).is_none(), "feed {token} ran twice");
        let left = scene.dice.pick(&[0, 3, 10, usize::MAX]);
        self.senders.push(Sender { id, ticket: feed.ticket, token, left, is_asleep: false });
    }

    pub(super) fn wake_sender(&mut self, ticket: Ticket) {
        for sender in self.senders.iter_mut().filter(|sender| sender.ticket == ticket) {
            sender.is_asleep = false;
        }
    }

    /// Lets each handler that is awake send a few items.
    pub(super) fn run_senders(&mut self, scene: &mut Scene<'_>) {
        let mut index = 0;
        while index < self.senders.len() {
            if (0..scene.dice.below(4)).all(|_| self.run_sender(index, scene)) {
                index += 1;
                continue;
            }
            let Sender { id, ticket, .. } = self.senders.swap_remove(index);
            self.hub.handler_returned(id, ticket, scene.now);
            self.carry_out(scene);
        }
    }

    /// Returns whether its handler goes on.
    fn run_sender(&mut self, index: usize, scene: &mut Scene<'_>) -> bool {
        let Sender { id, ticket, token, left, is_asleep } = self.senders[index];
        if is_asleep {
            return true;
        }
        if left == 0 {
            scene.feeds.get_mut(&token).unwrap().has_finished = true;
            self.hub.answered(id, ticket, Ok(Payload { value: Value::Null, size: 0 }));
            return false;
        }
        let is_in_commit = scene.dice.below(4) == 0;
        let is_committed = !is_in_commit || scene.dice.below(4) > 0;
        let value = self.moment(scene.feeds[&token].sent);
        let sending = Sending { is_in_commit, needs_credit: !is_in_commit };
        match self.hub.take_item(id, ticket, Payload { value, size: 100 }, sending) {
            Ok(()) => {
                if is_in_commit {
                    self.hub.release_item(id, ticket, is_committed);
                }
                if is_committed {
                    scene.feeds.get_mut(&token).unwrap().sent += 1;
                    self.senders[index].left -= 1;
                }
            }
            Err(NotTaken::Full(_)) => {
                scene.count("full feeds");
                self.senders[index].is_asleep = true;
            }
            Err(NotTaken::Closed) => {
                self.hub.answered(id, ticket, Err(Failure::failed("dropped")));
                return false;
            }
        }
        self.carry_out(scene);
        true
    }

    /// A handler that sleeps on would be a thread that is never freed.
    pub(super) fn assert_senders_are_awake(&self, id: ConnectionId) {
        let mut senders = self.senders.iter().filter(|sender| sender.id == id);
        assert!(senders.all(|sender| !sender.is_asleep), "a handler sleeps after its feed's end");
    }
}

struct Reader {
    id: u64,
    token: u64,
    feed: Arc<OpenFeed>,
    window: u64,
    taken: u64,
    /// It takes nothing while its link is up, so its window stays full.
    is_stalled: bool,
}

/// One child's open feeds.
#[derive(Default)]
pub(super) struct Readers(Vec<Reader>);

impl Readers {
    pub(super) fn open<T>(&mut self, replica: &Replica<T>, scene: &mut Scene<'_>) -> Option<Up> {
        let window = scene.dice.pick(&[1, 2, 8]);
        let feed = Arc::new(OpenFeed::new(window));
        let id = replica.begin_call(Some(Arc::clone(&feed))).ok()?.id;
        scene.last_call += 1;
        let (token, is_stalled) = (scene.last_call, scene.dice.below(4) == 0);
        self.0.push(Reader { id, token, feed, window, taken: 0, is_stalled });
        let call = CallMessage { id, method: FLOW.name().into(), args: token.into() };
        Some(Up::Open { call, window: Some(window) })
    }

    pub(super) fn cancel_one<T>(&mut self, replica: &Replica<T>) -> Option<Up> {
        let Reader { id, .. } = self.0.pop()?;
        replica.give_up(id).then_some(Up::Cancel { id })
    }

    /// Takes what has come, for a mirror that is at `seq`. Returns the credit to send.
    pub(super) fn take(&mut self, seq: Option<u64>, scene: &mut Scene<'_>) -> Vec<Up> {
        let mut credits = Vec::new();
        self.0.retain_mut(|reader| reader.is_stalled || reader.take(seq, &mut credits, scene));
        credits
    }

    /// After the end of a link, each feed has ended too.
    pub(super) fn take_the_rest(&mut self, seq: Option<u64>, scene: &mut Scene<'_>) {
        for mut reader in self.0.drain(..) {
            assert!(!reader.take(seq, &mut Vec::new(), scene), "a feed outlives its link");
        }
    }

    /// When all is quiet, only a feed that goes on for ever, or that nobody reads, is still open.
    pub(super) fn assert_none_is_stuck<P: Model>(&self, run: &Run<P>, scene: &Scene<'_>) {
        for reader in self.0.iter().filter(|reader| !reader.is_stalled) {
            let record = &scene.feeds[&reader.token];
            let sender = run.senders.iter().find(|sender| sender.token == reader.token);
            assert!(sender.is_some_and(|sender| !sender.is_asleep), "a feed is stuck");
            assert_eq!(reader.taken, record.sent, "items are stuck");
        }
    }
}

impl Reader {
    /// Returns whether the feed is still open.
    fn take(&mut self, seq: Option<u64>, credits: &mut Vec<Up>, scene: &mut Scene<'_>) -> bool {
        let taken_before = self.taken;
        while let Some(taken) = self.feed.take() {
            match taken {
                Taken::Item { value, credit } => {
                    let item: Moment = value.to_serde().unwrap();
                    assert_eq!(item.token, self.taken, "an item was lost or repeated");
                    assert!(seq >= Some(item.seq), "an item overtook its commit");
                    self.taken += 1;
                    credits.extend(credit.map(|items| Up::More { id: self.id, items }));
                    scene.count("items");
                }
                Taken::End(outcome) => {
                    self.check_end(outcome, scene);
                    return false;
                }
            }
        }
        // Only a closing parent goes beyond the window, and then the end may not have come yet.
        assert!(self.taken - taken_before <= self.window || scene.is_closing);
        true
    }

    fn check_end(&self, outcome: Result<(), CallError>, scene: &mut Scene<'_>) {
        let record = scene.feeds.get(&self.token);
        let has_all = record.is_some_and(|record| record.sent == self.taken);
        let case = match outcome {
            Ok(()) => {
                assert!(has_all && record.unwrap().has_finished, "it finished too soon");
                "feeds finished"
            }
            Err(CallError::Failed(why)) => {
                assert!(has_all && why == "the parent is closing", "{why}");
                "feeds ended by closing"
            }
            Err(CallError::NotRun(..)) => {
                assert!(record.is_none(), "feed {} has run", self.token);
                "feeds not opened"
            }
            Err(error) => {
                assert_eq!(error, CallError::Unknown);
                "feeds cut off"
            }
        };
        scene.count(case);
    }
}
