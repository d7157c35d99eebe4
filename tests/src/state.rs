//! A program's own state, with every awkward serde shape and no derive of ours, and random changes to it.

use std::collections::{BTreeMap, HashMap, HashSet};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::world::Dice;

#[derive(Serialize, Deserialize, Clone, Debug, Default, PartialEq)]
#[serde(rename_all = "camelCase")]
pub struct State {
    pub master_volume: Volume,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub now_playing: Option<String>,
    #[serde(skip)]
    pub cache: u8,
    pub devices: Vec<Device>,
    pub by_serial: HashMap<String, Device>,
    pub in_order: IndexMap<String, Route>,
    pub by_number: HashMap<i32, HashSet<u8>>,
    pub by_side: BTreeMap<Side, (bool, char, ())>,
    pub loose: Vec<Loose>,
    pub settings: Settings,
    pub json: serde_json::Value,
}

#[derive(Serialize, Deserialize, Clone, Copy, Debug, Default, PartialEq)]
#[serde(transparent)]
pub struct Volume {
    pub percent: f32,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum Device {
    NotConnected,
    Fader { level: u8, routes: Vec<Route> },
    Button(Button),
}

#[derive(Serialize, Deserialize, Clone, Debug, Default, PartialEq)]
pub struct Button {
    pub colours: HashMap<String, u64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub presses: Vec<i8>,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
pub enum Route {
    Muted,
    To(String),
    Between(u8, u8),
    Split { left: f64, right: Option<Box<Route>> },
}

#[derive(Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "UPPERCASE")]
pub enum Side {
    Left,
    Right,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(untagged)]
pub enum Loose {
    Nothing,
    Number(i64),
    Text(String),
    Many(Vec<Loose>),
    Named { name: String },
}

#[derive(Serialize, Deserialize, Clone, Debug, Default, PartialEq)]
pub struct Settings {
    #[serde(flatten)]
    pub button: Button,
    pub theme: Option<Theme>,
    #[serde(flatten)]
    pub extra: BTreeMap<String, bool>,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
#[serde(tag = "t", content = "c")]
pub enum Theme {
    Dark,
    Tinted(u8, u8),
}

impl Dice {
    fn route(&mut self) -> Route {
        match self.below(5) {
            0 => Route::Muted,
            1 => Route::To(self.text()),
            2 => Route::Between(self.0.u8(..2), 1),
            _ => Route::Split {
                left: self.pick(&[0.1, -0.0, 1e300]),
                right: self.maybe(|dice| Box::new(dice.route())),
            },
        }
    }

    fn button(&mut self) -> Button {
        let colours = self.some(4, |dice| (dice.room_name(), dice.pick(&[0, u64::MAX])));
        Button { colours, presses: self.some(2, |dice| dice.0.i8(-1..2)) }
    }

    fn device(&mut self) -> Device {
        match self.below(4) {
            0 => Device::NotConnected,
            1 => Device::Button(self.button()),
            _ => Device::Fader { level: self.0.u8(..3), routes: self.some(3, Self::route) },
        }
    }

    fn loose(&mut self) -> Loose {
        match self.below(5) {
            0 => Loose::Nothing,
            1 => Loose::Number(self.pick(&[i64::MIN, 0])),
            2 => Loose::Text(self.text()),
            3 => Loose::Many(self.some(2, Self::loose)),
            _ => Loose::Named { name: self.text() },
        }
    }

    pub fn state(&mut self) -> State {
        let theme = self.pick(&[None, Some(Theme::Dark), Some(Theme::Tinted(1, 2))]);
        let extra = self.some(2, |dice| (dice.room_name(), dice.0.bool()));
        let side = |dice: &mut Self| dice.pick(&[Side::Left, Side::Right]);
        let most_devices = self.pick(&[3, 80]);
        State {
            master_volume: Volume { percent: self.pick(&[0.1, 100.0]) },
            now_playing: self.maybe(Self::text),
            cache: 0,
            devices: self.some(most_devices, Self::device),
            by_serial: self.some(6, |dice| (dice.text(), dice.device())),
            in_order: self.some(6, |dice| (dice.text(), dice.route())),
            by_number: self
                .some(4, |dice| (dice.0.i32(-2..11), dice.some(4, |dice| dice.0.u8(..5)))),
            by_side: self
                .some(2, |dice| (side(dice), (dice.0.bool(), dice.pick(&['a', '😀']), ()))),
            loose: self.some(4, Self::loose),
            settings: Settings { button: self.button(), theme, extra },
            json: json!({ self.room_name(): [self.0.bool(), 0.5] }),
        }
    }

    pub fn change_state(&mut self, state: &mut State) {
        let at = self.below(state.devices.len());
        match self.below(14) {
            0 => *state = self.state(),
            1 => state.now_playing = self.maybe(Self::text),
            2 => state.devices.insert(at, self.device()),
            3 => state.devices.push(self.device()),
            4 => state.devices.retain(|_| self.below(20) > 0),
            5 => {
                for device in state.devices.iter_mut().skip(at).take(self.below(4)) {
                    *device = self.device();
                }
            }
            6 => state.by_serial.extend([(self.text(), self.device())]),
            7 => state.by_serial.retain(|_, _| self.0.bool()),
            8 => state.in_order.extend([(self.text(), self.route())]),
            9 => state.in_order.retain(|_, _| self.below(3) > 0),
            10 => {
                let mut entries = Vec::from_iter(state.in_order.drain(..));
                self.0.shuffle(&mut entries);
                state.in_order.extend(entries);
            }
            11 => state.by_number = self.state().by_number,
            12 => state.loose = self.state().loose,
            _ => state.settings = self.state().settings,
        }
    }
}
