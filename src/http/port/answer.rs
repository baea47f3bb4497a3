//! Responses. Their headers are few, since a sampler pays for each with every block, and the same for every caller,
//! so that a cache may keep them.

use axum::{
    body::Body,
    http::{HeaderName, HeaderValue, Response, StatusCode, header},
};
use bytes::Bytes;

use super::gate::{Busy, Pass};
use crate::{
    chain::QueryCode,
    port::{Form, Reply},
};

pub(super) type Answer = Response<Body>;

const CODE: HeaderName = HeaderName::from_static("lazyledger-code");
pub(super) const BINARY: &str = "application/octet-stream";
pub(super) const JSON: &str = "application/json";
const TEXT: &str = "text/plain; charset=utf-8";
const FOR_GOOD: &str = "public, max-age=31536000, immutable";

fn status_of(code: QueryCode) -> StatusCode {
    match code {
        QueryCode::BadRequest => StatusCode::BAD_REQUEST,
        QueryCode::NotYetCommitted => StatusCode::TOO_EARLY,
        QueryCode::Pruned => StatusCode::GONE,
        QueryCode::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        QueryCode::Invalid => StatusCode::CONFLICT,
        QueryCode::NotFound => StatusCode::NOT_FOUND,
        QueryCode::Busy => StatusCode::TOO_MANY_REQUESTS,
        QueryCode::Failed => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

pub(super) fn set(answer: &mut Answer, name: HeaderName, value: &'static str) {
    answer.headers_mut().insert(name, HeaderValue::from_static(value));
}

/// An answer that no cache keeps.
pub(super) fn new(refusal: Option<QueryCode>, media: &'static str, body: impl Into<Body>) -> Answer {
    let mut answer = Response::new(body.into());
    *answer.status_mut() = refusal.map_or(StatusCode::OK, status_of);
    answer.headers_mut().insert(CODE, refusal.map_or(0, |code| code as u32).into());
    set(&mut answer, header::CONTENT_TYPE, media);
    set(&mut answer, header::CACHE_CONTROL, "no-store");
    set(&mut answer, header::ACCESS_CONTROL_ALLOW_ORIGIN, "*");
    set(&mut answer, header::ACCESS_CONTROL_EXPOSE_HEADERS, "*");
    if refusal == Some(QueryCode::Busy) {
        set(&mut answer, header::RETRY_AFTER, "1");
    }
    answer
}

/// Why a request gets no answer.
pub(super) struct Refusal {
    pub(super) code: QueryCode,
    status: StatusCode,
    message: String,
}

impl Refusal {
    pub(super) fn new(code: QueryCode, message: impl ToString) -> Self {
        Self { code, status: status_of(code), message: message.to_string() }
    }

    pub(super) fn bad(message: impl ToString) -> Self {
        Self::new(QueryCode::BadRequest, message)
    }

    /// Where HTTP has a more exact status than the code's.
    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn into_answer(self) -> Answer {
        let mut answer = new(Some(self.code), TEXT, self.message);
        *answer.status_mut() = self.status;
        answer
    }
}

impl From<Busy> for Refusal {
    fn from(busy: Busy) -> Self {
        Self::new(QueryCode::Busy, busy)
    }
}

/// The whole response to a connection that is not let in.
pub(super) fn no_room(busy: Busy) -> String {
    let (message, mut text) = (busy.to_string(), String::from("HTTP/1.1 429 Too Many Requests\r\n"));
    for (name, value) in Refusal::from(busy).into_answer().headers() {
        text += &format!("{name}: {}\r\n", value.to_str().unwrap_or_default());
    }
    format!("{text}connection: close\r\ncontent-length: {}\r\n\r\n{message}", message.len())
}

/// Bytes that count as held until the last of them is written.
struct Held {
    bytes: Bytes,
    _pass: Pass,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) fn held(bytes: Bytes, mut pass: Pass) -> Bytes {
    pass.hold(bytes.len());
    Bytes::from_owner(Held { bytes, _pass: pass })
}

pub(super) fn of_reply(reply: Reply, pass: Pass) -> Answer {
    let media = match reply.form {
        Form::Binary => BINARY,
        Form::Json => JSON,
        Form::Text => TEXT,
    };
    let mut answer = new(reply.refusal, media, held(reply.body, pass));
    if reply.is_rejection {
        *answer.status_mut() = StatusCode::UNPROCESSABLE_ENTITY;
    }
    if reply.is_final && reply.refusal.is_none() {
        set(&mut answer, header::CACHE_CONTROL, FOR_GOOD);
    }
    answer
}
