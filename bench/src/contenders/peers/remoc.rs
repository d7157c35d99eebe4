//! remoc: an observable vector, with the default codec and configuration.
//!
//! The child handles the subscription's events itself, which is less work than a `MirroredVec`
//! behind its lock, and lets it acknowledge.

use std::os::unix::net::UnixStream;

use anyhow::{Context, Result, bail};
use remoc::rch::base::{Receiver, Sender};
use remoc::robs::vec::{ObservableVec, VecEvent, VecSubscription};
use remoc::{Cfg, Connect, RemoteSend};
use tokio::runtime::Runtime;

use super::runtime::runtime;
use crate::contenders::contender::{Contender, Delivery, Invite};
use crate::contenders::socket::accept;
use crate::work::{Row, SetPrice, Table, Work};

/// remoc sheds a subscriber whose buffer overflows, so it needs a window too: each commit of this
/// many asks for an ack, and only a few of those may be outstanding.
const STRIDE: usize = 1000;
const OUTSTANDING_ACKS: usize = 8;
const BUFFER: usize = STRIDE * (OUTSTANDING_ACKS + 2);

/// A row, and whether its latest change wants an ack.
type Item = (Row, bool);

pub(crate) struct Remoc {
    link: Link,
    runtime: Runtime,
}

struct Link {
    rows: ObservableVec<Item>,
    acks: Receiver<()>,
    commits: usize,
    outstanding: usize,
}

impl Link {
    fn set(&mut self, change: &SetPrice, wants_ack: bool) -> Result<()> {
        let mut item = self.rows.get_mut(change.row as usize).context("no such row")?;
        item.0.price = change.price;
        item.1 = wants_ack;
        self.commits += 1;
        self.outstanding += usize::from(wants_ack);
        Ok(())
    }

    async fn wait_until_outstanding(&mut self, most: usize) -> Result<()> {
        while self.outstanding > most {
            self.acks.recv().await?.context("the child has left")?;
            self.outstanding -= 1;
        }
        Ok(())
    }
}

async fn connect<Out: RemoteSend, In: RemoteSend>(
    stream: UnixStream,
) -> Result<(Sender<Out>, Receiver<In>)> {
    stream.set_nonblocking(true)?;
    let (input, output) = tokio::net::UnixStream::from_std(stream)?.into_split();
    let (connection, sender, receiver) = Connect::io(Cfg::default(), input, output).await?;
    tokio::spawn(connection);
    Ok((sender, receiver))
}

impl Contender<Table> for Remoc {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let runtime = runtime()?;
        let stream = accept(invite)?;
        let link = runtime.block_on(async {
            let (mut subscriptions, acks) = connect::<VecSubscription<Item>, ()>(stream).await?;
            let items: Vec<_> = table.rows.into_iter().map(|row| (row, false)).collect();
            let rows = ObservableVec::from(items);
            subscriptions
                .send(rows.subscribe(BUFFER))
                .await
                .map_err(|error| error.without_item())?;
            let mut link = Link { rows, acks, commits: 0, outstanding: 1 };
            link.wait_until_outstanding(0).await?;
            anyhow::Ok(link)
        })?;
        Ok(Self { link, runtime })
    }

    fn commit(&mut self, changes: &[SetPrice]) -> Result<()> {
        self.runtime.block_on(async {
            for change in changes {
                self.link.set(change, self.link.commits.is_multiple_of(STRIDE))?;
                self.link.wait_until_outstanding(OUTSTANDING_ACKS).await?;
            }
            Ok(())
        })
    }

    fn commit_acked(&mut self, change: &SetPrice) -> Result<()> {
        self.runtime.block_on(async {
            self.link.set(change, true)?;
            self.link.wait_until_outstanding(0).await
        })
    }

    fn close(self: Box<Self>) -> Result<Delivery> {
        let Self { mut link, runtime } = *self;
        runtime.block_on(async move {
            link.rows.done();
            // Nothing is sent unless the runtime runs, so it runs until the child has left.
            while let Ok(Some(())) = link.acks.recv().await {}
        });
        Ok(Delivery::EveryCommit)
    }

    fn follow(address: &str) -> Result<u64> {
        runtime()?.block_on(async {
            let stream = UnixStream::connect(address)?;
            let (mut acks, mut subscriptions) =
                connect::<(), VecSubscription<Item>>(stream).await?;
            let mut subscription = subscriptions.recv().await?.context("no subscription came")?;
            let items = subscription.take_initial().context("no snapshot came")?;
            let mut table = Table { rows: items.into_iter().map(|(row, _)| row).collect() };
            acks.send(()).await?;
            loop {
                match subscription.recv().await? {
                    Some(VecEvent::Set(index, (row, wants_ack))) => {
                        table.rows[index] = row;
                        if wants_ack {
                            acks.send(()).await?;
                        }
                    }
                    Some(VecEvent::Done) | None => return Ok(table.checksum()),
                    Some(_) => bail!("an event came that no commit makes"),
                }
            }
        })
    }
}
