//! A light client: it believes a server in nothing.
//!
//! Each read verifies a header's signatures, then transaction 0 against that header, then a proof
//! against the data root that transaction 0 names.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use lazyledger::client::{Client, ClientOptions};
//! use lazyledger::da::Blob;
//!
//! let client = Client::connect(ClientOptions::new(["http://127.0.0.1:26657"])).await?;
//! let namespace = "myapp".parse()?;
//! let receipt = client.post(vec![Blob::new(namespace, "hello")?]).await?;
//! let block = client.block(receipt.height).await?;
//! for blob in client.blobs(&block, namespace).await? {
//!     println!("{} bytes at share {}", blob.data().len(), blob.index());
//! }
//! # Ok(()) }
//! ```

mod availability;
mod checkpoint;
mod error;
pub(crate) mod files;
pub(crate) mod follow;
pub(crate) mod fraud;
mod genesis;
pub(crate) mod header;
mod headers;
mod map;
mod options;
mod pin;
pub(crate) mod proof_file;
mod read;
pub(crate) mod rpc;
mod runner;
mod sampler;
mod servers;
pub(crate) mod signed;
mod submit;
pub(crate) mod witness;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

pub use availability::{Availability, Sampling};
pub use error::ClientError;
pub use genesis::Genesis;
pub use header::Header;
pub use options::{ClientOptions, Payer, Trust};
pub use read::{BlockBlobs, BlockPage};
pub use runner::{Outcome, Runner, RunnerOptions};
pub use sampler::{BlockReport, Sampler, SamplerOptions, SamplerStatus, StreamEvent, Verdict};
pub use submit::Receipt;

pub(crate) use sampler::ShareSource;

use crate::chain::{Limits, Params, Query};
use error::Result;
use headers::Headers;
use rpc::Rpc;
use servers::Servers;

/// A connection to one chain through one or more servers. Clones share it.
#[derive(Clone)]
pub struct Client {
    servers: Arc<Servers>,
    headers: Arc<Headers>,
    frauds: Arc<fraud::Frauds>,
    limits: Arc<tokio::sync::OnceCell<Limits>>,
    options: Arc<ClientOptions>,
    /// Each counts the query values received: the first for all clones, the others for one task.
    meters: Vec<Arc<AtomicU64>>,
}

impl Client {
    /// Establishes trust as `options` say. With a genesis file or a kept header, no server is asked yet.
    pub async fn connect(options: ClientOptions) -> Result<Self> {
        let servers = Arc::new(Servers::new(&options.servers, options.request_timeout)?);
        let headers = Arc::new(Headers::start(servers.clone(), &options).await?);
        let frauds = Arc::new(fraud::Frauds::load(options.folder.as_deref(), headers.chain_id())?);
        Ok(Self {
            servers,
            headers,
            frauds,
            limits: Arc::default(),
            options: Arc::new(options),
            meters: vec![Arc::default()],
        })
    }

    /// The id of the chain that the client trusts.
    pub fn chain_id(&self) -> &str {
        self.headers.chain_id()
    }

    /// The bytes of query values received so far.
    pub fn bytes_downloaded(&self) -> u64 {
        self.meters.last().map_or(0, |meter| meter.load(Ordering::Relaxed))
    }

    /// A clone whose [`Self::bytes_downloaded`] starts at zero.
    pub(crate) fn metered(&self) -> Self {
        Self { meters: [&self.meters[..], &[Arc::default()]].concat(), ..self.clone() }
    }

    async fn query(&self, rpc: &Rpc, query: Query) -> Result<Vec<u8>> {
        let value = rpc.query(&query).await?;
        self.meters.iter().for_each(|meter| _ = meter.fetch_add(value.len() as u64, Ordering::Relaxed));
        Ok(value)
    }

    /// A server's word on the chain's limits and on the heights that it has.
    pub async fn params(&self) -> Result<Params> {
        self.servers.ask(|rpc| async move { self.params_of(&rpc).await }).await
    }

    async fn params_of(&self, rpc: &Rpc) -> Result<Params> {
        let params: Params =
            prost::Message::decode(&self.query(rpc, Query::Params).await?[..]).map_err(|e| rpc.lie(e))?;
        if params.chain_id == self.chain_id() {
            Ok(params)
        } else {
            Err(rpc.other_chain(self.chain_id(), &params.chain_id))
        }
    }

    /// The chain's limits, from its genesis or from a verified header.
    pub async fn limits(&self) -> Result<Limits> {
        if let Trust::Genesis(genesis) = &self.options.trust {
            return Ok(genesis.limits);
        }
        let from_header = async || Ok(self.signed_block(self.latest().await?.height()).await?.state.limits);
        self.limits.get_or_try_init(from_header).await.copied()
    }

    /// The validator set that the newest header commits to.
    pub(crate) async fn validators(&self) -> Result<crate::chain::validators::Validators> {
        let state = self.signed_block(self.latest().await?.height()).await?.state;
        let through = |rpc: Rpc| async move {
            let set = crate::chain::validators::Validators::from_bytes(&self.query(&rpc, Query::Validators).await?);
            set.filter(|set| set.digest() == state.validators).ok_or_else(|| {
                ClientError::NotYetCommitted("the set has just changed; ask again after the next block".into())
            })
        };
        self.servers.ask(through).await
    }

    /// The chain's first height: from its genesis, or else by a server's word, which the history then has to bear out.
    pub(crate) async fn initial_height(&self) -> Result<u64> {
        if let Trust::Genesis(genesis) = &self.options.trust {
            return Ok(genesis.initial_height);
        }
        let claimed = self.params().await?.initial_height;
        if claimed <= 1 {
            return Ok(1);
        }
        let page = self.blocks(1..=claimed - 1).await?;
        Ok(page.blocks.first().map_or(page.last_height + 1, crate::chain::Block::height))
    }

    /// Each server's URL, and whether it has been dropped for lying.
    pub(crate) fn servers(&self) -> Vec<(String, bool)> {
        self.servers.report()
    }

    /// The verified header at `height`.
    pub async fn header(&self, height: u64) -> Result<Header> {
        self.headers.at(height).await
    }

    /// The verified header of the newest block that any server has.
    pub async fn latest(&self) -> Result<Header> {
        let claim = |rpc: Rpc| async move {
            match self.params_of(&rpc).await?.latest_height {
                0 => Err(ClientError::NotYetCommitted("the chain has no block yet".into())),
                height => Ok((rpc, height)),
            }
        };
        let claims = self.servers.race(self.servers.in_use().into_iter().map(claim)).await?;
        // A server that is behind, or says so, must neither take the client back nor hurry the others.
        let head = self.headers.head()?;
        let (newer, level): (Vec<_>, Vec<_>) = claims.into_iter().partition(|(_, height)| *height > head.height());
        let verified = self
            .servers
            .race(newer.into_iter().map(|(rpc, height)| async move { self.headers.through(&rpc, height).await }))
            .await;
        match (verified, head) {
            (Err(error), checkpoint::Checkpoint::Header(head)) if !level.is_empty() && !error.is_final() => Ok(head),
            (verified, _) => verified?.into_iter().max_by_key(Header::height).ok_or(ClientError::NoServers),
        }
    }
}
