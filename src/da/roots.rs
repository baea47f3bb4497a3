//! The row and column roots of a square, and the data root over them.

use std::ops::Range;

use prost::Message;

use super::{
    Axis, Hash, Namespace, Node, ProofError, SquareId, Width, blob::subtree_leaves, merkle, nmt, pack::Nodes, share,
};

/// The 2k row roots and 2k column roots of a square: computed from it, or checked against its data root.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Roots {
    width: Width,
    /// Rows, then columns.
    nodes: Vec<Node>,
    tree: merkle::Tree,
}

impl Roots {
    pub(super) fn new(width: Width, nodes: Vec<Node>) -> Self {
        Self { width, tree: merkle::Tree::new(subtree_leaves(&nodes)), nodes }
    }

    /// Of the square with no blobs. Its one share of padding is also its own parity.
    pub(crate) fn empty() -> Self {
        let shares = [share::padding(&Namespace::TAIL_PADDING); 2];
        let [first, second] = [1, 0].map(|originals| nmt::root(&nmt::leaves(&shares, originals)));
        Self::new(Width::MIN, vec![first, second, first, second])
    }

    /// Checks the value of `/roots` against a trusted square, and that its rows are in namespace order.
    pub fn verify(bytes: &[u8], square: &SquareId) -> Result<Self, ProofError> {
        let roots = Self::in_any_order(bytes, square)?;
        roots.first_misordered_row().map_or(Ok(roots), |row| Err(ProofError::OutOfOrder { row }))
    }

    pub(crate) fn in_any_order(bytes: &[u8], square: &SquareId) -> Result<Self, ProofError> {
        let count = 2 * square.width.extended();
        let nodes = Nodes::unpack(Some(Nodes::decode(bytes)?), count)?;
        if nodes.len() != count {
            return Err(ProofError::Malformed("too few roots for the square's width"));
        }
        let roots = Self::new(square.width, nodes);
        if roots.id() == *square { Ok(roots) } else { Err(ProofError::WrongRoot) }
    }

    /// The first original row that starts below the end of the row before it.
    pub(crate) fn first_misordered_row(&self) -> Option<usize> {
        (1..self.width.get()).find(|&row| self.nodes[row - 1].max() > self.nodes[row].min())
    }

    /// The compact form that [`Roots::verify`] reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        Nodes::pack(&self.nodes).unwrap_or_default().encode_to_vec()
    }

    /// The width and the data root.
    pub fn id(&self) -> SquareId {
        SquareId { width: self.width, data_root: self.tree.root() }
    }

    pub(crate) fn width(&self) -> Width {
        self.width
    }

    /// The roots of all rows, or of all columns.
    pub fn of(&self, axis: Axis) -> &[Node] {
        let (rows, columns) = self.nodes.split_at(self.width.extended());
        if axis == Axis::Row { rows } else { columns }
    }

    /// The original rows whose roots span `namespace`. If there are none, the empty range where they would be.
    pub(crate) fn rows_spanning(&self, namespace: &Namespace) -> Range<usize> {
        let rows = &self.nodes[..self.width.get()];
        let start = rows.iter().take_while(|root| root.max() < *namespace).count();
        start..start + rows[start..].iter().take_while(|root| root.spans(namespace)).count()
    }

    /// The hashes that lead from these rows' roots to the data root.
    pub(super) fn path(&self, rows: Range<usize>) -> Vec<Hash> {
        self.tree.prove(rows)
    }
}

/// The longest path from a run of row roots: two hashes for each level over 2,048 roots.
pub(super) const MAX_PATH_BYTES: usize = 2 * 11 * 32;

pub(super) fn decode_path(bytes: &[u8]) -> Result<Vec<Hash>, ProofError> {
    if bytes.len() > MAX_PATH_BYTES {
        return Err(ProofError::Malformed("the path to the data root is too long"));
    }
    Ok(Hash::split(bytes)?)
}

/// Checks that `roots` are those of the rows from `first` on.
pub(super) fn check_rows(square: &SquareId, first: usize, roots: &[Node], path: &[Hash]) -> Result<(), ProofError> {
    let size = 2 * square.width.extended() as u64;
    match merkle::root_from_run(size, first as u64, &subtree_leaves(roots), path) {
        Some(root) if root == square.data_root => Ok(()),
        Some(_) => Err(ProofError::WrongRoot),
        None => Err(ProofError::Malformed("the path to the data root has the wrong length")),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_empty_roots_are_those_of_the_empty_square() {
        assert_eq!(&super::Roots::empty(), crate::da::Square::empty().roots());
    }
}
