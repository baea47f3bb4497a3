//! Accepting HTTP connections. axum's own loop has no limit on their number, or on how long one may stay silent.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    http::{HeaderValue, Request, StatusCode, header},
    serve::Listener,
};
use futures::TryFutureExt;
use hyper::{
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinSet,
};

use crate::store::open_files::Shares;

const MAX_CONNECTIONS: u64 = 512;
/// So many are served however low the limit on open files is.
const MIN_CONNECTIONS: u64 = 4;
/// For a request's head, counted from the connection's start or from the last answer.
const HEAD_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_HEAD_BYTES: usize = 64 << 10;

/// A connection's place among those allowed. Each request carries it, so that a WebSocket can keep it.
#[derive(Clone)]
pub(super) struct Seat(Arc<OwnedSemaphorePermit>);

/// A caller costs two files: its own connection, and the one to the server that is asked on its behalf.
fn connections_within(shares: Shares) -> usize {
    (shares.api / 2).clamp(MIN_CONNECTIONS, MAX_CONNECTIONS) as usize
}

/// How many connections this process can afford. Further ones wait in the system's queue.
pub(super) fn max_connections() -> usize {
    connections_within(Shares::now())
}

/// Serves until the future is dropped.
pub(super) async fn serve(mut listener: TcpListener, router: Router) {
    let most = max_connections();
    if most < MAX_CONNECTIONS as usize {
        tracing::info!("the limit on open files leaves room for {most} HTTP connections at once");
    }
    let (seats, mut open) = (Arc::new(Semaphore::new(most)), JoinSet::new());
    while let Ok(seat) = seats.clone().acquire_owned().await {
        // This one never fails: after an error, such as running out of files, it logs, waits and tries again.
        let (stream, _) = Listener::accept(&mut listener).await;
        while open.try_join_next().is_some() {}
        open.spawn(converse(stream, Seat(seat.into()), router.clone()));
    }
}

async fn converse(stream: TcpStream, seat: Seat, router: Router) {
    // Without this, a small event waits for the last one's acknowledgement.
    _ = stream.set_nodelay(true);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(seat.clone());
        routes.call(request).map_ok(|mut response| {
            // A connection that is kept alive would shut out those who wait.
            let is_full = seat.0.semaphore().available_permits() == 0;
            if is_full && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            response
        })
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    _ = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn callers_leave_half_of_the_files_and_128_at_the_least() {
        assert_eq!(
            [0, 128, 200, 256, 1024, 2048, u64::MAX].map(Shares::of).map(connections_within),
            [4, 4, 36, 64, 256, 512, 512]
        );
    }
}
