//! Reading blocks, and what a chain says of itself.

use std::{ops::RangeInclusive, sync::Arc};

use super::keepsakes::Keepsakes;
use crate::{
    chain::{Block, BlockRef, Limits, Params, Query, State, validators::Validators},
    client::{
        error::{ClientError, Result, if_possible},
        options::{ClientOptions, Trust},
        transport::rpc::Rpc,
        view::driver::View,
    },
    light::Testimony,
};

const POLLS_PAST_LAG: usize = 8;

/// The blocks with messages among consecutive heights. Every other height among them is proved empty.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BlockPage<T> {
    /// The last height settled. It may be below the one asked for.
    pub last_height: u64,
    /// By rising height.
    pub blocks: Vec<T>,
}

pub(super) fn at(block: &Block) -> BlockRef {
    BlockRef::Height(block.height())
}

#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) view: View,
    pub(in crate::client) options: Arc<ClientOptions>,
    /// Where what it samples is kept, if anywhere.
    pub(in crate::client) keepsakes: Option<Arc<Keepsakes>>,
}

impl Reader {
    pub(in crate::client) fn new(view: View, options: ClientOptions) -> Self {
        Self { view, options: options.into(), keepsakes: None }
    }

    /// A clone whose [`Self::bytes_downloaded`] starts at zero.
    pub(crate) fn metered(&self) -> Self {
        Self { view: self.view.metered(), ..self.clone() }
    }

    pub(crate) fn bytes_downloaded(&self) -> u64 {
        self.view.servers.bytes_downloaded()
    }

    pub(crate) fn skips(&self, height: u64) -> bool {
        self.options.skip.contains(&height)
    }

    pub(crate) async fn params(&self) -> Result<Params> {
        self.view.servers.ask(|rpc| async move { self.view.params_of(&rpc).await }).await
    }

    /// How many bytes of transactions reach a server in good time, by one trial.
    #[cfg(feature = "full")]
    pub(crate) async fn measure_uplink(&self) -> Result<usize> {
        self.view.servers.download(|rpc| async move { rpc.measure_uplink().await }).await
    }

    /// What the newest header commits to.
    async fn newest_state(&self) -> Result<State> {
        self.view.latest().await?;
        Ok(self.view.head().ok_or(ClientError::NoServers)?.state)
    }

    pub(crate) async fn limits(&self) -> Result<Limits> {
        match (&self.options.trust, self.view.head()) {
            (Trust::Genesis(genesis), _) => Ok(genesis.limits),
            (_, Some(head)) => Ok(head.state.limits),
            (_, None) => Ok(self.newest_state().await?.limits),
        }
    }

    /// The validator set that the newest header commits to.
    pub(crate) async fn validators(&self) -> Result<Validators> {
        let state = self.newest_state().await?;
        let through = |rpc: Rpc| async move {
            let set = Validators::from_bytes(&rpc.query(&Query::Validators).await?);
            set.filter(|set| set.digest() == state.validators).ok_or_else(|| {
                ClientError::NotYetCommitted("the set has just changed; ask again after the next block".into())
            })
        };
        self.view.servers.ask(through).await
    }

    /// The chain's first height: from its genesis, or else by a server's word, which the chain has to bear out.
    pub(crate) async fn initial_height(&self) -> Result<u64> {
        if let Trust::Genesis(genesis) = &self.options.trust {
            return Ok(genesis.initial_height);
        }
        let claimed = self.params().await?.initial_height;
        if claimed <= 1 {
            return Ok(1);
        }
        if claimed > self.view.latest().await?.height() {
            return Ok(1);
        }
        let is_first = match self.view.header(claimed).await {
            Err(ClientError::Pruned(_)) => {
                let page = self.blocks(1..=claimed - 1).await?;
                page.blocks.is_empty() && page.last_height == claimed - 1
            }
            header => header?.light_block().parent_hash().is_none(),
        };
        Ok(if is_first { claimed } else { 1 })
    }

    /// Brings the head up to `wanted` if the servers have that, and fails if `from` is void or above the head.
    async fn reach(&self, from: u64, wanted: u64) -> Result<()> {
        self.view.ask_for_fraud().await?;
        self.view.check_not_void(from)?;
        if self.view.head_height() < wanted {
            match self.view.latest().await {
                Err(error) if error.is_final() || self.view.head_height() < from => return Err(error),
                _ => {}
            }
        } else {
            self.view.refresh().await?;
        }
        // This home has seen the height, so a load balancer's other nodes may have it.
        let is_trusted = self.view.look(|light| light.newest().is_some_and(|newest| newest.height() >= from));
        for _ in 0..if is_trusted { POLLS_PAST_LAG } else { 0 } {
            if self.view.head_height() >= from || if_possible(self.view.latest().await)?.is_none() {
                break;
            }
        }
        self.view.check_not_void(from)?;
        self.view.check_not_disowned()?;
        match (self.view.head_height(), self.view.held_back()) {
            (head, _) if from <= head => Ok(()),
            (_, Some(cause)) => Err(ClientError::Unavailable(cause.trim_start_matches("unavailable: ").into())),
            (head, None) => {
                Err(ClientError::NotYetCommitted(format!("height {from} is not committed yet; the latest is {head}")))
            }
        }
    }

    /// What a reader gets of a testimony that the view has given.
    pub(in crate::client) fn page(
        &self,
        testimony: &Testimony,
        heights: RangeInclusive<u64>,
    ) -> Result<BlockPage<Block>> {
        let heights = *heights.start()..heights.end().saturating_add(1);
        let (blocks, last_height) = self.view.decide(|light, _| light.blocks(testimony, &heights))?;
        if let Some(keepsakes) = self.keepsakes.as_ref().filter(|_| !blocks.is_empty()) {
            keepsakes.note_testimony(testimony);
        }
        Ok(BlockPage { last_height, blocks })
    }

    pub(crate) async fn block(&self, height: u64) -> Result<Block> {
        View::check_height(height)?;
        self.reach(height, height).await?;
        if self.skips(height) {
            return Ok(Block::empty(height));
        }
        let testimony = match self.view.signed(height).await {
            // Its header or its transaction 0 is withheld, and the history still tells what it held.
            Err(ClientError::Unavailable(_) | ClientError::NotYetCommitted(_)) if height < self.view.head_height() => {
                self.view.settle(&(height..height + 1)).await?
            }
            signed => signed?,
        };
        Ok(self.page(&testimony, height..=height)?.blocks.pop().unwrap_or_else(|| Block::empty(height)))
    }

    pub(crate) async fn blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        let (from, to) = (*heights.start(), *heights.end());
        if from == 0 || from > to {
            return Err(ClientError::Input(format!("{from} to {to} is not a range of heights")));
        }
        self.reach(from, to).await?;
        if self.skips(from) {
            return Ok(BlockPage { last_height: from, blocks: Vec::new() });
        }
        self.page(&self.view.settle(&(from..to.saturating_add(1))).await?, heights)
    }
}
