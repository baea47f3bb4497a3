//! The consensus state after the last committed block, and how far back the store reaches.

use prost::Message;

use crate::{
    chain::{
        Limits, State,
        history::History,
        rules::{self, Move, Rules},
        validators::Validators,
    },
    da::{Hash, Width},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tip {
    pub(crate) chain_id: String,
    pub(crate) initial_height: u64,
    /// The last committed height: one below the initial height at genesis.
    pub(crate) height: u64,
    /// The lowest height whose block is kept.
    pub(crate) earliest: u64,
    /// The lowest height whose transactions are remembered.
    pub(crate) remembers_from: u64,
    pub(crate) limits: Limits,
    pub(crate) validators: Validators,
    pub(crate) history: History,
    /// Those of the next block, with the first height that is known to have had them.
    pub(crate) rules: Rules,
    /// A move that came before it was due. Consensus does not depend on it: this node only proposes it again in time.
    pub(crate) planned: Option<Move>,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(string, tag = "1")]
    chain_id: String,
    #[prost(uint64, tag = "2")]
    initial_height: u64,
    #[prost(uint64, tag = "3")]
    height: u64,
    #[prost(uint64, tag = "4")]
    earliest: u64,
    #[prost(uint64, tag = "5")]
    remembers_from: u64,
    #[prost(uint64, tag = "6")]
    max_square_width: u64,
    #[prost(bytes = "vec", tag = "7")]
    validators: Vec<u8>,
    #[prost(uint64, tag = "8")]
    history_size: u64,
    #[prost(bytes = "vec", tag = "9")]
    history_peaks: Vec<u8>,
    /// Left out under the first rules.
    #[prost(uint64, optional, tag = "10")]
    rules: Option<u64>,
    #[prost(uint64, tag = "11")]
    rules_height: u64,
    #[prost(bytes = "vec", tag = "12")]
    planned: Vec<u8>,
}

impl Tip {
    pub(crate) fn genesis(chain_id: String, initial_height: u64, limits: Limits, validators: Validators) -> Self {
        let first = initial_height.max(1);
        let history = History::default();
        Self {
            chain_id,
            initial_height: first,
            height: first - 1,
            earliest: first,
            remembers_from: first,
            limits,
            validators,
            history,
            rules: Rules { version: rules::FIRST, height: 0 },
            planned: None,
        }
    }

    /// `version` is the genesis's `version.app`, which is 0 if it names none.
    pub(crate) fn starting_under(self, version: u64) -> Self {
        Self { rules: Rules { version: version.max(rules::FIRST), height: 0 }, ..self }
    }

    pub(crate) fn has_blocks(&self) -> bool {
        self.height >= self.initial_height
    }

    /// Whether a block has come through CometBFT, which it has not right after a snapshot.
    pub(crate) fn has_committed(&self) -> bool {
        self.has_blocks() && self.height >= self.remembers_from
    }

    pub(crate) fn state(&self) -> State {
        let (history_size, history_root) = (self.history.size(), self.history.root());
        State { limits: self.limits, validators: self.validators.digest(), history_size, history_root }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let wire = Wire {
            chain_id: self.chain_id.clone(),
            initial_height: self.initial_height,
            height: self.height,
            earliest: self.earliest,
            remembers_from: self.remembers_from,
            max_square_width: self.limits.max_square_width.get() as u64,
            validators: self.validators.to_bytes(),
            history_size: self.history.size(),
            history_peaks: Hash::join(self.history.peaks()),
            rules: Some(self.rules.version).filter(|&version| version != rules::FIRST),
            rules_height: self.rules.height,
            planned: self.planned.as_ref().map(Move::to_bytes).unwrap_or_default(),
        };
        wire.encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let wire = Wire::decode(bytes).ok()?;
        Some(Self {
            chain_id: wire.chain_id,
            initial_height: wire.initial_height,
            height: wire.height,
            earliest: wire.earliest,
            remembers_from: wire.remembers_from,
            limits: Limits::new(Width::try_from(wire.max_square_width).ok()?),
            validators: Validators::from_bytes(&wire.validators)?,
            history: History::from_peaks(wire.history_size, Hash::split(&wire.history_peaks).ok()?)?,
            rules: Rules { version: wire.rules.unwrap_or(rules::FIRST), height: wire.rules_height },
            planned: Move::parse(&wire.planned),
        })
    }
}
