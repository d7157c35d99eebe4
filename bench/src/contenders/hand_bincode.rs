//! What one would write by hand for speed: an enum of messages, in bincode, through a buffer.

use std::io::Write;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::contender::{Contender, Delivery, Invite};
use super::socket::Socket;
use crate::work::{SetPrice, Table, Work};

#[derive(Serialize, Deserialize)]
enum Message {
    Set(SetPrice),
    SetAndAck(SetPrice),
    Close,
}

pub(crate) struct HandBincode {
    table: Table,
    socket: Socket,
}

impl HandBincode {
    #[inline]
    fn send(&mut self, message: &Message) -> Result<()> {
        Ok(bincode::serialize_into(&mut self.socket.writer, message)?)
    }
}

impl Contender<Table> for HandBincode {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        Ok(Self { socket: Socket::serve_table(&table, invite)?, table })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        for &change in changes {
            self.table.apply(change);
            self.send(&Message::Set(change))?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        self.table.apply(*change);
        self.send(&Message::SetAndAck(*change))?;
        self.socket.wait_for_ack()
    }

    fn close(mut self: Box<Self>) -> Result<Delivery> {
        self.send(&Message::Close)?;
        self.socket.writer.flush()?;
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let (mut socket, mut table) = Socket::fetch_table(address)?;
        loop {
            match bincode::deserialize_from(&mut socket.reader)? {
                Message::Set(change) => table.apply(change),
                Message::SetAndAck(change) => {
                    table.apply(change);
                    socket.ack()?;
                }
                Message::Close => return Ok(table.checksum()),
            }
        }
    }
}
