//! Namespaced trees over any shares at all, and the packed lists that carry them.

use lazyledger::da::{Hash, Share};
use prost_reflect::{DynamicMessage, Value};

use crate::support::wire::{bytes, message};

const NAMESPACE: usize = 29;
const PARITY: [u8; NAMESPACE] = [0xFF; NAMESPACE];
/// Starts a run of one namespace, with all its bytes.
const SPELLED_OUT: u8 = 4 << 5;

#[derive(Clone, Copy)]
pub struct Node {
    min: [u8; NAMESPACE],
    max: [u8; NAMESPACE],
    digest: Hash,
}

impl Node {
    pub fn leaf(share: &Share, in_first_quadrant: bool) -> Self {
        let namespace = if in_first_quadrant { *share.first_chunk().unwrap() } else { PARITY };
        Self { min: namespace, max: namespace, digest: Hash::of(&[&[0][..], &namespace, share].concat()) }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        [&self.min[..], &self.max, &self.digest.0].concat()
    }
}

pub fn root(leaves: &[Node]) -> Node {
    if let [only] = leaves {
        return *only;
    }
    let (left, right) = leaves.split_at(leaves.len() / 2);
    let (left, right) = (root(left), root(right));
    let digest = Hash::of(&[vec![1], left.to_bytes(), right.to_bytes()].concat());
    Node { min: left.min, max: if right.min == PARITY { left.max } else { right.max }, digest }
}

/// Left to right.
pub fn siblings(leaves: &[Node], position: usize) -> Vec<Node> {
    if leaves.len() == 1 {
        return Vec::new();
    }
    let (left, right) = leaves.split_at(leaves.len() / 2);
    match position.checked_sub(left.len()) {
        None => [siblings(left, position), vec![root(right)]].concat(),
        Some(position) => [vec![root(left)], siblings(right, position)].concat(),
    }
}

fn pack_namespaces<'a>(namespaces: impl Iterator<Item = &'a [u8]>) -> Value {
    bytes(namespaces.flat_map(|namespace| [&[SPELLED_OUT], namespace].concat()).collect::<Vec<_>>())
}

pub fn pack_nodes(nodes: &[Node]) -> DynamicMessage {
    let namespaces = pack_namespaces(nodes.iter().flat_map(|node| [&node.min[..], &node.max]));
    let digests: Vec<_> = nodes.iter().flat_map(|node| node.digest.0).collect();
    message("Nodes", [("namespaces", namespaces), ("digests", bytes(digests))])
}

pub fn pack_shares(shares: &[Share]) -> DynamicMessage {
    let namespaces = pack_namespaces(shares.iter().map(|share| &share[..NAMESPACE]));
    let bodies: Vec<_> = shares.iter().map(|share| &share[NAMESPACE..]).collect();
    let lengths = Value::List(bodies.iter().map(|body| Value::I32(body.len() as i32)).collect());
    message("Shares", [("namespaces", namespaces), ("lengths", lengths), ("bodies", bytes(bodies.concat()))])
}
