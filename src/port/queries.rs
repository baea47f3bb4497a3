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

/// The query, if the path is one, and whether JSON is wanted.
fn parse(path: &str) -> (Option<Query>, bool) {
    let json = path.trim_start_matches('/').strip_prefix("json/");
    (json.unwrap_or(path).parse().ok(), json.is_some())
}

fn is_large(query: &Query, as_json: bool) -> bool {
    match query {
        Query::Params | Query::Validators => false,
        Query::Namespace(..) | Query::Blob(..) | Query::Rows(..) | Query::Range(..) | Query::Txs(..) => true,
        _ => as_json,
    }
}

pub(super) fn is_small(path: &str) -> bool {
    let (query, as_json) = parse(path);
    query.is_none_or(|query| !is_large(&query, as_json))
}

pub(super) fn lane(store: &LedgerStore, path: &str) -> Lane {
    let (Some(query), as_json) = parse(path) else { return Lane::Quick };
    if is_large(&query, as_json) {
        return Lane::Large;
    }
    match (&query, query.block()) {
        (Query::Commitment(_) | Query::Header(_) | Query::History(..), _) | (_, None) => Lane::Quick,
        (_, Some(BlockRef::Height(height))) if store.has_in_memory(height) => Lane::Quick,
        _ => Lane::Stored,
    }
}

/// `height` is the one that the answer is about. What a node has only heard of, above `committed`, may yet be dropped.
fn is_final(query: &Query, height: u64, committed: u64) -> bool {
    let names_its_end = match query {
        Query::Range(_, to, _) => *to == height,
        query => query.block().is_some_and(|block| block != BlockRef::Latest),
    };
    names_its_end && height <= committed
}

pub(super) fn answer(store: &LedgerStore, queries: &Queries, path: &str) -> Reply {
    let ((query, as_json), committed) = (parse(path), store.tip().map_or(0, |tip| tip.height));
    match queries.answer(path) {
        Ok(answer) => Reply {
            is_final: query.is_some_and(|query| is_final(&query, answer.height, committed)),
            ..Reply::new(if as_json { Form::Json } else { Form::Binary }, answer.value)
        },
        Err(refusal) if refusal.value.is_empty() => Reply::refused(refusal.code, refusal.message),
        Err(refusal) => Reply { refusal: Some(refusal.code), ..Reply::new(Form::Binary, refusal.value) },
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
