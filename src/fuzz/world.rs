//! A small honest chain in a real store, the same in every run, for the targets to hold their inputs against.

use std::sync::LazyLock;

use bytes::Bytes;
use ed25519_dalek::{Signer, SigningKey};
use tendermint::{
    PublicKey, Time, block,
    vote::{self, Vote},
};
use tendermint_abci::Application;
use tendermint_proto::v0_38::{abci, crypto};

use crate::{
    chain::{HeaderHashes, Limits, Transaction, build_block, tx_proof::data_tree},
    da::{Blob, Hash, Namespace, Square, Width},
    light::{LightBlock, validator_set},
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
        let (key, hashes) =
            (PublicKey::from_raw_ed25519(validator().verifying_key().as_bytes()).unwrap(), self.header(height));
        let (set, time) =
            (validator_set([(key, 1)].into_iter()).unwrap(), Time::from_unix_timestamp(height as i64, 0).unwrap());
        let header = block::Header {
            version: block::header::Version { block: 11, app: 1 },
            chain_id: CHAIN_ID.parse().unwrap(),
            height: height.try_into().unwrap(),
            time,
            last_block_id: Some(block::Id { hash: tendermint::Hash::Sha256([1; 32]), ..Default::default() }),
            last_commit_hash: None,
            data_hash: Some(tendermint::Hash::Sha256(hashes.data_hash.0)),
            validators_hash: set.hash(),
            next_validators_hash: set.hash(),
            consensus_hash: tendermint::Hash::None,
            app_hash: hashes.app_hash.0.to_vec().try_into().unwrap(),
            last_results_hash: None,
            evidence_hash: None,
            proposer_address: key.into(),
        };
        let (height, round, block_id) =
            (header.height, 0u8.into(), block::Id { hash: header.hash(), ..Default::default() });
        let vote = Vote {
            vote_type: vote::Type::Precommit,
            height,
            round,
            block_id: Some(block_id),
            timestamp: Some(time),
            validator_address: key.into(),
            validator_index: 0u32.try_into().unwrap(),
            signature: None,
            extension: Vec::new(),
            extension_signature: None,
        };
        let signature =
            validator().sign(&vote.into_signable_vec(header.chain_id.clone())).to_bytes()[..].try_into().ok();
        let signatures =
            vec![block::CommitSig::BlockIdFlagCommit { validator_address: key.into(), timestamp: time, signature }];
        let signed =
            block::signed_header::SignedHeader::new(header, block::Commit { height, round, block_id, signatures });
        (signed.unwrap(), set)
    }
}
