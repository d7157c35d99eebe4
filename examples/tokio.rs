//! Both sides as tokio tasks, with the `async` feature. They could as well be two processes.
//!
//! `cargo run --example tokio`

use std::error::Error;
use std::ffi::OsString;
use std::time::Duration;

use futures_lite::StreamExt;
use pipemirror::{Mirror, Model, Parent};
use tokio::time::timeout;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Model, Default)]
struct Download {
    percent: u8,
    viewers: u32,
}

#[tokio::main]
async fn main() -> Result<()> {
    let parent = Parent::builder(Download::default()).writable(|it| it.viewers()).listen()?;
    let viewer = tokio::spawn(view(parent.pipe().to_owned()));

    // A watcher may not wait, but it can wake a task.
    let (viewers, mut counted) = tokio::sync::watch::channel(0);
    let _watch = parent.watch(
        |download| download.viewers(),
        move |count| {
            viewers.send_replace(count.new.copied().unwrap_or_default());
        },
    );
    timeout(TIMEOUT, counted.wait_for(|&count| count > 0)).await??;

    for percent in [25, 50, 100] {
        let commit = parent.edit(|download| download.percent().set(percent))?;
        timeout(TIMEOUT, parent.wait_for_acks_async(commit.seq())).await??;
    }
    tokio::task::spawn_blocking(move || parent.close(TIMEOUT)).await??;
    viewer.await?
}

async fn view(pipe: OsString) -> Result<()> {
    let mirror = Mirror::<Download>::builder().pipe(pipe).connect_async().await?;
    let mut changes = mirror.changes_async();
    mirror.propose_retrying_async(|download| download.viewers().update(|count| count + 1)).await?;
    while let Some(update) = changes.next().await {
        for operation in update.operations().unwrap_or_default() {
            println!("seq {}: {operation}", update.seq());
        }
    }
    Ok(mirror.wait_closed_async().await?)
}
