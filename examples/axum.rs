//! The relay in an axum handler, for a program that has an HTTP server already.
//!
//! ```text
//! cargo run --example mixer daemon
//! cargo run --example axum            # prints the URL for a page
//! ```

use std::error::Error;
use std::time::Duration;
use std::{env, io};

use axum::Router;
use axum::extract::State;
use axum::extract::ws::{Message, Utf8Bytes, WebSocket, WebSocketUpgrade};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use pipemirror::web::Relay;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

// The socket is ours, so these bounds are too.
const LARGEST_MESSAGE: usize = 1 << 20;
const HELLO_TIMEOUT: Duration = Duration::from_secs(5);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let relay = Relay::builder()
        .pipe(env::var("MIXER_PIPE").unwrap_or_else(|_| "mixer".into()))
        .origin("http://localhost:5173")
        .grant("set-volume")
        .grant("meters")
        .build()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("ws://{}/mixer#{}", listener.local_addr()?, relay.token());

    let app = Router::new().route("/mixer", get(upgrade)).with_state(relay);
    Ok(axum::serve(listener, app).await?)
}

async fn upgrade(
    State(relay): State<Relay>,
    headers: HeaderMap,
    request: WebSocketUpgrade,
) -> Response {
    let host = headers.get(header::HOST).map(HeaderValue::as_bytes);
    let origin = headers.get(header::ORIGIN).map(HeaderValue::as_bytes);
    if let Err(refusal) = relay.admit(host, origin) {
        return (StatusCode::FORBIDDEN, refusal.to_string()).into_response();
    }
    let request = request.max_frame_size(LARGEST_MESSAGE).max_message_size(LARGEST_MESSAGE);
    request.on_upgrade(|socket| serve(socket, relay))
}

async fn serve(mut socket: WebSocket, relay: Relay) {
    let Ok(Some(Ok(Message::Text(hello)))) = timeout(HELLO_TIMEOUT, socket.recv()).await else {
        return;
    };

    // The relay blocks, so it has a thread. Short queues make a slow page hold up only itself.
    let (to_page, mut for_page) = mpsc::channel::<Utf8Bytes>(16);
    let (to_relay, mut for_relay) = mpsc::channel::<Utf8Bytes>(16);
    spawn_blocking(move || {
        let mut page =
            relay.open(move |text| to_page.blocking_send(text.into()).map_err(io::Error::other));
        while let Some(text) = for_relay.blocking_recv() {
            if page.receive(&text).is_err() {
                break;
            }
        }
    });

    // The relay may be waiting to send, so this goes on taking its messages while it has one for it.
    let mut waiting = Some(hello);
    loop {
        tokio::select! {
            outgoing = for_page.recv() => {
                let Some(text) = outgoing else { break };
                if socket.send(Message::Text(text)).await.is_err() {
                    return;
                }
            }
            Ok(room) = to_relay.reserve(), if waiting.is_some() => {
                if let Some(text) = waiting.take() {
                    room.send(text);
                }
            }
            incoming = socket.recv(), if waiting.is_none() => match incoming {
                Some(Ok(Message::Text(text))) => waiting = Some(text),
                Some(Ok(Message::Ping(_) | Message::Pong(_))) => {}
                Some(Ok(Message::Binary(_) | Message::Close(_)) | Err(_)) | None => break,
            },
        }
    }
    let _may_have_gone = socket.send(Message::Close(None)).await;
}
