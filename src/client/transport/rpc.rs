//! One CometBFT RPC server.
//!
//! tendermint-rpc gives the requests. Its HTTP client is not used: that one has no cap on an answer's size, and
//! drops the body of an error.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::{RequestBuilder, Url, header::CONTENT_TYPE, multipart::Form};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tendermint::{block::signed_header::SignedHeader, validator};
use tendermint_rpc::{
    endpoint::{abci_query, broadcast::tx_sync, commit, validators},
    request::RequestMessage,
};

use super::answers::{self, Checked, CommitAnswer, QueryAnswer, ValidatorsAnswer};
use crate::{
    chain::{BlockRef, Params, Query, QueryCode},
    client::error::{ClientError, Result},
    light::{LightBlock, MAX_VALIDATORS, text::tame, validator_set},
};

/// The caps on an answer's body: for those that can carry the largest blob, and for all others.
const LARGE_ANSWER: usize = 12 << 20;
const ANSWER: usize = 4 << 20;
/// From this size a form is posted, which CometBFT parses once, and JSON several times over.
pub(crate) const FORM_FROM: usize = 16 << 10;
/// A busy node is asked again, ever more slowly, for ten seconds in all.
const BUSY_RETRIES: u32 = 20;
const BUSY_WAIT: Duration = Duration::from_millis(50);
const VALIDATORS_PER_PAGE: u8 = 100;

#[derive(Clone)]
pub(crate) struct Rpc {
    http: reqwest::Client,
    url: Arc<Url>,
    /// The URL without any password.
    name: Arc<str>,
    /// Each counts the bytes of query values received.
    meters: Vec<Arc<AtomicU64>>,
}

impl Rpc {
    /// Takes a URL as people type it: `host:port` and CometBFT's `tcp://` both mean HTTP.
    pub(crate) fn new(typed: &str, timeout: Duration) -> Result<Self> {
        let bare = typed.trim().strip_prefix("tcp://").unwrap_or(typed.trim());
        let url = Url::parse(&if bare.contains("://") { bare.into() } else { format!("http://{bare}") }).ok();
        let bad = || {
            ClientError::Input(format!("{typed:?} is not an RPC address; it should look like http://127.0.0.1:26657"))
        };
        let url = url.filter(|url| ["http", "https"].contains(&url.scheme()) && url.has_host()).ok_or_else(bad)?;
        let mut builder = reqwest::Client::builder().timeout(timeout).redirect(reqwest::redirect::Policy::none());
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| ClientError::Input(error.to_string()))?;
        let name = format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/'));
        Ok(Self { http, url: Arc::new(url), name: name.into(), meters: Vec::new() })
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

    fn transport_error(&self, error: reqwest::Error) -> ClientError {
        let deepest = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
        match deepest {
            _ if error.is_timeout() => self.unreachable("timed out"),
            Some(cause) if error.is_connect() => self.unreachable(format!("{cause}; is the chain running there?")),
            cause => self.unreachable(cause.map(ToString::to_string).unwrap_or_default()),
        }
    }

    async fn body(&self, request: RequestBuilder, cap: usize) -> Result<(reqwest::StatusCode, Vec<u8>)> {
        let mut response = request.send().await.map_err(|error| self.transport_error(error))?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| self.transport_error(error))? {
            if body.len() + chunk.len() > cap {
                return Err(self.unreachable(format!("the answer is longer than the limit of {cap} bytes")));
            }
            body.extend_from_slice(&chunk);
        }
        Ok((response.status(), body))
    }

    /// What is no answer at all may be a proxy's, so it is not held against the server.
    async fn send<R: DeserializeOwned>(&self, request: RequestBuilder, cap: usize) -> Result<R> {
        let (status, body) = self.body(request, cap).await?;
        match answers::open(&body) {
            Ok(result) => result.map_err(|cause| self.unreachable(cause)),
            Err(_) if !status.is_success() => Err(self.unreachable(format!("HTTP {status}"))),
            Err(cause) => Err(self.unreachable(format!("not a CometBFT answer: {cause}"))),
        }
    }

    async fn call<R: DeserializeOwned>(&self, request: impl RequestMessage, cap: usize) -> Result<R> {
        let post = self.http.post((*self.url).clone()).header(CONTENT_TYPE, "application/json");
        self.send(post.body(request.into_json()), cap).await
    }

    /// The compact value of a query.
    pub(crate) async fn query(&self, query: &Query) -> Result<Vec<u8>> {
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
        prost::Message::decode(&self.query(&Query::Params).await?[..]).map_err(|error| self.lie(error))
    }

    pub(crate) async fn broadcast(&self, transaction: &[u8]) -> Result<Checked> {
        let checked: Checked = if transaction.len() < FORM_FROM {
            self.call(tx_sync::Request::new(transaction), ANSWER).await?
        } else {
            let mut field = vec![b'x'; 2 + 2 * transaction.len()];
            field[0] = b'0';
            const_hex::encode_to_slice(transaction, &mut field[2..])
                .map_err(|error| ClientError::Input(error.to_string()))?;
            let mut url = (*self.url).clone();
            url.set_path(&format!("{}/broadcast_tx_sync", self.url.path().trim_end_matches('/')));
            self.send(
                self.http.post(url).multipart(Form::new().part("tx", reqwest::multipart::Part::bytes(field))),
                ANSWER,
            )
            .await?
        };
        Ok(Checked { log: tame(checked.log), ..checked })
    }

    /// Sends small transactions in one request. Returns what CheckTx said of each, in order.
    pub(crate) async fn broadcast_batch(&self, transactions: &[bytes::Bytes]) -> Result<Vec<Checked>> {
        let call = |(id, tx)| json!({ "jsonrpc": "2.0", "id": id, "method": "broadcast_tx_sync", "params": { "tx": BASE64_STANDARD.encode(tx) } });
        let calls: Vec<_> = transactions.iter().enumerate().map(call).collect();
        let body = self.body(self.http.post((*self.url).clone()).json(&calls), ANSWER).await?.1;
        let answers: Vec<Value> =
            serde_json::from_slice(&body).map_err(|_| self.unreachable(String::from_utf8_lossy(&body)))?;
        let checked = |answer: &Value| match answer["result"]["code"].as_u64() {
            Some(code) => Ok(Checked { code: code as u32, log: tame(&answer["result"]["log"]) }),
            None => Err(self.unreachable(&answer["error"])),
        };
        answers.iter().map(checked).collect()
    }

    fn height(height: u64) -> Result<tendermint::block::Height> {
        height
            .try_into()
            .ok()
            .filter(|_| height > 0)
            .ok_or_else(|| ClientError::Input(format!("{height} is not a height")))
    }

    pub(crate) async fn signed_header(&self, height: u64) -> Result<SignedHeader> {
        let answer = match self.call::<CommitAnswer>(commit::Request::new(Self::height(height)?), ANSWER).await {
            Err(ClientError::Unreachable { cause, .. }) if cause.contains("must be less than") => {
                Err(ClientError::NotYetCommitted(cause))
            }
            Err(ClientError::Unreachable { cause, .. }) if cause.contains("is not available") => {
                Err(ClientError::Pruned(cause))
            }
            other => other,
        };
        let signed = answer?.signed_header().map_err(|cause| self.lie(cause))?;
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
            let answer: ValidatorsAnswer = self.call(request, ANSWER).await?;
            members.extend(answer.members(VALIDATORS_PER_PAGE.into()).map_err(|cause| self.lie(cause))?);
            if members.len() < page * usize::from(VALIDATORS_PER_PAGE) || members.len() as u64 >= answer.total {
                break;
            }
        }
        validator_set(members.into_iter()).map(Arc::new).map_err(|cause| self.lie(cause))
    }

    /// The header at `height` with its validators, which are fetched only if they are not `known`.
    pub(crate) async fn light_block(&self, height: u64, known: Option<&LightBlock>) -> Result<LightBlock> {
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
