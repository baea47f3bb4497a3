//! Pushing each new block, fraud proof and call for shares to one reader.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use futures::{Stream, stream};
use tokio::{sync::watch, time::sleep};

use super::{
    blocks::{Blocks, RECENT, Signed},
    calls::Open,
    reply::Reply,
};
use crate::{
    chain::{QueryCode, frame::Frame},
    light::LightBlock,
    store::ledger::LedgerStore,
};

const HEARTBEAT: Duration = Duration::from_secs(Frame::HEARTBEAT_SECONDS);

struct Subscriber {
    store: Arc<LedgerStore>,
    blocks: Arc<Blocks>,
    with_roots: bool,
    changes: watch::Receiver<()>,
    calls: watch::Receiver<Open>,
    /// The number of the last call that was sent.
    last_call: u64,
    /// The convicted heights that need not be sent.
    told: BTreeSet<u64>,
    /// The last height that was sent or passed over, and the last header sent.
    height: Option<u64>,
    last: Option<LightBlock>,
    ready: VecDeque<Bytes>,
}

pub(super) fn frames(
    store: Arc<LedgerStore>,
    blocks: Arc<Blocks>,
    calls: watch::Receiver<Open>,
    with_roots: bool,
) -> impl Stream<Item = Bytes> {
    // The first voids all that follow it. A reader that skips it asks for the others.
    let told = store.convicted_heights().into_iter().skip(1).collect();
    let (changes, ready) = (store.changes(), VecDeque::new());
    let subscriber =
        Subscriber { store, blocks, with_roots, changes, calls, last_call: 0, told, height: None, last: None, ready };
    stream::unfold(subscriber, |mut subscriber| async move { Some((subscriber.next().await.ok()?, subscriber)) })
}

impl Subscriber {
    async fn next(&mut self) -> Result<Bytes, Reply> {
        loop {
            self.changes.mark_unchanged();
            if let Some(frame) = self.ready.pop_front() {
                return Ok(frame);
            }
            if let Some(height) = self.store.convicted_heights().into_iter().find(|height| !self.told.contains(height))
            {
                self.told.insert(height);
                let proof = self.store.fraud(height, height)?;
                self.ready.extend(proof.map(|(_, proof)| Frame::of_fraud(proof).with_length()));
            } else if let Some(height) = self.height_due() {
                self.prepare(height).await?;
            } else if !self.prepare_calls() {
                tokio::select! {
                    _ = self.changes.changed() => {}
                    Ok(()) = self.calls.changed() => {}
                    () = sleep(HEARTBEAT) => return Ok(Frame::default().with_length()),
                }
            }
        }
    }

    /// Returns whether there are any.
    fn prepare_calls(&mut self) -> bool {
        let open = self.calls.borrow_and_update();
        let new = open.frames.values().filter(|(number, _)| *number > self.last_call);
        self.ready.extend(new.map(|(_, frame)| frame.clone()));
        self.last_call = open.last;
        !self.ready.is_empty()
    }

    /// A reader that is far behind goes on from the newest.
    fn height_due(&self) -> Option<u64> {
        let latest = self.store.view().filter(|tip| tip.has_blocks())?.height;
        match self.height {
            Some(sent) if sent >= latest => None,
            Some(sent) if latest - sent < RECENT => Some(sent + 1),
            _ => Some(latest),
        }
    }

    async fn prepare(&mut self, height: u64) -> Result<(), Reply> {
        self.height = Some(height);
        let signed = match self.blocks.at(height).await {
            // A node that follows by the history has no header for some heights.
            Err(refusal) if refusal.refusal == Some(QueryCode::NotYetCommitted) && self.height_due().is_some() => {
                return Ok(());
            }
            signed => signed?,
        };
        if self.with_roots {
            self.ready.extend(signed.roots.get_or_init(|| self.roots_frame(&signed)).clone());
        }
        self.ready.push_back(signed.frame_after(self.last.as_ref()));
        self.last = Some(signed.header.clone());
        Ok(())
    }

    fn roots_frame(&self, signed: &Signed) -> Option<Bytes> {
        let block = self.store.block(signed.header.height()).ok()??.block;
        let roots = self.store.square(block).roots().ok()?.filter(|_| !block.is_empty())?;
        Some(Frame::of_roots(&roots).with_length())
    }
}
