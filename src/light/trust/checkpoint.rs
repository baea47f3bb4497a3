//! The single step by which a header comes to be trusted: CometBFT's rule for light clients.

use std::{sync::Arc, time::Duration};

use tendermint::{PublicKey, Time, validator};
use tendermint_light_client_verifier::{
    operations::{ProdVotingPowerCalculator, VotingPowerCalculator},
    types::TrustThreshold,
};

use super::{
    genesis::Genesis,
    header::{LightBlock, validator_set},
};
use crate::chain::validators::Validators;

/// The settings that a step depends on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) trusting_period: Option<Duration>,
    pub(crate) clock_drift: Duration,
}

/// A trusted height, with the validators who sign the next one.
#[derive(Debug, Clone)]
pub(crate) struct Checkpoint {
    pub(crate) height: u64,
    /// `None` where a node did not note it.
    time: Option<Time>,
    validators: Arc<validator::Set>,
    pub(in crate::light) validators_hash: tendermint::Hash,
    /// `None` for a genesis, and for what a node has committed.
    pub(crate) header: Option<LightBlock>,
}

/// What one step from a checkpoint to a later header comes to.
pub(super) enum Step {
    Trusted,
    /// Too few of the trusted validators signed it: a header in between is needed.
    TooFar,
    Refused(String),
}

impl Checkpoint {
    fn new(height: u64, time: Option<Time>, validators: validator::Set) -> Self {
        Self { height, time, validators_hash: validators.hash(), validators: validators.into(), header: None }
    }

    /// Genesis stands just before the first header, which carries its time.
    pub(crate) fn genesis(genesis: &Genesis) -> Self {
        let time = genesis.time.checked_sub(Duration::from_nanos(1));
        Self::new(genesis.initial_height - 1, time, genesis.validators.clone())
    }

    /// The header must be trusted.
    pub(in crate::light) fn at(header: &LightBlock) -> Self {
        Self {
            height: header.height(),
            time: Some(header.time()),
            validators: header.next_validators.clone(),
            validators_hash: header.signed.header.next_validators_hash,
            header: Some(header.clone()),
        }
    }

    /// A node's last block, with the set that signs the next.
    pub(crate) fn committed(height: u64, time: Option<Time>, next: &Validators) -> Option<Self> {
        let members = next.powers.iter().map(|(key, power)| Some((PublicKey::from_raw_ed25519(key)?, *power)));
        let members: Vec<_> = members.collect::<Option<_>>()?;
        Some(Self::new(height, time, validator_set(members.into_iter()).ok()?))
    }

    pub(super) fn is_expired(&self, rules: &Rules, now: Time) -> bool {
        let expiry = self.time.zip(rules.trusting_period).and_then(|(time, period)| time.checked_add(period));
        expiry.is_some_and(|expiry| expiry <= now)
    }

    /// Whether more than a third of these validators signed the header.
    pub(super) fn vouches_for(&self, header: &LightBlock) -> bool {
        // More than two thirds of a header's own validators are known to have signed it.
        if header.signed.header.validators_hash == self.validators_hash {
            return true;
        }
        let tally = ProdVotingPowerCalculator::default().voting_power_in(
            &header.signed,
            &self.validators,
            TrustThreshold::ONE_THIRD,
        );
        tally.is_ok_and(|tally| u128::from(tally.tallied) * 3 > u128::from(tally.total))
    }

    /// `header` is of the same chain, and higher.
    pub(super) fn step_to(&self, header: &LightBlock) -> Step {
        let height = header.height();
        let refuse = |why| Step::Refused(format!("header {height} does not follow from the trusted one: {why}"));
        if self.time.is_some_and(|time| header.time() <= time) {
            return refuse("it is not dated after it");
        }
        if height > self.height + 1 {
            return if self.vouches_for(header) { Step::Trusted } else { Step::TooFar };
        }
        if header.signed.header.validators_hash == self.validators_hash {
            Step::Trusted
        } else {
            refuse("other validators signed it; a chain made anew under an old id needs a --home of its own")
        }
    }
}
