//! zbus, peer to peer on a socket of its own, with no bus in between.
//!
//! A commit is a signal, or a method call if it wants an ack. The child reads the message stream,
//! which is less work than dispatching through an object server.

use std::os::unix::net::UnixStream;

use anyhow::{Context, Result, bail};
use futures_lite::StreamExt;
use tokio::runtime::Runtime;
use zbus::connection::Builder;
use zbus::message::Type;
use zbus::{Connection, Guid};

use super::runtime::runtime;
use crate::contenders::contender::{Contender, Delivery, Invite};
use crate::contenders::socket::accept;
use crate::work::{SetPrice, Table, Work};

const PATH: &str = "/table";
const INTERFACE: &str = "bench.Table";
const NO_DESTINATION: Option<&str> = None;

pub(crate) struct Zbus {
    table: Table,
    connection: Connection,
    runtime: Runtime,
}

impl Contender<Table> for Zbus {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let runtime = runtime()?;
        let stream = accept(invite)?;
        let connection = runtime.block_on(async {
            let connection =
                Builder::unix_stream(stream).server(Guid::generate()).p2p().build().await?;
            connection
                .call_method(NO_DESTINATION, PATH, Some(INTERFACE), "Load", &table.rows)
                .await?;
            anyhow::Ok(connection)
        })?;
        Ok(Self { table, connection, runtime })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        self.runtime.block_on(async {
            for &change in changes {
                self.table.apply(change);
                let body = (change.row, change.price);
                self.connection.emit_signal(NO_DESTINATION, PATH, INTERFACE, "Set", &body).await?;
            }
            Ok(())
        })
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        self.table.apply(*change);
        let body = (change.row, change.price);
        let call = self.connection.call_method(NO_DESTINATION, PATH, Some(INTERFACE), "Set", &body);
        self.runtime.block_on(call)?;
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        let signal = self.connection.emit_signal(NO_DESTINATION, PATH, INTERFACE, "Close", &());
        self.runtime.block_on(signal)?;
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        runtime()?.block_on(async {
            let builder = Builder::unix_stream(UnixStream::connect(address)?).p2p();
            let mut messages = builder.build_message_stream().await?;
            let connection = Connection::from(&messages);
            let mut table = Table { rows: Vec::new() };
            loop {
                let message = messages.next().await.context("the parent has left")??;
                let header = message.header();
                match header.member().map(|member| member.as_str()) {
                    Some("Set") => {
                        let (row, price) = message.body().deserialize()?;
                        table.apply(SetPrice { row, price });
                    }
                    Some("Load") => table.rows = message.body().deserialize()?,
                    Some("Close") => return Ok(table.checksum()),
                    other => bail!("unknown member {other:?}"),
                }
                if message.message_type() == Type::MethodCall {
                    connection.reply(&header, &()).await?;
                }
            }
        })
    }
}
