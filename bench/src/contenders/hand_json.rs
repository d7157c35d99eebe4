//! What one would write by hand in JSON: a line such as `{"row":7,"price":2.5}` for each commit, with
//! `serde_json`, through a buffer. The first line is the whole model.

use std::io::{BufRead, Write};
use std::os::unix::net::UnixStream;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::contender::{Contender, Delivery, Invite};
use super::socket::{Socket, accept};
use crate::work::{SetPrice, Table, Work};

#[derive(Serialize, Deserialize)]
struct Message {
    row: u32,
    price: f64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    ack: bool,
}

pub(crate) struct HandJson {
    table: Table,
    socket: Socket,
}

impl HandJson {
    fn send(&mut self, change: SetPrice, ack: bool) -> Result<()> {
        self.table.apply(change);
        let message = Message { row: change.row, price: change.price, ack };
        serde_json::to_writer(&mut self.socket.writer, &message)?;
        Ok(self.socket.writer.write_all(b"\n")?)
    }
}

impl Contender<Table> for HandJson {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let mut socket = Socket::new(accept(invite)?)?;
        serde_json::to_writer(&mut socket.writer, &table)?;
        socket.writer.write_all(b"\n")?;
        socket.wait_for_ack()?;
        Ok(Self { table, socket })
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

    fn close(mut self: Box<Self>) -> Result<Delivery> {
        self.socket.writer.flush()?;
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let mut socket = Socket::new(UnixStream::connect(address)?)?;
        let mut line = String::new();
        socket.reader.read_line(&mut line)?;
        let mut table: Table = serde_json::from_str(&line)?;
        socket.ack()?;
        line.clear();
        while socket.reader.read_line(&mut line)? > 0 {
            let Message { row, price, ack } = serde_json::from_str(&line)?;
            table.apply(SetPrice { row, price });
            if ack {
                socket.ack()?;
            }
            line.clear();
        }
        Ok(table.checksum())
    }
}
