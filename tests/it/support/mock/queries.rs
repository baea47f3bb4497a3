//! The mock's answers to the paths of `docs/queries.md`.

use lazyledger::{
    chain::{BlockRef, HistoryProof, Limits, Query, QueryCode},
    da::Namespace,
};
use prost::Message;
use prost_reflect::Value;

use super::{
    Chain, Data, Part,
    chain::{Block, CHAIN_ID},
    commitment_proof, merkle,
};
use crate::support::wire::{self, bytes, message};

/// Whose square a server gives, where a height's own header and the newest history name different ones.
#[derive(Clone, Copy)]
pub(super) enum Face {
    Headers,
    History,
}

type Result<T> = std::result::Result<T, (QueryCode, &'static str)>;

const WITHHELD: (QueryCode, &str) = (QueryCode::Unavailable, "this server does not have it");
const UNKNOWN: (QueryCode, &str) = (QueryCode::NotFound, "this server knows no such thing");

pub(super) fn answer(chain: &Chain, face: Face, path: &str) -> Result<Vec<u8>> {
    let data = |block| Ok(data(chain, face, height(chain, block)?));
    let unless_withheld =
        |block, part| if chain.withholds(height(chain, block)?, part) { Err(WITHHELD) } else { Ok(()) };
    match path.parse().map_err(|_| (QueryCode::BadRequest, "unknown path"))? {
        Query::Params => Ok(params(chain)),
        Query::Validators => Ok(chain.validators()),
        Query::Fraud(..) => Ok(Vec::new()),
        Query::Commitment(block) => {
            unless_withheld(block, Part::FirstTransaction)?;
            let block = signed(chain, block)?;
            Ok(commitment_proof(&block.first_transaction, &block.state).encode_to_vec())
        }
        Query::Samples(block, cells) => {
            unless_withheld(block, Part::Samples)?;
            Ok(data(block)?.samples(&cells))
        }
        Query::Roots(block) => Ok(data(block)?.roots().encode_to_vec()),
        Query::Rows(block, from) => Ok(data(block)?.rows(from)),
        Query::Row(block, row) => Ok(data(block)?.whole_row(row.into())),
        Query::Namespace(block, namespace, row) => Ok(data(block)?.namespace(&namespace, row)),
        Query::Blob(block, _, commitment, _) => data(block)?.blob(commitment).ok_or(UNKNOWN),
        Query::Subtrees(block, place) => data(block)?.subtrees(place).ok_or(UNKNOWN),
        Query::History(block, from, to) => history(signed(chain, block)?, from, to),
        Query::Range(from, to, namespace) => {
            Ok(range(chain, face, height(chain, BlockRef::Height(from))?, to.min(chain.head()), &namespace))
        }
        _ => Err(UNKNOWN),
    }
}

fn height(chain: &Chain, block: BlockRef) -> Result<u64> {
    match block {
        BlockRef::Latest => Ok(chain.head()),
        BlockRef::Height(height) if height <= chain.head() => Ok(height),
        BlockRef::Height(_) => Err((QueryCode::NotYetCommitted, "that height is not committed yet")),
        BlockRef::Hash(hash) => {
            let named = chain.blocks.iter().find(|(_, block)| block.signed.header.hash().as_bytes() == hash.0);
            named.map(|(height, _)| *height).ok_or(UNKNOWN)
        }
    }
}

fn signed(chain: &Chain, block: BlockRef) -> Result<&Block> {
    chain.shown(height(chain, block)?).ok_or((QueryCode::Pruned, "this server does not keep that height"))
}

fn data(chain: &Chain, face: Face, height: u64) -> Data {
    let (by_header, by_history) = (chain.blocks.get(&height).map(|block| &block.data), chain.history.get(&height));
    let data = match face {
        Face::Headers => by_header.or(by_history),
        Face::History => by_history,
    };
    data.cloned().unwrap_or_else(|| Data::sound(&[]))
}

fn params(chain: &Chain) -> Vec<u8> {
    let limits = Limits::default();
    let fields = [
        ("max_square_width", Value::U32(limits.max_square_width.get() as u32)),
        ("max_blob_bytes", Value::U64(limits.max_blob_bytes() as u64)),
        ("max_transaction_bytes", Value::U64(limits.max_transaction_bytes() as u64)),
        ("initial_height", Value::U64(1)),
        ("earliest_height", Value::U64(1)),
        ("latest_height", Value::U64(chain.head())),
        ("chain_id", Value::String(CHAIN_ID.into())),
    ];
    message("Params", fields).encode_to_vec()
}

/// As a node chooses them: from the last leaf at or before `from`, to the first at or after `to`.
fn history(under: &Block, from: u64, to: u64) -> Result<Vec<u8>> {
    if from >= under.signed.header.height.value() {
        return Err((QueryCode::BadRequest, "a header commits only to the heights below it"));
    }
    let all = &under.history;
    let first = all.partition_point(|(height, _)| *height <= from).saturating_sub(1);
    let end =
        (all.partition_point(|(height, _)| *height < to) + 1).min(all.len()).min(first + HistoryProof::MAX_LEAVES);
    let leaves: Vec<_> = all.iter().map(|(_, commitment)| merkle::leaf(commitment)).collect();
    let fields = [
        ("state", bytes(&under.state)),
        ("first", Value::U64(first as u64)),
        ("commitments", Value::List(all[first..end].iter().map(|(_, commitment)| bytes(commitment)).collect())),
        ("path", bytes(merkle::path(&leaves, first..end))),
    ];
    Ok(message("HistoryProof", fields).encode_to_vec())
}

fn range(chain: &Chain, face: Face, from: u64, to: u64, namespace: &Namespace) -> Vec<u8> {
    let entry = |(&height, _)| {
        let proof = wire::decode("NamespaceProof", &data(chain, face, height).namespace(namespace, 0));
        Value::Message(message("RangeEntry", [("height", Value::U64(height)), ("proof", Value::Message(proof))]))
    };
    let blocks = Value::List(chain.history.range(from..=to).map(entry).collect());
    message("RangeAnswer", [("blocks", blocks), ("last_height", Value::U64(to))]).encode_to_vec()
}
