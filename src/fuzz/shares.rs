//! Squares of any shares at all, as a dishonest majority can commit them.

use prost::Message;

use super::world::WORLD;
use crate::da::{
    Axis, Cell, Namespace, NamespaceProof, NamespaceReader, Repair, Repaired, Square, Width, forgery::Forgery,
    pack::Shares, reader, share,
};

const K: usize = 4;

/// The first byte picks a cell to corrupt, if it is below 64. Packed shares follow.
pub(super) fn check(input: &[u8]) {
    let Some((&corrupt, packed)) = input.split_first() else { return };
    let Some(mut shares) = Shares::decode(packed).ok().and_then(|packed| Shares::unpack(Some(packed), K * K).ok())
    else {
        return;
    };
    assert_eq!(Shares::unpack(Shares::pack(&shares), K * K).unwrap(), shares);
    shares.resize(K * K, share::padding(&Namespace::TAIL_PADDING));
    let (square, blobs) = (Square::from_shares(&shares).unwrap(), reader::read(0, &shares));
    assert!(square.commitments(&square.find_blobs()).into_iter().eq(blobs.iter().map(|blob| blob.commitment())));

    let names: Vec<_> = shares.iter().map(share::namespace).collect();
    let in_order = names.is_sorted() && !names.contains(&Namespace::PARITY);
    for name in &names {
        let Ok(mut reader) = NamespaceReader::new(square.id(), *name) else { continue };
        let page = NamespaceProof::from_bytes(&NamespaceProof::new(&square, name, 0).to_bytes(), square.id().width);
        let (read, own) =
            (page.and_then(|page| reader.push(&page)), blobs.iter().filter(|blob| blob.namespace() == *name));
        assert!(!in_order || read.unwrap().unwrap().iter().eq(own));
    }

    let mut all = square.shares().to_vec();
    let is_corrupt = all.get_mut(usize::from(corrupt)).map(|share| share[40] ^= 1).is_some();
    let forgery = Forgery::new(Width::new(K).unwrap(), all);
    let (roots, mut repair) = (&forgery.roots, Repair::new(forgery.roots.clone()));
    let last_quadrant = (0..K * K).map(|at| Cell::on(Axis::Row, K + at / K, K + at % K));
    forgery
        .prove(Axis::Row, last_quadrant)
        .verify_any(roots)
        .unwrap()
        .into_iter()
        .for_each(|sample| repair.add(sample));
    match repair.solve() {
        Repaired::Square(repaired) => {
            assert!(!is_corrupt && repaired.shares() == square.shares());
            assert!(in_order || roots.first_misordered_row().is_some(), "disorder must end in some proof");
        }
        Repaired::Fraud(fraud) => assert!(fraud.verify(roots).is_ok() && (is_corrupt || !in_order)),
        Repaired::NotEnough(_) => panic!("a quadrant is enough"),
    }
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let original: Vec<_> = WORLD.square.shares().chunks(2 * K).take(K).flat_map(|row| &row[..K]).collect();
    let seed = |(corrupt, count): (u8, usize)| {
        [vec![corrupt], Shares::pack(original[..count].iter().copied()).unwrap().encode_to_vec()].concat()
    };
    [(255, K * K), (255, 1), (5, 1)].map(seed).into()
}
