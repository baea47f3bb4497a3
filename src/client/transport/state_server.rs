//! Asking a sampler that runs an instance. It is believed in nothing.

use std::{fmt, time::Duration};

use serde::{Deserialize, de::DeserializeOwned};

use super::line::{Answer, Line};
use crate::{
    apps::StateProof,
    client::error::{ClientError, Result},
    light::text::tame,
};

/// A proof and its entries, both in base64.
const MAX_ANSWER: usize = 3 * StateProof::MAX_BYTES;

pub(crate) struct StateServer(Line);

#[derive(Deserialize)]
struct Failure {
    error: String,
    message: String,
}

impl fmt::Display for StateServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.address.fmt(f)
    }
}

impl StateServer {
    pub(crate) fn new(url: &str, timeout: Duration) -> Result<Self> {
        Ok(Self(Line::new(url.parse()?, timeout)?))
    }

    pub(crate) fn lie(&self, cause: impl fmt::Display) -> ClientError {
        ClientError::Unverified { server: self.to_string(), cause: tame(cause) }
    }

    /// The answer, and its size.
    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        parameters: &[(&str, String)],
    ) -> Result<(T, usize)> {
        let unreachable = |cause: String| ClientError::Unreachable { server: self.to_string(), cause: tame(cause) };
        let request = || self.0.http.get(self.0.address.of_method(path)).query(parameters);
        let Answer { status, body, .. } =
            self.0.answer(request, MAX_ANSWER).await.map_err(|fault| unreachable(fault.to_string()))?;
        if let (true, Ok(answer)) = (status.is_success(), serde_json::from_slice(&body)) {
            return Ok((answer, body.len()));
        }
        Err(match serde_json::from_slice(&body) {
            Ok(Failure { error, message }) if error == "unavailable" => {
                ClientError::Unavailable(tame(format!("{self} says: {}", message.trim_start_matches("unavailable: "))))
            }
            Ok(Failure { message, .. }) => unreachable(message),
            Err(_) => unreachable(format!("HTTP {status}, and no answer of a sampler that runs instances")),
        })
    }
}
