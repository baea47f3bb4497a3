use super::*;
use crate::chain::testing::{commitment_at, header_over, state};

/// Header 20 over a history of these heights, and a prover for runs of its leaves.
fn chain(heights: &[u64]) -> (HeaderHashes, impl Fn(Range<usize>) -> HistoryProof + use<>) {
    let commitments: Vec<_> = heights.iter().map(|&height| commitment_at(height, 1).to_bytes()).collect();
    let tree = merkle::Tree::new(commitments.iter().map(|bytes| merkle::leaf(bytes)).collect());
    let state = State { history_size: heights.len() as u64, history_root: tree.root(), ..state() };
    let prove = move |run: Range<usize>| HistoryProof {
        state: state.to_bytes(),
        first: run.start as u64,
        path: if run.is_empty() { vec![] } else { Hash::join(&tree.prove(run.clone())) },
        commitments: commitments[run].to_vec(),
    };
    (header_over(20, &[], state).0, prove)
}

#[test]
fn appending_gives_the_rfc_6962_root_and_skips_empty_blocks() {
    let (mut history, mut leaves) = (History::default(), Vec::new());
    for height in 1..40 {
        assert_eq!(history.root(), merkle::root(leaves.clone()));
        assert_eq!(history.append(&Block::empty(height)), []);
        let block = Block(commitment_at(height, 1));
        leaves.push(merkle::leaf(&block.to_bytes()));
        for (Subtree { level, index }, root) in history.append(&block) {
            assert_eq!(root, merkle::root(leaves[(index << level) as usize..][..1 << level].to_vec()));
        }
    }
}

#[test]
fn a_proof_settles_exactly_the_heights_between_its_leaves() {
    let heights = [3, 4, 9, 15];
    let (header, prove) = chain(&heights);
    for (start, end) in (0..4).flat_map(|start| (start + 1..=4).map(move |end| (start, end))) {
        let lowest = if start == 0 { 1 } else { heights[start] };
        let highest = if end == 4 { 19 } else { heights[end - 1] };
        for from in 1..=21 {
            match prove(start..end).verify(&header, from..=u64::MAX) {
                Ok(page) => {
                    assert!(from >= lowest);
                    assert_eq!(page.heights(), from..=highest);
                    assert!(page.heights().all(|h| page.block(h).unwrap().is_empty() != heights.contains(&h)));
                }
                Err(error) => {
                    assert!(!(lowest..=highest).contains(&from) && error == ChainProofError::Incomplete(from))
                }
            }
        }
    }
}

#[test]
fn a_dropped_leaf_or_an_empty_proof_fails() {
    let (header, prove) = chain(&[3, 4, 9, 15]);
    let mut gap = prove(0..4);
    gap.commitments.remove(1);
    assert_eq!(gap.verify(&header, 1..=19), Err(ChainProofError::WrongAppHash(20)));
    assert_eq!(prove(0..0).verify(&header, 1..=19), Err(ChainProofError::WrongAppHash(20)));
    let (header, prove) = chain(&[]);
    assert_eq!(prove(0..0).verify(&header, 1..=19).unwrap().blocks(), []);
}

#[test]
fn readers_demand_rising_heights_below_the_header() {
    for heights in [[3, 9, 4], [3, 4, 4], [3, 4, 20]] {
        let (header, prove) = chain(&heights);
        assert_eq!(prove(0..3).verify(&header, 1..=19), Err(ChainProofError::BadHistory(20)));
    }
}
