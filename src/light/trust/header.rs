//! Signed headers.

use std::{collections::BTreeSet, sync::Arc};

use prost::Message;
use tendermint::{PublicKey, Time, block::signed_header::SignedHeader, validator};
use tendermint_light_client_verifier::{ProdVerifier, Verdict, types::UntrustedBlockState};
use tendermint_proto::v0_38::types as proto;

use crate::{chain::HeaderHashes, da::Hash, light::text::tame};

/// CometBFT's own limit.
pub(crate) const MAX_VALIDATORS: usize = 10_000;

/// A set from strangers' input. Addresses are derived, since the set's hash does not cover them.
pub(crate) fn validator_set(members: impl Iterator<Item = (PublicKey, u64)>) -> Result<validator::Set, &'static str> {
    let (mut infos, mut seen, mut total) = (Vec::new(), BTreeSet::new(), 0u64);
    for (key, power) in members {
        total = total.saturating_add(power);
        let power = power.try_into().ok().filter(|_| power > 0 && total <= validator::Set::MAX_TOTAL_VOTING_POWER);
        infos.push(validator::Info::new(key, power.ok_or("a validator's power is zero, or the total is too large")?));
        if !seen.insert(key.to_bytes()) || infos.len() > MAX_VALIDATORS {
            return Err("a validator is listed twice, or there are more than 10,000");
        }
    }
    if infos.is_empty() { Err("there are no validators") } else { Ok(validator::Set::without_proposer(infos)) }
}

fn hash(hash: tendermint::Hash) -> Hash {
    hash.as_bytes().try_into().unwrap_or_default()
}

/// A header that more than two thirds of its own validators signed. Whether those are the chain's is still open.
#[derive(Debug, Clone)]
pub(crate) struct LightBlock {
    pub(super) signed: Arc<SignedHeader>,
    pub(super) validators: Arc<validator::Set>,
    pub(super) next_validators: Arc<validator::Set>,
}

/// Two commits for one header are the same header.
impl PartialEq for LightBlock {
    fn eq(&self, other: &Self) -> bool {
        self.hash() == other.hash()
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct MemberWire {
    #[prost(bytes = "vec", tag = "1")]
    key: Vec<u8>,
    #[prost(uint64, tag = "2")]
    power: u64,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Wire {
    #[prost(message, optional, tag = "1")]
    pub(super) signed_header: Option<proto::SignedHeader>,
    #[prost(message, repeated, tag = "2")]
    pub(super) validators: Vec<MemberWire>,
    /// Empty when they are the same.
    #[prost(message, repeated, tag = "3")]
    next_validators: Vec<MemberWire>,
}

fn set_of(members: &[MemberWire]) -> Result<Arc<validator::Set>, &'static str> {
    let member = |wire: &MemberWire| Some((PublicKey::from_raw_ed25519(&wire.key)?, wire.power));
    let members: Option<Vec<_>> = members.iter().take(MAX_VALIDATORS + 1).map(member).collect();
    validator_set(members.ok_or("a validator's key is not ed25519")?.into_iter()).map(Arc::new)
}

impl Wire {
    pub(super) fn read(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > LightBlock::MAX_BYTES {
            return Err("the signed header is too large".into());
        }
        Self::decode(bytes).map_err(tame)
    }

    /// The validators and the next ones. `implied` stands for the first, if they are left out.
    pub(super) fn sets(&self, implied: Option<&Arc<validator::Set>>) -> Result<[Arc<validator::Set>; 2], &'static str> {
        let validators = match implied {
            Some(implied) if self.validators.is_empty() => implied.clone(),
            _ => set_of(&self.validators)?,
        };
        let next = if self.next_validators.is_empty() { validators.clone() } else { set_of(&self.next_validators)? };
        Ok([validators, next])
    }

    pub(super) fn verify(self, [validators, next]: [Arc<validator::Set>; 2]) -> Result<LightBlock, String> {
        let signed = self.signed_header.ok_or("there is no signed header")?;
        LightBlock::new(signed.try_into().map_err(|e: tendermint::Error| tame(e.detail()))?, validators, next)
    }
}

impl LightBlock {
    /// Room for 10,000 validators twice, and their signatures.
    const MAX_BYTES: usize = 2 << 20;

    pub(crate) fn new(
        signed: SignedHeader,
        validators: Arc<validator::Set>,
        next_validators: Arc<validator::Set>,
    ) -> Result<Self, String> {
        let (block, verifier) = (Self { signed: signed.into(), validators, next_validators }, ProdVerifier::default());
        if block.signed.commit.height != block.signed.header.height {
            return Err("the commit is for another height".into());
        }
        for check in [ProdVerifier::verify_validator_sets, ProdVerifier::verify_commit] {
            match check(&verifier, &block.untrusted()) {
                Verdict::Success => {}
                Verdict::NotEnoughTrust(tally) => {
                    return Err(format!("too few validators signed header {}: {tally}", block.height()));
                }
                Verdict::Invalid(cause) => {
                    return Err(format!("header {} is not validly signed: {}", block.height(), tame(cause)));
                }
            }
        }
        Ok(block)
    }

    fn untrusted(&self) -> UntrustedBlockState<'_> {
        UntrustedBlockState {
            signed_header: &self.signed,
            validators: &self.validators,
            next_validators: Some(&self.next_validators),
        }
    }

    pub(crate) fn height(&self) -> u64 {
        self.signed.header.height.value()
    }

    pub(crate) fn hash(&self) -> Hash {
        hash(self.signed.commit.block_id.hash)
    }

    /// The total power of those who sign the next header.
    pub(crate) fn next_power(&self) -> u64 {
        self.next_validators.total_voting_power().value()
    }

    pub(crate) fn chain_id(&self) -> &str {
        self.signed.header.chain_id.as_str()
    }

    pub(crate) fn time(&self) -> Time {
        self.signed.header.time
    }

    pub(crate) fn hashes(&self) -> HeaderHashes {
        let header = &self.signed.header;
        let app_hash = header.app_hash.as_bytes().try_into().unwrap_or_default();
        HeaderHashes { height: self.height(), data_hash: header.data_hash.map(hash).unwrap_or_default(), app_hash }
    }

    pub(crate) fn parent_hash(&self) -> Option<Hash> {
        self.signed.header.last_block_id.map(|id| hash(id.hash))
    }

    /// Its validators or the next ones, if they have this hash.
    pub(crate) fn set_with_hash(&self, hash: tendermint::Hash) -> Option<Arc<validator::Set>> {
        let header = &self.signed.header;
        let sets = [(header.validators_hash, &self.validators), (header.next_validators_hash, &self.next_validators)];
        sets.into_iter().find(|(known, _)| *known == hash).map(|(_, set)| set.clone())
    }

    /// Whether the two cannot be of one chain, where time rises with height.
    pub(crate) fn is_out_of_step_with(&self, other: &Self) -> bool {
        self != other && self.height().cmp(&other.height()) != self.time().cmp(&other.time())
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        self.to_wire().encode_to_vec()
    }

    pub(super) fn to_wire(&self) -> Wire {
        let members = |set: &validator::Set| {
            set.validators()
                .iter()
                .map(|info| MemberWire { key: info.pub_key.to_bytes(), power: info.power() })
                .collect()
        };
        let header = &self.signed.header;
        let next_validators = if header.next_validators_hash == header.validators_hash {
            Vec::new()
        } else {
            members(&self.next_validators)
        };
        Wire {
            signed_header: Some((*self.signed).clone().into()),
            validators: members(&self.validators),
            next_validators,
        }
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let wire = Wire::read(bytes)?;
        let sets = wire.sets(None)?;
        wire.verify(sets)
    }
}

/// A header that has been verified as the trusted chain's.
#[derive(Debug, Clone)]
pub struct Header(pub(in crate::light) LightBlock);

impl Header {
    /// The header's height.
    pub fn height(&self) -> u64 {
        self.0.height()
    }

    /// The header's hash.
    pub fn hash(&self) -> Hash {
        self.0.hash()
    }

    /// The fields that proofs lead to.
    pub fn hashes(&self) -> HeaderHashes {
        self.0.hashes()
    }

    /// The version of the rules that its block follows.
    pub(crate) fn rules(&self) -> u64 {
        self.0.signed.header.version.app
    }

    pub(crate) fn light_block(&self) -> &LightBlock {
        &self.0
    }
}
