//! The sampler's HTTP side. It serves only what the sampler has verified.

mod alt_da;
mod api;
mod celestia;
mod error;
mod explorer;
mod guard;
mod listener;
mod metrics;
pub(crate) mod node;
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

use crate::{client::Sampler, da::Namespace};
pub(crate) use listener::serve;

/// The largest request: the largest transaction, in base64.
const MAX_BODY: usize = 12 << 20;
const MAX_REQUESTS: usize = 128;
const MAX_STREAMS: usize = 256;

#[derive(Clone)]
pub(crate) struct ApiOptions {
    pub(crate) listen: SocketAddr,
    pub(crate) token: Option<String>,
    pub(crate) alt_da_namespace: Namespace,
}

/// What every handler is given.
#[derive(Clone)]
struct Api {
    sampler: Sampler,
    options: Arc<ApiOptions>,
    requests: Arc<Semaphore>,
    streams: Arc<Semaphore>,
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
        let (requests, streams) = (Arc::new(Semaphore::new(MAX_REQUESTS)), Arc::new(Semaphore::new(MAX_STREAMS)));
        let api = Api { sampler, options: Arc::new(self.options), requests, streams, unanswered: Arc::default() };
        let gateways = Router::new()
            .route("/", post(celestia::call).with_state(Arc::new(celestia::methods(api.clone())?)))
            .route("/put", post(alt_da::put).put(alt_da::put))
            .route("/put/", post(alt_da::put).put(alt_da::put))
            .route("/put/{commitment}", post(alt_da::put_precomputed))
            .route("/get/{commitment}", get(alt_da::get));
        let guarded = api::routes()
            .merge(gateways)
            .fallback(error::no_route)
            .layer(middleware::from_fn_with_state(api.clone(), guard::guard));
        serve(self.listener, guarded.layer(DefaultBodyLimit::max(MAX_BODY)).with_state(api).merge(explorer::routes()))
            .await;
        Ok(())
    }
}
