//! A node's data port: its queries, signed blocks and submits over plain HTTP, for the public.
//!
//! It runs on threads of its own, at a low priority, so that consensus has the cores whenever it wants them.

mod accounts;
mod answer;
mod callers;
mod connections;
pub(super) mod gate;
mod health;
mod options;
mod patience;
mod routes;
mod work;

use std::{
    io,
    net::{SocketAddr, TcpListener},
    sync::Arc,
    thread,
    time::Duration,
};

pub(crate) use callers::Network;
pub(crate) use options::{Allowed, Origin, PortOptions};
use socket2::{Domain, Socket, Type};
use tokio::runtime::{Builder, Runtime};

use super::node::Vitals;
use crate::{
    port::{Port, be_nice},
    store::open_files::Shares,
};
use gate::Gate;

const MAX_THREADS: usize = 8;
/// Every sampler dials again at once when a node restarts.
const BACKLOG: i32 = 4096;
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// Serves until it is dropped.
pub(crate) struct PortServer {
    pub(crate) address: SocketAddr,
    pub(crate) gate: Arc<Gate>,
    runtime: Option<Runtime>,
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

impl PortServer {
    pub(crate) fn start(mut options: PortOptions, port: Port, vitals: Arc<Vitals>) -> io::Result<Self> {
        let listener = listen(options.listen)?;
        let address = listener.local_addr()?;
        let files = Shares::now().data_port;
        let room = files.saturating_sub(connections::turned_away_at_once(files)).max(1);
        if room < options.in_all.connections {
            tracing::info!("the limit on open files leaves room for {room} connections to the data port");
            options.in_all.connections = room;
        }
        let gate = Arc::new(Gate::new(options));
        let site = routes::Site::new(work::Work::new(port), health::Health::new(vitals), gate.clone());
        let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_name("data-port")
            .on_thread_start(|| be_nice(10))
            .enable_all()
            .build()?;
        let server = Self { address, gate, runtime: Some(runtime) };
        if let Some(runtime) = &server.runtime {
            let _within = runtime.enter();
            runtime.spawn(connections::accept(listener.try_into()?, site.into(), files));
        }
        Ok(server)
    }
}

impl Drop for PortServer {
    /// Waits, since its tasks hold the store open. tokio allows that only outside a runtime.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            thread::scope(|scope| drop(scope.spawn(|| runtime.shutdown_timeout(STOP_TIMEOUT))));
        }
    }
}
