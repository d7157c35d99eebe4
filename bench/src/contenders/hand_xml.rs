//! What one would write by hand in XML: a line such as `<set row="7" price="2.5"/>` for each
//! commit, through a buffer. It uses quick-xml's events, which are faster than its serde support.

use std::fmt::Write as _;
use std::io::{BufRead, Write};

use anyhow::{Context, Result, bail};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, Writer};

use super::contender::{Contender, Delivery, Invite};
use super::socket::Socket;
use crate::work::{SetPrice, Table, Work};

pub(crate) struct HandXml {
    table: Table,
    socket: Socket,
    // These two are kept so that a commit allocates nothing.
    element: BytesStart<'static>,
    number: String,
}

impl HandXml {
    fn send(&mut self, change: SetPrice, wants_ack: bool) -> Result<()> {
        self.table.apply(change);
        self.element.clear_attributes();
        self.push_number("row", change.row)?;
        self.push_number("price", change.price)?;
        if wants_ack {
            self.element.push_attribute(("ack", "true"));
        }
        Writer::new(&mut self.socket.writer).write_event(Event::Empty(self.element.borrow()))?;
        Ok(self.socket.writer.write_all(b"\n")?)
    }

    fn push_number(&mut self, name: &str, number: impl std::fmt::Display) -> Result<()> {
        self.number.clear();
        write!(self.number, "{number}")?;
        self.element.push_attribute((name, self.number.as_str()));
        Ok(())
    }
}

/// The change, and whether it wants an ack.
fn parse(line: &str) -> Result<(SetPrice, bool)> {
    let Event::Empty(element) = Reader::from_str(line).read_event()? else {
        bail!("not a message: {line}");
    };
    let mut row = None;
    let mut price = None;
    let mut wants_ack = false;
    for attribute in element.attributes().with_checks(false) {
        let attribute = attribute?;
        match attribute.key.0 {
            "row" => row = Some(attribute.value.parse()?),
            "price" => price = Some(attribute.value.parse()?),
            "ack" => wants_ack = attribute.value.parse()?,
            other => bail!("unknown attribute {other}"),
        }
    }
    Ok((SetPrice { row: row.context("no row")?, price: price.context("no price")? }, wants_ack))
}

impl Contender<Table> for HandXml {
    fn serve(table: Table, invite: Invite<'_>) -> Result<Self> {
        let socket = Socket::serve_table(&table, invite)?;
        Ok(Self { table, socket, element: BytesStart::new("set"), number: String::new() })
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
        let (mut socket, mut table) = Socket::fetch_table(address)?;
        let mut line = String::new();
        while socket.reader.read_line(&mut line)? > 0 {
            let (change, wants_ack) = parse(&line)?;
            table.apply(change);
            if wants_ack {
                socket.ack()?;
            }
            line.clear();
        }
        Ok(table.checksum())
    }
}
