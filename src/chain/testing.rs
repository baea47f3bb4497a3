//! Made-up commitments and headers for unit tests.

use bytes::Bytes;

use super::{BlockCommitment, HeaderHashes, Limits, State, tx_proof::data_tree};
use crate::da::{Hash, SquareId, Width, merkle};

pub(crate) fn commitment_at(height: u64, root: u8) -> BlockCommitment {
    BlockCommitment::new(height, SquareId { width: Width::new(4).unwrap(), data_root: Hash([root; 32]) }, None)
}

pub(crate) fn state() -> State {
    State { limits: Limits::default(), validators: Hash([9; 32]), history_size: 0, history_root: merkle::empty_root() }
}

pub(crate) fn header_over(height: u64, txs: &[Bytes], state: State) -> (HeaderHashes, merkle::Tree) {
    let tree = data_tree(&txs.iter().map(|tx| Hash::of(tx)).collect::<Vec<_>>());
    (HeaderHashes { height, data_hash: tree.root(), app_hash: state.app_hash() }, tree)
}
