//! The store that the process keeps blocks in, if it has one, as a source for the rules.

use std::sync::Arc;

use crate::{
    client::error::Result,
    da::Hash,
    light::{Answer, Checkpoint, Conviction, Fact, Need, Testimony},
};

pub(crate) trait Store: Send + Sync {
    /// The first testimony that it has about this height or a later one.
    fn testimony_from(&self, height: u64) -> Result<Option<Testimony>>;
}

/// What only a node's store knows.
pub(crate) trait NodeStore: Store {
    /// The hash of the header that this node committed at this height.
    fn committed(&self, height: u64) -> Result<Option<Hash>>;
    /// Its last block, unless it is still at `known_height`.
    fn checkpoint(&self, known_height: u64) -> Result<Option<Checkpoint>>;
    /// Gives up what it has only heard of, from this height on.
    fn give_up(&self, height: u64) -> Result<()>;
    fn convictions(&self) -> Result<Vec<Conviction>>;
}

#[derive(Clone, Default)]
pub(crate) enum Records {
    #[default]
    None,
    Sampler(Arc<dyn Store>),
    Node(Arc<dyn NodeStore>),
}

impl Records {
    pub(crate) fn testimony_from(&self, height: u64) -> Result<Option<Testimony>> {
        match self {
            Self::None => Ok(None),
            Self::Sampler(store) => store.testimony_from(height),
            Self::Node(store) => store.testimony_from(height),
        }
    }

    pub(crate) fn committed(&self, height: u64) -> Result<Option<Hash>> {
        if let Self::Node(store) = self { store.committed(height) } else { Ok(None) }
    }

    pub(super) fn fact(&self, need: &Need) -> Result<Option<Fact>> {
        let answer = match need {
            Need::Kept(height) => self.testimony_from(*height)?.map(|kept| Answer::Kept(kept.into())),
            Need::Committed(height) => self.committed(*height)?.map(Answer::Committed),
            _ => None,
        };
        Ok(answer.and_then(|answer| need.check(answer).ok()))
    }
}
