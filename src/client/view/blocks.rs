//! Headers and blocks, from the one history.

use std::{ops::Range, time::Duration};

use futures::future::join_all;

use super::{
    driver::View,
    sources::{Neighbour, Source},
};
use crate::{
    client::{
        error::{ClientError, Result, if_possible},
        platform::tasks::timeout,
        slot::Slot,
        transport::rpc::Rpc,
    },
    light::{Fact, Header, Heard, Later, Need, Testimony},
};

/// How long the other servers get to show a rival to a header.
const COMPARISON: Duration = Duration::from_millis(500);

impl View {
    /// By signatures alone. A header that is news is compared with every server's.
    pub(crate) async fn header(&self, height: u64) -> Result<Header> {
        let is_news = self.look(|light| light.newest().is_none_or(|newest| newest.height() < height));
        let header = self.through_servers(|light, shown| light.header(height, shown)).await?;
        let servers = self.servers.ready();
        if is_news && servers.len() > 1 {
            let rule = &|light: &mut crate::light::Light, shown: &_| light.compare(&header, shown);
            let compare = |rpc: Rpc| async move { self.apply(Source::Server(&rpc), rule).await };
            _ = timeout(COMPARISON, join_all(servers.into_iter().map(compare))).await;
            self.check_trust()?;
        }
        self.save_soon().await?;
        Ok(header)
    }

    /// A block with its own header and transaction 0.
    pub(crate) async fn signed(&self, height: u64) -> Result<Testimony> {
        let testimony = self.through_servers(|light, shown| light.signed(height, shown)).await?;
        self.save().await.map(|()| testimony)
    }

    /// The first of `heights`, and as many after it as one proof reaches, by the history.
    pub(crate) async fn settle(&self, heights: &Range<u64>) -> Result<Testimony> {
        let failure = match self.through_servers(|light, shown| light.settle(heights, shown)).await {
            Ok(testimony) => return self.save().await.map(|()| testimony),
            Err(error) if error.is_final() => return Err(error),
            Err(error) => error,
        };
        let Some(peers) = self.peers().filter(|_| heights.start <= self.head_height()) else { return Err(failure) };
        let testimony = peers.testimony(heights.start).await.ok_or(failure)?;
        let read = self.with_helpers(|light, shown| light.read(testimony.clone(), heights, shown)).await?;
        self.save().await.map(|()| read)
    }

    /// What a height held: by its own header if that can be had, and else by the history.
    pub(crate) async fn about(&self, height: u64) -> Result<Testimony> {
        match self.signed(height).await {
            Err(error) if !error.is_final() && height < self.head_height() => {
                if_possible(self.settle(&(height..height + 1)).await)?.ok_or(error)
            }
            signed => signed,
        }
    }

    /// The same from the home's own store, if it is there.
    pub(crate) async fn testimony(&self, height: u64) -> Result<Testimony> {
        match self.records().testimony_from(height)?.filter(|kept| kept.block(height).is_some()) {
            Some(kept) => Ok(kept),
            None => self.about(height).await,
        }
    }

    /// Takes a testimony that a peer brought, which may become the head.
    pub(crate) async fn hear_from(&self, peer: &dyn Neighbour, testimony: &Testimony) -> Result<Heard> {
        let slot = Slot::new();
        self.apply(Source::Peer(peer), &|light, shown| light.hear_peer(testimony, shown).map(|heard| slot.put(heard)))
            .await??;
        slot.take()
    }

    /// The same from someone who cannot be asked for more.
    pub(crate) async fn hear_from_stranger(&self, testimony: &Testimony) -> Result<Heard> {
        self.refresh().await?;
        self.with_helpers(|light, shown| light.hear_peer(testimony, shown)).await
    }

    /// Fails unless the testimony is of this chain. The head stays where the servers put it.
    pub(crate) async fn check(&self, testimony: &Testimony) -> Result<()> {
        self.refresh().await?;
        self.with_helpers(|light, shown| light.hear(testimony, Later::Check, shown)).await.map(drop)
    }

    /// The same for what a file says of one height. Returns whether it is shown to agree with the history.
    pub(crate) async fn check_file(&self, testimony: &Testimony, height: u64) -> Result<bool> {
        self.refresh().await?;
        self.with_helpers(|light, shown| light.hear_file(testimony, height, shown)).await
    }

    /// A proof from the servers.
    pub(crate) async fn fact(&self, need: &Need) -> Result<Fact> {
        self.fetch_proof(&self.servers, need).await
    }

    pub(in crate::client) fn check_height(height: u64) -> Result<()> {
        if (1..=i64::MAX as u64).contains(&height) {
            Ok(())
        } else {
            Err(ClientError::Input(format!("{height} is not a height")))
        }
    }
}
