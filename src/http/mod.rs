//! The sampler's HTTP side, which serves only what the sampler has verified, and a node's two ports.

mod alt_da;
mod api;
mod apps;
mod celestia;
mod error;
mod explorer;
mod guard;
mod listener;
mod metrics;
pub(crate) mod node;
mod paths;
pub(crate) mod port;
mod retry;
mod stream;

use std::{io, net::SocketAddr, sync::Arc};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    middleware,
    routing::{get, post},
};
use tokio::{net::TcpListener, sync::Semaphore};

use crate::{
    client::{Sampler, runner::hosted::Hosted},
    da::Namespace,
};

/// The largest request: the largest transaction, in base64.
const MAX_BODY: usize = 12 << 20;
const MAX_REQUESTS: usize = 128;
/// Server-sent events and subscriptions together.
const MAX_STREAMS: usize = 256;
/// Each is a file on disk for as long as it is being downloaded.
const MAX_CHECKPOINTS: usize = 2;
const MAX_SOCKETS: usize = 64;

#[derive(Clone)]
pub(crate) struct ApiOptions {
    pub(crate) listen: SocketAddr,
    pub(crate) token: Option<String>,
    pub(crate) alt_da_namespace: Namespace,
    pub(crate) apps: Vec<Arc<Hosted>>,
    /// Whether anyone may read the instances' entries and attestations.
    pub(crate) public_apps: bool,
}

/// What every handler is given.
#[derive(Clone)]
struct Api {
    sampler: Sampler,
    options: Arc<ApiOptions>,
    requests: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    sockets: Arc<Semaphore>,
    checkpoints: Arc<Semaphore>,
    unanswered: Arc<retry::Unanswered>,
}

pub(crate) struct ApiServer {
    listener: TcpListener,
    options: ApiOptions,
}

impl ApiServer {
    pub(crate) async fn bind(options: ApiOptions) -> io::Result<Self> {
        if !options.listen.ip().is_loopback() && options.token.is_none() {
            return Err(io::Error::other(
                "beyond loopback a bearer token is required; give --token-file or LAZYLEDGER_TOKEN",
            ));
        }
        Ok(Self { listener: TcpListener::bind(options.listen).await?, options })
    }

    pub(crate) fn url(&self) -> io::Result<String> {
        Ok(format!("http://{}", self.listener.local_addr()?))
    }

    pub(crate) async fn serve(self, sampler: Sampler) -> io::Result<()> {
        // Under a low limit on open files these shrink too, since each may ask a server, or hold a connection for good.
        let connections = listener::max_connections();
        let api = Api {
            sampler,
            options: Arc::new(self.options),
            requests: Arc::new(Semaphore::new(MAX_REQUESTS.min(connections / 2))),
            streams: Arc::new(Semaphore::new(MAX_STREAMS.min(connections / 2))),
            sockets: Arc::new(Semaphore::new(MAX_SOCKETS.min(connections / 4))),
            checkpoints: Arc::new(Semaphore::new(MAX_CHECKPOINTS)),
            unanswered: Arc::default(),
        };
        listener::serve(self.listener, paths::forgiving_slashes(routes(api)?)).await;
        Ok(())
    }
}

fn routes(api: Api) -> io::Result<Router> {
    let (gateway, guard) =
        (celestia::Gateway::new(api.clone())?, middleware::from_fn_with_state(api.clone(), guard::guard));
    let page_or_socket = get(celestia::socket::open)
        .with_state(gateway.clone())
        .route_layer(guard.clone())
        .route_layer(middleware::from_fn(explorer::page));
    let guarded = api::routes()
        .merge(apps::routes())
        .route("/", post(celestia::call).with_state(gateway.clone()))
        // No WebSocket here. ev-node subscribes wherever it can, and then loses blobs if it has two namespaces.
        .route("/polling", post(celestia::call).with_state(gateway))
        .route("/put", post(alt_da::put).put(alt_da::put))
        .route("/put/{commitment}", post(alt_da::put_precomputed).put(alt_da::put_precomputed))
        .route("/get/{commitment}", get(alt_da::get))
        .fallback(async || paths::no_route("/openapi.json lists them"))
        .layer(guard)
        .layer(DefaultBodyLimit::max(MAX_BODY));
    Ok(guarded.with_state(api).route("/", page_or_socket).merge(explorer::routes()))
}

/// Serves a node's routes until the future is dropped.
pub(crate) async fn serve(listener: TcpListener, routes: Router) {
    let routes =
        routes.fallback(async || paths::no_route("this is a node's port for /health and /metrics, not a sampler"));
    listener::serve(listener, paths::forgiving_slashes(routes)).await;
}
