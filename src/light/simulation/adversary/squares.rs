//! Real squares of k = 2, sound and flawed, made once for all histories.

use std::sync::LazyLock;

use crate::{
    chain::{Block, BlockCommitment, Limits},
    da::{
        Axis, Cell, Roots, RowProof, Sample, Share, Square, WholeRow,
        forgery::Forgery,
        share,
        testing::{blob, ns, square_of},
    },
    light::simulation::dice::Dice,
};

const K: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    Encoding,
    AxisOrder,
    RootOrder,
}

pub(crate) struct Specimen {
    pub(crate) flaw: Option<Flaw>,
    pub(crate) roots: Roots,
    /// Every cell, row by row.
    pub(crate) samples: Vec<Sample>,
    pub(crate) rows: Vec<WholeRow>,
}

static POOL: LazyLock<Vec<Specimen>> = LazyLock::new(|| {
    let sound = |number| square_of(&[blob(number, share::capacity(3))]).shares().to_vec();
    let misencoded = |at: usize| {
        let mut shares = sound(1);
        shares[at][100] ^= 1;
        Specimen::new(Some(Flaw::Encoding), shares)
    };
    let misordered = |flaw, namespaces: [u8; 4]| {
        let square = Square::from_shares(&namespaces.map(|number| share::padding(&ns(number)))).unwrap();
        Specimen::new(Some(flaw), square.shares().to_vec())
    };
    let misordered = [misordered(Flaw::AxisOrder, [1, 1, 3, 2]), misordered(Flaw::RootOrder, [1, 3, 2, 4])];
    (1..=12)
        .map(|number| Specimen::new(None, sound(number)))
        .chain([0, 6, 15].map(misencoded))
        .chain(misordered)
        .collect()
});

fn cell(row: usize, col: usize) -> Cell {
    Cell::on(Axis::Row, row, col)
}

impl Specimen {
    fn new(flaw: Option<Flaw>, shares: Vec<Share>) -> Self {
        let forgery = Forgery::new(crate::da::Width::new(K).unwrap(), shares);
        let cells = (0..4 * K * K).map(|at| cell(at / (2 * K), at % (2 * K)));
        let samples = forgery.prove(Axis::Row, cells).verify_any(&forgery.roots).unwrap();
        let row = |index| RowProof::prove(&forgery, index).unwrap().verify(&forgery.roots, index).unwrap();
        let rows = (0..2 * K as u16).map(row).collect();
        Self { flaw, roots: forgery.roots, samples, rows }
    }

    /// The square of a block with messages.
    pub(crate) fn of(block: &Block) -> &'static Self {
        POOL.iter().find(|specimen| specimen.roots.id() == block.square()).unwrap()
    }

    pub(crate) fn sample(&self, cell: Cell) -> Sample {
        self.samples[usize::from(cell.row) * 2 * K + usize::from(cell.col)].clone()
    }
}

/// A block with messages that is not `unlike`.
pub(super) fn block(dice: &Dice, height: u64, flaw: Option<Flaw>, unlike: Option<Block>) -> Block {
    let blocks = POOL.iter().filter(|specimen| specimen.flaw == flaw).map(|specimen| {
        let commitment = BlockCommitment::new(height, specimen.roots.id(), None);
        Block::decided(height, Some(&commitment.to_bytes()), &Limits::default())
    });
    dice.pick(blocks.filter(|block| Some(*block) != unlike)).unwrap()
}

/// Whether it is outside the smallest part whose loss is fatal.
pub(super) fn is_harmless(cell: Cell) -> bool {
    usize::from(cell.row.max(cell.col)) > K
}

/// Whether these cells give the whole square. It counts, and so does not rest on the repair that it checks.
pub(crate) fn are_enough(cells: impl IntoIterator<Item = Cell>) -> bool {
    let mut known = std::collections::BTreeSet::from_iter(cells);
    for _ in 0..4 * K {
        for (axis, index) in [Axis::Row, Axis::Column].into_iter().flat_map(|axis| (0..2 * K).map(move |at| (axis, at)))
        {
            let line = (0..2 * K).map(|at| Cell::on(axis, index, at));
            if line.clone().filter(|cell| known.contains(cell)).count() >= K {
                known.extend(line);
            }
        }
    }
    known.len() == 4 * K * K
}
