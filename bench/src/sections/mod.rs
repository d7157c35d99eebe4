//! The measurements. Each prints its own method and tables, and notes its targets.

mod binaries;
mod bytes;
mod editing;
pub(crate) mod idle;
mod interface;
mod many_keys;
pub(crate) mod memory;
mod publish;
mod round_trip;
mod snapshot;
mod throughput;
mod trace;
mod tracking;

use anyhow::Result;
use clap::ValueEnum;

use crate::options::Options;
use crate::report::Report;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Section {
    Throughput,
    RoundTrip,
    RoundTripOneCore,
    RoundTripPaced,
    Calls,
    Snapshot,
    Bytes,
    ModelSize,
    Tracking,
    Publish,
    ManyKeys,
    Interface,
    FanOut,
    Memory,
    Idle,
    Trace,
    Binaries,
}

impl Section {
    pub(crate) fn run(self, options: &Options, report: &mut Report) -> Result<()> {
        let run = match self {
            Self::Throughput => throughput::run,
            Self::RoundTrip => round_trip::back_to_back,
            Self::RoundTripOneCore => round_trip::one_core,
            Self::RoundTripPaced => round_trip::paced,
            Self::Calls => round_trip::calls,
            Self::Snapshot => snapshot::run,
            Self::Bytes => bytes::run,
            Self::ModelSize => editing::model_size,
            Self::Tracking => tracking::run,
            Self::Publish => publish::run,
            Self::ManyKeys => many_keys::run,
            Self::Interface => interface::run,
            Self::FanOut => editing::fan_out,
            Self::Memory => memory::run,
            Self::Idle => idle::run,
            Self::Trace => trace::run,
            Self::Binaries => binaries::run,
        };
        run(options, report)
    }
}
