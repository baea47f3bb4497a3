//! Counting toward the guarantee through data ports alone: a reader tells each node of the blocks that it has sampled
//! and that node has not shown, and hands its shares to one that calls for them.

use std::{
    collections::BTreeSet,
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::future::join_all;

use super::{
    error::{ClientError, Result},
    platform::tasks::sleep,
    reads::{
        keepsakes::{Keepsake, Keepsakes},
        reader::Reader,
    },
    transport::rpc::Rpc,
};
use crate::{
    chain::gift::{Call, Gift},
    da::SampleProofs,
};

const LOOK: Duration = Duration::from_millis(250);
/// A node gets this long to come by a block in the usual way.
const GRACE: Duration = Duration::from_secs(2);
/// However often a server calls, it is sent no more than this on average.
const BYTES_PER_SECOND: f64 = (1 << 20) as f64;
const AFTER_FAILURE: Duration = Duration::from_secs(5);

/// The gifts that answer a call, each with how many shares it holds.
fn gifts(kept: &Keepsake, call: &Call) -> Vec<(Gift, usize)> {
    let (blank, k) = (Gift { height: call.height, ..Gift::default() }, kept.block.square().width.get());
    let cells = kept.samples.chunks(SampleProofs::MAX).map(|samples| {
        (Gift { samples: SampleProofs::from_iter(samples.to_vec()).to_bytes().into(), ..blank.clone() }, samples.len())
    });
    let rows = kept.rows.iter().filter(|(index, _)| !call.has_rows.contains(&u32::from(**index)));
    let rows = rows.map(|(&index, row)| (Gift { row_index: index.into(), row: row.clone(), ..blank.clone() }, k));
    let mut gifts: Vec<_> = cells.chain(rows).collect();
    if let Some((first, _)) = gifts.first_mut().filter(|_| !call.has_roots) {
        first.roots = kept.roots.to_bytes().into();
    }
    gifts
}

pub(crate) struct Giver {
    reader: Reader,
    keepsakes: Arc<Keepsakes>,
    shares_given: AtomicU64,
}

impl Giver {
    /// From now on the reader, and each clone that is made of it, keeps what it samples.
    pub(crate) fn new(reader: &mut Reader) -> Self {
        let keepsakes = reader.keepsakes.get_or_insert_default().clone();
        Self { reader: reader.clone(), keepsakes, shares_given: AtomicU64::new(0) }
    }

    pub(crate) fn shares_given(&self) -> u64 {
        self.shares_given.load(Ordering::Relaxed)
    }

    /// It also keeps each server's stream open. One that has been dropped is served too: a gift takes no trust.
    pub(crate) async fn run(&self) {
        join_all(self.reader.view.servers.all().iter().map(|rpc| self.serve(rpc))).await;
    }

    async fn serve(&self, rpc: &Rpc) -> Infallible {
        let mut told = BTreeSet::new();
        loop {
            rpc.listen(false);
            let (answered, announced) = (self.answer_calls(rpc).await, self.announce(rpc, &mut told).await);
            sleep(if answered.and(announced).is_ok() { LOOK } else { AFTER_FAILURE }).await;
        }
    }

    async fn give(rpc: &Rpc, gift: &Gift) -> Result<()> {
        let given = rpc.give(gift).await;
        sleep(Duration::from_secs_f64(prost::Message::encoded_len(gift) as f64 / BYTES_PER_SECOND)).await;
        given
    }

    async fn answer_calls(&self, rpc: &Rpc) -> Result<()> {
        for call in rpc.feed.take_calls() {
            let kept = self.keepsakes.at(call.height).filter(|kept| call.data_root == kept.block.square().data_root.0);
            for (gift, shares) in kept.map(|kept| gifts(&kept, &call)).unwrap_or_default() {
                Self::give(rpc, &gift).await?;
                self.shares_given.fetch_add(shares as u64, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    /// Tells the node of each block above its own newest, once.
    async fn announce(&self, rpc: &Rpc, told: &mut BTreeSet<u64>) -> Result<()> {
        let unshown = self.keepsakes.above(rpc.pushed().map_or_else(|| rpc.height_shown(), |header| header.height()));
        told.retain(|told| unshown.binary_search_by_key(told, |(height, _)| *height).is_ok());
        let due = unshown.iter().find(|(height, since)| since.elapsed() > GRACE && !told.contains(height));
        let Some(Keepsake { block, signed_block, .. }) = due.and_then(|(height, _)| self.keepsakes.at(*height)) else {
            return Ok(());
        };
        match Self::give(rpc, &Gift { height: block.height(), signed_block, ..Gift::default() }).await {
            // One that it refuses as false, it will refuse again.
            Ok(()) | Err(ClientError::Input(_)) => _ = told.insert(block.height()),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
