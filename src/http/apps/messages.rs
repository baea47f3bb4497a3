//! Trying messages out, sending them, and what became of them. The sampler holds no user's key.

use axum::{
    Json,
    body::Bytes,
    extract::{Path, State, rejection::BytesRejection},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    apps::{
        Unsigned,
        message::{SIGNATURE, signature_from_hex},
        namespace_of,
    },
    chain::{Account, MAX_BLOBS},
    client::{
        files::base64_bytes,
        runner::{send::blob_of, shapes},
    },
    da::Blob,
    http::{
        Api,
        api::body,
        error::{Result, bad_request},
    },
};

type Posted = std::result::Result<Bytes, BytesRejection>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Draft {
    signer: Account,
    payloads: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Sending {
    messages: Vec<Message>,
}

/// As `prepare` gave it, with a signature added; or whole, with none.
#[derive(Deserialize)]
struct Message {
    #[serde(with = "base64_bytes")]
    message: Vec<u8>,
    signature: Option<String>,
}

fn parse<T: DeserializeOwned>(posted: Posted) -> Result<T> {
    let bytes = body(posted)?;
    serde_json::from_slice(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes)).map_err(bad_request)
}

fn check_count(count: usize) -> Result<()> {
    (1..=MAX_BLOBS).contains(&count).then_some(()).ok_or_else(|| bad_request(format!("give 1 to {MAX_BLOBS} messages")))
}

impl Draft {
    fn payloads(&self) -> Result<Vec<Vec<u8>>> {
        check_count(self.payloads.len())?;
        self.payloads.iter().map(|payload| Ok(shapes::bytes_of(payload)?)).collect()
    }
}

impl Message {
    fn whole(mut self) -> Result<Vec<u8>> {
        if let Some(signature) = &self.signature {
            let place = self.message.get_mut(SIGNATURE).ok_or_else(|| bad_request("that is no message"))?;
            place.copy_from_slice(&signature_from_hex(signature).map_err(bad_request)?);
        }
        Ok(self.message)
    }
}

pub(super) async fn dry_run(
    State(api): State<Api>,
    Path(instance): Path<String>,
    posted: Posted,
) -> Result<Json<Value>> {
    let draft: Draft = parse(posted)?;
    let tried = api.with_runner(&instance, move |runner| {
        let payloads = draft.payloads()?;
        let forecasts = runner.dry_run(runner.id(), draft.signer, &Vec::from_iter(payloads.iter().map(Vec::as_slice)))?;
        Ok(json!({ "height": runner.height(), "outcomes": forecasts.iter().map(shapes::of_forecast).collect::<Value>() }))
    });
    tried.await.map(Json)
}

pub(super) async fn prepare(
    State(api): State<Api>,
    Path(instance): Path<String>,
    posted: Posted,
) -> Result<Json<Value>> {
    let draft: Draft = parse(posted)?;
    let (payloads, runner) = (draft.payloads()?, api.hosted(&instance)?.turn().await?);
    let unsigned =
        runner.prepare(runner.id(), draft.signer, &Vec::from_iter(payloads.iter().map(Vec::as_slice))).await?;
    let one = |one: &Unsigned| json!({ "digest": one.digest(), "message": BASE64_STANDARD.encode(one.blank()) });
    Ok(Json(json!({ "messages": unsigned.iter().map(one).collect::<Value>() })))
}

/// The same messages again are the same transaction, so a retry posts once.
pub(super) async fn send(State(api): State<Api>, Path(instance): Path<String>, posted: Posted) -> Result<Json<Value>> {
    let (Sending { messages }, app) = (parse(posted)?, api.hosted(&instance)?);
    check_count(messages.len())?;
    let blob = |message: Message| Ok(blob_of(api.sampler.client().chain_id(), app.id, message.whole()?)?.0);
    let blobs = messages.into_iter().map(blob).collect::<Result<Vec<Blob>>>()?;
    drop(app.turn().await?);
    let receipt = api.sampler.submit(blobs.clone(), b"messages").await?;
    let outcomes = app.turn().await?.outcomes(&blobs, &receipt).await?;
    Ok(Json(json!({ "outcomes": outcomes.iter().map(shapes::of_outcome).collect::<Value>() })))
}

pub(super) async fn outcomes(
    State(api): State<Api>,
    Path((instance, height)): Path<(String, String)>,
) -> Result<Json<Value>> {
    let (app, height) = (api.hosted(&instance)?, api.height(&height)?);
    let blobs = api.sampler.client().blobs(&api.sampler.available(height).await?, namespace_of(&app.id)).await?;
    let outcomes = app.turn().await?.outcomes_at(height, blobs.iter().map(|blob| blob.index()))?;
    let mut values: Vec<_> = outcomes.iter().map(shapes::of_outcome).collect();
    values.iter_mut().zip(&blobs).for_each(|(value, blob)| value["commitment"] = json!(blob.commitment()));
    Ok(Json(json!({ "outcomes": values })))
}
