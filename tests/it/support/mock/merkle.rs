//! RFC 6962 trees, over the hashes of their leaves.

use std::ops::Range;

use lazyledger::da::Hash;

pub fn leaf(value: &[u8]) -> Hash {
    Hash::of(&[&[0], value].concat())
}

fn halves(leaves: &[Hash]) -> (&[Hash], &[Hash]) {
    leaves.split_at(leaves.len().next_power_of_two() / 2)
}

pub fn root(leaves: &[Hash]) -> Hash {
    match leaves {
        [] => Hash::of(b""),
        [only] => *only,
        _ => {
            let (left, right) = halves(leaves);
            Hash::of(&[&[1][..], &root(left).0, &root(right).0].concat())
        }
    }
}

/// The roots of the largest subtrees outside `run`, left to right.
pub fn path(leaves: &[Hash], run: Range<usize>) -> Vec<u8> {
    if run.len() == leaves.len() {
        return Vec::new();
    }
    if run.is_empty() {
        return root(leaves).0.to_vec();
    }
    let (left, right) = halves(leaves);
    let middle = left.len();
    let in_left = run.start.min(middle)..run.end.min(middle);
    let in_right = run.start.saturating_sub(middle)..run.end.saturating_sub(middle);
    [path(left, in_left), path(right, in_right)].concat()
}

/// The root of every subtree, in an order that depends on the number of leaves alone.
pub fn subtrees(leaves: &[Hash]) -> Vec<Hash> {
    if leaves.len() == 1 {
        return leaves.to_vec();
    }
    let (left, right) = halves(leaves);
    [vec![root(leaves)], subtrees(left), subtrees(right)].concat()
}
