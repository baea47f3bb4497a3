//! Entries of an instance's state, or their absence, proved against its state root.

use std::ops::Bound;

use prost::Message;

use super::{
    Upgrade, View,
    overlay::{Base, state_key},
    root::{Choices, state_root},
    tree::{
        Tree,
        run::{self, Span, Step},
    },
};
use crate::da::{Hash, ProofError};

/// Which entries are wanted.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lookup {
    /// The one with this key.
    Key(Vec<u8>),
    /// A page of those whose keys begin alike. It ends after 1,000 entries, or once it has 1 MiB.
    Prefix {
        /// How their keys begin.
        prefix: Vec<u8>,
        /// The last key of the page before.
        after: Option<Vec<u8>>,
    },
}

impl Lookup {
    /// The most entries of a page.
    pub(crate) const MAX_ENTRIES: usize = 1000;

    fn span(&self, instance: &Hash) -> Span {
        let above = |key: &[u8]| state_key(instance, &[key, &[0]].concat());
        match self {
            Self::Key(key) => Span { from: state_key(instance, key), end: Bound::Excluded(above(key)) },
            Self::Prefix { prefix, after } => {
                let Span { from, end } = Span::of_prefix(&state_key(instance, prefix));
                Span { from: from.max(after.as_deref().map(above).unwrap_or_default()), end }
            }
        }
    }
}

/// What a [`StateProof`] shows.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entries {
    /// The last block that the state covers.
    pub height: u64,
    /// The root that they are proved against.
    pub state_root: Hash,
    /// Keys and values in the order of the keys, with none left out. An empty list is proved too.
    pub entries: Vec<(Vec<u8>, Vec<u8>)>,
    /// Otherwise another page may follow the last key.
    pub is_whole: bool,
    /// The application that the instance's descriptor names.
    pub logic: String,
    /// The upgrades under which the state was run.
    pub upgrades: Vec<Upgrade>,
    /// The heights that it passes over.
    pub skipped: Vec<u64>,
}

/// It knows only of the keys that were looked up.
impl View for Entries {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.entries.iter().find(|(held, _)| held == key).map(|(_, value)| value.clone())
    }
}

/// A proof of some entries of a state.
#[derive(Clone, PartialEq, Message)]
pub struct StateProof {
    #[prost(uint64, tag = "1")]
    height: u64,
    #[prost(bytes = "vec", tag = "2")]
    choices: Vec<u8>,
    #[prost(message, repeated, tag = "3")]
    steps: Vec<Step>,
}

impl StateProof {
    /// The longest that is read.
    pub(crate) const MAX_BYTES: usize = 16 << 20;

    pub(crate) fn new(
        (base, tree): (&dyn Base, &Tree),
        (instance, height, choices): (&Hash, u64, &Choices),
        lookup: &Lookup,
        limit: usize,
    ) -> Self {
        let steps = tree.prove(base, &lookup.span(instance), limit.clamp(1, Lookup::MAX_ENTRIES));
        Self { height, choices: choices.to_bytes(), steps }
    }

    /// Its encoding.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    /// Reads one, and checks nothing.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ProofError> {
        let proof =
            Some(bytes).filter(|bytes| bytes.len() <= Self::MAX_BYTES).and_then(|bytes| Self::decode(bytes).ok());
        proof.ok_or(ProofError::Malformed("it is not a proof of state"))
    }

    /// The entries that it shows, if the state has this root, which the caller trusts.
    pub fn verify(&self, chain_id: &str, instance: Hash, lookup: &Lookup, root: Hash) -> Result<Entries, ProofError> {
        let entries = Some(self.read(chain_id, instance, lookup)?).filter(|entries| entries.state_root == root);
        entries.ok_or(ProofError::Malformed("it is not of the state with that root"))
    }

    pub(crate) fn choices(&self) -> Result<Choices, ProofError> {
        Choices::from_bytes(&self.choices)
    }

    /// The caller has yet to find out whether the root is a true one.
    pub(crate) fn read(&self, chain_id: &str, instance: Hash, lookup: &Lookup) -> Result<Entries, ProofError> {
        let (choices, shown) = (self.choices()?, run::read(&self.steps, &lookup.span(&instance))?);
        let own = state_key(&instance, &[]).len();
        Ok(Entries {
            height: self.height,
            state_root: state_root(chain_id, &instance, self.height, &choices, &shown.root),
            entries: shown.entries.into_iter().map(|(mut key, value)| (key.split_off(own), value)).collect(),
            is_whole: shown.is_whole,
            logic: choices.logic,
            upgrades: choices.upgrades,
            skipped: choices.skipped,
        })
    }
}
