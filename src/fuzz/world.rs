//! A small honest chain in a real store, the same in every run, for the targets to hold their inputs against.

use std::sync::LazyLock;

use bytes::Bytes;
use ed25519_dalek::SigningKey;
use tendermint::{Time, block};
use tendermint_abci::Application;
use tendermint_proto::v0_38::{abci, crypto};

use crate::{
    chain::{HeaderHashes, Limits, Transaction, build_block, tx_proof::data_tree},
    da::{Blob, Hash, Namespace, Square, Width},
    light::{LightBlock, sign_header, sole_validator},
    node::Ledger,
};

pub(super) const CHAIN_ID: &str = "fuzz";
/// The block that most inputs are about, and the last one. Every block but the first has messages.
pub(super) const HEIGHT: u64 = 4;
pub(super) const LAST: u64 = 7;

pub(super) struct World {
    pub(super) ledger: Ledger,
    /// From height 1.
    headers: Vec<HeaderHashes>,
    /// The blobs, the transaction and the square at [`HEIGHT`].
    pub(super) blobs: Vec<Blob>,
    pub(super) transaction: Bytes,
    pub(super) square: Square,
    _folder: tempfile::TempDir,
}

pub(super) static WORLD: LazyLock<World> = LazyLock::new(World::new);

pub(super) fn limits() -> Limits {
    Limits::new(Width::new(8).unwrap())
}

pub(super) fn validator() -> SigningKey {
    SigningKey::from_bytes(&[1; 32])
}

pub(super) fn namespace(number: u8) -> Namespace {
    Namespace::from_id(&[b'n', b'0' + number % 10]).unwrap()
}

impl World {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (ledger, key) = (Ledger::open(folder.path()).unwrap(), validator().verifying_key().to_bytes());
        let pub_key = Some(crypto::PublicKey { sum: Some(crypto::public_key::Sum::Ed25519(key.into())) });
        let genesis = abci::RequestInitChain {
            chain_id: CHAIN_ID.into(),
            initial_height: 1,
            validators: vec![abci::ValidatorUpdate { pub_key, power: 1 }],
            app_state_bytes: serde_json::to_vec(&limits()).unwrap().into(),
            ..Default::default()
        };
        let blob = |(number, length)| Blob::new(namespace(number), vec![number; length]).unwrap();
        let blobs = [(1, 5), (3, 2_500), (3, 1), (5, 479)].map(blob).to_vec();
        let transaction = Transaction::new(blobs.clone()).to_bytes();

        let (mut app_hash, mut headers) = (ledger.init_chain(genesis).app_hash, Vec::new());
        for height in 1..=LAST {
            let other = Bytes::from(format!("other={height}"));
            let messages =
                Vec::from_iter((height > 1).then(|| if height == HEIGHT { transaction.clone() } else { other }));
            let txs = build_block(height, &messages, &limits(), None).unwrap().0;
            let data_hash = data_tree(&txs.iter().map(|tx| Hash::of(tx)).collect::<Vec<_>>()).root();
            headers.push(HeaderHashes { height, data_hash, app_hash: app_hash[..].try_into().unwrap() });
            let (height, hash) = (height as i64, vec![height as u8; 32].into());
            app_hash =
                ledger.finalize_block(abci::RequestFinalizeBlock { txs, height, hash, ..Default::default() }).app_hash;
            ledger.commit();
        }
        let square = Square::from_blobs(&blobs, Width::MAX).unwrap().0;
        Self { ledger, headers, blobs, transaction, square, _folder: folder }
    }

    pub(super) fn header(&self, height: u64) -> HeaderHashes {
        self.headers[height as usize - 1]
    }

    pub(super) fn query(&self, path: &str) -> abci::ResponseQuery {
        self.ledger.query(abci::RequestQuery { path: path.into(), ..Default::default() })
    }

    pub(super) fn value(&self, path: &str) -> Vec<u8> {
        let response = self.query(path);
        assert_eq!(response.code, 0, "{path}: {}", response.log);
        response.value.into()
    }

    pub(super) fn light_block(&self, height: u64) -> LightBlock {
        let (signed, set) = self.signed_header(height);
        LightBlock::new(signed, set.clone().into(), set.into()).unwrap()
    }

    /// The header, signed by the one validator, with the set that holds just that one.
    pub(super) fn signed_header(
        &self,
        height: u64,
    ) -> (block::signed_header::SignedHeader, tendermint::validator::Set) {
        let (set, time) = (sole_validator(&validator()), Time::from_unix_timestamp(height as i64, 0).unwrap());
        (sign_header(CHAIN_ID, self.header(height), time, Hash([1; 32]), (&validator(), &set), &set), set)
    }
}
