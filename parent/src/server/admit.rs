//! From a new connection to a child, and to its end.

use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use pipemirror_model::__private::{Encoder, Schema, View};
use pipemirror_protocol::__private::{
    Down, Hello, Inbox, Limit, Listener, Source, Stream, Wanted, Welcome, deadline, remaining,
};
use pipemirror_protocol::trace;

use super::Server;
use super::hub::{Connection, Fate, Loss, Slot};
use super::send::{LAST_WORDS, Outbox};
use crate::session::link::{Link, Terms};
use crate::session::render::Renderer;
use crate::{Access, Event, Format, Peer, Pointer};

/// The pause after a failed accept, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Why a connection gets no slot. `None` if there is nobody to tell, or it should just try again.
type Refused = Option<String>;

impl Server {
    pub(super) fn accept(self: &Arc<Self>, listener: &Listener) {
        loop {
            let started = match listener.accept() {
                Ok(None) => return,
                Ok(Some(stream)) => self.greet(Arc::new(stream)),
                Err(error) => Err(error),
            };
            if let Err(error) = started {
                tracing::warn!(%error, "cannot accept a connection");
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    }

    fn greet(self: &Arc<Self>, stream: Arc<Stream>) -> std::io::Result<()> {
        let mut hub = self.hub.lock();
        if hub.closed {
            return Ok(());
        }
        hub.last_id += 1;
        let id = hub.last_id;
        hub.greeting.insert(id, Arc::clone(&stream));
        // Silent connections make way, so that they cannot keep a real child out.
        if hub.greeting.len() > self.settings.limits.children.max(64) {
            hub.greeting.pop_first().inspect(|(_, oldest)| oldest.shut_down());
        }
        drop(hub);
        self.run("read", move |server| server.serve(id, &stream))
            .inspect_err(|_| _ = self.hub.lock().greeting.remove(&id))
    }

    fn serve(&self, id: u64, stream: &Arc<Stream>) {
        let peer = stream.peer().unwrap_or_default();
        match self.handshake(id, stream, peer) {
            Ok(connection) => {
                thread::scope(|scope| {
                    let writer = thread::Builder::new().name("pipemirror-write".into());
                    match writer.spawn_scoped(scope, || self.write_loop(&connection)) {
                        Ok(_) => self.read_loop(&connection),
                        Err(error) => {
                            self.end(id, Fate::Lost(format!("cannot start a thread: {error}")))
                        }
                    }
                });
                self.retire(id);
            }
            Err(refused) => {
                self.hub.lock().greeting.remove(&id);
                refused.into_iter().for_each(|reason| self.refuse(stream, peer, reason));
            }
        }
        stream.shut_down();
    }

    fn refuse(&self, stream: &Stream, peer: Peer, reason: String) {
        let (mut line, source) = (
            Encoder::default(),
            Source { schema: &Schema::default(), limits: &self.settings.limits },
        );
        if !self.settings.documents
            && Format::Xml
                .wire()
                .write_down(&Down::Error(reason.clone()), source, &mut line)
                .is_ok()
        {
            let _gone = stream.write_all(&line.bytes, deadline(LAST_WORDS));
        }
        self.emit(&Event::Refused { peer, reason });
    }

    fn handshake(
        &self,
        id: u64,
        stream: &Arc<Stream>,
        peer: Peer,
    ) -> Result<Arc<Connection>, Refused> {
        let mut inbox = Inbox::default();
        if !peer.is_same_user() && self.settings.admit.is_none() {
            return Err(Some("only the parent's own user may connect".into()));
        }
        let documents = self.settings.documents;
        let hello = match documents {
            true => Hello {
                format: Wanted::Exactly(Format::Xml),
                acks: true,
                only: None,
                resume: None,
                launch: None,
            },
            false => self.read_hello(stream, &mut inbox)?,
        };
        let started = self.processes.lock().identify(peer.pid(), hello.launch);
        // A closing parent still serves the children that it has only just started.
        if self.check_open().is_err() && started.as_ref().is_none_or(|started| started.connected) {
            return Err(None);
        }
        let launch = started.as_ref().map(|started| started.id);
        let confine = launch.or(hello.launch).and_then(|id| self.processes.lock().confinement(id));
        let bounds = [self.access(peer)?, confine];
        let (view, confined) = self.view(bounds.into_iter().flatten(), hello.only.clone())?;

        let format =
            if let Wanted::Exactly(format) = hello.format { format } else { self.settings.format };
        let terms = Terms {
            acks: hello.acks,
            partial: !view.is_whole(),
            status: self.settings.shares_status && !documents,
            documents,
            heartbeat: self.settings.heartbeat,
        };
        let mut welcome = Welcome {
            format,
            epoch: self.epoch_of(&view),
            resumed: None,
            only: view.pointer.clone(),
            schema: (*view.schema).clone(),
        };
        let connection = Arc::new(Connection {
            id,
            stream: Arc::clone(stream),
            peer,
            renderer: Renderer {
                format,
                view: Arc::new(view),
                limits: self.settings.limits,
                document: documents.then(|| self.settings.document_root.clone()),
            },
            confined,
            launch,
            inbox: Mutex::new(inbox),
            outbox: Mutex::new(Outbox::default()),
            writer_bell: Condvar::new(),
            reader_bell: Condvar::new(),
            inbox_wanted: false.into(),
            spinner: Default::default(),
        });

        let mut outbox = connection.outbox.lock();
        let resume = hello.resume.filter(|&(epoch, _)| epoch == welcome.epoch).map(|(_, seq)| seq);
        welcome.resumed = self.seat(&connection, terms, resume)?;
        launch.inspect(|&launch| self.processes.lock().connected(launch));
        if !documents {
            let line = &mut outbox.bytes.bytes;
            welcome.write(line).unwrap_or_else(|error| self.end(id, Fate::Lost(error.to_string())));
            trace::line("parent", line);
        }
        drop(outbox);
        Ok(connection)
    }

    /// Each subtree has its own epoch, so that a copy of one is never resumed as another.
    fn epoch_of(&self, view: &View) -> u64 {
        if view.is_whole() {
            self.epoch
        } else {
            (self.epoch ^ pipemirror_protocol::__private::digest(&view.pointer.as_str().into()))
                >> 1
        }
    }

    fn read_hello(&self, stream: &Stream, inbox: &mut Inbox) -> Result<Hello, Refused> {
        let limits = &self.settings.limits;
        let end = deadline(limits.hello_timeout);
        loop {
            if let Some(line) = inbox
                .next(Format::Xml.wire(), Limit::hello(limits))
                .map_err(|error| format!("the hello is {error}"))?
            {
                trace::line("child", line);
                return Hello::read(line)
                    .map_err(|error| Some(format!("the first line must be a hello: {error}")));
            }
            match inbox.fill(|room| stream.read(room, remaining(end))) {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return Err(Some(format!(
                        "no hello line within the `hello_timeout` limit of {:?}",
                        limits.hello_timeout
                    )));
                }
                Ok(0) | Err(_) => return Err(None),
                Ok(_) => {}
            }
        }
    }

    /// The subtree to which the hook confines `peer`, if it does.
    fn access(&self, peer: Peer) -> Result<Option<Pointer>, Refused> {
        match self
            .settings
            .admit
            .as_ref()
            .map(|admit| panic::catch_unwind(AssertUnwindSafe(|| admit(&peer))))
        {
            None | Some(Ok(Access::Full)) => Ok(None),
            Some(Ok(Access::Only(subtree))) => Ok(Some(subtree)),
            Some(Ok(Access::Denied) | Err(_)) => {
                Err(Some("the parent does not admit this process".into()))
            }
        }
    }

    /// The view for a child that `asked` for a subtree, and whether it is confined.
    fn view(
        &self,
        bounds: impl Iterator<Item = Pointer> + Clone,
        asked: Option<Pointer>,
    ) -> Result<(View, bool), Refused> {
        let pointer = asked.or_else(|| bounds.clone().max()).unwrap_or_default();
        if let Some(bound) = bounds.clone().find(|bound| !pointer.starts_with(bound)) {
            return Err(Some(format!("this child is confined to {bound}")));
        }
        let view = View::new(&self.schema, pointer)
            .map_err(|error| format!("cannot mirror that subtree: {error}"))?;
        Ok((view, bounds.count() > 0))
    }

    /// Gives the connection a slot. If it can resume, returns the parent's sequence number.
    fn seat(
        &self,
        connection: &Arc<Connection>,
        terms: Terms,
        resume: Option<u64>,
    ) -> Result<Option<u64>, Refused> {
        let mut hub = self.hub.lock();
        hub.greeting.remove(&connection.id).filter(|_| !hub.closed).ok_or(None)?;
        if hub.slots.len() >= self.settings.limits.children {
            return Err(Some(format!(
                "over the `children` limit of {}",
                self.settings.limits.children
            )));
        }
        let resume = resume.and_then(|seq| hub.log.find(seq));
        let mut link = Link::new(terms, resume, &hub.log, Instant::now());
        if self.check_open().is_err() {
            link.close(&hub.log);
        }
        hub.slots.insert(
            connection.id,
            Slot { unflushed: true, ..Slot::new(Arc::clone(connection), link) },
        );
        resume
            .and_then(|_| hub.join(connection.id))
            .into_iter()
            .for_each(|child| self.emit(&Event::Joined(child)));
        Ok(resume.map(|_| hub.log.head().seq))
    }

    pub(super) fn end(&self, id: u64, fate: Fate) {
        self.hub.lock().slots.get_mut(&id).into_iter().for_each(|slot| slot.end(fate.clone()));
    }

    /// Takes the slot away, and reports how the child went.
    fn retire(&self, id: u64) {
        let hub = &mut *self.hub.lock();
        let Some(slot) = hub.slots.remove(&id) else { return };
        hub.hungry.retain(|&other| other != id);
        // The editing thread may have chosen this one to wake the others.
        hub.wake_listed_writers();
        let child = slot.info(&hub.log);
        let event = match slot.fate.clone() {
            Some(Fate::Lost(reason) | Fate::Dismissed(reason))
                if !slot.link.is_complete(&hub.log) =>
            {
                if slot.is_awaited() && (child.started || !slot.link.declined) {
                    hub.losses.truncate(self.settings.limits.children);
                    hub.losses.push_front(Loss {
                        child: child.clone(),
                        at: hub.log.head().seq,
                        reported: false,
                    });
                }
                Event::Lost { child, reason }
            }
            _ => {
                hub.finished += usize::from(child.started && slot.joined);
                Event::Left(child)
            }
        };
        self.emit(&event);
    }
}
