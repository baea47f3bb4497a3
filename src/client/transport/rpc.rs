//! One server: CometBFT's RPC, a node's data port, or a peer. Its users need not know which.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use super::{address::Address, courier::Courier, feed::Feed, line::Line, uplink::Uplink};
use crate::{
    chain::{BlockRef, Params, Query, QueryCode},
    client::{
        error::{ClientError, Result},
        platform::tasks::sleep,
    },
    light::{LightBlock, text::tame},
};

/// The caps on an answer's body: for those that can carry the largest blob, and for all others.
const LARGE_ANSWER: usize = 12 << 20;
pub(super) const ANSWER: usize = 4 << 20;
/// A busy node is asked again, ever more slowly, for ten seconds in all.
const BUSY_RETRIES: u32 = 20;
const BUSY_WAIT: Duration = Duration::from_millis(50);
/// Behind a load balancer, a node may lack a height that another has shown. If it is one of the last `LAG` shown,
/// it is asked for again, for about a second in all.
const LAG: u64 = 16;
const LAG_RETRIES: u32 = 12;
const LAG_WAIT: Duration = Duration::from_millis(15);

#[derive(Clone)]
pub(super) enum Link {
    Http(Arc<Line>),
    Peer(Arc<dyn Courier>),
}

#[derive(Clone)]
pub(crate) struct Rpc {
    pub(super) link: Link,
    pub(in crate::client) feed: Arc<Feed>,
    pub(super) uplink: Arc<Uplink>,
    /// The address without any key.
    name: Arc<str>,
    /// The highest height that it is expected to have.
    shown: Arc<AtomicU64>,
    /// Each counts the bytes of query values received.
    meters: Vec<Arc<AtomicU64>>,
}

/// The height that a node must have to answer.
fn height_needed(query: &Query) -> Option<u64> {
    match (query, query.block()) {
        (Query::Range(from, ..), _) => Some(*from),
        (Query::Header(_), _) => None,
        (_, Some(BlockRef::Height(height))) => Some(height),
        _ => None,
    }
}

impl Rpc {
    pub(crate) fn new(typed: &str, timeout: Duration) -> Result<Self> {
        Self::at(typed.parse()?, timeout)
    }

    pub(crate) fn at(address: Address, timeout: Duration) -> Result<Self> {
        Ok(Self::by(&address.to_string(), Link::Http(Line::new(address, timeout)?.into())))
    }

    pub(crate) fn over(name: &str, courier: Arc<dyn Courier>) -> Self {
        Self::by(name, Link::Peer(courier))
    }

    fn by(name: &str, link: Link) -> Self {
        let (feed, uplink, shown) = Default::default();
        Self { link, feed, uplink, name: name.into(), shown, meters: Vec::new() }
    }

    pub(super) fn line(&self) -> Option<&Arc<Line>> {
        if let Link::Http(line) = &self.link { Some(line) } else { None }
    }

    /// Whether it is known to give a node's own answers. A call to an RPC can bring that to light.
    pub(crate) fn is_direct(&self) -> bool {
        self.line().is_none_or(|line| line.is_data_port())
    }

    /// The time that it wants between requests.
    pub(super) fn gap(&self) -> Duration {
        self.line().map(|line| line.throttle.gap()).unwrap_or_default()
    }

    /// For one of several whose names would be the same.
    pub(super) fn numbered(self, number: usize) -> Self {
        Self { name: format!("{}#{number}", self.name).into(), ..self }
    }

    pub(super) fn expect(&self, height: u64) {
        self.shown.fetch_max(height, Ordering::Relaxed);
    }

    pub(in crate::client) fn height_shown(&self) -> u64 {
        self.shown.load(Ordering::Relaxed)
    }

    pub(super) fn counted_by(&self, meters: &[Arc<AtomicU64>]) -> Self {
        Self { meters: meters.into(), ..self.clone() }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn lie(&self, cause: impl std::fmt::Display) -> ClientError {
        ClientError::Unverified { server: self.name().into(), cause: tame(cause) }
    }

    pub(crate) fn other_chain(&self, trusted: &str, found: &str) -> ClientError {
        ClientError::OtherChain { server: self.name().into(), trusted: trusted.into(), found: tame(found) }
    }

    pub(crate) fn unreachable(&self, cause: impl std::fmt::Display) -> ClientError {
        ClientError::Unreachable { server: self.name().into(), cause: tame(cause) }
    }

    async fn despite_lag<T, F: Future<Output = Result<T>>>(
        &self,
        height: Option<u64>,
        ask: impl Fn() -> F,
    ) -> Result<T> {
        let behind = height.and_then(|height| self.height_shown().checked_sub(height));
        let retries = if behind.is_some_and(|behind| behind < LAG) { LAG_RETRIES } else { 0 };
        for retry in 0..retries {
            match ask().await {
                Err(ClientError::NotYetCommitted(_)) => sleep(LAG_WAIT * retry).await,
                answer => return answer,
            }
        }
        ask().await
    }

    /// The compact value of a query.
    pub(crate) async fn query(&self, query: &Query) -> Result<Vec<u8>> {
        let cap = if matches!(query, Query::Blob(..) | Query::Commitment(_)) { LARGE_ANSWER } else { ANSWER };
        let ask = || self.get(format!("query{query}"), cap);
        #[cfg(feature = "full")]
        let ask = || self.either(Box::pin(self.query_by_rpc(query, cap)), ask());
        let value = match self.feed.take_answer(query) {
            Some(pushed) => pushed,
            None => self.despite_lag(height_needed(query), || self.despite_load(ask)).await?,
        };
        self.meters.iter().for_each(|meter| _ = meter.fetch_add(value.len() as u64, Ordering::Relaxed));
        Ok(value)
    }

    /// The value that `ask` gives with code 0, or the error that another code stands for.
    pub(super) async fn despite_load<F: Future<Output = Result<(u32, Vec<u8>)>>>(
        &self,
        ask: impl Fn() -> F,
    ) -> Result<Vec<u8>> {
        let mut waits = (0..BUSY_RETRIES).map(|retry| BUSY_WAIT * (1 + retry));
        let (code, bytes) = loop {
            let (code, bytes) = ask().await?;
            match waits.next().filter(|_| code == QueryCode::Busy as u32) {
                Some(wait) => sleep(wait).await,
                None => break (code, bytes),
            }
        };
        if code == 0 {
            return Ok(bytes);
        }
        // A data port gives an invalid block's proof in place of a reason.
        let log =
            std::str::from_utf8(&bytes).map_or_else(|_| "the server holds the block to be fraudulent".into(), tame);
        Err(match QueryCode::from_number(code) {
            Some(QueryCode::BadRequest) => ClientError::Input(log),
            Some(QueryCode::NotYetCommitted) => ClientError::NotYetCommitted(log),
            Some(QueryCode::Pruned) => ClientError::Pruned(log),
            // That a block is invalid takes a proof, which is asked for apart. A bare word only withholds it.
            Some(QueryCode::Unavailable | QueryCode::Invalid) => ClientError::Unavailable(log),
            Some(QueryCode::NotFound) => ClientError::NotFound(log),
            _ => self.unreachable(log),
        })
    }

    /// The server's word on its chain and its heights.
    pub(crate) async fn params(&self) -> Result<Params> {
        let value = self.query(&Query::Params).await?;
        let params: Params = prost::Message::decode(&value[..]).map_err(|error| self.lie(error))?;
        self.expect(params.latest_height);
        Ok(params)
    }

    /// The header at `height` with its validators. Those of `known` may not have to be fetched.
    #[cfg_attr(not(feature = "full"), allow(unused_variables))]
    pub(crate) async fn light_block(&self, height: u64, known: Option<&LightBlock>) -> Result<LightBlock> {
        if let Some(pushed) = self.feed.header(height) {
            return Ok(pushed);
        }
        let ask = || self.direct_light_block(height);
        #[cfg(feature = "full")]
        let ask = || self.either(Box::pin(self.light_block_by_rpc(height, known)), ask());
        self.despite_lag(Some(height), ask).await
    }
}
