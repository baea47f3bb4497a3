//! Which namespace each share of a square belongs to, found without downloading the square.
//!
//! Namespaces rise row by row, so a row whose root has one namespace is settled by it. For the
//! others, a bounded number of leaf hashes is fetched, each with its proof.

use futures::{StreamExt, stream};

use super::reader::Reader;
use crate::{
    chain::Block,
    client::error::Result,
    da::{Axis, Namespace, Node, Place, Roots, Share, nmt, share},
};

/// A place of up to this many shares has its leaves for subtree roots.
const LEAVES_PER_QUERY: usize = 64;
const MAX_QUERIES: usize = 32;

/// What is known of one share: its namespace, and whether it is padding.
type Known = Option<(Namespace, bool)>;

/// Consecutive shares of the original square that are alike.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Run {
    shares: usize,
    /// `data`, `padding`, or `unknown`.
    kind: &'static str,
    namespace: Option<Namespace>,
}

fn runs(cells: &[Known]) -> Vec<Run> {
    let run = |alike: &[Known]| Run {
        shares: alike.len(),
        kind: alike[0].map_or("unknown", |(namespace, is_padding)| {
            if is_padding || namespace == Namespace::TAIL_PADDING { "padding" } else { "data" }
        }),
        namespace: alike[0].map(|(namespace, _)| namespace).filter(|&namespace| namespace != Namespace::TAIL_PADDING),
    };
    cells.chunk_by(PartialEq::eq).map(run).collect()
}

fn of_leaf(leaf: &Node) -> Known {
    Some((leaf.min(), nmt::leaves(&[share::padding(&leaf.min())], 1) == [*leaf]))
}

impl Reader {
    /// From the roots and a few leaf hashes. Padding inside a row of one namespace is shown as that namespace's data.
    pub(crate) async fn outline(&self, block: &Block, roots: &Roots) -> Vec<Run> {
        let k = block.square().width.get();
        let rows = roots.of(Axis::Row)[..k].iter().map(|root| (root.min() == root.max()).then(|| (root.min(), false)));
        let mut cells: Vec<Known> = rows.flat_map(|known| std::iter::repeat_n(known, k)).collect();
        let size = LEAVES_PER_QUERY.min(cells.len());
        let open = cells
            .chunks(size)
            .enumerate()
            .filter(|(_, piece)| piece.contains(&None))
            .map(|(number, _)| Place::new(number * size, size));
        let fetch = |place| async move { (place, self.subtree_roots(block, place).await) };
        let mut fetched = stream::iter(open.take(MAX_QUERIES).collect::<Vec<_>>()).map(fetch).buffer_unordered(8);
        while let Some((place, Ok((_, leaves)))) = fetched.next().await {
            cells[place.range()].iter_mut().zip(&leaves).for_each(|(cell, leaf)| *cell = of_leaf(leaf));
        }
        runs(&cells)
    }

    /// The same for every share, by downloading the square.
    pub(crate) async fn exact_outline(&self, block: &Block) -> Result<Vec<Run>> {
        let (square, k) = (self.square(block).await?, block.square().width.get());
        let known = |share: &Share| Some((share::namespace(share), share::stated_length(share) == Some(0)));
        Ok(runs(&square.shares().chunks(2 * k).take(k).flat_map(|row| &row[..k]).map(known).collect::<Vec<_>>()))
    }
}
