//! The single step by which a header comes to be trusted.

use std::{sync::Arc, time::Duration};

use tendermint::Time;
use tendermint_light_client_verifier::{
    ProdVerifier, Verdict, Verifier,
    options::Options,
    types::{TrustThreshold, TrustedBlockState},
};

use super::{Genesis, Header, error::tame, header::LightBlock};

/// Stands for no trusting period, and still fits the calendar.
const FOR_GOOD: Duration = Duration::from_secs(1000 * 365 * 86_400);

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
