use rand::RngCore;

use super::*;
use crate::da::testing::{blob, rng, square_of};

fn all_cells(width: Width) -> Vec<Cell> {
    let size = width.extended();
    (0..width.cells()).map(|at| Cell::on(Axis::Row, at / size, at % size)).collect()
}

#[test]
fn the_formula_gives_the_papers_figure() {
    let width = |k| Width::new(k).unwrap();
    assert_eq!(samples_for(width(32), 0.99), 15, "4,096 shares");
    assert_eq!(samples_for(width(128), 0.99), 16);
    assert_eq!(samples_for(width(1), 0.99), 1);
    // Nine of sixteen cells withheld: two draws miss them with chance 7/16 · 6/15.
    assert!((confidence(width(2), 2) - (1.0 - 42.0 / 240.0)).abs() < 1e-12);
    assert_eq!(confidence(width(2), 8), 1.0);
    assert_eq!(samples_for(width(2), 1.0), 8);
}

#[test]
fn drawn_cells_are_distinct_and_never_more_than_the_square_has() {
    let mut rng = rng(1);
    for (k, asked, expected) in [(1, 16, 4), (2, 16, 16), (4, 16, 16), (512, 100, 100)] {
        let width = Width::new(k).unwrap();
        let cells: BTreeSet<_> = draw_cells(width, asked, || rng.next_u32()).into_iter().collect();
        assert_eq!(cells.len(), expected);
        assert!(cells.iter().all(|cell| cell.is_within(width)));
    }
}

#[test]
fn every_cell_is_proved_through_the_compact_form() {
    for size in [1, 1_000, 5_000, 100_000] {
        let square = square_of(&[blob(1, size), blob(2, size / 8 + 1)][..1 + usize::from(size > 1)]);
        for cells in all_cells(square.id().width).chunks(SampleProofs::MAX) {
            let bytes = SampleProofs::new(&square, cells).to_bytes();
            let proofs = SampleProofs::from_bytes(&bytes, square.id().width).unwrap();
            let samples = proofs.verify(square.roots(), cells).unwrap();
            assert_eq!(samples.len(), cells.len());
            assert!(samples.iter().all(|sample| square.share(sample.cell()) == Some(sample.share())));
        }
    }
}

#[test]
fn a_true_share_from_another_cell_fails() {
    let square = square_of(&[blob(1, 7_000)]);
    let cells = all_cells(square.id().width);
    for proof in SampleProofs::new(&square, &cells).0 {
        for &cell in cells.iter().filter(|&&cell| cell != proof.cell) {
            assert!(SampleProofs(vec![proof.clone()]).verify(square.roots(), &[cell]).is_err());
            assert_eq!(CellProof { cell, ..proof.clone() }.verify(square.roots()), Err(ProofError::WrongShare(cell)));
        }
    }
}

#[test]
fn the_verifier_fixes_the_width_and_refuses_repeats() {
    let square = square_of(&[blob(1, 7_000)]);
    let cell = Cell { row: 1, col: 1 };
    let bytes = SampleProofs::new(&square, &[cell]).to_bytes();
    for k in [2, 8] {
        assert!(SampleProofs::from_bytes(&bytes, Width::new(k).unwrap()).is_err());
    }
    assert!(
        SampleProofs::new(&square, &[cell, cell]).verify(square.roots(), &[cell, Cell { row: 0, col: 0 }]).is_err()
    );
    let mut outside = SampleProofs::new(&square, &[cell]).0.remove(0);
    outside.cell.row = 8;
    assert!(outside.verify(square.roots()).is_err());
}
