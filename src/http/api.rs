//! The routes under `/v1`, as `docs/openapi.json` describes them.

use std::collections::HashMap;

use axum::{
    Json, Router,
    body::Bytes,
    extract::{Path, Query, State, rejection::BytesRejection},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use serde_json::{Value, json};

use super::{
    Api,
    error::{ApiError, Result, absent, bad_request},
    metrics, stream,
};
use crate::{
    client::proof_file::ProofFile,
    da::{Blob, Hash, Namespace, VerifiedBlob},
    light::Conviction,
};

const OPENAPI: &str = include_str!("../../docs/openapi.json");
const MAX_LISTED: u64 = 100;

pub(super) type Parameters = Query<HashMap<String, String>>;

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/v1/status", get(status))
        .route("/v1/health", get(health))
        .route("/v1/blocks", get(blocks))
        .route("/v1/blocks/{height}", get(block))
        .route("/v1/blocks/{height}/square", get(square))
        .route("/v1/blocks/{height}/namespaces/{namespace}", get(namespace_at))
        .route("/v1/blocks/{height}/namespaces/{namespace}/blobs/{commitment}", get(blob))
        .route("/v1/blocks/{height}/namespaces/{namespace}/blobs/{commitment}/proof", get(proof))
        .route("/v1/namespaces/{namespace}", get(range).post(submit))
        .route("/v1/namespaces/{namespace}/stream", get(stream::events))
        .route("/v1/fraud", get(fraud))
        .route("/metrics", get(metrics::of_sampler))
        .route("/openapi.json", get(async || ([(header::CONTENT_TYPE, "application/json")], OPENAPI)))
}

pub(super) fn namespace(text: &str) -> Result<Namespace> {
    text.parse().map_err(bad_request)
}

impl Api {
    /// `latest` is the accepted head: the newest block that is sure to be readable.
    pub(super) fn height(&self, text: &str) -> Result<u64> {
        if text.eq_ignore_ascii_case("latest") {
            let status = self.sampler.status();
            return Ok(status.accepted_height.max(status.start_height));
        }
        let height = text.parse().ok().filter(|height| (1..=i64::MAX as u64).contains(height));
        height.ok_or_else(|| bad_request("a height is a whole number from 1 up, or `latest`"))
    }

    async fn proved(
        &self,
        (height, name, commitment): (String, String, String),
    ) -> Result<(u64, VerifiedBlob, ProofFile)> {
        let (height, namespace, commitment) =
            (self.height(&height)?, namespace(&name)?, commitment.parse::<Hash>().map_err(bad_request)?);
        let found = self
            .sampler
            .client()
            .reader
            .prove_blob(&self.sampler.available(height).await?, namespace, commitment)
            .await?;
        found
            .map(|(blob, file)| (height, blob, file))
            .ok_or_else(|| absent(format!("block {height} is proved to hold no such blob in {namespace}")))
    }
}

/// A misspelt parameter must not pass for an absent one.
pub(super) fn only<'a, const N: usize>(Query(given): &'a Parameters, known: [&str; N]) -> Result<[Option<&'a str>; N]> {
    match given.keys().find(|name| !known.contains(&name.as_str())) {
        Some(name) => Err(bad_request(format!("unknown parameter {name:?}; this route takes {}", known.join(", ")))),
        None => Ok(known.map(|name| given.get(name).map(String::as_str))),
    }
}

async fn status(State(api): State<Api>) -> Json<Value> {
    let mut status = json!(api.sampler.examine().await.0);
    status["servers"] = api
        .sampler
        .client()
        .view()
        .servers
        .report()
        .into_iter()
        .map(|(url, dropped)| json!({ "url": url, "dropped": dropped }))
        .collect();
    Json(status)
}

async fn health(State(api): State<Api>) -> Response {
    let (status, ailment) = api.sampler.examine().await;
    let figures = json!({
        "height": status.head_height, "head_age_seconds": status.head_age_seconds, "catching_up": status.catching_up, "peers": status.peers,
    });
    metrics::health(ailment, figures)
}

async fn blocks(State(api): State<Api>, parameters: Parameters) -> Result<Json<Value>> {
    let [limit, messages] = only(&parameters, ["limit", "messages"])?;
    let limit = limit.unwrap_or("20").parse().ok().filter(|limit| (1..=MAX_LISTED).contains(limit));
    let (limit, status) =
        (limit.ok_or_else(|| bad_request(format!("limit is from 1 to {MAX_LISTED}")))? as usize, api.sampler.status());
    let heights = match flag(messages, "messages")? {
        Some(true) => api.sampler.newest_with_messages(limit)?,
        _ => (status.start_height..=status.head_height).rev().take(limit).collect(),
    };
    let reports = heights
        .into_iter()
        .map(|height| api.sampler.known_report(height))
        .collect::<std::result::Result<Vec<_>, _>>()?;
    Ok(Json(json!({ "blocks": reports })))
}

pub(super) fn flag(text: Option<&str>, name: &str) -> Result<Option<bool>> {
    text.map(|text| text.to_lowercase().parse().map_err(|_| bad_request(format!("{name} is true or false"))))
        .transpose()
}

async fn block(State(api): State<Api>, Path(height): Path<String>) -> Result<Json<Value>> {
    Ok(Json(json!(api.sampler.report(api.height(&height)?).await?)))
}

async fn square(State(api): State<Api>, Path(height): Path<String>, parameters: Parameters) -> Result<Json<Value>> {
    let (height, client, [download]) =
        (api.height(&height)?, api.sampler.client().reader.metered(), only(&parameters, ["download"])?);
    let runs = if flag(download, "download")? == Some(true) {
        client.exact_outline(&api.sampler.available(height).await?).await?
    } else {
        let block = api.sampler.known_block(height).await?;
        client.outline(&block, &api.sampler.roots(&block).await?).await
    };
    Ok(Json(json!({ "height": height, "runs": runs, "bytes_downloaded": client.bytes_downloaded() })))
}

async fn namespace_at(State(api): State<Api>, Path((height, name)): Path<(String, String)>) -> Result<Json<Value>> {
    let (height, namespace) = (api.height(&height)?, namespace(&name)?);
    let blobs = api.sampler.client().blobs(&api.sampler.available(height).await?, namespace).await?;
    Ok(Json(json!({ "height": height, "namespace": namespace, "blobs": blobs })))
}

async fn blob(State(api): State<Api>, Path(path): Path<(String, String, String)>) -> Result<Json<Value>> {
    let (height, blob, proof) = api.proved(path).await?;
    let mut value = json!(blob);
    (value["height"], value["proof"]) = (height.into(), json!(proof));
    Ok(Json(value))
}

async fn proof(State(api): State<Api>, Path(path): Path<(String, String, String)>) -> Result<Json<ProofFile>> {
    Ok(Json(api.proved(path).await?.2))
}

async fn range(State(api): State<Api>, Path(name): Path<String>, parameters: Parameters) -> Result<Json<Value>> {
    let (namespace, [from, to]) = (namespace(&name)?, only(&parameters, ["from", "to"])?);
    let from = from.map_or(Ok(api.sampler.status().start_height), |from| api.height(from))?;
    let to = to.filter(|to| !to.eq_ignore_ascii_case("latest")).map_or(Ok(u64::MAX), |to| api.height(to))?;
    let page = api.sampler.range(namespace, from..=to).await?;
    Ok(Json(json!({ "namespace": namespace, "from": from, "last_height": page.last_height, "blocks": page.blocks })))
}

pub(super) fn body(body: std::result::Result<Bytes, BytesRejection>) -> Result<Bytes> {
    body.map_err(|rejection| match rejection.status() {
        status @ StatusCode::PAYLOAD_TOO_LARGE => {
            ApiError::new(status, "bad_request", format!("the body is over the limit of {} bytes", super::MAX_BODY))
        }
        _ => bad_request(rejection.body_text()),
    })
}

/// The key comes back with every answer, so that a caller who sent none can still retry safely.
async fn submit(
    State(api): State<Api>,
    Path(name): Path<String>,
    headers: HeaderMap,
    data: std::result::Result<Bytes, BytesRejection>,
) -> Response {
    let fresh = || header::HeaderValue::from(rand::random::<u64>());
    let key = headers.get("idempotency-key").cloned().unwrap_or_else(fresh);
    let posted = async {
        let blob = Blob::new(namespace(&name)?, body(data)?).map_err(bad_request)?;
        let receipt = api.sampler.submit(vec![blob], key.as_bytes()).await?;
        let blob = receipt.blobs.first();
        let (commitment, index) = (blob.map(|blob| blob.commitment), blob.map(|blob| blob.place.index));
        Ok::<_, ApiError>(Json(
            json!({ "height": receipt.height, "hash": receipt.hash, "commitment": commitment, "index": index }),
        ))
    };
    let posted = posted.await;
    ([("idempotency-key", key)], posted).into_response()
}

async fn fraud(State(api): State<Api>) -> Json<Value> {
    let entry = |conviction: &std::sync::Arc<Conviction>| ProofFile::with_conviction(conviction);
    Json(json!({ "frauds": api.sampler.client().view().docket().convictions().map(entry).collect::<Value>() }))
}
