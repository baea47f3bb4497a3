use super::*;
use crate::da::{
    Axis, Blob,
    testing::{blob, ns, random_blobs, rng, square_of},
};

fn read(square: &Square, namespace: Namespace) -> Vec<VerifiedBlob> {
    let mut reader = NamespaceReader::new(square.id(), namespace).unwrap();
    loop {
        let bytes = NamespaceProof::new(square, &namespace, reader.next_row()).to_bytes();
        let page = NamespaceProof::from_bytes(&bytes, square.id().width).unwrap();
        if let Some(blobs) = reader.push(&page).unwrap() {
            return blobs;
        }
    }
}

/// Whether the page passes as the whole namespace, either as it is or through the compact form.
fn passes(square: &Square, namespace: Namespace, page: &NamespaceProof) -> bool {
    let whole =
        |page: &NamespaceProof| matches!(NamespaceReader::new(square.id(), namespace).unwrap().push(page), Ok(Some(_)));
    whole(page) || NamespaceProof::from_bytes(&page.to_bytes(), square.id().width).is_ok_and(|page| whole(&page))
}

/// An 8×8 square. Namespace 20 runs from 1.3 to 3.5; 30 is absent inside row 3; 5 is below everything.
fn sample_square() -> Square {
    let shares = |n, count| blob(n, share::capacity(count));
    square_of(&[shares(10, 11), shares(20, 9), shares(20, 10), shares(40, 2), shares(50, 8)])
}

#[test]
fn random_squares_give_back_each_namespace_whole() {
    for seed in 0..20 {
        let blobs = random_blobs(&mut rng(seed));
        let (square, layout) = Square::from_blobs(&blobs, Width::MAX).unwrap();
        for namespace in (0..12).map(ns) {
            let posted = blobs.iter().zip(layout.places()).filter(|(blob, _)| blob.namespace() == namespace);
            let expected: Vec<_> =
                posted.map(|(blob, place)| (place.index, blob.data().clone(), blob.commitment())).collect();
            let found = read(&square, namespace);
            assert_eq!(
                found.iter().map(|b| (b.index(), b.data().clone(), b.commitment())).collect::<Vec<_>>(),
                expected
            );
        }
    }
}

#[test]
fn a_long_namespace_comes_in_pages_and_none_can_be_skipped() {
    let blobs = [blob(1, 9), blob(2, 2_500_000), blob(2, 7), blob(3, 1)];
    let square = square_of(&blobs);
    assert_eq!(read(&square, ns(2)).iter().map(|b| b.data()).collect::<Vec<_>>(), [blobs[1].data(), blobs[2].data()]);
    let page = |row| NamespaceProof::new(&square, &ns(2), row);
    let mut reader = NamespaceReader::new(square.id(), ns(2)).unwrap();
    assert!(reader.push(&page(page(0).first_row + 1)).is_err());
    assert_eq!(reader.push(&page(0)), Ok(None));
    for wrong in [0, reader.next_row() - 1, reader.next_row() + 1] {
        assert!(reader.push(&page(wrong)).is_err());
    }
}

#[test]
fn an_empty_proof_shows_absence_only_outside_every_rows_range() {
    let square = sample_square();
    let rows = square.roots().of(Axis::Row);
    for (n, gap) in [(5, Some(0)), (10, None), (20, None), (30, None), (45, Some(4)), (60, Some(5))] {
        for at in 0..=8 {
            let page = NamespaceProof {
                first_row: at,
                before: rows[..at].last().copied(),
                rows: vec![],
                after: rows[..8].get(at).copied(),
                path: square.roots().path(at.saturating_sub(1)..8.min(at + 1)),
            };
            assert_eq!(passes(&square, ns(n), &page), gap == Some(at), "namespace {n} at row {at}");
        }
    }
    // Nor may such a proof carry a row.
    let mut page = NamespaceProof::new(&square, &ns(10), 0);
    page.rows = vec![RowProof::new(&square.row(0), &ns(5))];
    (page.after, page.path) = (Some(rows[1]), square.roots().path(0..2));
    assert!(!passes(&square, ns(5), &page));
}

#[test]
fn the_only_absence_witness_is_the_first_leaf_above_the_namespace() {
    let square = sample_square();
    let honest = NamespaceProof::new(&square, &ns(30), 0);
    let row = square.row(3);
    for col in 0..16 {
        let witness = RowProof {
            start: col,
            shares: vec![],
            witness: Some(row.node(col..col + 1)),
            siblings: row.prove(col..col + 1),
        };
        let page = NamespaceProof { rows: vec![witness], ..honest.clone() };
        assert_eq!(passes(&square, ns(30), &page), col == 6, "column {col}");
        assert!(!passes(&square, ns(40), &page), "40 is present");
    }
}

#[test]
fn dropping_or_adding_anything_fails() {
    let square = sample_square();
    let honest = NamespaceProof::new(&square, &ns(20), 0);
    assert!(passes(&square, ns(20), &honest));
    let refused = |name: &str, change: &dyn Fn(&mut NamespaceProof)| {
        let mut page = honest.clone();
        change(&mut page);
        assert!(!passes(&square, ns(20), &page), "{name}");
    };
    for (r, proof) in honest.rows.iter().enumerate() {
        refused("row dropped", &|page| drop(page.rows.remove(r)));
        refused("row repeated", &|page| page.rows.insert(r, proof.clone()));
        refused("share added", &|page| page.rows[r].shares.push(proof.shares[0]));
        refused("shares swapped", &|page| page.rows[r].shares.swap(0, 1));
        refused("node added", &|page| page.rows[r].siblings.push(proof.siblings[0]));
        for i in 0..proof.siblings.len() {
            refused("node dropped", &|page| _ = page.rows[r].siblings.remove(i));
        }
        // The shorter range is given a true proof of its own.
        let (row, run) = (square.row(honest.first_row + r), proof.start..proof.start + proof.shares.len());
        for run in [run.start + 1..run.end, run.start..run.end - 1] {
            let shorter = RowProof {
                start: run.start,
                shares: row.left()[run.clone()].to_vec(),
                witness: None,
                siblings: row.prove(run),
            };
            refused("end share dropped", &|page| page.rows[r] = shorter.clone());
        }
        for start in [proof.start + 1, 8, usize::MAX] {
            refused("range moved", &|page| page.rows[r].start = start);
        }
    }
    refused("first row left out, with a true path", &|page| *page = NamespaceProof::new(&square, &ns(20), 2));
    refused("last row left out, with a true path", &|page| {
        let Ok(two_rows) = NamespaceProof::prove(&square, square.roots(), &ns(20), 0, 16);
        *page = two_rows;
    });
    refused("no root before", &|page| page.before = None);
    refused("no root after", &|page| page.after = None);
    refused("hash dropped", &|page| _ = page.path.pop());
    refused("hash added", &|page| page.path.push(page.path[0]));
}

#[test]
fn padding_and_parity_cannot_be_asked_for() {
    for namespace in [Namespace::TAIL_PADDING, Namespace::PARITY] {
        assert_eq!(
            NamespaceReader::new(sample_square().id(), namespace).err(),
            Some(ProofError::NoBlobsThere(namespace))
        );
        assert!(Blob::new(namespace, vec![1]).is_err());
    }
}

#[test]
fn parity_bytes_are_never_read_as_a_namespace() {
    // At k = 1 the code repeats the share, so all three parity cells begin with the user's namespace.
    let square = square_of(&[blob(1, 5)]);
    assert!(square.shares().iter().all(|share| share::namespace(share) == ns(1)));
    assert_eq!(square.roots().of(Axis::Row)[1].min(), Namespace::PARITY);
    assert_eq!(read(&square, ns(1)).len(), 1);
}

#[test]
fn no_change_to_any_byte_passes_for_other_blobs_or_panics() {
    let square = sample_square();
    let (bytes, truth) = (NamespaceProof::new(&square, &ns(40), 0).to_bytes(), read(&square, ns(40)));
    for (at, flip) in (0..bytes.len()).flat_map(|at| [(at, 1), (at, 0x80)]) {
        let mut changed = bytes.clone();
        changed[at] ^= flip;
        let page = NamespaceProof::from_bytes(&changed, square.id().width);
        let blobs = page.and_then(|page| NamespaceReader::new(square.id(), ns(40))?.push(&page));
        assert!(blobs.is_err() || blobs == Ok(Some(truth.clone())), "byte {at}");
    }
}
