//! All the shares of one namespace, with proof that there are no others.
//!
//! A proof covers the rows whose roots span the namespace, and gives the root of the row on either
//! side, to show that no further row does. It leads to the data root by itself, so it grows with
//! the logarithm of the square, and a long one comes in pages of whole rows.

use std::mem::take;

use prost::Message;

use super::{
    Hash, Namespace, Node, ProofError, Roots, Share, Square, SquareId, VerifiedBlob, Width, nmt,
    pack::{Nodes, Shares},
    reader, roots,
    row::{Row, Rows},
    share,
};

/// What one row holds of a namespace that its root spans.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RowProof {
    /// The column of the first share, or of the witness.
    pub(crate) start: usize,
    pub(crate) shares: Vec<Share>,
    /// With no shares: the first leaf above the namespace.
    pub(crate) witness: Option<Node>,
    pub(crate) siblings: Vec<Node>,
}

impl RowProof {
    fn new(row: &Row, namespace: &Namespace) -> Self {
        let left = row.left();
        let start = left.iter().take_while(|share| share::namespace(share) < *namespace).count().min(left.len() - 1);
        let count = left[start..].iter().take_while(|share| share::namespace(share) == *namespace).count();
        Self {
            start,
            shares: left[start..start + count].to_vec(),
            witness: (count == 0).then(|| row.node(start..start + 1)),
            siblings: row.prove(start..start + count.max(1)),
        }
    }

    /// The root of the row, if the proof shows all of the namespace in it; and the leaves of its shares.
    fn root(&self, width: Width, row: usize, namespace: &Namespace) -> Result<(Node, Vec<Node>), ProofError> {
        let mut leaves = match (self.shares.as_slice(), self.witness) {
            ([], Some(leaf)) if leaf.min() == leaf.max() && leaf.min() > *namespace => vec![leaf],
            ([_, ..], None) if self.shares.iter().all(|share| share::namespace(share) == *namespace) => {
                nmt::leaves(&self.shares, self.shares.len())
            }
            _ => return Err(ProofError::Malformed("a row needs shares of the namespace, or else one leaf above it")),
        };
        let root = nmt::root_from_leaves(width.extended(), self.start, &leaves, &self.siblings)
            .filter(|_| self.start + leaves.len() <= width.get())
            .ok_or(ProofError::Malformed("a row's range and nodes do not fit the square"))?;
        let (left, right) = self.siblings.split_at(self.start.count_ones() as usize);
        if left.iter().any(|node| node.max() >= *namespace) || right.iter().any(|node| node.min() <= *namespace) {
            return Err(ProofError::Incomplete { row });
        }
        let bounds = left.iter().chain(&leaves).chain(right).flat_map(|node| [node.min(), node.max()]);
        if !bounds.is_sorted() {
            return Err(ProofError::OutOfOrder { row });
        }
        if !root.spans(namespace) {
            return Err(ProofError::Malformed("a row is given whose root does not span the namespace"));
        }
        leaves.truncate(self.shares.len());
        Ok((root, leaves))
    }
}

/// One page of a namespace's shares with their proof: the value of `/namespace`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamespaceProof {
    pub(crate) first_row: usize,
    /// The root of the row before, unless the page starts at the top.
    pub(crate) before: Option<Node>,
    pub(crate) rows: Vec<RowProof>,
    /// The root of the row after, unless the page ends with the last original row.
    pub(crate) after: Option<Node>,
    pub(crate) path: Vec<Hash>,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(uint32, tag = "1")]
    first_row: u32,
    /// Each row's start column and share count.
    #[prost(uint32, repeated, tag = "2")]
    rows: Vec<u32>,
    #[prost(message, optional, tag = "3")]
    shares: Option<Shares>,
    /// The root before; each row's witness, if it has no shares, and siblings; the root after.
    #[prost(message, optional, tag = "4")]
    nodes: Option<Nodes>,
    #[prost(bytes = "vec", tag = "5")]
    path: Vec<u8>,
}

impl NamespaceProof {
    /// The most shares in a page. A page has this many divided by k rows at most.
    pub const PAGE_SHARES: usize = 2048;

    /// The page for `namespace` that starts at `from_row`, or at the namespace's first row if that is later.
    pub fn new(square: &Square, namespace: &Namespace, from_row: usize) -> Self {
        let Ok(page) = Self::prove(square, square.roots(), namespace, from_row, Self::PAGE_SHARES);
        page
    }

    pub(crate) fn prove<R: Rows>(
        rows: &R,
        roots: &Roots,
        namespace: &Namespace,
        from_row: usize,
        page_shares: usize,
    ) -> Result<Self, R::Error> {
        let (k, all) = (roots.width().get(), roots.rows_spanning(namespace));
        let start = from_row.clamp(all.start, all.end);
        let end = all.end.min(start + page_shares / k);
        let row_roots = &roots.of(super::Axis::Row)[..k];
        Ok(Self {
            first_row: start,
            before: row_roots[..start].last().copied(),
            rows: (start..end)
                .map(|row| rows.with_row(row, |row| RowProof::new(row, namespace)))
                .collect::<Result<_, _>>()?,
            after: row_roots.get(end).copied(),
            path: roots.path(start.saturating_sub(1)..k.min(end + 1)),
        })
    }

    /// The row at which the next page starts, if this one is to be believed.
    pub(crate) fn next_row(&self, namespace: &Namespace) -> Option<usize> {
        self.after.filter(|root| root.min() <= *namespace).map(|_| self.first_row + self.rows.len())
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let inner = self.rows.iter().flat_map(|row| row.witness.iter().chain(&row.siblings));
        let wire = Wire {
            first_row: self.first_row as u32,
            rows: self.rows.iter().flat_map(|row| [row.start as u32, row.shares.len() as u32]).collect(),
            shares: Shares::pack(self.rows.iter().flat_map(|row| &row.shares)),
            nodes: Nodes::pack(self.before.iter().chain(inner).chain(&self.after)),
            path: Hash::join(&self.path),
        };
        wire.encode_to_vec()
    }

    /// Reads the compact form, for a square of a trusted width.
    pub fn from_bytes(bytes: &[u8], width: Width) -> Result<Self, ProofError> {
        let (wire, k) = (Wire::decode(bytes)?, width.get());
        let (ranges, odd) = wire.rows.as_chunks::<2>();
        let first_row = wire.first_row as usize;
        if !odd.is_empty() || first_row.saturating_add(ranges.len()) > k {
            return Err(ProofError::Malformed("the rows do not fit the square"));
        }
        let shares = Shares::unpack(wire.shares, Self::PAGE_SHARES)?;
        let nodes = Nodes::unpack(wire.nodes, 2 + ranges.len() * 2 * width.extended().ilog2() as usize)?;
        let (mut shares, mut nodes) = (&shares[..], &nodes[..]);
        let short = || ProofError::Malformed("the shares and nodes do not match the rows");
        let mut take = |count: usize| nodes.split_off(..count).ok_or_else(short);
        let before = take((first_row > 0).into())?.first().copied();
        let mut rows = Vec::new();
        for &[start, count] in ranges {
            let (start, count) = (start as usize, count as usize);
            let end = start.checked_add(count.max(1)).filter(|&end| end <= k).ok_or_else(short)?;
            rows.push(RowProof {
                start,
                shares: shares.split_off(..count).ok_or_else(short)?.to_vec(),
                witness: take((count == 0).into())?.first().copied(),
                siblings: take(nmt::sibling_runs(2 * k, start..end).count())?.to_vec(),
            });
        }
        let after = take((first_row + rows.len() < k).into())?.first().copied();
        if !shares.is_empty() || !nodes.is_empty() {
            return Err(short());
        }
        Ok(Self { first_row, before, rows, after, path: roots::decode_path(&wire.path)? })
    }
}

/// Verifies the pages of one namespace in order, and yields its blobs once it has seen them all.
#[derive(Debug, Clone)]
pub struct NamespaceReader {
    square: SquareId,
    namespace: Namespace,
    /// `None` before the first page.
    next_row: Option<usize>,
    first_index: usize,
    shares: Vec<Share>,
    /// Of those shares: the blobs' commitments are made of the same.
    leaves: Vec<Node>,
}

impl NamespaceReader {
    /// A reader for `namespace` in a trusted square.
    pub fn new(square: SquareId, namespace: Namespace) -> Result<Self, ProofError> {
        if namespace >= Namespace::TAIL_PADDING {
            return Err(ProofError::NoBlobsThere(namespace));
        }
        Ok(Self { square, namespace, next_row: None, first_index: 0, shares: Vec::new(), leaves: Vec::new() })
    }

    /// The row to ask for next.
    pub fn next_row(&self) -> usize {
        self.next_row.unwrap_or(0)
    }

    /// Takes the next page. With the last one it returns every blob of the namespace, in order.
    /// A page that is refused changes nothing.
    pub fn push(&mut self, page: &NamespaceProof) -> Result<Option<Vec<VerifiedBlob>>, ProofError> {
        self.leaves.extend(self.check(page)?);
        for (row, proof) in (page.first_row..).zip(&page.rows) {
            if self.shares.is_empty() {
                self.first_index = row * self.square.width.get() + proof.start;
            }
            self.shares.extend_from_slice(&proof.shares);
        }
        self.next_row = page.next_row(&self.namespace);
        if self.next_row.is_some() {
            return Ok(None);
        }
        Ok(Some(reader::read_hashed(self.first_index, &take(&mut self.shares), &take(&mut self.leaves))))
    }

    /// Returns the leaves of the page's shares.
    fn check(&self, page: &NamespaceProof) -> Result<Vec<Node>, ProofError> {
        let (width, namespace) = (self.square.width, &self.namespace);
        let end_row = page.first_row + page.rows.len();
        if end_row > width.get()
            || page.before.is_some() != (page.first_row > 0)
            || page.after.is_some() != (end_row < width.get())
        {
            return Err(ProofError::Malformed("the rows and their neighbours do not fit the square"));
        }
        let (mut roots, mut leaves) = (Vec::from_iter(page.before), Vec::new());
        for (row, proof) in (page.first_row..).zip(&page.rows) {
            let (root, of_row) = proof.root(width, row, namespace)?;
            roots.push(root);
            leaves.extend(of_row);
        }
        roots.extend(page.after);
        let first = page.first_row.saturating_sub(1);
        roots::check_rows(&self.square, first, &roots, &page.path)?;
        // Rows in order also make the namespace's shares consecutive.
        let out_of_order = |&i: &usize| roots[i].min() > roots[i].max() || i > 0 && roots[i - 1].max() > roots[i].min();
        if let Some(i) = (0..roots.len()).find(out_of_order) {
            return Err(ProofError::OutOfOrder { row: first + i });
        }
        let starts_right = match self.next_row {
            None => page.before.is_none_or(|root| root.max() < *namespace),
            Some(row) => page.first_row == row,
        };
        if !starts_right || page.rows.is_empty() && page.next_row(namespace).is_some() {
            return Err(ProofError::Incomplete { row: page.first_row });
        }
        Ok(leaves)
    }
}

#[cfg(test)]
mod tests;
