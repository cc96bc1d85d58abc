//! A chat room: WebSockets, static files, tracing and a graceful stop.
//!
//!     eyot run examples/chat examples/chat/public -p 8080:3000

use axum::extract::State;
use axum::extract::ws::{Message, Utf8Bytes, WebSocket, WebSocketUpgrade};
use axum::{Router, response::Response, routing::get};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::broadcast::{Receiver, Sender};
use tower_http::{services::ServeDir, trace::TraceLayer};

/// A client that falls this many messages behind is dropped.
const HISTORY: usize = 64;
const MAX_MESSAGE: usize = 4096;

type Room = Sender<Utf8Bytes>;

#[tokio::main]
async fn main() -> std::io::Result<()> {
    tracing_subscriber::fmt().with_ansi(false).init();
    let routes = Router::new()
        .route("/room", get(join))
        .fallback_service(ServeDir::new("."))
        .layer(TraceLayer::new_for_http())
        .with_state(Room::new(HISTORY));
    let mut terminate: Signal = signal(SignalKind::terminate())?;
    let listener = TcpListener::bind("[::]:3000").await?;
    tracing::info!("the room is open");
    axum::serve(listener, routes)
        .with_graceful_shutdown(async move { terminate.recv().await.unwrap_or(()) })
        .await?;
    tracing::info!("the room is closed");
    Ok(())
}

async fn join(upgrade: WebSocketUpgrade, State(room): State<Room>) -> Response {
    let heard: Receiver<Utf8Bytes> = room.subscribe();
    tracing::info!(members = room.receiver_count(), "someone joined");
    let upgrade: WebSocketUpgrade = upgrade
        .read_buffer_size(MAX_MESSAGE)
        .max_message_size(MAX_MESSAGE);
    upgrade.on_upgrade(async |socket| chat(socket, room, heard).await.unwrap_or(()))
}

/// Ends when the client leaves, or falls behind.
async fn chat(mut socket: WebSocket, room: Room, mut heard: Receiver<Utf8Bytes>) -> Option<()> {
    loop {
        tokio::select! {
            said = socket.recv() => if let Message::Text(text) = said?.ok()? {
                room.send(text).ok()?;
            },
            text = heard.recv() => socket.send(Message::Text(text.ok()?)).await.ok()?,
        }
    }
}
