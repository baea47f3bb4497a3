//! A WebSocket's frames: reading, writing, and giving up on a caller that does neither.

use std::time::Duration;

use axum::{
    Extension,
    extract::{
        State, WebSocketUpgrade,
        ws::{CloseFrame, Message, close_code, rejection::WebSocketUpgradeRejection},
    },
    response::Response,
};
use futures::{Sink, SinkExt, Stream, StreamExt};
use tokio::{
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval_at, timeout},
};

use super::{
    Gateway,
    oversize::MAX_SKIMMED,
    session::{Session, text},
};
use crate::http::{
    error::{Result, bad_request, busy},
    guard::REQUEST_TIMEOUT,
    listener::Seat,
};

/// Pings go out nine times within a socket's patience, which also keeps proxies from closing a quiet one.
const PINGS: u32 = 9;

pub(in crate::http) async fn open(
    State(gateway): State<Gateway>,
    Extension(seat): Extension<Seat>,
    upgrade: std::result::Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response> {
    let upgrade = upgrade.map_err(|rejection| bad_request(rejection.body_text()))?;
    let open = gateway.api.sockets.clone().try_acquire_owned().map_err(|_| busy("WebSockets"))?;
    Ok(upgrade.max_message_size(MAX_SKIMMED).max_frame_size(MAX_SKIMMED).on_upgrade(async move |socket| {
        let (sender, outbox) = mpsc::channel(1);
        let mut session = Session::new(gateway, sender);
        relay(socket, outbox, |message| session.take(message).map(text), REQUEST_TIMEOUT).await;
        drop((seat, open));
    }))
}

fn closing(code: u16, reason: String) -> Message {
    Message::Close(Some(CloseFrame { code, reason: reason.into() }))
}

/// Hands each message to `take`, and sends what that returns and what the outbox holds.
///
/// Nothing is read while a write waits, so a caller that does not read cannot make anything pile up. It ends when one
/// write, or the caller's silence, has outlasted `patience`.
async fn relay<E>(
    mut socket: impl Stream<Item = std::result::Result<Message, E>> + Sink<Message> + Unpin,
    mut outbox: mpsc::Receiver<Message>,
    mut take: impl FnMut(&[u8]) -> Option<Message>,
    patience: Duration,
) {
    let (mut pings, mut unanswered) = (interval_at(Instant::now() + patience / PINGS, patience / PINGS), 0);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let outgoing = tokio::select! {
            incoming = socket.next() => {
                unanswered = 0;
                match incoming {
                    None => return,
                    Some(Ok(Message::Text(text))) => take(text.as_bytes()),
                    Some(Ok(Message::Binary(bytes))) => take(&bytes),
                    // The library has queued the answer to a ping or a close.
                    Some(Ok(_)) => None,
                    Some(Err(_)) => {
                        Some(closing(close_code::POLICY, format!("a message is malformed, or over {MAX_SKIMMED} bytes")))
                    }
                }
            }
            Some(message) = outbox.recv() => Some(message),
            _ = pings.tick() => {
                unanswered += 1;
                match unanswered {
                    ..PINGS => Some(Message::Ping(Default::default())),
                    _ => Some(closing(close_code::POLICY, "no ping has been answered".into())),
                }
            }
        };
        let is_last = matches!(outgoing, Some(Message::Close(_)));
        let write = async {
            match outgoing {
                Some(message) => socket.send(message).await.is_ok(),
                None => socket.flush().await.is_ok(),
            }
        };
        let Ok(is_written) = timeout(patience, write).await else {
            tracing::warn!("a WebSocket is closed because its caller has stopped reading");
            return;
        };
        if is_last || !is_written {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{DuplexStream, duplex};
    use tokio_tungstenite::{
        WebSocketStream,
        tungstenite::{self, protocol::Role},
    };

    use super::*;

    const PATIENCE: Duration = Duration::from_millis(450);

    /// Relays over a pipe of 64 bytes. Returns the caller's end, the outbox, and the relay's task.
    async fn connect() -> (WebSocketStream<DuplexStream>, mpsc::Sender<Message>, tokio::task::JoinHandle<()>) {
        let ((ours, theirs), (sender, outbox)) = (duplex(64), mpsc::channel(1));
        let encode = |message| {
            std::future::ready(Ok::<_, tungstenite::Error>(match message {
                Message::Ping(bytes) => tungstenite::Message::Ping(bytes),
                Message::Close(_) => tungstenite::Message::Close(None),
                other => tungstenite::Message::Binary(other.into_data()),
            }))
        };
        let socket = WebSocketStream::from_raw_socket(ours, Role::Server, None).await.with(encode);
        let socket = socket.map(|message| message.map(|message| Message::Pong(message.into_data())));
        let task = tokio::spawn(relay(socket, outbox, |_| None, PATIENCE));
        (WebSocketStream::from_raw_socket(theirs, Role::Client, None).await, sender, task)
    }

    #[tokio::test]
    async fn a_caller_that_is_silent_or_does_not_read_is_dropped() {
        for waiting in [None, Some(Message::text("x".repeat(1000)))] {
            let (started, (_caller, outbox, task)) = (Instant::now(), connect().await);
            if let Some(message) = waiting {
                outbox.send(message).await.unwrap();
            }
            timeout(40 * PATIENCE, task).await.unwrap().unwrap();
            assert!(started.elapsed() >= PATIENCE);
        }
    }

    #[tokio::test]
    async fn a_caller_that_only_answers_pings_is_kept() {
        let (mut caller, _outbox, task) = connect().await;
        for _ in 0..2 * PINGS {
            assert!(caller.next().await.unwrap().unwrap().is_ping());
        }
        assert!(!task.is_finished());
    }
}
