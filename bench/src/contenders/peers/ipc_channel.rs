//! ipc-channel: a typed channel each way, handed over through a one-shot server.

use anyhow::{Result, bail};
use ipc_channel::ipc::{self, IpcOneShotServer, IpcReceiver, IpcSender};
use serde::{Deserialize, Serialize};

use crate::contenders::contender::{Contender, Delivery, Invite};
use crate::work::{Row, SetPrice, Table, Work};

#[derive(Serialize, Deserialize)]
enum Message {
    Snapshot(Vec<Row>),
    Set(SetPrice),
    SetAndAck(SetPrice),
    Close,
}

type ParentEnds = (IpcSender<Message>, IpcReceiver<()>);

pub(crate) struct IpcChannel {
    table: Table,
    messages: IpcSender<Message>,
    acks: IpcReceiver<()>,
}

impl Contender<Table> for IpcChannel {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let (server, address) = IpcOneShotServer::<ParentEnds>::new()?;
        invite(&address)?;
        let (_, (messages, acks)) = server.accept()?;
        messages.send(Message::Snapshot(table.rows.clone()))?;
        acks.recv()?;
        Ok(Self { table, messages, acks })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        for &change in changes {
            self.table.apply(change);
            self.messages.send(Message::Set(change))?;
        }
        Ok(())
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        self.table.apply(*change);
        self.messages.send(Message::SetAndAck(*change))?;
        Ok(self.acks.recv()?)
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        self.messages.send(Message::Close)?;
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        let (parent_messages, messages) = ipc::channel()?;
        let (acks, parent_acks) = ipc::channel()?;
        IpcSender::<ParentEnds>::connect(address.into())?.send((parent_messages, parent_acks))?;
        let Message::Snapshot(rows) = messages.recv()? else { bail!("no snapshot came first") };
        let mut table = Table { rows };
        acks.send(())?;
        loop {
            match messages.recv()? {
                Message::Set(change) => table.apply(change),
                Message::SetAndAck(change) => {
                    table.apply(change);
                    acks.send(())?;
                }
                Message::Close => return Ok(table.checksum()),
                Message::Snapshot(_) => bail!("a second snapshot came"),
            }
        }
    }
}
