//! What the mock's validator has signed, what its history says, and what it holds back.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

use bytes::Bytes;
use ed25519_dalek::SigningKey;
use lazyledger::{chain::Limits, da::Hash};
use serde_json::{Value, json};
use tendermint::{Time, block::signed_header::SignedHeader};
use tendermint_testgen::{Generator, Header, Validator};

use super::{
    Data, merkle,
    signer::{POWER, Signer},
};

pub(super) const CHAIN_ID: &str = "mock";

/// What can be withheld of a block.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Header,
    FirstTransaction,
    Samples,
}

#[derive(Clone)]
pub(super) struct Block {
    pub signed: SignedHeader,
    pub first_transaction: Bytes,
    /// The preimage of the header's `app_hash`.
    pub state: Vec<u8>,
    /// The leaves of the history that this header commits to, with their heights.
    pub history: Vec<(u64, Bytes)>,
    pub data: Data,
}

#[derive(Clone)]
pub struct Chain {
    pub(super) signer: Signer,
    start: Time,
    pub(super) blocks: BTreeMap<u64, Block>,
    /// What the next header will say that each height held.
    pub(super) history: BTreeMap<u64, Data>,
    withheld: Vec<(u64, Part)>,
}

impl Chain {
    pub(super) fn new() -> Self {
        Self {
            signer: Signer(SigningKey::from_bytes(&rand::random())),
            // A block takes a millisecond, so that no jump leads into the future.
            start: (Time::now() - Duration::from_secs(300)).unwrap(),
            blocks: BTreeMap::new(),
            history: BTreeMap::new(),
            withheld: Vec::new(),
        }
    }

    pub(super) fn genesis(&self) -> Value {
        let mut genesis: Value =
            serde_json::from_str(include_str!("../../../../cometbft-config/genesis.json")).unwrap();
        let info = self.signer.info();
        genesis["chain_id"] = CHAIN_ID.into();
        genesis["genesis_time"] = json!(self.start);
        genesis["validators"] =
            json!([{ "address": info.address, "pub_key": info.pub_key, "power": POWER.to_string() }]);
        genesis["app_state"] = json!(Limits::default());
        genesis
    }

    pub fn head(&self) -> u64 {
        self.blocks.last_key_value().map_or(0, |(height, _)| *height)
    }

    /// Signs a block with messages, and puts it in the history. The heights passed over are never signed.
    pub fn sign(&mut self, height: u64, data: Data) -> &mut Self {
        self.sign_outside_history(height, data.clone()).put_in_history(height, data)
    }

    pub fn sign_empty(&mut self, heights: RangeInclusive<u64>) -> &mut Self {
        for height in heights {
            self.sign_outside_history(height, Data::sound(&[]));
        }
        self
    }

    /// Signs a block that later histories leave out.
    pub fn sign_outside_history(&mut self, height: u64, data: Data) -> &mut Self {
        self.seal(height, data.commitment(height), data)
    }

    /// Signs a block whose transaction 0 is no commitment, and which is therefore empty.
    pub fn sign_junk(&mut self, height: u64, first_transaction: Vec<u8>) -> &mut Self {
        self.seal(height, first_transaction.into(), Data::sound(&[]))
    }

    /// Headers signed from now on say that `height` held this, whatever its own header says, and if it has none too.
    pub fn put_in_history(&mut self, height: u64, data: Data) -> &mut Self {
        self.history.insert(height, data);
        self
    }

    pub fn withhold(&mut self, height: u64, part: Part) -> &mut Self {
        self.withheld.push((height, part));
        self
    }

    pub fn release(&mut self, height: u64, part: Part) -> &mut Self {
        self.withheld.retain(|&withheld| withheld != (height, part));
        self
    }

    pub(super) fn withholds(&self, height: u64, part: Part) -> bool {
        self.withheld.contains(&(height, part))
    }

    /// The block at `height`, if its header is signed and not withheld.
    pub(super) fn shown(&self, height: u64) -> Option<&Block> {
        self.blocks.get(&height).filter(|_| !self.withholds(height, Part::Header))
    }

    /// The validator set, as the state hashes it.
    pub(super) fn validators(&self) -> Vec<u8> {
        [&0u64.to_be_bytes()[..], &self.signer.key(), &POWER.to_be_bytes()].concat()
    }

    fn state(&self, history: &[(u64, Bytes)]) -> Vec<u8> {
        let leaves: Vec<_> = history.iter().map(|(_, commitment)| merkle::leaf(commitment)).collect();
        let (version, width) = (1u32, Limits::default().max_square_width.get() as u32);
        let (validators, size, root) = (Hash::of(&self.validators()), leaves.len() as u64, merkle::root(&leaves));
        [&version.to_be_bytes()[..], &width.to_be_bytes(), &validators.0, &size.to_be_bytes(), &root.0].concat()
    }

    fn seal(&mut self, height: u64, first_transaction: Bytes, data: Data) -> &mut Self {
        let history: Vec<_> = self.history.range(..height).map(|(&at, data)| (at, data.commitment(at))).collect();
        let state = self.state(&history);
        let time = (self.start + Duration::from_millis(height - 1)).unwrap();
        let blank = Header::new(&[Validator::new("replaced")]).chain_id(CHAIN_ID).height(height).time(time);
        let mut header = blank.generate().unwrap();
        header.version.app = 1;
        header.app_hash = Hash::of(&state).0.to_vec().try_into().unwrap();
        header.last_block_id = self.blocks.range(..height).next_back().map(|(_, parent)| parent.signed.commit.block_id);
        let signed = self.signer.sign(header, &first_transaction);
        self.blocks.insert(height, Block { signed, first_transaction, state, history, data });
        self
    }
}
