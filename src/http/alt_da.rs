//! The OP Stack's alt-DA server, with generic commitments.
//!
//! A commitment is 0x01 (generic), 0x4C (this layer), the height (8 bytes, big-endian), the
//! namespace's id (10) and the blob's commitment (32). It names its own namespace, so old ones stay
//! readable when the setting changes.

use axum::{
    body::Bytes,
    extract::{Path, State, rejection::BytesRejection},
    http::StatusCode,
};

use super::{
    Api,
    error::{ApiError, Result, absent, bad_request},
};
use crate::{
    client::ClientError,
    da::{Blob, Hash, Namespace},
};

const PREFIX: [u8; 2] = [0x01, 0x4C];
const KECCAK: &str = "a keccak commitment names no height, so this server makes generic commitments only; run op-batcher \
                      with --altda.da-service=true, and set da_commitment_type to GenericCommitment in rollup.json";

pub(super) async fn put(State(api): State<Api>, data: std::result::Result<Bytes, BytesRejection>) -> Result<Vec<u8>> {
    let blob = Blob::new(api.options.alt_da_namespace, super::api::body(data)?).map_err(bad_request)?;
    let (id, commitment) = (blob.namespace().id().copied().unwrap_or_default(), blob.commitment());
    let height = api.submit_retryable(vec![blob]).await?.height;
    Ok([&PREFIX[..], &height.to_be_bytes(), &id, &commitment.0].concat())
}

/// OP's client reports only the status, so the reason goes to the log too.
fn refuse(reason: &'static str) -> ApiError {
    tracing::warn!("an alt-DA request is refused: {reason}");
    bad_request(reason)
}

pub(super) async fn put_precomputed() -> ApiError {
    refuse(KECCAK)
}

fn parse(text: &str) -> Option<(u64, Namespace, Hash)> {
    let bytes = hex::decode(text.strip_prefix("0x").unwrap_or(text)).ok()?;
    let (height, rest) = bytes.strip_prefix(&PREFIX)?.split_first_chunk()?;
    let (id, commitment) = rest.split_first_chunk::<10>()?;
    let height = Some(u64::from_be_bytes(*height)).filter(|height| (1..=i64::MAX as u64).contains(height))?;
    Some((height, Namespace::from_id(id).ok()?, commitment.try_into().ok()?))
}

/// A 404 stalls a rollup's derivation, so only a proof of absence gives one.
pub(super) async fn get(State(api): State<Api>, Path(text): Path<String>) -> Result<Bytes> {
    let Some((height, namespace, commitment)) = parse(&text) else {
        let is_keccak = text.strip_prefix("0x00").is_some_and(|hash| hash.len() == 64);
        return Err(refuse(if is_keccak { KECCAK } else { "not a commitment that this server makes" }));
    };
    let read = async { api.sampler.client().blob(&api.sampler.available(height).await?, namespace, commitment).await };
    let blob =
        read.await.map_err(|error: ClientError| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error.kind(), error))?;
    blob.map(|blob| blob.data().clone()).ok_or_else(|| absent(format!("block {height} is proved to hold no such blob")))
}
