use super::*;
use crate::da::{
    AxisFault, Repair, Repaired, SampleProofs, Square, draw_rows,
    forgery::Forgery,
    share,
    testing::{blob, ns, rng, square_of},
};

fn full(k: usize) -> Square {
    square_of(&[blob(1, share::capacity(k * k))])
}

fn through_the_wire<R: Rows<Error = std::convert::Infallible>>(rows: &R, roots: &Roots, index: u16) -> WholeRow {
    let Ok(proof) = RowProof::prove(rows, index);
    RowProof::from_bytes(&proof.to_bytes(), roots.width()).unwrap().verify(roots, index).unwrap()
}

#[test]
fn any_k_rows_give_the_square_and_one_fewer_does_not() {
    for k in [1, 2, 4, 16] {
        let (square, mut rng) = (full(k), rng(k as u64));
        let mut repair = Repair::new(square.roots().clone());
        for (number, index) in
            draw_rows(square.id().width, k, || rand::RngCore::next_u32(&mut rng)).into_iter().enumerate()
        {
            let row = through_the_wire(&square, square.roots(), index);
            assert_eq!(row.fraud(), None);
            let alone = SampleProofs::new(&square, &RowProof::cells(square.id().width, index));
            let samples = alone.verify_any(square.roots()).unwrap();
            assert!(row.samples().eq(samples.clone()));
            assert_eq!(RowProof::from_samples(square.id().width, index, &samples).unwrap().to_bytes(), row.to_bytes());
            assert!(RowProof::from_samples(square.id().width, index, &samples[1..]).is_none());
            row.samples().for_each(|sample| repair.add(sample));
            match repair.solve() {
                Repaired::NotEnough(rest) if number + 1 < k => repair = *rest,
                Repaired::Square(rebuilt) if number + 1 == k => {
                    assert!(rebuilt.shares() == square.shares());
                    break;
                }
                _ => panic!("k = {k}, after {number} rows"),
            }
        }
    }
}

#[test]
fn a_row_that_is_changed_cut_or_moved_is_refused() {
    let square = full(4);
    let Ok(proof) = RowProof::prove(&square, 5);
    let changes: [fn(&mut RowProof); 5] = [
        |proof| proof.left[3][100] ^= 1,
        |proof| proof.left.swap(0, 1),
        |proof| _ = proof.left.pop(),
        |proof| proof.left.clear(),
        |proof| proof.right_root.0[89] ^= 1,
    ];
    for change in changes {
        let mut changed = proof.clone();
        change(&mut changed);
        assert!(changed.verify(square.roots(), 5).is_err());
    }
    for other in [1, 4, 8, u16::MAX] {
        assert!(proof.clone().verify(square.roots(), other).is_err());
    }
    assert!(RowProof::from_bytes(&proof.to_bytes(), Width::new(2).unwrap()).is_err());
    assert!(RowProof::from_bytes(&[], square.id().width).is_err());
}

#[test]
fn a_malformed_row_is_its_own_evidence() {
    let square = full(4);
    for at in 0..64 {
        let mut shares = square.shares().to_vec();
        shares[at][100] ^= 1;
        let forgery = Forgery::new(square.id().width, shares);
        for index in 0..8 {
            let fraud = through_the_wire(&forgery, &forgery.roots, index).fraud();
            let expected = (usize::from(index) == at / 8).then_some(Ok(AxisFault::BadEncoding));
            assert_eq!(fraud.map(|fraud| fraud.verify(&forgery.roots)), expected);
        }
    }
    let misordered = Square::from_shares(&[1, 1, 3, 2].map(|number| share::padding(&ns(number)))).unwrap();
    let fraud = through_the_wire(&misordered, misordered.roots(), 1).fraud().unwrap();
    assert_eq!(fraud.verify(misordered.roots()), Ok(AxisFault::OutOfOrder));
}
