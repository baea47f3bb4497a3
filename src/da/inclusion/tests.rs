use super::*;
use crate::da::testing::{blob, ns, random_blobs, rng};

#[test]
fn every_blob_is_proved_whole_and_by_its_subtrees_alone() {
    for seed in 0..20 {
        let blobs = random_blobs(&mut rng(seed));
        let (square, layout) = Square::from_blobs(&blobs, Width::MAX).unwrap();
        assert_eq!(square.commitments(layout.places()), blobs.iter().map(Blob::commitment).collect::<Vec<_>>());
        for (blob, &place) in blobs.iter().zip(layout.places()) {
            let proof = BlobProof::from_bytes(&BlobProof::new(&square, place).unwrap().to_bytes()).unwrap();
            let found = proof.verify(&square.id(), blob.namespace(), &blob.commitment()).unwrap();
            assert_eq!((found.index(), found.data()), (place.index, blob.data()));
            let subtrees = SubtreeProof::from_bytes(&SubtreeProof::new(&square, place).unwrap().to_bytes()).unwrap();
            assert_eq!(subtrees.verify(&square.id(), place), Ok(blob.commitment()));
        }
    }
}

#[test]
fn equal_blobs_and_equal_first_shares_each_get_their_own_index_and_proof() {
    let mut other_tail = blob(1, 900).data().to_vec();
    other_tail[899] ^= 1;
    let blobs = [blob(1, 900), blob(1, 900), Blob::new(ns(1), other_tail).unwrap()];
    let (square, layout) = Square::from_blobs(&blobs, Width::MAX).unwrap();
    assert_eq!(square.find_blobs(), layout.places());
    for ((blob, &place), index) in blobs.iter().zip(layout.places()).zip([0, 2, 4]) {
        let found = BlobProof::new(&square, place).unwrap().verify(&square.id(), ns(1), &blob.commitment());
        assert_eq!(found.unwrap().index(), index);
    }
    let first = BlobProof::new(&square, layout.places()[0]).unwrap();
    assert_eq!(first.verify(&square.id(), ns(1), &blobs[2].commitment()), Err(ProofError::WrongBlob));
}

#[test]
fn a_prefix_or_a_longer_blob_does_not_pass() {
    let whole = blob(1, 2_000);
    let (square, layout) = Square::from_blobs(std::slice::from_ref(&whole), Width::MAX).unwrap();
    let longer = [&whole.data()[..], &[0]].concat();
    for data in [&whole.data()[..478], &whole.data()[..1_999], &longer] {
        let claim = Blob::new(ns(1), data.to_vec()).unwrap();
        // The shorter range is given a true proof of its own.
        let bridge = SubtreeProof::new(&square, Place::new(0, claim.share_count())).unwrap().bridge;
        let proof = BlobProof { index: 0, data: claim.data().clone(), bridge };
        assert_eq!(proof.verify(&square.id(), ns(1), &claim.commitment()), Err(ProofError::WrongRoot));
    }
    let proof = BlobProof::new(&square, layout.places()[0]).unwrap();
    assert!(proof.verify(&square.id(), ns(2), &whole.commitment()).is_err());
    assert!(proof.verify(&square.id(), Namespace::PARITY, &whole.commitment()).is_err());
    assert_eq!(BlobProof::new(&square, Place::new(0, 2)), None);
}

#[test]
fn a_subtree_proof_with_anything_dropped_added_or_moved_fails() {
    let (square, layout) = Square::from_blobs(&[blob(1, 1), blob(2, 40_000), blob(3, 1)], Width::MAX).unwrap();
    let place = layout.places()[1];
    let honest = SubtreeProof::new(&square, place).unwrap();
    let changes: [fn(&mut SubtreeProof); 6] = [
        |proof| _ = proof.roots.pop(),
        |proof| proof.roots.push(proof.roots[0]),
        |proof| proof.roots.swap(0, 1),
        |proof| _ = proof.bridge.siblings.pop(),
        |proof| proof.bridge.siblings.push(proof.roots[0]),
        |proof| _ = proof.bridge.path.pop(),
    ];
    for change in changes {
        let mut proof = honest.clone();
        change(&mut proof);
        assert!(proof.verify(&square.id(), place).is_err());
    }
    let (index, shares) = (place.index, place.shares);
    for (index, shares) in
        [(index + 1, shares), (index + 2, shares), (index, shares + 1), (index, 0), (u32::MAX, 2), (0, u32::MAX)]
    {
        assert!(honest.verify(&square.id(), Place { index, shares }).is_err());
    }
}
