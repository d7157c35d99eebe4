//! The floor for a round trip: sixteen bytes and one `write` for each commit.

use std::io::{Read, Write};

use anyhow::Result;

use super::contender::{Contender, Delivery, Invite};
use super::socket::Socket;
use crate::work::{SetPrice, Table, Work};

pub(crate) struct Bare {
    table: Table,
    socket: Socket,
}

impl Bare {
    fn send(&mut self, change: SetPrice, wants_ack: bool) -> Result<()> {
        self.table.apply(change);
        let message = u128::from(change.price.to_bits()) << 64
            | u128::from(change.row) << 32
            | u128::from(wants_ack);
        Ok(self.socket.writer.get_mut().write_all(&message.to_le_bytes())?)
    }
}

impl Contender<Table> for Bare {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        Ok(Self { socket: Socket::serve_table(&table, invite)?, table })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        for &change in changes {
            self.send(change, false)?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        self.send(*change, true)?;
        self.socket.wait_for_ack()
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let (mut socket, mut table) = Socket::fetch_table(address)?;
        let mut bytes = [0; 16];
        while socket.has_more()? {
            socket.reader.read_exact(&mut bytes)?;
            let message = u128::from_le_bytes(bytes);
            let price = f64::from_bits((message >> 64) as u64);
            table.apply(SetPrice { row: (message >> 32) as u32, price });
            if message & 1 == 1 {
                socket.ack()?;
            }
        }
        Ok(table.checksum())
    }
}
