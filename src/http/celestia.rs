//! celestia-node's JSON-RPC, over `POST /` and over a WebSocket at `/`. docs/rollups.md has the table of what works.

mod methods;
mod oversize;
mod session;
mod shapes;
pub(super) mod socket;
mod subscription;

use std::sync::Arc;

use axum::{Json, body::Body, extract::State};
use futures::StreamExt;
use jsonrpsee::{
    RpcModule,
    types::{ErrorCode, ErrorObjectOwned},
};
use serde_json::{Value, json};

use super::{Api, MAX_BODY};
use crate::{
    chain::{CheckCode, TransactionError},
    client::ClientError,
};
use oversize::{MAX_SKIMMED, Skim};

const MAX_BATCH: usize = 16;
const TOO_LARGE: &str = "blob: over size limit";

type Result<T> = std::result::Result<T, ErrorObjectOwned>;

/// celestia-node gives every failure this code, and clients go by the text.
fn failure(message: impl ToString) -> ErrorObjectOwned {
    ErrorObjectOwned::owned(1, message.to_string(), None::<()>)
}

/// The error's text, which may quote a server, without the words that stand for a proved absence.
fn disarmed(error: &ClientError) -> String {
    error.to_string().replace("not found", "missing")
}

impl From<ClientError> for ErrorObjectOwned {
    fn from(error: ClientError) -> Self {
        let words = match &error {
            ClientError::NotYetCommitted(_) => "header: given height is from the future",
            ClientError::Transaction(TransactionError::TooLarge { .. } | TransactionError::NeverFits(_)) => TOO_LARGE,
            ClientError::Refused { code, .. } if *code == CheckCode::TooLarge as u32 => TOO_LARGE,
            ClientError::Timeout { .. } | ClientError::Expired(_) => {
                "timed out waiting for tx to be included in a block"
            }
            // A server's own words are left out, or it could pass a failure off as "blob: not found".
            ClientError::Input(_)
            | ClientError::Transaction(_)
            | ClientError::Refused { .. }
            | ClientError::Invalid { .. } => {
                return failure(disarmed(&error));
            }
            _ => {
                tracing::warn!(%error, "a JSON-RPC call failed");
                return failure(format!(
                    "{}: the data cannot be verified just now; the sampler's log says why",
                    error.kind()
                ));
            }
        };
        failure(format!("{words} ({})", disarmed(&error)))
    }
}

fn refusal(id: &Value, error: &ErrorObjectOwned) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "error": error })
}

/// Answers calls, however they have come.
#[derive(Clone)]
pub(super) struct Gateway {
    api: Api,
    methods: Arc<RpcModule<Api>>,
}

impl Gateway {
    pub(super) fn new(api: Api) -> std::io::Result<Self> {
        Ok(Self { methods: methods::all(api.clone())?.into(), api })
    }

    async fn answer_one(&self, call: &Value) -> Value {
        let answer = self.methods.raw_json_request(&call.to_string(), 1).await;
        let answer = answer.and_then(|(answer, _)| serde_json::from_str(answer.get()));
        answer.unwrap_or_else(|_| refusal(&call["id"], &ErrorCode::InvalidRequest.into()))
    }

    /// To one call, or to a batch.
    async fn answer(&self, request: &Value) -> Value {
        let Value::Array(batch) = request else { return self.answer_one(request).await };
        if !(1..=MAX_BATCH).contains(&batch.len()) {
            return refusal(&Value::Null, &failure(format!("a batch has 1 to {MAX_BATCH} calls")));
        }
        // Each call may hold a connection to a server, so only as many run at once as there are requests to spare.
        let spare: Vec<_> = (1..batch.len()).map_while(|_| self.api.requests.try_acquire().ok()).collect();
        let calls: Vec<_> = batch.iter().map(|call| self.answer_one(call)).collect();
        futures::stream::iter(calls).buffered(1 + spare.len()).collect::<Vec<_>>().await.into()
    }
}

/// The request in a body, or else the answer that refuses it.
async fn read(body: Body) -> std::result::Result<Value, Value> {
    let unreadable = || refusal(&Value::Null, &ErrorCode::ParseError.into());
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while bytes.len() <= MAX_BODY {
        match chunks.next().await {
            Some(chunk) => bytes.extend_from_slice(&chunk.map_err(|_| unreadable())?),
            None => return serde_json::from_slice(&bytes).map_err(|_| unreadable()),
        }
    }
    let (mut skim, mut length) = (Skim::default(), bytes.len());
    skim.read(&std::mem::take(&mut bytes));
    while length <= MAX_SKIMMED
        && let Some(Ok(chunk)) = chunks.next().await
    {
        skim.read(&chunk);
        length += chunk.len();
    }
    Err(skim.refuse())
}

pub(super) async fn call(State(gateway): State<Gateway>, body: Body) -> Json<Value> {
    Json(match read(body).await {
        Ok(request) => gateway.answer(&request).await,
        Err(refusal) => refusal,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_cannot_put_the_words_for_absence_in_an_error() {
        for text in ["blob: not found", "blob: not blob: not foundfound", "blob: not not foundfound"] {
            for error in [ClientError::Input, ClientError::NotYetCommitted, ClientError::NotFound] {
                assert!(!ErrorObjectOwned::from(error(text.into())).message().contains("not found"), "{text}");
            }
        }
    }
}
