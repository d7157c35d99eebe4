//! The field types that an existing program brings, at depth and as keys, and random edits of them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};
use std::num::{NonZeroI128, NonZeroU8, NonZeroU32};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use indexmap::{IndexMap, IndexSet};
use pipemirror_model::{Cursor, CursorOf, Model};
use serde::Serialize;
use uuid::Uuid;

use crate::world::Dice;

#[derive(Model, Serialize, Clone, Debug, Default)]
#[model(rename_all = "camelCase")]
#[serde(rename_all = "camelCase")]
pub struct Daemon {
    pub shared_peer: Arc<Remote>,
    pub labels: BTreeMap<Arc<str>, (Box<str>, Cow<'static, str>)>,
    pub files: HashMap<PathBuf, Option<SystemTime>>,
    pub by_address: BTreeMap<IpAddr, SocketAddr>,
    pub addresses: Option<(Ipv4Addr, Ipv6Addr, SocketAddrV4, SocketAddrV6)>,
    pub levels: Vec<NonZeroU8>,
    pub by_port: BTreeMap<NonZeroU32, NonZeroI128>,
    pub peers: IndexMap<String, Remote>,
    pub playlist: IndexSet<(u8, String)>,
    pub small: IndexSet<u8>,
    pub by_id: IndexMap<Uuid, DateTime<Utc>>,
    pub days: BTreeSet<NaiveDate>,
    pub times: Option<(DateTime<FixedOffset>, NaiveDateTime, NaiveTime, TimeDelta)>,
}

#[derive(Model, Serialize, Clone, Debug, Default, PartialEq)]
pub struct Remote {
    pub home: PathBuf,
    pub timeout: Duration,
    pub ports: IndexMap<u16, bool>,
}

impl Dice {
    fn path(&mut self) -> PathBuf {
        // The first two are equal, and one reads as a number.
        self.pick(&["a", "a/", "/é b", "12"]).into()
    }

    fn ip(&mut self) -> IpAddr {
        self.pick(&["10.0.0.1", "::1", "::ffff:1.2.3.4"]).parse().unwrap()
    }

    fn duration(&mut self) -> Duration {
        self.pick(&[
            Duration::ZERO,
            Duration::from_nanos(1_500_000_001),
            Duration::from_secs(1 << 31),
        ])
    }

    fn moment(&mut self) -> DateTime<Utc> {
        DateTime::UNIX_EPOCH + self.duration()
    }

    fn uuid(&mut self) -> Uuid {
        Uuid::from_u128(self.pick(&[0, 7, u128::MAX]))
    }

    fn song(&mut self) -> (u8, String) {
        (self.0.u8(..2), self.room_name())
    }

    fn level(&mut self) -> NonZeroU8 {
        self.pick(&[NonZeroU8::MIN, NonZeroU8::MAX])
    }

    fn remote(&mut self) -> Remote {
        let ports = self.some(3, |dice| (dice.0.u16(8..12), dice.0.bool()));
        Remote { home: self.path(), timeout: self.duration(), ports }
    }

    pub fn daemon(&mut self) -> Daemon {
        let label =
            |dice: &mut Self| (dice.text().into(), (dice.text().into(), dice.text().into()));
        let modified = |dice: &mut Self| SystemTime::UNIX_EPOCH + dice.duration();
        let (v4, v6) = (Ipv4Addr::BROADCAST, Ipv6Addr::LOCALHOST);
        let times = |dice: &mut Self| {
            let (moment, zone) = (dice.moment(), FixedOffset::east_opt(dice.pick(&[0, -1800])));
            let delta = TimeDelta::milliseconds(dice.0.i64(-2..2));
            (moment.with_timezone(&zone.unwrap()), moment.naive_utc(), moment.time(), delta)
        };
        Daemon {
            shared_peer: Arc::new(self.remote()),
            labels: self.some(2, label),
            files: self.some(2, |dice| (dice.path(), dice.maybe(modified))),
            by_address: self.some(2, |dice| (dice.ip(), SocketAddr::new(dice.ip(), 80))),
            addresses: self
                .maybe(|_| (v4, v6, SocketAddrV4::new(v4, 1), SocketAddrV6::new(v6, 2, 0, 3))),
            levels: self.some(2, Self::level),
            by_port: self.some(1, |dice| (dice.level().into(), NonZeroI128::from(dice.level()))),
            peers: self.some(3, |dice| (dice.room_name(), dice.remote())),
            playlist: self.some(5, Self::song),
            small: self.some(3, |dice| dice.0.u8(..4)),
            by_id: self.some(2, |dice| (dice.uuid(), dice.moment())),
            days: self.some(2, |dice| dice.moment().date_naive()),
            times: self.maybe(times),
        }
    }

    pub fn edit_daemon(&mut self, daemon: &mut CursorOf<'_, Daemon>) {
        let name = self.room_name();
        match self.below(24) {
            0..2 => self.edit_remote(&mut daemon.shared_peer()),
            2 => {
                daemon.labels().or_insert_with(name.into(), Default::default)._1().set(self.text());
            }
            3 => daemon.labels().remove(name.as_str()),
            4 => daemon.files().insert(self.path(), Some(SystemTime::UNIX_EPOCH + self.duration())),
            5 => daemon.files().at::<Path>(&self.path()).set(None),
            6 => daemon.files().remove(&self.path()),
            7 => daemon.by_address().retain(|_, _| self.0.bool()),
            8 => daemon.levels().last().set(self.level()),
            9 => daemon.peers().insert(name, self.remote()),
            10 => daemon.peers().shift_insert(self.below(3), name, self.remote()),
            11 => daemon.peers().remove(&name),
            12 => self.edit_remote(&mut daemon.peers().at(&name)),
            13..15 => daemon.playlist().insert(self.song()),
            15 => daemon.playlist().remove(&self.song()),
            16 => daemon.playlist().move_index(self.below(3), self.below(3)),
            17 => daemon.playlist().retain(|_| self.below(3) > 0),
            18 => daemon.small().insert(self.0.u8(..4)),
            19 => daemon.by_id().insert(self.uuid(), self.moment()),
            20 => daemon.days().retain(|_| self.0.bool()),
            21 => daemon.times().set(self.daemon().times),
            _ => daemon.set_by_diff(self.daemon()),
        }
    }

    fn edit_remote(&mut self, remote: &mut CursorOf<'_, Remote>) {
        match self.below(4) {
            0 => remote.home().set(self.path()),
            1 => remote.timeout().set(self.duration()),
            2 => remote.ports().insert(self.0.u16(8..12), self.0.bool()),
            _ => remote.ports().retain(|_, is_open| *is_open),
        }
    }
}
