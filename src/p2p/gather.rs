//! A storage node's search for the squares that it lacks: ask, call, repair, and store or convict.

use std::{
    collections::{BTreeSet, HashMap},
    convert::Infallible,
    sync::Arc,
    time::Duration,
};

use futures::{
    StreamExt,
    future::{abortable, try_join_all},
    stream::FuturesUnordered,
};
use prost::Message;
use rocksdb::Direction;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout_at},
};

use super::{
    exchange::{Exchange, Shares},
    messages::{Call, MAX_CELLS, Topic, version_for},
    rows::MAX_HOPS,
};
use crate::{
    chain::Block,
    client::{ClientError, Peers, error::Result, reads::OnRefusal},
    da::{Axis, Cell, Repair, Repaired, Roots, WholeRow},
    light::{FraudWire, Testimony},
    store::ledger::LedgerStore,
};

/// This many of the oldest missing squares are gathered at a time, as many of the newest, and each other in turn.
const AT_ONCE: usize = 2;
const IN_TURN: usize = 4096;
const PULLS_IN_VAIN: usize = 2;
/// This many offered rows of one square are asked for at a time.
const ROWS_AT_ONCE: usize = 8;
/// Consensus gets this long to bring the body, and calls are repeated ever more slowly from here.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// What has been gathered of one square.
struct Gathered<'a> {
    exchange: &'a Exchange,
    store: &'a LedgerStore,
    block: Block,
    testimony: Testimony,
    repair: Option<Box<Repair>>,
}

impl Gathered<'_> {
    /// Returns whether the search is over.
    async fn add(&mut self, (roots, samples): Shares) -> Result<bool> {
        let (height, mut repair) =
            (self.block.height(), self.repair.take().unwrap_or_else(|| Box::new(Repair::new((*roots).clone()))));
        samples.into_iter().for_each(|sample| repair.add(sample));
        match tokio::task::spawn_blocking(|| repair.solve())
            .await
            .map_err(|error| ClientError::Input(error.to_string()))?
        {
            Repaired::NotEnough(repair) => self.repair = Some(repair),
            Repaired::Square(square) => {
                self.store.found(&self.block, Some(&square))?;
                tracing::info!(height, "rebuilt a missing square");
            }
            Repaired::Fraud(fraud) => {
                let proof = FraudWire::against_square(&self.testimony, height, &roots, Some(&fraud));
                self.exchange.view().convict(&proof.encode_to_vec()).await?;
            }
        }
        Ok(self.repair.is_none())
    }

    /// Asks for offered rows that it lacks, for as long as they come. Returns whether the search is over.
    async fn take_rows(&mut self) -> Result<bool> {
        let (exchange, block, k) = (self.exchange, self.block, self.block.square().width.get());
        while let Some(repair) = &self.repair {
            let lacks = |row: u16| !repair.has_passed(Axis::Row, row.into());
            let needed = (0..2 * k).filter(|&row| lacks(row as u16)).count().saturating_sub(k);
            let chosen = exchange.with_offers(&block, |offers| offers.choose(lacks, needed.min(ROWS_AT_ONCE)));
            let asked = chosen
                .into_iter()
                .flatten()
                .map(|(row, peer)| exchange.offered_row(peer, block, repair.roots(), row, MAX_HOPS));
            let rows: Vec<_> = try_join_all(asked).await?.into_iter().flatten().collect();
            if rows.is_empty() {
                return Ok(false);
            }
            tracing::debug!(height = block.height(), needed, came = rows.len(), "took offered rows");
            let shares = (Arc::new(repair.roots().clone()), rows.iter().flat_map(WholeRow::samples).collect());
            self.add(shares).await?;
        }
        Ok(true)
    }

    /// Asks servers and neighbours for cells, from a random start, for as long as they give. Returns whether the search is over.
    async fn pull(&mut self) -> Result<bool> {
        let (block, client) = (self.block, self.exchange.role.client());
        let roots: Option<Roots> = match &self.repair {
            Some(repair) => Some(repair.roots().clone()),
            None => client.roots(&block).await.ok(),
        };
        let Some(roots) = (if roots.is_some() { roots } else { self.exchange.roots(block).await }).map(Arc::new) else {
            return Ok(false);
        };
        let width = block.square().width;
        let (k, start) = (width.get(), rand::random::<usize>() % width.shares());
        let quadrant = move |(down, right)| {
            (0..k * k)
                .map(move |at| (at + start) % (k * k))
                .map(move |at| Cell::on(Axis::Row, down + at / k, right + at % k))
        };
        let (mut wanted, mut in_vain) = ([(0, 0), (k, k), (0, k), (k, 0)].into_iter().flat_map(quadrant), 0);
        while in_vain < PULLS_IN_VAIN {
            let lacking = wanted.by_ref().filter(|&cell| !self.repair.as_ref().is_some_and(|repair| repair.has(cell)));
            let mut cells: Vec<_> = lacking.take(MAX_CELLS).collect();
            let mut samples = client.reader.samples(&block, &roots, &mut cells, OnRefusal::GiveUp).await.0;
            let from_peers = self.exchange.samples(block, &roots, cells.clone()).await;
            // A few cells from neighbours are samplers' own, which a call brings far sooner.
            let is_worth_more = !samples.is_empty() || 2 * from_peers.len() > cells.len();
            in_vain = if is_worth_more { 0 } else { in_vain + 1 };
            samples.extend(from_peers);
            if self.add((roots.clone(), samples)).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A block above CometBFT's height is no sign of cheating: every start and every sync leaves some for a while.
fn was_committed_without_its_square(store: &LedgerStore, block: Block) -> Result<bool> {
    // In this order, since the block may be committed or pruned between two reads.
    let is_committed = store.tip().is_some_and(|tip| tip.height >= block.height());
    Ok(is_committed && !store.square(block).is_stored()? && store.block(block.height())?.is_some())
}

impl Exchange {
    pub(super) async fn gather_missing(&self, store: &LedgerStore) -> Result<Infallible> {
        let (mut searches, mut running, began) = (FuturesUnordered::new(), HashMap::new(), Instant::now());
        loop {
            let list =
                |direction, most| store.missing(direction).take(most).collect::<std::result::Result<Vec<_>, _>>();
            let (oldest, turn) =
                (list(Direction::Forward, IN_TURN)?, (began.elapsed().as_secs() / LONGEST_WAIT.as_secs()) as usize);
            let mut chosen: BTreeSet<_> =
                oldest.iter().take(AT_ONCE).chain(oldest.get(turn % oldest.len().max(1))).copied().collect();
            chosen.extend(list(Direction::Reverse, AT_ONCE)?);
            for (height, stop) in running.extract_if(|height, _| !chosen.contains(height)) {
                futures::future::AbortHandle::abort(&stop);
                self.end_search(height);
            }
            for height in chosen {
                running.entry(height).or_insert_with(|| {
                    let (search, stop) = abortable(self.gather(store, height));
                    searches.push(async move { (height, search.await) });
                    stop
                });
            }
            tokio::select! {
                Some((height, Ok(outcome))) = searches.next() => {
                    running.remove(&height);
                    self.end_search(height);
                    match outcome {
                        Err(error) if self.role.cannot_survive(&error) => return Err(error),
                        Err(error) => tracing::warn!(height, %error, "the search for a square starts again"),
                        Ok(()) => {}
                    }
                }
                () = sleep(FIRST_WAIT / 2) => {}
            }
        }
    }

    async fn gather(&self, store: &LedgerStore, height: u64) -> Result<()> {
        sleep(FIRST_WAIT).await;
        // Its detached transactions cost far less than its shares.
        while store.is_awaited(height) {
            sleep(FIRST_WAIT).await;
        }
        let Some(block) = self.role.block(height)? else { return Ok(()) };
        if store.square(block).is_stored()? {
            return Ok(store.found(&block, None)?);
        }
        let testimony = self.testimony(height).await?.and_then(|testimony| testimony.about(height));
        let Some(testimony) = testimony.filter(|testimony| testimony.block(height) == Some(block)) else {
            return Ok(());
        };
        let ((inbox, mut arrivals), wire) = (mpsc::channel(64), testimony.to_wire());
        self.inboxes.lock().insert(height, (block, inbox));
        let (mut gathered, mut wait) = (Gathered { exchange: self, store, block, testimony, repair: None }, FIRST_WAIT);
        while !store.square(block).is_stored()? && !store.is_convicted(height) {
            if was_committed_without_its_square(store, block)? {
                tracing::warn!(height, "SQUARE MISSING: asking servers and peers for its shares");
            } else {
                tracing::debug!(height, "asking for the shares of a block that CometBFT has not brought yet");
            }
            if gathered.pull().await? {
                return Ok(());
            }
            let call = Call { block: Some(wire.clone()), nonce: rand::random(), height };
            self.network.publish(Topic::Calls(version_for(wire.is_first_form())), call.encode_to_vec()).await;
            self.call_on_the_port(&block, gathered.repair.as_deref())?;
            let next_call = Instant::now() + wait;
            while let Ok(Some(shares)) = timeout_at(next_call, arrivals.recv()).await {
                if gathered.add(shares).await? || gathered.take_rows().await? {
                    return Ok(());
                }
                // A stream of false offers must not put the next call off.
                if Instant::now() > next_call + LONGEST_WAIT {
                    break;
                }
            }
            wait = LONGEST_WAIT.min(wait * 3 / 2);
        }
        Ok(store.found(&block, None)?)
    }
}
