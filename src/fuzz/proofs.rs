//! Every verifier, against the honest chain: whatever it accepts must be true.

use std::{collections::BTreeMap, sync::LazyLock};

use super::world::{HEIGHT, LAST, WORLD, namespace};
use crate::{
    apps::{Lookup, StateProof, overlay::state_key, root::Choices, tree::Tree},
    chain::{CommitmentProof, HistoryProof, TxProof, answers::RangeAnswer},
    da::{
        Axis, AxisFraud, BlobProof, Cell, Hash, NamespaceProof, NamespaceReader, Place, Roots, RowProof, SampleProofs,
        SubtreeProof,
    },
};

/// Of the second blob.
const PLACE: Place = Place { index: 1, shares: 6 };

/// Whether the verifier that the first byte picks accepts the rest as true. `None` if it refuses.
fn is_true(input: &[u8]) -> Option<bool> {
    let ((&kind, bytes), square) = (input.split_first()?, &WORLD.square);
    let (id, header, blob) = (square.id(), WORLD.header(HEIGHT), &WORLD.blobs[1]);
    let stored = |height| WORLD.ledger.store().block(height).unwrap().map(|record| record.block);
    Some(match kind {
        0..=6 => {
            let page = NamespaceProof::from_bytes(bytes, id.width).ok()?;
            let read = NamespaceReader::new(id, namespace(kind)).ok()?.push(&page).ok()??;
            let own = WORLD.blobs.iter().filter(|blob| blob.namespace() == namespace(kind));
            read.iter().map(|blob| blob.data()).eq(own.map(|blob| blob.data()))
        }
        7 => Roots::verify(bytes, &id).ok()? == *square.roots(),
        8 => {
            let samples = SampleProofs::from_bytes(bytes, id.width).ok()?.verify_any(square.roots()).ok()?;
            samples.iter().all(|sample| square.share(sample.cell()) == Some(sample.share()))
        }
        9 => {
            let read = BlobProof::from_bytes(bytes).ok()?.verify(&id, blob.namespace(), &blob.commitment()).ok()?;
            read.data() == blob.data() && read.index() == PLACE.index
        }
        10 => SubtreeProof::from_bytes(bytes).ok()?.verify(&id, PLACE).ok()? == blob.commitment(),
        11 => Some(CommitmentProof::from_bytes(bytes).ok()?.verify(&header).ok()?) == stored(HEIGHT),
        12 => {
            let page = HistoryProof::from_bytes(bytes).ok()?.verify(&WORLD.header(LAST), 3..=5).ok()?;
            page.heights().all(|height| page.block(height) == stored(height))
        }
        13 => {
            let proof = TxProof::from_bytes(bytes).ok()?;
            _ = proof.claimed_blobs();
            proof.verify(&header, &Hash::of(&WORLD.transaction)).ok()?;
            proof.verify(&header, &Hash::of(b"another")).is_err()
        }
        14 => RangeAnswer::from_bytes(bytes).ok()?.blocks.len() <= 2 * RangeAnswer::MAX_BLOCKS,
        15 => {
            let row = RowProof::from_bytes(bytes, id.width).ok()?.verify(square.roots(), 5).ok()?;
            row.fraud().is_none() && row.samples().all(|sample| square.share(sample.cell()) == Some(sample.share()))
        }
        16 => AxisFraud::from_bytes(bytes, id.width).ok()?.verify(square.roots()).is_err(),
        _ => {
            let (honest, lookup) = STATE.clone();
            let truth = honest.read("", Hash::default(), &lookup).unwrap();
            let read =
                StateProof::from_bytes(bytes).ok()?.verify("", Hash::default(), &lookup, truth.state_root).ok()?;
            truth.entries.starts_with(&read.entries) && (!read.is_whole || read == truth)
        }
    })
}

/// The proof of a prefix that has three of a state's 256 entries.
static STATE: LazyLock<(StateProof, Lookup)> = LazyLock::new(|| {
    let (instance, lookup) = (Hash::default(), Lookup::Prefix { prefix: vec![40], after: None });
    let state: BTreeMap<_, _> = (0..=255).map(|n| (state_key(&instance, &[n / 3, n]), vec![n])).collect();
    (StateProof::new((&state, &Tree::of(&state)), (&instance, 1, &Choices::default()), &lookup, 10), lookup)
});

pub(super) fn check(input: &[u8]) {
    assert_ne!(is_true(input), Some(false));
}

/// An honest row, accused on the evidence of its own shares.
pub(super) fn false_accusation() -> Vec<u8> {
    let cells: Vec<_> = (2..6).map(|col| Cell::on(Axis::Row, 1, col)).collect();
    let samples = SampleProofs::new(&WORLD.square, &cells).verify_any(WORLD.square.roots());
    AxisFraud::new(Axis::Row, 1, samples.unwrap()).to_bytes()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let others = [
        format!("/roots/{HEIGHT}"),
        format!("/samples/{HEIGHT}/0.1,7.7"),
        format!("/blob/{HEIGHT}/{}/{}", namespace(3), WORLD.blobs[1].commitment()),
        format!("/subtrees/{HEIGHT}/{}/{}", PLACE.index, PLACE.shares),
        format!("/commitment/{HEIGHT}"),
        format!("/history/{LAST}/3/5"),
        format!("/tx/{}", Hash::of(&WORLD.transaction)),
        "/range/1/latest/other".into(),
        format!("/row/{HEIGHT}/5"),
    ];
    let paths = (0..=6).map(|number| format!("/namespace/{HEIGHT}/{}", namespace(number))).chain(others);
    let values = paths.map(|path| WORLD.value(&path)).chain([false_accusation(), STATE.0.to_bytes()]);
    let seeds: Vec<_> = values.zip(0..).map(|(value, kind)| [vec![kind], value].concat()).collect();
    assert!(seeds.iter().all(|seed| is_true(seed) == Some(true)));
    seeds
}
