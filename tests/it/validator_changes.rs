//! Bad validator changes, written from docs/protocol.md: they are valid in a block, and have no effect.

use bytes::Bytes;
use ed25519_dalek::{Signer, SigningKey};
use lazyledger::{
    chain::{CheckCode, Limits, build_block},
    da::Hash,
};
use prost::encoding::bytes::encode;

use crate::support::app::{App, ROOMY};

pub fn key(number: u8) -> SigningKey {
    SigningKey::from_bytes(&[number; 32])
}

pub fn change(chain: &str, counter: u64, members: &[([u8; 32], u64)], signers: &[u8]) -> Bytes {
    let mut members = members.to_vec();
    members.sort();
    let set: Vec<u8> = counter
        .to_be_bytes()
        .into_iter()
        .chain(members.iter().flat_map(|(key, power)| [&key[..], &power.to_be_bytes()].concat()))
        .collect();
    let digest =
        Hash::of(&[&b"lazyledger validators 1\0"[..], &Hash::of(chain.as_bytes()).0, &Hash::of(&set).0].concat());
    message(&[&signatures(&digest, signers)[..], &set].concat())
}

pub fn signatures(digest: &Hash, signers: &[u8]) -> Vec<u8> {
    let mut signatures: Vec<_> = signers
        .iter()
        .map(|&n| [&key(n).verifying_key().to_bytes()[..], &key(n).sign(&digest.0).to_bytes()].concat())
        .collect();
    signatures.sort();
    [&(signers.len() as u16).to_be_bytes()[..], &signatures.concat()].concat()
}

/// A transaction of one blob in the validators' namespace.
pub fn message(data: &[u8]) -> Bytes {
    let (mut blob, mut tx) = (Vec::new(), vec![0xC1]);
    encode(1, &[&[0; 28][..], b"V"].concat(), &mut blob);
    encode(2, &data.to_vec(), &mut blob);
    encode(1, &blob, &mut tx);
    tx.into()
}

#[test]
fn only_a_good_change_has_an_effect_and_only_once() {
    let (app, public) = (App::new(8), |number| key(number).verifying_key().to_bytes());
    let three = [1, 2, 3].map(|number| (public(number), 10));
    let decide = |txs: &[Bytes]| {
        let (block, _) = build_block(app.height() + 1, txs, &Limits::default(), None).unwrap();
        assert!(app.accepts(&block), "blockValid does not look at it");
        app.decide(&block).1.validator_updates.iter().map(|update| update.power).collect::<Vec<_>>()
    };
    let good = change("test", 1, &three, &[1]);
    assert_eq!(app.check(&good).code, 0);
    let rival = change("test", 1, &three[..2], &[1]);
    assert_eq!(
        app.prepare(&[good.clone(), rival], ROOMY)[1..],
        *std::slice::from_ref(&good),
        "one change in a proposal"
    );
    assert_eq!(decide(&[change("test", 1, &[], &[1]), good.clone(), change("test", 1, &three[..2], &[1])]), [10, 10]);

    let bad = [
        (good, "the next is 2"),
        (change("test", 3, &three, &[1, 2, 3]), "the next is 2"),
        (change("other", 2, &three, &[1, 2, 3]), "not valid for this chain"),
        (change("test", 2, &three, &[1, 2]), "20 of 30"),
        (change("test", 2, &three, &[1, 2, 4, 5]), "20 of 30"),
        (change("test", 2, &three, &[1, 2, 3, 4]), "not valid for this chain and this set"),
        (change("test", 2, &three, &[1, 1, 2]), "not a validator change"),
        (change("test", 2, &[], &[1, 2, 3]), "1 to 1024"),
        (change("test", 2, &[(public(1), 0)], &[1, 2, 3]), "at least 1"),
        (change("test", 2, &[(public(1), u64::MAX), (public(2), 2)], &[1, 2, 3]), "at most"),
        (change("test", 2, &[(public(1), 5), (public(1), 6)], &[1, 2, 3]), "not a validator change"),
        (change("test", 2, &[([0; 32], 5)], &[1, 2, 3]), "sign with"),
    ];
    for (tx, words) in bad {
        let refusal = app.check(&tx);
        assert!(
            refusal.code == CheckCode::ValidatorChange as u32 && refusal.log.contains(words),
            "{words}: {refusal:?}"
        );
        assert_eq!(decide(&[tx]), [0; 0], "{words}");
    }
    assert_eq!(decide(&[change("test", 2, &[(public(1), 10), (public(2), 7)], &[1, 2, 3])]), [7, 0]);
    assert_eq!(app.restart().json("/validators")["changes"], 2);
}
