//! Both sides as tokio tasks, with the `async` feature. They could as well be two processes.
//!
//! `cargo run --example tokio`

use std::error::Error;
use std::ffi::OsString;
use std::time::Duration;

use futures_lite::StreamExt;
use pipemirror::{Feed, Method, Mirror, Outlet, Parent, Serde, Value};
use serde::{Deserialize, Serialize};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

#[derive(Serialize, Deserialize, Default)]
struct Downloads {
    queue: Vec<String>,
}

/// Adds a file to the queue, and gives the length of that.
const ADD: Method<String, usize> = Method::new("add");
/// How much of a file has come, in percent.
const PROGRESS: Feed<String, u8> = Feed::new("progress");

#[tokio::main]
async fn main() -> Result<()> {
    let mut downloads = Downloads::default();
    let mut builder = Parent::builder(Value::from_serde(&downloads)?);
    let mut additions = builder.calls_async(ADD);
    let mut watchers = builder.outlets_async(PROGRESS);
    let parent = builder.listen()?;

    let mut child = tokio::spawn(run_child(parent.pipe().to_owned()));
    loop {
        tokio::select! {
            Some(call) = additions.next() => {
                let (file, call) = call.into_parts();
                downloads.queue.push(file);
                parent.publish(&downloads)?;
                call.reply(&downloads.queue.len());
            }
            // `send_async` waits for its child, so each feed gets a task of its own.
            Some(outlet) = watchers.next() => {
                tokio::spawn(report_progress(outlet));
            }
            outcome = &mut child => break outcome??,
        }
    }
    Ok(parent.close_async(Duration::from_secs(10)).await?)
}

async fn report_progress(outlet: Outlet<String, u8>) {
    for percent in [25, 50, 100] {
        if outlet.send_async(&percent).await.is_err() {
            return;
        }
    }
    outlet.finish();
}

async fn run_child(pipe: OsString) -> Result<()> {
    let mirror = Mirror::<Serde<Downloads>>::builder().pipe(pipe).connect_async().await?;
    let file = String::from("tea.iso");
    mirror.call_async(ADD, &file).await?;
    println!("queue: {:?}", mirror.read().queue);

    let mut progress = mirror.open_async(PROGRESS, &file)?;
    while let Some(percent) = progress.next().await {
        println!("{file}: {}%", percent?);
    }
    Ok(())
}
