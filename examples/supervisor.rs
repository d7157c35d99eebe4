//! A supervisor owns a queue of jobs, and starts three copies of itself as workers. Each worker
//! mirrors the queue, and proposes to claim a job and then to report its result. Two claims on
//! one job conflict, so every job is done exactly once.
//!
//! `cargo run --example supervisor`

use std::{env, error::Error, process::Command, time::Duration};

use pipemirror::child::ProposeError;
use pipemirror::{Mirror, Model, Parent};

const JOBS: u32 = 12;
const WORKERS: usize = 3;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Model)]
struct Queue {
    paused: bool,
    jobs: Vec<Job>,
}

#[derive(Model)]
struct Job {
    below: u32,
    state: State,
}

#[derive(Model)]
enum State {
    Waiting,
    Running { worker: usize },
    Done { worker: usize, primes: usize },
}

impl Job {
    fn is_waiting(&self) -> bool {
        matches!(self.state, State::Waiting)
    }

    fn is_done(&self) -> bool {
        matches!(self.state, State::Done { .. })
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    match env::args().nth(1) {
        None => supervise(),
        Some(worker) => work(worker.parse()?),
    }
}

fn supervise() -> Result<(), Box<dyn Error>> {
    let jobs = (1..=JOBS).map(|n| Job { below: n * 10_000, state: State::Waiting }).collect();
    let parent = Parent::builder(Queue { paused: true, jobs })
        .writable(|queue| queue.jobs().each().state())
        .listen()?;

    for worker in 1..=WORKERS {
        parent.spawn(Command::new(env::current_exe()?).arg(worker.to_string()))?;
    }
    parent.wait_for_children(WORKERS, TIMEOUT)?;
    parent.edit(|queue| queue.paused().set(false))?;
    parent.wait_until(TIMEOUT, |queue| queue.jobs.iter().all(Job::is_done))?;

    let mut total = 0;
    for job in &parent.read().jobs {
        if let State::Done { worker, primes } = job.state {
            println!("{primes:>5} primes below {:>6}, by worker {worker}", job.below);
            total += primes;
        }
    }

    parent.close(TIMEOUT)?;
    println!("{JOBS} jobs done, and their results add up to {total}");
    Ok(())
}

fn work(worker: usize) -> Result<(), Box<dyn Error>> {
    let mirror = Mirror::<Queue>::from_env()?;
    mirror.wait_until(TIMEOUT, |queue| !queue.paused)?;

    while let Some(index) = claim(&mirror, worker)? {
        let below = mirror.read().jobs[index].below;
        let primes = count_primes(below);
        mirror.propose(TIMEOUT, |queue| {
            queue.jobs().at(index).state().set(State::Done { worker, primes });
        })?;
    }
    Ok(())
}

/// Chooses inside the closure, so that a worker that loses a race chooses again.
fn claim(mirror: &Mirror<Queue>, worker: usize) -> Result<Option<usize>, ProposeError> {
    let mut claimed = None;
    let verdict = mirror.propose_retrying(TIMEOUT, |queue| {
        claimed = queue.jobs().get().and_then(|jobs| jobs.iter().position(Job::is_waiting));
        if let Some(index) = claimed {
            queue.jobs().at(index).state().set(State::Running { worker });
        }
    });
    match verdict {
        // The supervisor has closed, since the others have finished.
        Err(ProposeError::NotLive(_)) => Ok(None),
        verdict => verdict.map(|_| claimed),
    }
}

fn count_primes(below: u32) -> usize {
    (2..below).filter(|n| (2..=n.isqrt()).all(|d| n % d != 0)).count()
}
