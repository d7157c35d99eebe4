//! A `Value` for a parent, and types for its children that do not serialize back to it: they sort,
//! drop duplicates, fill in defaults, take aliases and skip fields.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use pipemirror_model::{Cursor, CursorOf, Map, Model, Value};
use serde::{Deserialize, Serialize};

use crate::world::Dice;

/// Both a model and a serde type, and both readings of a form agree.
#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
pub struct Config {
    #[model(serde)]
    pub allow: BTreeSet<IpAddr>,
    pub words: HashSet<String>,
    pub mode: Mode,
    pub window: [u8; 3],
    pub pair: (u8, u8),
    #[model(default, alias = "threads")]
    #[serde(default, alias = "threads")]
    pub workers: u8,
    pub proxy: Option<Proxy>,
    pub servers: Vec<Server>,
    pub by_name: BTreeMap<String, Server>,
}

#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
pub enum Mode {
    Off,
    Level(u8),
    Range(u8, u8),
    Custom { steps: Vec<u16>, words: BTreeSet<String> },
}

#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
pub struct Proxy {
    pub port: u16,
}

#[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
pub struct Server {
    pub mode: Mode,
    #[model(serde)]
    pub tuning: Tuning,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
pub struct Tuning {
    #[serde(default, alias = "old_ports")]
    pub ports: HashSet<u8>,
    #[serde(default, skip_serializing)]
    pub secret: u8,
    pub weights: HashMap<String, Vec<u8>>,
}

impl Config {
    /// What a mirror of `form` must hold, by `serde_json`'s reading of it.
    pub fn of(form: &Value) -> Self {
        serde_json::from_str(&form.to_string()).unwrap()
    }
}

impl Dice {
    /// A form that fits [`Config`].
    pub fn config(&mut self) -> Value {
        let mut entries = vec![
            ("allow", self.some(4, |dice| format!("10.0.0.{}", dice.below(5)))),
            ("words", self.some(4, Self::room_name)),
            ("mode", self.mode()),
            ("window", (0..3).map(|_| self.below(3)).collect()),
            ("pair", (0..2).map(|_| self.below(3)).collect()),
            ("servers", self.some(4, Self::server)),
            ("by_name", self.some::<_, Map>(3, |dice| (dice.room_name(), dice.server())).into()),
        ];
        entries
            .extend(self.maybe(|dice| (dice.pick(&["workers", "threads"]), dice.below(3).into())));
        entries.extend(self.maybe(|dice| ("unknown", dice.below(3).into())));
        entries.extend(self.maybe(|dice| {
            ("proxy", dice.maybe(|dice| Map::from_iter([("port", dice.below(3))])).into())
        }));
        self.shuffled(entries)
    }

    fn shuffled(&mut self, mut entries: Vec<(&str, Value)>) -> Value {
        if self.below(4) == 0 {
            self.0.shuffle(&mut entries);
        }
        Map::from_iter(entries).into()
    }

    fn small_numbers(&mut self) -> Value {
        self.some(4, |dice| dice.below(4))
    }

    fn mode(&mut self) -> Value {
        let (name, content) = match self.below(4) {
            0 => return "Off".into(),
            1 => ("Level", self.below(3).into()),
            2 => ("Range", (0..2).map(|_| self.below(3)).collect()),
            _ => {
                let fields =
                    vec![("steps", self.small_numbers()), ("words", self.some(3, Self::room_name))];
                ("Custom", self.shuffled(fields))
            }
        };
        Map::from_iter([(name, content)]).into()
    }

    fn server(&mut self) -> Value {
        let weights: Map = self.some(3, |dice| (dice.room_name(), dice.small_numbers()));
        let mut tuning = vec![("weights", weights.into())];
        tuning
            .extend(self.maybe(|dice| (dice.pick(&["ports", "old_ports"]), dice.small_numbers())));
        tuning.extend(self.maybe(|dice| ("secret", dice.below(3).into())));
        let fields = vec![("mode", self.mode()), ("tuning", self.shuffled(tuning))];
        self.shuffled(fields)
    }

    /// Takes one fitting form to another, by way of forms that need not fit.
    pub fn edit_config(&mut self, config: &mut CursorOf<'_, Value>) {
        for _ in 0..self.pick(&[1, 1, 2, 4]) {
            let servers =
                config.key("servers").get().and_then(Value::as_list).map_or(0, <[_]>::len);
            match self.below(10) {
                0 => config.set_by_diff(self.config()),
                1 => config.key("servers").insert(self.below(servers + 1), self.server()),
                2 if servers > 0 => config.key("servers").remove(self.below(servers)),
                3 | 4 if servers > 0 => {
                    config.key("servers").at(self.below(servers)).set_by_diff(self.server());
                }
                5 => config.key(self.pick(&["window", "pair"])).with(|items| {
                    items.remove(0);
                    items.push(self.below(3));
                }),
                6 => config.key("servers").with(|list| {
                    list.push(Map::new());
                    list.at(servers).set_by_diff(self.server());
                }),
                _ => {
                    let key = self.pick(&["allow", "words", "mode", "servers", "by_name"]);
                    config.key(key).set_by_diff(self.config()[key].clone());
                }
            }
        }
    }
}
