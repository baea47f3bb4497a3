//! All that a home believes.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use prost::Message;
use tendermint::Time;

use crate::{
    da::Hash,
    light::{
        binding::Binding,
        fraud::{charge::Conviction, docket::Docket, wire::FraudWire},
        history::{held::Held, testimony::Testimony},
        shown::Shown,
        stop::{Result, Stop},
        trust::{
            checkpoint::{Checkpoint, Rules},
            genesis::Genesis,
            header::{Header, LightBlock},
            headers::Headers,
        },
    },
};

/// Where trust starts.
pub(crate) enum Anchor<'a> {
    Genesis(&'a Genesis),
    /// A header that the user trusts, or one that an earlier run verified from the anchor with this name.
    Header(LightBlock, Hash),
}

/// What the caller should write down.
#[derive(Debug)]
pub(crate) enum News {
    Convicted(Arc<Conviction>),
    /// Its header has turned out not to be the chain's.
    Dismissed(Arc<Conviction>),
}

pub(crate) struct Light {
    pub(super) anchor: Hash,
    pub(super) genesis: Option<Hash>,
    pub(super) genesis_time: Option<Time>,
    pub(super) headers: Headers,
    pub(super) held: Held,
    pub(super) docket: Docket,
    /// The header that this run began with, until a server's chain has been compared with it.
    pub(super) resumed: Option<LightBlock>,
    /// The newest header of an earlier run under another anchor, until it is shown to follow from this one.
    pub(super) unanchored: Option<LightBlock>,
    /// What other stores of the home hold, until it is shown to be part of this history.
    pub(super) unlinked: Vec<Binding>,
    /// The first height of each change of history.
    pub(super) rewrites: Vec<u64>,
    /// The convictions by departed validators' headers that have been tied to the chain, each with the validators
    /// of that time. Those may have left since, or have left already.
    pub(super) confirmed: BTreeMap<u64, tendermint::Hash>,
    pub(super) news: Vec<News>,
}

impl Light {
    pub(crate) fn new(anchor: Anchor, rules: Rules, skip: BTreeSet<u64>) -> Self {
        let (chain_id, checkpoint, name, genesis) = match anchor {
            Anchor::Genesis(genesis) => {
                (genesis.chain_id.to_string(), Checkpoint::genesis(genesis), genesis.fingerprint(), Some(genesis))
            }
            Anchor::Header(header, name) => (header.chain_id().into(), Checkpoint::at(&header), name, None),
        };
        Self {
            anchor: name,
            genesis: genesis.map(Genesis::fingerprint),
            genesis_time: genesis.map(|genesis| genesis.time),
            resumed: checkpoint.header.clone(),
            headers: Headers::new(chain_id, checkpoint, rules),
            held: Held::default(),
            docket: Docket::new(skip),
            unanchored: None,
            unlinked: Vec::new(),
            rewrites: Vec::new(),
            confirmed: BTreeMap::new(),
            news: Vec::new(),
        }
    }

    /// Applies a rule. Evidence that it comes upon is acted on at once.
    pub(crate) fn apply<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        match rule(self) {
            Err(Stop::Evidence(proof)) => {
                let conviction = self.uphold_own(&proof)?;
                Err(Stop::Invalid { height: conviction.height, reason: conviction.reason.clone() })
            }
            outcome => outcome,
        }
    }

    /// For a proof that was made from headers which this home trusts.
    pub(super) fn uphold_own(&mut self, proof: &FraudWire) -> Result<Arc<Conviction>> {
        let conviction = Conviction::kept(&proof.encode_to_vec()).map_err(Stop::Unproved)?.into();
        self.uphold(&conviction);
        Ok(conviction)
    }

    /// Returns whether its height is news.
    pub(crate) fn uphold(&mut self, conviction: &Arc<Conviction>) -> bool {
        let is_news = self.docket.add(conviction);
        if is_news {
            self.news.push(News::Convicted(conviction.clone()));
        }
        is_news
    }

    /// Takes a conviction from an earlier run.
    pub(crate) fn recall(&mut self, conviction: Conviction) {
        self.docket.add(&conviction.into());
    }

    pub(crate) fn take_news(&mut self) -> Vec<News> {
        std::mem::take(&mut self.news)
    }

    pub(crate) fn chain_id(&self) -> &str {
        self.headers.chain_id()
    }

    pub(crate) fn docket(&self) -> &Docket {
        &self.docket
    }

    /// The last block of the history.
    pub(crate) fn head(&self) -> Option<&Testimony> {
        self.held.head()
    }

    /// The head's header, unless trust has run out.
    pub(crate) fn latest(&self, shown: &Shown) -> Result<Header> {
        self.headers.check_trust(shown)?;
        self.head().map(|head| Header(head.header.clone())).ok_or(Stop::NotYet(1))
    }

    /// The newest header whose signatures are trusted. It is above the head while its history is not shown.
    pub(crate) fn newest(&self) -> Option<&LightBlock> {
        self.headers.newest().header.as_ref()
    }

    /// A recent block of the history.
    pub(crate) fn linked(&self, height: u64) -> Option<&Testimony> {
        self.held.at(height)
    }

    pub(crate) fn known_between(&self, low: u64, high: u64) -> Option<&LightBlock> {
        self.headers.known_between(low, high)
    }

    pub(crate) fn fork(&self) -> Option<&[LightBlock; 2]> {
        self.headers.fork()
    }

    pub(crate) fn check_trust(&self, shown: &Shown) -> Result<()> {
        self.headers.check_trust(shown)
    }

    /// The lowest height from which the history has changed since `seen` was last passed here. It changes only
    /// at a proved fraud. A store must give up what it holds from there on.
    pub(crate) fn rewritten(&self, seen: &mut usize) -> Option<u64> {
        let since = std::mem::replace(seen, self.rewrites.len());
        self.rewrites.iter().skip(since).min().copied()
    }
}
