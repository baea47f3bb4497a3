use rand::{Rng, seq::SliceRandom};

use super::*;
use crate::da::{
    AxisFault, Namespace, ProofError, SampleProofs,
    forgery::Forgery,
    share,
    testing::{blob, ns, rng, square_of},
};

fn honest(k: usize) -> Square {
    square_of(&[blob(1, share::capacity(k * k * 3 / 4).max(1))])
}

fn cells(k: usize, keep: impl Fn(usize, usize) -> bool) -> Vec<Cell> {
    (0..4 * k * k)
        .map(|at| (at / (2 * k), at % (2 * k)))
        .filter(|&(row, col)| keep(row, col))
        .map(|(row, col)| Cell::on(Axis::Row, row, col))
        .collect()
}

fn samples(forgery: &Forgery, axis: Axis, cells: &[Cell]) -> Vec<Sample> {
    forgery.prove(axis, cells.iter().copied()).verify_any(&forgery.roots).unwrap()
}

fn solve(forgery: &Forgery, samples: Vec<Sample>) -> Repaired {
    let mut repair = Repair::new(forgery.roots.clone());
    samples.into_iter().for_each(|sample| repair.add(sample));
    repair.solve()
}

/// The fault that a separate verifier finds in the proof, through the compact form.
#[track_caller]
fn convicted(forgery: &Forgery, outcome: Repaired) -> AxisFault {
    let Repaired::Fraud(fraud) = outcome else { panic!("no fraud was found") };
    AxisFraud::from_bytes(&fraud.to_bytes(), forgery.roots.width()).unwrap().verify(&forgery.roots).unwrap()
}

fn copy(square: &Square) -> Forgery {
    Forgery::new(square.id().width, square.shares().to_vec())
}

#[test]
fn any_recoverable_set_gives_back_the_square() {
    for k in [1, 2, 4, 16] {
        let (square, mut rng) = (honest(k), rng(k as u64));
        let random: Vec<bool> = (0..4 * k * k).map(|_| k < 16 || rng.gen_bool(0.45)).collect();
        let patterns = [
            cells(k, |row, col| row < k && col < k),
            cells(k, |row, col| row >= k && col >= k),
            cells(k, |row, col| row % 2 == 1 && col % 2 == 0),
            cells(k, |row, col| random[row * 2 * k + col]),
            cells(k, |row, col| row > k || col > k || (row, col) == (0, 0)),
        ];
        for (number, (pattern, axis)) in patterns.iter().zip([Axis::Row, Axis::Column].into_iter().cycle()).enumerate()
        {
            let Repaired::Square(repaired) = solve(&copy(&square), samples(&copy(&square), axis, pattern)) else {
                panic!("{k}: {number}")
            };
            assert!(repaired.shares() == square.shares());
            let all = cells(k, |_, _| true);
            assert!(SampleProofs::new(&repaired, &all) == SampleProofs::new(&square, &all));
            assert_eq!(repaired.commitments(&repaired.find_blobs()), square.commitments(&square.find_blobs()));
        }
    }
}

#[test]
fn the_smallest_fatal_withholding_is_not_enough_until_one_more_share_comes() {
    let forgery = copy(&honest(4));
    let outcome = solve(&forgery, samples(&forgery, Axis::Row, &cells(4, |row, col| row > 4 || col > 4)));
    let Repaired::NotEnough(mut repair) = outcome else { panic!("it was repaired") };
    repair.add(samples(&forgery, Axis::Row, &[Cell { row: 2, col: 3 }]).remove(0));
    assert!(matches!(repair.solve(), Repaired::Square(_)));
}

#[test]
fn a_corrupt_share_anywhere_is_convicted_whether_it_is_shown_or_not() {
    let square = honest(4);
    for bad in cells(4, |_, _| true) {
        let mut shares = square.shares().to_vec();
        shares[usize::from(bad.row) * 8 + usize::from(bad.col)][100] ^= 1;
        let forgery = Forgery::new(square.id().width, shares.clone());
        // With only the last quadrant given, most evidence has to be proved from crossing axes.
        for shown in
            [cells(4, |_, _| true), cells(4, |row, col| row >= 4 && col >= 4), cells(4, |row, col| row < 4 && col < 4)]
        {
            assert_eq!(
                convicted(&forgery, solve(&forgery, samples(&forgery, Axis::Row, &shown))),
                AxisFault::BadEncoding,
                "{bad}"
            );
        }
        // The rows commit to a true square, and only the columns to the bad share; and the other way round.
        for views in [[square.shares().to_vec(), shares.clone()], [shares.clone(), square.shares().to_vec()]] {
            let forgery = Forgery::two_faced(square.id().width, views);
            for axis in [Axis::Row, Axis::Column] {
                let outcome = solve(&forgery, samples(&forgery, axis, &cells(4, |_, _| true)));
                assert_eq!(convicted(&forgery, outcome), AxisFault::BadEncoding, "{bad}");
            }
        }
    }
}

#[test]
fn namespaces_out_of_order_end_in_a_proof() {
    let (a, b, parity) = (ns(1), ns(2), Namespace::PARITY);
    let squares: [&[Namespace]; 5] = [
        &[a, b, a, b],
        &[b, a, b, b],
        &[a, a, a, parity],
        &[parity],
        &[[a, parity, a, a], [a; 4], [a; 4], [a; 4]].concat(),
    ];
    for names in squares {
        let square = Square::from_shares(&names.iter().map(share::padding).collect::<Vec<_>>()).unwrap();
        let (forgery, k) = (copy(&square), square.id().width.get());
        match solve(&forgery, samples(&forgery, Axis::Row, &cells(k, |row, col| row >= k && col >= k))) {
            // Every row and column of [[A, B], [A, B]] is in order. There the roots are their own proof.
            Repaired::Square(_) if names == [a, b, a, b] => {
                assert_eq!(
                    Roots::verify(&square.roots().to_bytes(), &square.id()),
                    Err(ProofError::OutOfOrder { row: 1 })
                );
            }
            outcome => assert_eq!(convicted(&forgery, outcome), AxisFault::OutOfOrder, "{names:?}"),
        }
    }
    let by_column = Square::from_shares(&[b, b, a, a].map(|name| share::padding(&name))).unwrap();
    let fraud = AxisFraud::new(
        Axis::Column,
        0,
        samples(&copy(&by_column), Axis::Row, &cells(2, |row, col| col == 0 && row >= 2)),
    );
    assert_eq!(fraud.verify(by_column.roots()), Ok(AxisFault::OutOfOrder));
}

#[test]
fn true_shares_never_convict_an_honest_block() {
    let (forgery, mut rng) = (copy(&honest(4)), rng(1));
    for (axis, index) in [Axis::Row, Axis::Column].into_iter().flat_map(|axis| (0..8).map(move |index| (axis, index))) {
        let mut on_axis: Vec<_> = (0..8).map(|at| Cell::on(axis, index, at)).collect();
        on_axis.shuffle(&mut rng);
        let evidence =
            [samples(&forgery, Axis::Row, &on_axis[..2]), samples(&forgery, Axis::Column, &on_axis[2..4])].concat();
        let verdict = |index, change: &dyn Fn(&mut Vec<Sample>)| {
            let mut evidence = evidence.clone();
            change(&mut evidence);
            AxisFraud::new(axis, index, evidence).verify(&forgery.roots).unwrap_err()
        };
        assert_eq!(verdict(index, &|_| ()), ProofError::Acquitted);
        let elsewhere =
            samples(&forgery, Axis::Row, &[Cell::on(axis, (index + 1) % 8, on_axis[0].along(axis).1)]).remove(0);
        let refusals = [
            verdict(index, &|evidence| evidence.truncate(3)),
            verdict(index, &|evidence| evidence[0] = evidence[1].clone()),
            verdict(index, &|evidence| evidence[0] = elsewhere.clone()),
            verdict(index, &|evidence| evidence[0].0.cell = on_axis[5]),
            verdict(index, &|evidence| (evidence[0].0.cell, evidence[1].0.cell) = (on_axis[1], on_axis[0])),
            verdict((index + 1) % 8, &|_| ()),
            verdict(usize::MAX, &|evidence| evidence.clear()),
        ];
        assert!(refusals.iter().all(|refusal| *refusal != ProofError::Acquitted), "{refusals:?}");
    }
}
