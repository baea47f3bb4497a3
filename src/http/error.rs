//! Failures, as a status and a JSON body with a stable `error` and a `message`.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::client::ClientError;

pub(super) struct ApiError {
    pub(super) status: StatusCode,
    pub(super) kind: &'static str,
    pub(super) message: String,
}

pub(super) type Result<T> = std::result::Result<T, ApiError>;

impl ApiError {
    pub(super) fn new(status: StatusCode, kind: &'static str, message: impl ToString) -> Self {
        Self { status, kind, message: message.to_string() }
    }
}

pub(super) fn bad_request(message: impl ToString) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, "bad_request", message)
}

/// 404 is kept for what is proved absent.
pub(super) fn absent(message: impl ToString) -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "absent", message)
}

pub(super) fn busy(what: &str) -> ApiError {
    ApiError::new(StatusCode::TOO_MANY_REQUESTS, "busy", format!("too many {what} are open; try again"))
}

impl From<ClientError> for ApiError {
    fn from(error: ClientError) -> Self {
        let status = match &error {
            ClientError::Transaction(crate::chain::TransactionError::TooLarge { .. }) => StatusCode::PAYLOAD_TOO_LARGE,
            ClientError::Input(_) | ClientError::Transaction(_) => StatusCode::BAD_REQUEST,
            ClientError::Invalid { .. } | ClientError::Unsettled { .. } => StatusCode::CONFLICT,
            ClientError::Pruned(_) => StatusCode::GONE,
            ClientError::Refused { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            ClientError::NotYetCommitted(_) => StatusCode::TOO_EARLY,
            ClientError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            ClientError::Timeout { .. } | ClientError::Expired(_) => StatusCode::GATEWAY_TIMEOUT,
            error if error.is_final() => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self::new(status, error.kind(), error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(json!({ "error": self.kind, "message": self.message }))).into_response()
    }
}
