//! What the validators' signed messages do: changes of their set, and moves to later rules.

use bytes::Bytes;

use crate::{
    chain::{
        Body, Transaction,
        rules::{self, Move, Rules},
        validators::{Change, ChangeError},
    },
    da::{Blob, Namespace},
    store::ledger::Tip,
};

/// Why a blob of the validators' namespace would have no effect in the block after `tip`, if it would have none.
pub(super) fn check(tip: &Tip, message: &[u8]) -> Result<(), ChangeError> {
    let Some(proposed) = Move::parse(message) else {
        return Change::parse(message)?.apply(&tip.validators, &tip.chain_id).map(drop);
    };
    proposed.check(tip.rules.version, &tip.validators, &tip.chain_id)?;
    // Anyone can copy a move, and it goes free and first.
    match &tip.planned {
        Some(planned) if !proposed.is_due_in(tip.height + 1) && !takes_the_place_of(&proposed, planned) => {
            Err(ChangeError::Planned(planned.to.height))
        }
        _ => Ok(()),
    }
}

fn takes_the_place_of(proposed: &Move, planned: &Move) -> bool {
    proposed.to.height < planned.to.height
}

/// The transaction that makes a planned move, if the block after `tip` is to hold it.
pub(super) fn due(tip: &Tip) -> Option<Transaction> {
    let planned = tip.planned.as_ref().filter(|planned| planned.is_due_in(tip.height + 1))?;
    Some(Transaction::new(vec![Blob::new(Namespace::VALIDATORS, planned.to_bytes()).ok()?]))
}

/// A block's blobs of the validators' namespace that count, in its order. `body` is given if it gives the square.
fn messages(tip: &Tip, transactions: &[Bytes], body: Option<&Body>) -> Vec<Blob> {
    let in_square = body.map(|body| body.blobs_in(Namespace::VALIDATORS).cloned().collect::<Vec<_>>());
    if tip.rules.version < rules::DETACHING || in_square.as_ref().is_some_and(Vec::is_empty) {
        return in_square.unwrap_or_default();
    }
    // Not every node can build the square now, and all must agree. A reference does not parse.
    let inline = transactions.iter().filter_map(|bytes| Transaction::parse(bytes, &tip.limits).ok());
    inline.flat_map(|transaction| transaction.blobs).filter(|blob| blob.namespace() == Namespace::VALIDATORS).collect()
}

/// `tip` with the validators and the rules that follow its next block. Of each kind the first good message counts.
pub(super) fn after(tip: &Tip, transactions: &[Bytes], body: Option<&Body>) -> Tip {
    let (messages, height, mut next) = (messages(tip, transactions, body), tip.height + 1, tip.clone());
    let is_signed = |proposed: &Move| proposed.check(tip.rules.version, &tip.validators, &tip.chain_id).is_ok();
    for proposed in messages.iter().filter_map(|blob| Move::parse(blob.data())).filter(is_signed) {
        if proposed.is_due_in(height) {
            (next.rules, next.planned) = (Rules { version: proposed.to.version, height: height + 1 }, None);
            break;
        }
        if next.planned.as_ref().is_none_or(|planned| takes_the_place_of(&proposed, planned)) {
            next.planned = Some(proposed);
        }
    }
    let apply = |blob: &Blob| Change::parse(blob.data()).ok()?.apply(&tip.validators, &tip.chain_id).ok();
    if let Some(validators) = messages.iter().find_map(apply) {
        (next.validators, next.planned) = (validators, None);
    }
    next
}

/// What the operator must know if the chain is about to take rules that this release cannot follow.
pub(crate) fn unknown_rules_ahead(tip: &Tip) -> Option<String> {
    let planned = tip.planned.as_ref().map(|planned| planned.to);
    let Rules { version, height } = planned.into_iter().chain([tip.rules]).find(|to| to.version > rules::KNOWN)?;
    Some(format!(
        "the chain has rules {version} from height {}, and this release follows up to rules {}; upgrade lazyledger",
        height.max(tip.initial_height),
        rules::KNOWN
    ))
}

pub(super) fn log_news(before: &Tip, next: &Tip) {
    if next.rules != before.rules {
        tracing::info!("the chain moves to rules {} at height {}", next.rules.version, next.rules.height);
    } else if next.planned == before.planned {
        return;
    } else if let Some(Move { to, .. }) = &next.planned {
        tracing::info!("the validators have agreed to move to rules {} at height {}", to.version, to.height);
    } else {
        tracing::warn!("a change of the validators has called off the move to later rules");
    }
    if let Some(warning) = unknown_rules_ahead(next) {
        tracing::warn!("{warning}");
    }
}
