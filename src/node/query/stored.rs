//! Proofs out of one stored square, each within the budget for costly queries.

use std::sync::Arc;

use super::{Ration, Result, refusal};
use crate::{
    chain::{Block, QueryCode},
    da::{BlobProof, Hash, Namespace, NamespaceProof, Place, Roots, RowProof, Share, SubtreeProof, row::Rows},
    store::ledger::SquareView,
};

/// A block whose square the store has.
pub(super) struct Stored<'a> {
    pub(super) block: Block,
    pub(super) rows: SquareView<'a>,
    pub(super) roots: Arc<Roots>,
    pub(super) ration: &'a Ration,
}

impl Stored<'_> {
    pub(super) fn namespace(
        &self,
        namespace: &Namespace,
        from_row: usize,
        page_shares: usize,
    ) -> Result<NamespaceProof> {
        let rows = self.roots.rows_spanning(namespace);
        self.ration
            .draw(page_shares.min(rows.end.saturating_sub(from_row.max(rows.start)) * self.roots.width().get()))?;
        Ok(NamespaceProof::prove(&self.rows, &self.roots, namespace, from_row, page_shares)?)
    }

    pub(super) fn blob(&self, namespace: &Namespace, commitment: &Hash, from: u32) -> Result<(Place, BlobProof)> {
        let named = self.rows.catalog()?.into_iter().filter(|(place, name)| name == commitment && place.index >= from);
        let place = named.map(|(place, _)| place).min_by_key(|place| place.index);
        self.ration.draw(place.map_or(0, |place| place.shares as usize))?;
        let found = place.map(|place| BlobProof::prove(&self.rows, &self.roots, place)).transpose()?.flatten();
        let proof = found.filter(|(actual, _)| actual == namespace).map(|(_, proof)| proof);
        place
            .zip(proof)
            .ok_or_else(|| refusal(QueryCode::NotFound, "no such blob in this block; /namespace proves what it holds"))
    }

    pub(super) fn subtrees(&self, place: Place) -> Result<SubtreeProof> {
        self.ration.draw(place.shares.min(self.roots.width().shares() as u32) as usize / 8)?;
        let proof = SubtreeProof::prove(&self.rows, &self.roots, place)?;
        proof.ok_or_else(|| {
            refusal(
                QueryCode::BadRequest,
                "no blob can lie there: the place is empty, misaligned or outside the square",
            )
        })
    }

    pub(super) fn row(&self, index: u16) -> Result<RowProof> {
        let last = self.roots.width().extended() - 1;
        if usize::from(index) > last {
            return Err(refusal(QueryCode::BadRequest, format!("the extended square has rows 0 to {last}")));
        }
        Ok(RowProof::prove(&self.rows, index)?)
    }

    /// A page of the original square, and the row at which the next one starts.
    pub(super) fn original_rows(&self, from: usize) -> Result<(Vec<Share>, Option<usize>)> {
        let k = self.roots.width().get();
        if from >= k {
            return Err(refusal(QueryCode::BadRequest, format!("the original square has rows 0 to {}", k - 1)));
        }
        let (end, mut shares) = (k.min(from + NamespaceProof::PAGE_SHARES / k), Vec::new());
        self.ration.draw((end - from) * k)?;
        (from..end).try_for_each(|row| self.rows.with_row(row, |row| shares.extend_from_slice(row.left())))?;
        Ok((shares, (end < k).then_some(end)))
    }
}
