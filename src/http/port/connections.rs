//! Accepting connections, and ending those that are too many or too slow.

use std::{
    convert::Infallible,
    error::Error,
    io,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::serve::Listener;
use futures::FutureExt;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};

use super::{accounts::Lane, answer, callers::Caller, gate::Pass, patience::Watched, routes::Site};

/// For a later request's head, counted from the last answer.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_HEAD_BYTES: usize = 16 << 10;
const LINGER: Duration = Duration::from_secs(2);
/// The largest transaction, in hex.
const MAX_LINGER_BYTES: u64 = 17 << 20;

/// Of the port's files, so many are for telling callers that there is no room. Further ones are just closed.
pub(super) fn turned_away_at_once(files: u64) -> u64 {
    (files / 16).clamp(1, 256)
}

pub(super) async fn accept(mut listener: TcpListener, site: Arc<Site>, files: u64) {
    let doorstep = Arc::new(Semaphore::new(turned_away_at_once(files) as usize));
    loop {
        // This one never fails: after an error, such as running out of files, it logs, waits and tries again.
        let (mut stream, peer) = Listener::accept(&mut listener).await;
        let peer = peer.ip().to_canonical();
        let caller = Caller::of_connection(peer, &site.gate.options.trusted_proxies);
        match site.gate.admit(caller, Lane::Connections) {
            Ok(pass) => drop(tokio::spawn(converse(stream, peer, pass, site.clone()))),
            Err(busy) => {
                let Ok(place) = doorstep.clone().try_acquire_owned() else { continue };
                tokio::spawn(async move {
                    // A client drops an answer that comes before its request.
                    _ = timeout(LINGER, stream.readable()).await;
                    _ = timeout(LINGER, stream.write_all(answer::no_room(busy).as_bytes())).await;
                    linger(stream).await;
                    drop(place);
                });
            }
        }
    }
}

/// Closing with bytes unread resets the connection, and the caller may then lose the answer that says why.
async fn linger(mut stream: TcpStream) {
    _ = stream.shutdown().await;
    _ = timeout(LINGER, tokio::io::copy(&mut stream.take(MAX_LINGER_BYTES), &mut tokio::io::sink())).await;
}

/// Keeps the system from holding megabytes for a reader that has stopped, or holding anything for long.
#[cfg(target_os = "linux")]
fn bound_unsent_bytes(stream: &TcpStream, timeout: Duration) {
    let socket = socket2::SockRef::from(stream);
    _ = socket.set_tcp_notsent_lowat(64 << 10);
    _ = socket.set_tcp_user_timeout(Some(timeout));
}

fn is_timeout(error: &hyper::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::TimedOut)
}

async fn converse(mut stream: TcpStream, peer: IpAddr, _pass: Pass, site: Arc<Site>) {
    let (gate, has_asked) = (&site.gate, AtomicBool::new(false));
    // Without this, a small frame waits for the last one's acknowledgement.
    _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    bound_unsent_bytes(&stream, gate.options.timeout);
    let service = service_fn(|request| {
        has_asked.store(true, Ordering::Relaxed);
        site.clone().answer(peer, request).map(Ok::<_, Infallible>)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let conversation =
        http.auto_date_header(false).serve_connection(TokioIo::new(Watched::new(&mut stream, gate)), service);
    let silence = async {
        sleep(gate.options.timeout).await;
        if has_asked.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    let is_too_slow = tokio::select! {
        biased;
        ended = conversation => ended.is_err_and(|error| is_timeout(&error)),
        () = silence => true,
    };
    if is_too_slow {
        return gate.counters.too_slow.add(1);
    }
    linger(stream).await;
}
