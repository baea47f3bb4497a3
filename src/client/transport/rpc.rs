//! One CometBFT RPC server: queries and headers. tendermint-rpc gives the requests.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::de::DeserializeOwned;
use tendermint::{block::signed_header::SignedHeader, validator};
use tendermint_rpc::{
    endpoint::{abci_query, commit, validators},
    request::RequestMessage,
};

use super::{
    address::Address,
    answers::{CommitAnswer, QueryAnswer, ValidatorsAnswer},
    line::Line,
    uplink::Uplink,
};
use crate::{
    chain::{BlockRef, Params, Query, QueryCode},
    client::error::{ClientError, Result},
    light::{LightBlock, MAX_VALIDATORS, text::tame, validator_set},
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
const VALIDATORS_PER_PAGE: u8 = 100;

#[derive(Clone)]
pub(crate) struct Rpc {
    pub(super) line: Arc<Line>,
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
    let block = match query {
        Query::Range(from, ..) => return Some(*from),
        Query::Commitment(block)
        | Query::Roots(block)
        | Query::Namespace(block, ..)
        | Query::Samples(block, _)
        | Query::Blob(block, ..)
        | Query::Subtrees(block, _)
        | Query::Rows(block, _)
        | Query::Txs(block, _)
        | Query::History(block, ..) => block,
        _ => return None,
    };
    if let BlockRef::Height(height) = block { Some(*height) } else { None }
}

impl Rpc {
    pub(crate) fn new(typed: &str, timeout: Duration) -> Result<Self> {
        Self::at(typed.parse()?, timeout)
    }

    pub(crate) fn at(address: Address, timeout: Duration) -> Result<Self> {
        let (name, line) = (address.to_string().into(), Line::new(address, timeout)?.into());
        Ok(Self { line, uplink: Arc::default(), name, shown: Arc::default(), meters: Vec::new() })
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

    pub(super) async fn call<R: DeserializeOwned>(&self, request: impl RequestMessage, cap: usize) -> Result<R> {
        let body = request.into_json().into();
        self.line.send(|| self.line.json(&body), cap).await.map_err(|fault| self.unreachable(fault))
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
                Err(ClientError::NotYetCommitted(_)) => tokio::time::sleep(LAG_WAIT * retry).await,
                answer => return answer,
            }
        }
        ask().await
    }

    /// The compact value of a query.
    pub(crate) async fn query(&self, query: &Query) -> Result<Vec<u8>> {
        self.despite_lag(height_needed(query), || self.query_one_node(query)).await
    }

    async fn query_one_node(&self, query: &Query) -> Result<Vec<u8>> {
        let cap = if matches!(query, Query::Blob(..) | Query::Commitment(_)) { LARGE_ANSWER } else { ANSWER };
        let mut waits = (0..BUSY_RETRIES).map(|retry| BUSY_WAIT * (1 + retry));
        let answer = loop {
            let answer = self
                .call::<QueryAnswer>(abci_query::Request::new(Some(query.to_string()), [], None, false), cap)
                .await?
                .response;
            match waits.next().filter(|_| answer.code == QueryCode::Busy as u32) {
                Some(wait) => tokio::time::sleep(wait).await,
                None => break answer,
            }
        };
        let (code, log) = (answer.code, tame(&answer.log));
        if code == 0 {
            let value = BASE64_STANDARD.decode(answer.value.unwrap_or_default()).map_err(|error| self.lie(error))?;
            self.meters.iter().for_each(|meter| _ = meter.fetch_add(value.len() as u64, Ordering::Relaxed));
            return Ok(value);
        }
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

    fn height(height: u64) -> Result<tendermint::block::Height> {
        height
            .try_into()
            .ok()
            .filter(|_| height > 0)
            .ok_or_else(|| ClientError::Input(format!("{height} is not a height")))
    }

    /// A call about one height, for which CometBFT says only in words that it has none.
    async fn call_about_a_height<R: DeserializeOwned>(&self, request: impl RequestMessage) -> Result<R> {
        match self.call(request, ANSWER).await {
            Err(ClientError::Unreachable { cause, .. }) if cause.contains("must be less than") => {
                Err(ClientError::NotYetCommitted(cause))
            }
            Err(ClientError::Unreachable { cause, .. }) if cause.contains("is not available") => {
                Err(ClientError::Pruned(cause))
            }
            other => other,
        }
    }

    pub(crate) async fn signed_header(&self, height: u64) -> Result<SignedHeader> {
        let answer: CommitAnswer = self.call_about_a_height(commit::Request::new(Self::height(height)?)).await?;
        let signed = answer.signed_header().map_err(|cause| self.lie(cause))?;
        if signed.header.height.value() == height {
            Ok(signed)
        } else {
            Err(self.lie(format!("header {} was sent for height {height}", signed.header.height)))
        }
    }

    async fn validators(&self, height: u64) -> Result<Arc<validator::Set>> {
        let mut members = Vec::new();
        for page in 1..=MAX_VALIDATORS / usize::from(VALIDATORS_PER_PAGE) {
            let request = validators::Request::new(
                Some(Self::height(height)?),
                Some(page.into()),
                Some(VALIDATORS_PER_PAGE.into()),
            );
            let answer: ValidatorsAnswer = self.call_about_a_height(request).await?;
            members.extend(answer.members(VALIDATORS_PER_PAGE.into()).map_err(|cause| self.lie(cause))?);
            if members.len() < page * usize::from(VALIDATORS_PER_PAGE) || members.len() as u64 >= answer.total {
                break;
            }
        }
        validator_set(members.into_iter()).map(Arc::new).map_err(|cause| self.lie(cause))
    }

    /// The header at `height` with its validators, which are fetched only if they are not `known`.
    pub(crate) async fn light_block(&self, height: u64, known: Option<&LightBlock>) -> Result<LightBlock> {
        self.despite_lag(Some(height), || self.light_block_from_one_node(height, known)).await
    }

    async fn light_block_from_one_node(&self, height: u64, known: Option<&LightBlock>) -> Result<LightBlock> {
        let signed = match self.signed_header(height).await {
            // A storage node may have blocks that its CometBFT has not.
            Err(not_yet @ (ClientError::NotYetCommitted(_) | ClientError::Pruned(_))) => {
                let bytes = self.query(&Query::Header(BlockRef::Height(height))).await.map_err(|_| not_yet)?;
                let block = LightBlock::from_bytes(&bytes).map_err(|cause| self.lie(cause))?;
                return if block.height() == height {
                    Ok(block)
                } else {
                    Err(self.lie("another height's header was sent"))
                };
            }
            signed => signed?,
        };
        let (hash, next_hash) = (signed.header.validators_hash, signed.header.next_validators_hash);
        let validators = match known.and_then(|known| known.set_with_hash(hash)) {
            Some(validators) => validators,
            None => self.validators(height).await?,
        };
        let next_validators = if next_hash == hash { validators.clone() } else { self.validators(height + 1).await? };
        LightBlock::new(signed, validators, next_validators).map_err(|cause| self.lie(cause))
    }
}
