//! CometBFT's JSON answers.
//!
//! tendermint-rs's own JSON types are not used: they panic on some times and some base64, and their constant-time
//! base64 is slow on megabytes. A header is read into its protobuf form, which peers send too.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use tendermint::{PublicKey, block::signed_header::SignedHeader, serializers::from_str};
use tendermint_proto::{
    google::protobuf::Timestamp,
    v0_38::{types as proto, version::Consensus},
};

use crate::light::text::{self, KeyText, tame};

#[derive(Deserialize)]
struct Envelope<R> {
    result: Option<R>,
    error: Option<Failure>,
}

#[derive(Deserialize)]
struct Failure {
    message: String,
    data: Option<String>,
}

/// The result of a call, or CometBFT's reason for giving none. The outer error: these bytes are neither.
pub(crate) fn open<R: DeserializeOwned>(body: &[u8]) -> Result<Result<R, String>, String> {
    match serde_json::from_slice(body).map_err(tame)? {
        Envelope { error: Some(failure), .. } => Ok(Err(failure.data.unwrap_or(failure.message))),
        Envelope { result, .. } => result.map(Ok).ok_or_else(|| "it has no result".into()),
    }
}

#[derive(Deserialize)]
pub(crate) struct QueryAnswer {
    pub(super) response: QueryFields,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct QueryFields {
    pub(super) code: u32,
    pub(super) log: String,
    pub(super) value: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct ValidatorsAnswer {
    validators: Vec<Member>,
    #[serde(with = "from_str")]
    pub(super) total: u64,
}

#[derive(Deserialize)]
struct Member {
    pub_key: KeyText,
    #[serde(with = "from_str", alias = "power")]
    voting_power: u64,
}

impl ValidatorsAnswer {
    pub(crate) fn members(&self, most: usize) -> Result<Vec<(PublicKey, u64)>, &'static str> {
        self.validators.iter().take(most).map(|member| Ok((member.pub_key.key()?, member.voting_power))).collect()
    }
}

#[derive(Deserialize)]
pub(crate) struct CommitAnswer {
    signed_header: Value,
}

/// CometBFT writes some numbers as text, and leaves zeros out.
pub(super) fn number<T: std::str::FromStr + Default>(field: &Value) -> Result<T, &'static str> {
    let parsed = match field {
        Value::Null => return Ok(T::default()),
        Value::String(text) => text.parse(),
        other => other.to_string().parse(),
    };
    parsed.map_err(|_| "a number is malformed or too large")
}

fn text_of(field: &Value) -> &str {
    field.as_str().unwrap_or_default()
}

fn hex(field: &Value) -> Result<Vec<u8>, &'static str> {
    hex::decode(text_of(field)).map_err(|_| "a hash or an address is not hex")
}

fn time(field: &Value) -> Result<Option<Timestamp>, &'static str> {
    field.as_str().map(|time| text::time(time).map(Timestamp::from)).transpose()
}

fn block_id(id: &Value) -> Result<proto::BlockId, &'static str> {
    let parts = id.get("parts").unwrap_or(&id["part_set_header"]);
    let parts = proto::PartSetHeader { total: number(&parts["total"])?, hash: hex(&parts["hash"])? };
    Ok(proto::BlockId { hash: hex(&id["hash"])?, part_set_header: Some(parts) })
}

fn header(header: &Value) -> Result<proto::Header, &'static str> {
    let version = &header["version"];
    Ok(proto::Header {
        version: Some(Consensus { block: number(&version["block"])?, app: number(&version["app"])? }),
        chain_id: text_of(&header["chain_id"]).into(),
        height: number(&header["height"])?,
        time: time(&header["time"])?,
        last_block_id: Some(block_id(&header["last_block_id"])?),
        last_commit_hash: hex(&header["last_commit_hash"])?,
        data_hash: hex(&header["data_hash"])?,
        validators_hash: hex(&header["validators_hash"])?,
        next_validators_hash: hex(&header["next_validators_hash"])?,
        consensus_hash: hex(&header["consensus_hash"])?,
        app_hash: hex(&header["app_hash"])?,
        last_results_hash: hex(&header["last_results_hash"])?,
        evidence_hash: hex(&header["evidence_hash"])?,
        proposer_address: hex(&header["proposer_address"])?,
    })
}

fn vote(vote: &Value) -> Result<proto::CommitSig, &'static str> {
    Ok(proto::CommitSig {
        block_id_flag: number(&vote["block_id_flag"])?,
        validator_address: hex(&vote["validator_address"])?,
        timestamp: time(&vote["timestamp"])?,
        signature: BASE64_STANDARD.decode(text_of(&vote["signature"])).map_err(|_| "a signature is not base64")?,
    })
}

impl CommitAnswer {
    pub(crate) fn signed_header(&self) -> Result<SignedHeader, String> {
        let commit = &self.signed_header["commit"];
        let commit = proto::Commit {
            height: number(&commit["height"])?,
            round: number(&commit["round"])?,
            block_id: Some(block_id(&commit["block_id"])?),
            signatures: commit["signatures"].as_array().into_iter().flatten().map(vote).collect::<Result<_, _>>()?,
        };
        let signed = proto::SignedHeader { header: Some(header(&self.signed_header["header"])?), commit: Some(commit) };
        signed.try_into().map_err(|error: tendermint::Error| tame(error.detail()))
    }
}
