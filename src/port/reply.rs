//! An answer, whatever carries it.

use bytes::Bytes;

use crate::{chain::QueryCode, store::StoreError};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Binary,
    Json,
    Text,
}

#[derive(Debug, Clone)]
pub(crate) struct Reply {
    pub(crate) refusal: Option<QueryCode>,
    /// With a refusal it is the reason, or for an invalid block the proof.
    pub(crate) body: Bytes,
    pub(crate) form: Form,
    /// Whether the path will never have another answer that matters, so that a cache may keep it for good.
    pub(crate) is_final: bool,
    /// Whether CheckTx has answered, and said no.
    pub(crate) is_rejection: bool,
}

impl Reply {
    pub(super) fn new(form: Form, body: impl Into<Bytes>) -> Self {
        Self { refusal: None, body: body.into(), form, is_final: false, is_rejection: false }
    }

    pub(crate) fn refused(code: QueryCode, reason: impl ToString) -> Self {
        Self { refusal: Some(code), ..Self::new(Form::Text, reason.to_string()) }
    }

    pub(super) fn busy() -> Self {
        Self::refused(QueryCode::Busy, "this node has more to answer than it has time for; ask again shortly")
    }

    /// The cause is left out: it names the node's own addresses.
    pub(super) fn no_cometbft() -> Self {
        Self::refused(QueryCode::Failed, "this node's CometBFT does not answer; ask another node")
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "a request could not be answered");
        Self::refused(QueryCode::Failed, "this node could not read its store; ask another")
    }
}
