//! One validator's key, which signs any header as if it were the whole set.

use std::path::Path;

use ed25519_dalek::{Signer as _, SigningKey};
use lazyledger::da::Hash;
use prost::Message;
use prost_reflect::{DynamicMessage, Value};
use tendermint::{
    PublicKey, Signature,
    block::{self, Commit, CommitSig, Header, signed_header::SignedHeader},
    validator,
    vote::{self, Vote},
};
use tendermint_proto::v0_38::types as proto;

use super::merkle;
use crate::support::{
    unbase64,
    wire::{bytes, message},
};

pub const POWER: u64 = 10;

#[derive(Clone)]
pub struct Signer(pub(super) SigningKey);

impl Signer {
    /// The validator of a CometBFT home.
    pub fn of(home: &Path) -> Self {
        let file = std::fs::read(home.join("config/priv_validator_key.json")).unwrap();
        let pair = unbase64(&serde_json::from_slice::<serde_json::Value>(&file).unwrap()["priv_key"]["value"]);
        Self(SigningKey::from_bytes(pair.first_chunk().unwrap()))
    }

    pub(super) fn key(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    pub(super) fn info(&self) -> validator::Info {
        validator::Info::new(PublicKey::from_raw_ed25519(&self.key()).unwrap(), POWER.try_into().unwrap())
    }

    /// Makes `header` that of a block whose only transaction is `tx`, and signs it.
    pub fn sign(&self, mut header: Header, tx: &[u8]) -> SignedHeader {
        let (address, set) = (self.info().address, validator::Set::without_proposer(vec![self.info()]).hash());
        (header.validators_hash, header.next_validators_hash, header.proposer_address) = (set, set, address);
        header.data_hash = Some(tendermint::Hash::Sha256(merkle::leaf(&Hash::of(tx).0).0));
        let hash = header.hash();
        let block_id = block::Id { hash, part_set_header: block::parts::Header::new(1, hash).unwrap() };
        let vote = Vote {
            vote_type: vote::Type::Precommit,
            height: header.height,
            round: block::Round::default(),
            block_id: Some(block_id),
            timestamp: Some(header.time),
            validator_address: address,
            validator_index: 0u32.try_into().unwrap(),
            signature: None,
            extension: Vec::new(),
            extension_signature: None,
        };
        let signature = self.0.sign(&vote.into_signable_vec(header.chain_id.clone()));
        let signature = Signature::new(signature.to_bytes()).unwrap();
        let signatures =
            vec![CommitSig::BlockIdFlagCommit { validator_address: address, timestamp: header.time, signature }];
        let commit = Commit { height: header.height, round: block::Round::default(), block_id, signatures };
        SignedHeader::new(header, commit).unwrap()
    }

    pub fn light_block(&self, signed: SignedHeader) -> DynamicMessage {
        let member = message("Validator", [("key", bytes(self.key())), ("power", Value::U64(POWER))]);
        let header = bytes(proto::SignedHeader::from(signed).encode_to_vec());
        message("LightBlock", [("signed_header", header), ("validators", Value::List(vec![Value::Message(member)]))])
    }
}

/// The proof of transaction 0 under a header from [`Signer::sign`].
pub fn commitment_proof(tx: &[u8], state: &[u8]) -> DynamicMessage {
    message("CommitmentProof", [("tx", bytes(tx)), ("state", bytes(state))])
}
