//! The life of a block: proposed, voted on, decided, written. Here are what those steps share, and the chain's start.

mod decision;
mod proposals;
mod squares;

use std::{
    num::NonZeroU64,
    sync::{Arc, atomic::AtomicU64},
};

use tendermint_proto::v0_38::{
    abci::{RequestInitChain, ResponseInitChain, ValidatorUpdate},
    crypto::public_key::Sum,
    types::{ConsensusParams, VersionParams},
};

use super::{
    depot::Depot,
    fees::Fees,
    genesis::{GenesisError, GenesisFile},
    governance,
    hashes::Hashes,
};
use crate::{
    chain::{InvalidBlock, Limits, Reference, rules, validators::Validators},
    store::{
        StoreError,
        ledger::{LedgerStore, Tip},
    },
};
use decision::Finalized;
use squares::Squares;

#[derive(Debug, thiserror::Error)]
pub(super) enum ConsensusError {
    #[error("genesis app_state is refused: {0}; it should look like {{\"max_square_width\": 128}}")]
    AppState(serde_json::Error),
    #[error("every genesis validator needs an ed25519 key and a power above zero")]
    Validator,
    #[error("CometBFT is at height {asked}, and this store is ready for {expected}; they are not one node's data")]
    Height { asked: u64, expected: u64 },
    #[error("CometBFT sent its calls out of order")]
    OutOfOrder,
    #[error("{0}")]
    UnknownRules(String),
    #[error(transparent)]
    Genesis(#[from] GenesisError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("this node's own proposal is invalid: {0}")]
    OwnProposal(#[from] InvalidBlock),
}

pub(super) struct Consensus {
    store: Arc<LedgerStore>,
    hashes: Arc<Hashes>,
    fees: Arc<Fees>,
    depot: Arc<Depot>,
    retain_blocks: Option<NonZeroU64>,
    squares: Squares,
    /// How many proposals with references this height has had.
    naming_rounds: u32,
    finalized: Option<Finalized>,
}

impl Consensus {
    pub(super) fn new(
        store: Arc<LedgerStore>,
        hashes: Arc<Hashes>,
        fees: Arc<Fees>,
        depot: Arc<Depot>,
        retain_blocks: Option<NonZeroU64>,
    ) -> Result<Self, StoreError> {
        for (height, voted) in store.voted()? {
            depot.keep(height, &voted.into_iter().filter_map(|bytes| Some((Reference::of(&bytes)?, bytes))).collect());
        }
        Ok(Self {
            store,
            hashes,
            fees,
            depot,
            retain_blocks,
            squares: Squares::default(),
            naming_rounds: 0,
            finalized: None,
        })
    }

    pub(super) fn squares_computed(&self) -> Arc<AtomicU64> {
        self.squares.computed.clone()
    }

    pub(super) fn init(
        &mut self,
        request: &RequestInitChain,
        file: Option<&GenesisFile>,
    ) -> Result<ResponseInitChain, ConsensusError> {
        if self.store.tip().is_some_and(|tip| tip.has_blocks()) {
            return Err(ConsensusError::OutOfOrder);
        }
        let limits = match request.app_state_bytes.trim_ascii() {
            b"" | b"null" => Limits::default(),
            json => serde_json::from_slice(json).map_err(ConsensusError::AppState)?,
        };
        let member = |update: &ValidatorUpdate| match update.pub_key.as_ref()?.sum.as_ref()? {
            Sum::Ed25519(key) => {
                Some((key[..].try_into().ok()?, u64::try_from(update.power).ok().filter(|&power| power > 0)?))
            }
            _ => None,
        };
        let powers = request.validators.iter().map(member).collect::<Option<_>>().ok_or(ConsensusError::Validator)?;
        let tip = Tip::genesis(
            request.chain_id.clone(),
            request.initial_height.max(0) as u64,
            limits,
            Validators { changes: 0, powers },
        )
        .starting_under(request.consensus_params.as_ref().and_then(|all| all.version).map_or(0, |version| version.app));
        check_rules(&tip)?;
        if let Some(file) = file {
            file.check_init(request, &tip)?;
        }
        let app_hash = tip.state().app_hash().0.to_vec().into();
        let consensus_params = (tip.rules.version != rules::FIRST).then(|| naming_rules(&tip));
        self.store.begin(tip);
        self.finalized = None;
        Ok(ResponseInitChain { app_hash, consensus_params, ..Default::default() })
    }

    /// The tip that a block at `height` follows.
    fn tip_before(&self, height: u64) -> Result<Arc<Tip>, ConsensusError> {
        let tip = self.store.tip().ok_or(ConsensusError::OutOfOrder)?;
        if tip.height + 1 == height {
            check_rules(&tip).map(|()| tip)
        } else {
            Err(ConsensusError::Height { asked: height, expected: tip.height + 1 })
        }
    }
}

fn check_rules(tip: &Tip) -> Result<(), ConsensusError> {
    let stop = governance::unknown_rules_ahead(tip).filter(|_| tip.rules.version > rules::KNOWN);
    stop.map_or(Ok(()), |why| Err(ConsensusError::UnknownRules(why)))
}

/// CometBFT puts this version in the headers from the next block on.
fn naming_rules(tip: &Tip) -> ConsensusParams {
    ConsensusParams { version: Some(VersionParams { app: tip.rules.version }), ..Default::default() }
}
