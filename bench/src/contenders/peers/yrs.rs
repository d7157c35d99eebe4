//! yrs: a transaction for each commit, whose update goes through a buffered socket.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use anyhow::Result;
use yrs::encoding::serde::from_any;
use yrs::types::ToJson;
use yrs::updates::decoder::Decode;
use yrs::{
    Any, Array, Doc, GetString, Map, MapPrelim, MapRef, ReadTxn, StateVector, Text, TextRef,
    Transact, TransactionMut, Update,
};

use crate::contenders::contender::{Contender, Delivery, Invite};
use crate::contenders::socket::{Socket, accept};
use crate::work::{Document, Keystroke, SetPrice, Table, Work};

const ROOT: &str = "model";

/// How a model lives in a yrs document.
pub(crate) trait Shared: Work {
    type Handle;

    fn store(self, doc: &Doc) -> Self::Handle;
    fn change(handle: &Self::Handle, transaction: &mut TransactionMut<'_>, change: &Self::Change);
    fn load(doc: &Doc) -> Result<Self>;
}

impl Shared for Table {
    /// Indexing a yrs array walks a list, so the parent keeps a reference to each row.
    type Handle = Vec<MapRef>;

    fn store(self, doc: &Doc) -> Vec<MapRef> {
        let array = doc.get_or_insert_array(ROOT);
        let mut transaction = doc.transact_mut();
        // Appending walks the list too, so this fills it from the back.
        let mut rows = Vec::new();
        for row in self.rows.into_iter().rev() {
            let fields = MapPrelim::from([
                ("id", Any::from(row.id.cast_signed())),
                ("name", row.name.into()),
                ("price", row.price.into()),
                ("count", row.count.into()),
                ("tags", row.tags.into()),
            ]);
            rows.push(array.push_front(&mut transaction, fields));
        }
        rows.reverse();
        rows
    }

    fn change(rows: &Vec<MapRef>, transaction: &mut TransactionMut<'_>, change: &SetPrice) {
        rows[change.row as usize].insert(transaction, "price", change.price);
    }

    fn load(doc: &Doc) -> Result<Self> {
        let array = doc.get_or_insert_array(ROOT);
        Ok(Self { rows: from_any(&array.to_json(&doc.transact()))? })
    }
}

impl Shared for Document {
    type Handle = TextRef;

    fn store(self, doc: &Doc) -> TextRef {
        let text = doc.get_or_insert_text(ROOT);
        text.push(&mut doc.transact_mut(), &self.text);
        text
    }

    fn change(text: &TextRef, transaction: &mut TransactionMut<'_>, change: &Keystroke) {
        for (at, deleted, inserted) in &change.patches {
            if *deleted > 0 {
                text.remove_range(transaction, *at, *deleted);
            }
            text.insert(transaction, *at, inserted);
        }
    }

    fn load(doc: &Doc) -> Result<Self> {
        let text = doc.get_or_insert_text(ROOT);
        Ok(Self { text: text.get_string(&doc.transact()) })
    }
}

pub(crate) struct Yrs<W: Shared> {
    doc: Doc,
    handle: W::Handle,
    socket: Socket,
}

impl<W: Shared> Yrs<W> {
    fn send(&mut self, update: &[u8], wants_ack: bool) -> Result<()> {
        bincode::serialize_into(
            &mut self.socket.writer,
            &(u32::try_from(update.len())?, wants_ack),
        )?;
        self.socket.writer.write_all(update)?;
        if wants_ack { self.socket.wait_for_ack() } else { Ok(()) }
    }

    fn transact(&self, change: &W::Change) -> Vec<u8> {
        let mut transaction = self.doc.transact_mut();
        W::change(&self.handle, &mut transaction, change);
        transaction.encode_update_v1()
    }
}

impl<W: Shared> Contender<W> for Yrs<W> {
    fn serve(model: W, invite: Invite<'_>) -> Result<Self> {
        let doc = Doc::new();
        let mut this =
            Self { handle: model.store(&doc), doc, socket: Socket::new(accept(invite)?)? };
        let snapshot = this.doc.transact().encode_state_as_update_v1(&StateVector::default());
        this.send(&snapshot, true)?;
        Ok(this)
    }

    fn commit(&mut self, changes: &[W::Change]) -> Result<()> {
        for change in changes {
            self.send(&self.transact(change), false)?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &W::Change) -> Result<()> {
        self.send(&self.transact(change), true)
    }

    fn close(mut self: Box<Self>) -> Result<Delivery> {
        self.socket.writer.flush()?;
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let doc = Doc::new();
        let mut socket = Socket::new(UnixStream::connect(address)?)?;
        let mut update = Vec::new();
        while socket.has_more()? {
            let (len, wants_ack): (u32, bool) = bincode::deserialize_from(&mut socket.reader)?;
            update.resize(len as usize, 0);
            socket.reader.read_exact(&mut update)?;
            doc.transact_mut().apply_update(Update::decode_v1(&update)?)?;
            if wants_ack {
                socket.ack()?;
            }
        }
        Ok(W::load(&doc)?.checksum())
    }
}
