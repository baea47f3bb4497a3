//! The figures that Celestia's Go modules compute, for squares from empty to k = 512.

use lazyledger::da::{Axis, Blob, Cell, Hash, Namespace, SampleProofs, Square, Width};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::support::list;

fn blob(vector: &Value) -> Blob {
    let (seed, length) = (vector["seed"].as_str().unwrap(), vector["length"].as_u64().unwrap() as usize);
    let blocks = (0u64..).flat_map(|i| Hash::of(&[seed.as_bytes(), &i.to_be_bytes()].concat()).0);
    let namespace = Namespace::from_id(&hex::decode(vector["namespace_id"].as_str().unwrap()).unwrap()).unwrap();
    Blob::new(namespace, blocks.take(length).collect::<Vec<_>>()).unwrap()
}

#[test]
fn every_vector_matches_at_every_stage() {
    let vectors: Value = serde_json::from_str(include_str!("../data/squares.json")).unwrap();
    assert_eq!(list(&vectors).len(), 13);
    for vector in list(&vectors) {
        let (name, blobs) = (&vector["name"], list(&vector["blobs"]).iter().map(blob).collect::<Vec<_>>());
        let (square, layout) = Square::from_blobs(&blobs, Width::MAX).unwrap();
        let k = square.id().width.get();
        assert_eq!(vector["square_width"], k, "{name}");
        for ((blob, place), expected) in blobs.iter().zip(layout.places()).zip(list(&vector["blobs"])) {
            assert_eq!(expected["index"], place.index, "{name}");
            assert_eq!(expected["commitment"], blob.commitment().to_string(), "{name}");
        }
        let original = square
            .shares()
            .chunks(2 * k)
            .take(k)
            .fold(Sha256::new(), |hash, row| hash.chain_update(row[..k].as_flattened()));
        assert_eq!(vector["sha256_of_original_square"], hex::encode(original.finalize()), "{name}");
        assert_eq!(vector["sha256_of_extended_square"], Hash::of(square.shares().as_flattened()).to_string(), "{name}");
        assert_eq!(vector["first_row_root"], hex::encode(square.roots().of(Axis::Row)[0].as_bytes()), "{name}");
        assert_eq!(vector["data_root"], square.id().data_root.to_string(), "{name}");

        // Every square, the largest too, is addressable to its last cell.
        let last = 2 * k as u16 - 1;
        let corners = [(0, 0), (0, last), (last, 0), (last, last)].map(|(row, col)| Cell { row, col });
        let proofs =
            SampleProofs::from_bytes(&SampleProofs::new(&square, &corners).to_bytes(), square.id().width).unwrap();
        assert_eq!(proofs.verify(square.roots(), &corners).unwrap()[3].share(), square.shares().last().unwrap());
    }
}
