//! What Linux tells of processes, and how to keep them on one core.

use std::time::Duration;
use std::{fs, panic, thread};

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::time::ClockId;
use nix::unistd::Pid;

/// Megabytes in a byte count.
pub(crate) fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

/// The value of a `name: value` line in a file under /proc.
fn field(path: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    let found = fields.find(|(key, _)| key.trim() == name);
    found.map(|(_, value)| value.trim().into()).with_context(|| format!("{path} has no {name}"))
}

fn status_bytes(pid: u32, name: &str) -> Result<u64> {
    let value = field(&format!("/proc/{pid}/status"), name)?;
    Ok(value.trim_end_matches(" kB").parse::<u64>()? * 1024)
}

/// The resident heap and stacks. Code is left out, since it is paged in as it first runs.
pub(crate) fn resident_bytes(pid: u32) -> Result<u64> {
    status_bytes(pid, "RssAnon")
}

pub(crate) fn peak_resident_bytes(pid: u32) -> Result<u64> {
    status_bytes(pid, "VmHWM")
}

/// Summed over all threads.
pub(crate) fn context_switches(pid: u32) -> Result<u64> {
    let mut total = 0;
    for task in fs::read_dir(format!("/proc/{pid}/task"))? {
        let status = format!("{}/status", task?.path().display());
        for name in ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"] {
            total += field(&status, name)?.parse::<u64>()?;
        }
    }
    Ok(total)
}

pub(crate) fn process_cpu_time(pid: u32) -> Result<Duration> {
    Ok(ClockId::pid_cpu_clock_id(Pid::from_raw(pid.try_into()?))?.now()?.into())
}

pub(crate) fn thread_cpu_time() -> Result<Duration> {
    Ok(ClockId::CLOCK_THREAD_CPUTIME_ID.now()?.into())
}

/// Runs `work` on one core. The threads and processes that it starts inherit that.
pub(crate) fn on_one_core<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let pinned = || {
        let mut core = CpuSet::new();
        core.set(sched_getcpu()?)?;
        sched_setaffinity(Pid::from_raw(0), &core)?;
        work()
    };
    thread::scope(|scope| scope.spawn(pinned).join().unwrap_or_else(|p| panic::resume_unwind(p)))
}

pub(crate) fn describe_machine() -> Result<String> {
    // Some architectures do not name their processor.
    let cpu = field("/proc/cpuinfo", "model name").unwrap_or(std::env::consts::ARCH.into());
    let cores = thread::available_parallelism()?;
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let load = fs::read_to_string("/proc/loadavg")?;
    let load = load.split(' ').next().unwrap_or_default();
    Ok(format!("{cpu}, {cores} cores, Linux {}, load average {load} at the start", kernel.trim()))
}
