//! Accepting HTTP connections. axum's own loop has no limit on their number, or on how long one may stay silent.

use std::time::Duration;

use axum::{Router, serve::Listener};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, task::JoinSet};

/// Further ones wait in the system's queue.
const MAX_CONNECTIONS: usize = 512;
/// For a request's head, counted from the connection's start or from the last answer.
const HEAD_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_HEAD_BYTES: usize = 64 << 10;

/// Serves until the future is dropped.
pub(crate) async fn serve(mut listener: TcpListener, router: Router) {
    let (mut open, mut http) = (JoinSet::new(), http1::Builder::new());
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    loop {
        tokio::select! {
            Some(_) = open.join_next() => {}
            (stream, _) = Listener::accept(&mut listener), if open.len() < MAX_CONNECTIONS => {
                // Without this, a small event waits for the last one's acknowledgement.
                _ = stream.set_nodelay(true);
                open.spawn(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone())));
            }
        }
    }
}
