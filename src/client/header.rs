//! Signed headers, and the single steps by which one comes to be trusted.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use prost::Message;
use tendermint::{PublicKey, Time, block::signed_header::SignedHeader, validator};
use tendermint_light_client_verifier::{
    ProdVerifier, Verdict, Verifier,
    options::Options,
    types::{TrustThreshold, TrustedBlockState, UntrustedBlockState},
};
use tendermint_proto::v0_38::types as proto;

use super::{Genesis, error::tame};
use crate::{chain::HeaderHashes, da::Hash};

/// CometBFT's own limit.
pub(super) const MAX_VALIDATORS: usize = 10_000;
/// Stands for no trusting period, and still fits the calendar.
const FOR_GOOD: Duration = Duration::from_secs(1000 * 365 * 86_400);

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

/// Whether a key or signature in this JSON is malformed base64. tendermint-rs panics on some such text.
pub(crate) fn has_broken_base64(json: &serde_json::Value) -> bool {
    use base64::{Engine, prelude::BASE64_STANDARD};
    use serde_json::Value;
    // Its types can also be spelled as lists, so no field name is relied on. Only base64 holds a '='.
    match json {
        Value::String(text) => text.contains('=') && BASE64_STANDARD.decode(text).is_err(),
        Value::Array(items) => items.iter().any(has_broken_base64),
        Value::Object(fields) => fields.values().any(has_broken_base64),
        _ => false,
    }
}

fn hash(hash: tendermint::Hash) -> Hash {
    hash.as_bytes().try_into().unwrap_or_default()
}

/// A header that more than two thirds of its own validators signed. Whether those are the chain's is still open.
#[derive(Debug, Clone)]
pub(crate) struct LightBlock {
    pub(super) signed: SignedHeader,
    pub(super) validators: Arc<validator::Set>,
    pub(super) next_validators: Arc<validator::Set>,
}

#[derive(Clone, PartialEq, Message)]
struct MemberWire {
    #[prost(bytes = "vec", tag = "1")]
    key: Vec<u8>,
    #[prost(uint64, tag = "2")]
    power: u64,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(message, optional, tag = "1")]
    signed_header: Option<proto::SignedHeader>,
    #[prost(message, repeated, tag = "2")]
    validators: Vec<MemberWire>,
    /// Empty when they are the same.
    #[prost(message, repeated, tag = "3")]
    next_validators: Vec<MemberWire>,
}

impl LightBlock {
    /// Room for 10,000 validators twice, and their signatures.
    const MAX_BYTES: usize = 2 << 20;

    pub(super) fn new(
        signed: SignedHeader,
        validators: Arc<validator::Set>,
        next_validators: Arc<validator::Set>,
    ) -> Result<Self, String> {
        let (block, verifier) = (Self { signed, validators, next_validators }, ProdVerifier::default());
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

    pub(crate) fn chain_id(&self) -> &str {
        self.signed.header.chain_id.as_str()
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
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
        Wire { signed_header: Some(self.signed.clone().into()), validators: members(&self.validators), next_validators }
            .encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let set = |members: &[MemberWire]| {
            let member = |wire: &MemberWire| Some((PublicKey::from_raw_ed25519(&wire.key)?, wire.power));
            let members: Option<Vec<_>> = members.iter().take(MAX_VALIDATORS + 1).map(member).collect();
            validator_set(members.ok_or("a validator's key is not ed25519")?.into_iter()).map(Arc::new)
        };
        if bytes.len() > Self::MAX_BYTES {
            return Err("the signed header is too large".into());
        }
        let wire = Wire::decode(bytes).map_err(tame)?;
        let signed = wire
            .signed_header
            .ok_or("there is no signed header")?
            .try_into()
            .map_err(|e: tendermint::Error| tame(e.detail()))?;
        let validators = set(&wire.validators)?;
        let next_validators =
            if wire.next_validators.is_empty() { validators.clone() } else { set(&wire.next_validators)? };
        Self::new(signed, validators, next_validators)
    }
}

/// A header that has been verified as the trusted chain's.
#[derive(Debug, Clone)]
pub struct Header(pub(super) Arc<LightBlock>);

impl Header {
    /// The header's height.
    pub fn height(&self) -> u64 {
        self.0.height()
    }

    /// The header's hash.
    pub fn hash(&self) -> Hash {
        self.0.hash()
    }

    /// The block's time.
    pub fn time(&self) -> std::time::SystemTime {
        let nanos = self.0.signed.header.time.unix_timestamp_nanos().clamp(0, u64::MAX.into());
        std::time::UNIX_EPOCH + Duration::from_nanos(nanos as u64)
    }

    /// The fields that proofs lead to.
    pub fn hashes(&self) -> HeaderHashes {
        let header = &self.0.signed.header;
        let app_hash = header.app_hash.as_bytes().try_into().unwrap_or_default();
        HeaderHashes { height: self.height(), data_hash: header.data_hash.map(hash).unwrap_or_default(), app_hash }
    }

    pub(crate) fn light_block(&self) -> &LightBlock {
        &self.0
    }

    pub(super) fn parent_hash(&self) -> Option<Hash> {
        self.0.signed.header.last_block_id.map(|id| hash(id.hash))
    }
}

/// Something trusted, from which later headers can be verified.
#[derive(Debug, Clone)]
pub(crate) enum Checkpoint {
    Genesis(Arc<Genesis>),
    Header(Header),
}

/// What one step from a checkpoint to a later header comes to.
pub(crate) enum Step {
    Trusted,
    /// Too few of the trusted validators signed it: a header in between is needed.
    TooFar,
    Expired,
    Refused(String),
}

/// The settings that a step depends on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) trusting_period: Option<Duration>,
    pub(crate) clock_drift: Duration,
}

impl Checkpoint {
    /// Genesis stands one below the first height.
    pub(crate) fn height(&self) -> u64 {
        match self {
            Self::Genesis(genesis) => genesis.initial_height - 1,
            Self::Header(header) => header.height(),
        }
    }

    fn state(&self) -> TrustedBlockState<'_> {
        let (chain_id, header_time, next_validators) = match self {
            // The first header carries the genesis time, and times must rise.
            Self::Genesis(genesis) => (
                &genesis.chain_id,
                genesis.time.checked_sub(Duration::from_nanos(1)).unwrap_or(genesis.time),
                &genesis.validators,
            ),
            Self::Header(Header(block)) => {
                (&block.signed.header.chain_id, block.signed.header.time, &*block.next_validators)
            }
        };
        let height = self.height().try_into().unwrap_or_default();
        TrustedBlockState {
            chain_id,
            header_time,
            height,
            next_validators,
            next_validators_hash: next_validators.hash(),
        }
    }

    pub(crate) fn chain_id(&self) -> &str {
        self.state().chain_id.as_str()
    }

    pub(super) fn is_expired(&self, rules: &Rules, now: Time) -> bool {
        rules
            .trusting_period
            .and_then(|period| self.state().header_time.checked_add(period))
            .is_some_and(|expiry| expiry <= now)
    }

    pub(crate) fn step_to(&self, block: &LightBlock, rules: &Rules, now: Time) -> Step {
        if self.is_expired(rules, now) {
            return Step::Expired;
        }
        let options = Options {
            trust_threshold: TrustThreshold::ONE_THIRD,
            trusting_period: FOR_GOOD,
            clock_drift: rules.clock_drift,
        };
        match ProdVerifier::default().verify_update_header(block.untrusted(), self.state(), &options, now) {
            Verdict::Success => Step::Trusted,
            Verdict::NotEnoughTrust(_) if block.height() > self.height() + 1 => Step::TooFar,
            Verdict::NotEnoughTrust(tally) => {
                Step::Refused(format!("too few trusted validators signed header {}: {tally}", block.height()))
            }
            Verdict::Invalid(cause) => Step::Refused(format!(
                "header {} does not follow from the trusted one: {}",
                block.height(),
                tame(cause)
            )),
        }
    }

    /// Whether an older header was signed by the very validators that are trusted now.
    pub(crate) fn vouches_for(&self, older: &LightBlock) -> bool {
        let Self::Header(Header(trusted)) = self else { return false };
        let (trusted, older) = (&trusted.signed.header, &older.signed.header);
        older.chain_id == trusted.chain_id
            && older.height < trusted.height
            && older.time < trusted.time
            && older.validators_hash == trusted.validators_hash
    }
}
