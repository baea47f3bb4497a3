//! Why a query has no answer. Each cause has a code of its own, which clients act on.

use super::Queries;
use crate::{
    chain::{Block, QueryCode, QueryError},
    store::{StoreError, ledger::Tip},
};

pub(crate) struct Refusal {
    pub(crate) code: QueryCode,
    pub(crate) message: String,
    pub(crate) value: Vec<u8>,
}

pub(super) fn refusal(code: QueryCode, message: impl ToString) -> Refusal {
    Refusal { code, message: message.to_string(), value: Vec::new() }
}

impl From<QueryError> for Refusal {
    fn from(error: QueryError) -> Self {
        refusal(QueryCode::BadRequest, error)
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        // The cause names local files, so it goes to the operator and not to the caller.
        tracing::error!(%error, "a query could not be answered");
        refusal(QueryCode::Failed, "this node could not read its store; ask another")
    }
}

pub(super) type Result<T> = std::result::Result<T, Refusal>;

pub(super) fn no_chain() -> Refusal {
    refusal(QueryCode::NotYetCommitted, "the node has no chain yet")
}

impl Queries {
    /// Why the store has nothing for this height.
    pub(super) fn why_not(&self, tip: &Tip, height: u64) -> Refusal {
        if height < tip.initial_height {
            refusal(QueryCode::BadRequest, format!("the chain starts at height {}", tip.initial_height))
        } else if height > tip.height {
            refusal(
                QueryCode::NotYetCommitted,
                format!("height {height} is not committed yet; the latest is {}", tip.height),
            )
        } else if self.store.tip().is_some_and(|committed| height > committed.height) {
            refusal(
                QueryCode::Unavailable,
                format!("this node has no header {height}; /history tells what that height held"),
            )
        } else {
            refusal(
                QueryCode::Pruned,
                format!("this node does not keep height {height}; its earliest is {}", tip.earliest),
            )
        }
    }

    pub(super) fn unavailable(&self, block: &Block) -> Refusal {
        refusal(
            QueryCode::Unavailable,
            format!("block {} is committed, but this node does not have its square", block.height()),
        )
    }

    /// That a block is invalid is never the node's bare word: the proof goes with it.
    pub(super) fn check_not_convicted(&self, block: &Block) -> Result<()> {
        let Some((height, value)) = self.store.fraud(block.height(), block.height())? else { return Ok(()) };
        Err(Refusal { value, ..refusal(QueryCode::Invalid, format!("block {height} is proved fraudulent")) })
    }
}
