//! Queries and headers from CometBFT's RPC. tendermint-rpc gives the requests.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use reqwest::{RequestBuilder, StatusCode, header::CONTENT_TYPE};
use serde::de::DeserializeOwned;
use tendermint::{block::signed_header::SignedHeader, validator};
use tendermint_rpc::{
    endpoint::{abci_query, commit, validators},
    request::RequestMessage,
};

use super::{
    answers::{self, CommitAnswer, QueryAnswer, ValidatorsAnswer},
    line::{Answer, Kind, Line},
    rpc::{ANSWER, Rpc},
};
use crate::{
    chain::{BlockRef, Query},
    client::{
        error::{ClientError, Result},
        platform::request::Fault,
    },
    light::{LightBlock, MAX_VALIDATORS, validator_set},
};

const VALIDATORS_PER_PAGE: u8 = 100;
/// What a cache that passes on no POST may say to one.
const NO_POSTS: [StatusCode; 3] = [StatusCode::FORBIDDEN, StatusCode::NOT_FOUND, StatusCode::METHOD_NOT_ALLOWED];
const PROBE_ANSWER: usize = 64 << 10;

impl Line {
    pub(super) fn json(&self, body: &Bytes) -> RequestBuilder {
        self.http.post(self.address.url.clone()).header(CONTENT_TYPE, "application/json").body(body.clone())
    }

    pub(super) async fn send<R: DeserializeOwned>(
        &self,
        request: impl Fn() -> RequestBuilder,
        cap: usize,
    ) -> std::result::Result<R, Fault> {
        let Answer { status, code, body } = self.answer(request, cap).await?;
        if code.is_none() && NO_POSTS.contains(&status) && self.kind() == Kind::Unknown {
            _ = self.carry("query/params", None, PROBE_ANSWER).await;
        }
        match answers::open(&body) {
            Ok(result) if code.is_none() => {
                *self.kind.lock() = Kind::CometBft;
                result.map_err(Fault::Error)
            }
            Ok(_) => Err(Fault::Status(status)),
            Err(_) if !status.is_success() => Err(Fault::Status(status)),
            Err(cause) => Err(Fault::Garbled(cause)),
        }
    }
}

impl Rpc {
    /// `by_rpc`, unless the server is known to give a node's own answers, or turns out to.
    pub(super) async fn either<T>(
        &self,
        by_rpc: impl Future<Output = Result<T>>,
        direct: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        if !self.is_direct() {
            let outcome = by_rpc.await;
            if outcome.is_ok() || !self.is_direct() {
                return outcome;
            }
        }
        direct.await
    }

    pub(super) async fn call<R: DeserializeOwned>(&self, request: impl RequestMessage, cap: usize) -> Result<R> {
        let line = self.line().ok_or_else(|| self.unreachable("a peer has no RPC"))?;
        let body = request.into_json().into();
        line.send(|| line.json(&body), cap).await.map_err(|fault| self.unreachable(fault))
    }

    /// The query code, and the value or the reason.
    pub(super) async fn query_by_rpc(&self, query: &Query, cap: usize) -> Result<(u32, Vec<u8>)> {
        let request = abci_query::Request::new(Some(query.to_string()), [], None, false);
        let answer = self.call::<QueryAnswer>(request, cap).await?.response;
        if answer.code != 0 {
            return Ok((answer.code, answer.log.into()));
        }
        Ok((0, BASE64_STANDARD.decode(answer.value.unwrap_or_default()).map_err(|error| self.lie(error))?))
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

    /// The validators are fetched only if they are not `known`.
    pub(super) async fn light_block_by_rpc(&self, height: u64, known: Option<&LightBlock>) -> Result<LightBlock> {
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
