//! The queries: how costly each is, and whether its answer can still change.

use super::{
    lanes::Lane,
    reply::{Form, Reply},
};
use crate::{
    chain::{BlockRef, Query},
    node::query::Queries,
    store::ledger::LedgerStore,
};

/// `height` is the one that the answer is about. What a node has only heard of, above `committed`, may yet be dropped.
fn is_final(query: &Query, height: u64, committed: u64) -> bool {
    let names_its_end = match query {
        Query::Range(_, to, _) => *to == height,
        query => query.block().is_some_and(|block| block != BlockRef::Latest),
    };
    names_its_end && height <= committed
}

pub(super) struct Request {
    path: String,
    /// `None` if the path is no query.
    query: Option<Query>,
    as_json: bool,
}

impl Request {
    pub(super) fn new(path: &str) -> Self {
        let json = path.trim_start_matches('/').strip_prefix("json/");
        Self { path: path.into(), query: json.unwrap_or(path).parse().ok(), as_json: json.is_some() }
    }

    pub(super) fn is_large(&self) -> bool {
        match self.query {
            None | Some(Query::Params | Query::Validators) => false,
            Some(Query::Namespace(..) | Query::Blob(..) | Query::Rows(..) | Query::Range(..) | Query::Txs(..)) => true,
            Some(_) => self.as_json,
        }
    }

    /// `None` if it is less work than handing it to another thread.
    pub(super) fn lane(&self, store: &LedgerStore) -> Option<Lane> {
        let query = self.query.as_ref()?;
        if self.is_large() {
            return Some(Lane::Large);
        }
        let is_in_memory = matches!(query.block(), Some(BlockRef::Height(height)) if store.has_in_memory(height));
        match query {
            Query::Samples(..) if is_in_memory => None,
            Query::Commitment(_) | Query::Header(_) | Query::History(..) => Some(Lane::Quick),
            _ if is_in_memory || query.block().is_none() => Some(Lane::Quick),
            _ => Some(Lane::Stored),
        }
    }

    pub(super) fn answer(&self, store: &LedgerStore, queries: &Queries) -> Reply {
        let committed = store.tip().map_or(0, |tip| tip.height);
        match queries.answer(&self.path) {
            Ok(answer) => Reply {
                is_final: self.query.as_ref().is_some_and(|query| is_final(query, answer.height, committed)),
                ..Reply::new(if self.as_json { Form::Json } else { Form::Binary }, answer.value)
            },
            Err(refusal) if refusal.value.is_empty() => Reply::refused(refusal.code, refusal.message),
            Err(refusal) => Reply { refusal: Some(refusal.code), ..Reply::new(Form::Binary, refusal.value) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_answer_about_a_named_and_committed_height_is_final() {
        let is = |path: &str, height| is_final(&path.parse().unwrap(), height, 7);
        assert!(is("roots/7", 7) && is("range/1/7/myapp", 7) && is("history/7/1/latest", 7));
        assert!(
            !is("roots/8", 8) && !is("roots/latest", 7) && !is("range/1/7/myapp", 6) && !is("range/1/latest/myapp", 7)
        );
        let tx = format!("tx/{}", "ab".repeat(32));
        assert!(!["params", "validators", "fraud", "fraud/1/7", &tx].iter().any(|path| is(path, 7)));
    }
}
