//! A sampler's tally and its store, kept in step. Its tasks and its readers share them.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::Arc,
    time::{Instant, SystemTime, UNIX_EPOCH},
};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use super::{holdings::Holdings, options::SamplerOptions, setbacks::Setbacks};
use crate::{
    chain::Block,
    client::{
        error::Result,
        front::Client,
        reads::sampling::draw_rows,
        view::{driver::View, records::Records},
    },
    light::{Tally, Testimony},
    store::sampler::{Progress, SamplerStore, Trial},
};

pub(super) struct State {
    pub(super) progress: Progress,
    /// How many changes of history the tally has been held to. What was fetched before one is not recorded after it.
    pub(super) rewrites_seen: usize,
    pub(super) setbacks: Setbacks,
    pub(super) holdings: Holdings,
    /// The heights below this one are left to catching up.
    pub(super) followed: u64,
    pub(super) cannot_follow: Option<String>,
    pub(super) cannot_catch_up: Option<String>,
}

pub(super) struct Books {
    pub(super) client: Client,
    pub(super) options: SamplerOptions,
    pub(super) store: Arc<SamplerStore>,
    pub(super) state: Mutex<State>,
    /// Sent whenever a verdict or the head changes.
    pub(super) changed: watch::Sender<()>,
    /// Asks for a look at the chain now, ahead of the next poll.
    pub(super) poke: Notify,
    /// One submit at a time makes its transaction, so that two with one key make one.
    pub(super) enveloping: tokio::sync::Mutex<()>,
    /// When the servers were last asked why the head is old, its height then, and what came of it.
    pub(super) staleness: tokio::sync::Mutex<Option<(Instant, u64, Option<String>)>>,
    /// For blocks that must be sampled again when they are read.
    pub(super) secret: [u8; 32],
}

impl Books {
    pub(super) async fn open(mut client: Client, options: SamplerOptions) -> Result<Self> {
        let open = if options.is_in_memory { SamplerStore::in_memory } else { SamplerStore::open };
        let store = Arc::new(open(&options.store)?);
        let (kept, mut rewrites_seen) = (store.progress(client.chain_id())?, 0);
        client.view().decide(|light, _| {
            light.rewritten(&mut rewrites_seen);
            light.inherit(kept.as_ref().map(|kept| kept.binding.clone()).unwrap_or_default())
        })?;
        let mut progress = match kept {
            Some(progress) => progress,
            None => {
                let tally = Tally::starting_at(client.reader.initial_height().await?);
                Progress { chain_id: client.chain_id().into(), tally, ..Progress::default() }
            }
        };
        if let Some(start) = options.from_height {
            progress.tally.start = start.max(client.reader.initial_height().await.unwrap_or(1));
        }
        for height in store.open_heights()? {
            progress.tally.reopen(height, store.trial(height)?.is_some_and(|trial| trial.failure.is_some()));
        }
        store.begin(&progress, &[], None)?;
        client.reader.view = client.view().keeping(Records::Sampler(Arc::new(Arc::downgrade(&store))));
        let state = State {
            followed: progress.tally.end(),
            progress,
            rewrites_seen,
            setbacks: Setbacks::default(),
            holdings: Holdings::of(&store)?,
            cannot_follow: Some("no server has answered yet".into()),
            cannot_catch_up: None,
        };
        Ok(Self {
            client,
            options,
            store,
            state: state.into(),
            changed: watch::Sender::new(()),
            poke: Notify::new(),
            enveloping: tokio::sync::Mutex::new(()),
            staleness: tokio::sync::Mutex::default(),
            secret: rand::random(),
        })
    }

    pub(super) fn view(&self) -> &View {
        self.client.view()
    }

    /// The state, less whatever a change of history has taken away.
    pub(super) fn current(&self) -> Result<MutexGuard<'_, State>> {
        let mut state = self.state.lock();
        let rewritten = self.view().look(|light| light.rewritten(&mut state.rewrites_seen));
        if let Some(height) = rewritten {
            tracing::warn!(height, "the history has changed from this height on, so those blocks are sampled again");
            state.progress.tally.unlearn_from(height);
            state.setbacks.forget_from(height);
            state.holdings.forget(height..u64::MAX);
            self.store.forget(&state.progress, std::slice::from_ref(&(height..u64::MAX)))?;
            self.changed.send_replace(());
        }
        Ok(state)
    }

    /// Completes at the next change of any verdict, or of the head.
    pub(super) fn next_change(&self) -> impl Future<Output = ()> + use<> {
        let (mut verdicts, mut fraud) = (self.changed.subscribe(), self.view().docket_changes());
        async move {
            tokio::select! {
                _ = verdicts.changed() => {}
                _ = fraud.changed() => {}
            }
        }
    }

    /// The trials that a store of format 1 has for these heights.
    pub(super) fn inherited(&self, progress: &Progress, heights: &Range<u64>) -> Result<BTreeMap<u64, Trial>> {
        let trials = self.store.trials_in(heights.start..heights.end.min(progress.inherited_end));
        trials.map(|trial| Ok(trial.map(|trial| (trial.block.height(), trial))?)).collect()
    }

    /// Learns the first of `heights` from a testimony. The cells of each block are drawn, and stored before anyone
    /// is asked for them.
    pub(super) fn record(&self, testimony: &Testimony, heights: &Range<u64>, rewrites_seen: usize) -> Result<()> {
        let mut state = self.current()?;
        if state.rewrites_seen != rewrites_seen {
            return Ok(());
        }
        let State { progress, setbacks, .. } = &mut *state;
        let learnt = self.view().decide(|light, _| {
            progress.binding = light.binding();
            progress.tally.record(testimony, heights)
        })?;
        let Some((heights, blocks)) = learnt else { return Ok(()) };
        setbacks.set_pruned(heights.clone(), false);
        let (mut inherited, mut trials) = (self.inherited(progress, &heights)?, Vec::new());
        for block in blocks {
            match inherited.remove(&block.height()) {
                Some(kept) if kept.block == block && kept.is_complete() => {
                    progress.tally.attempted(block.height(), true)
                }
                Some(kept) if kept.block == block => progress.tally.reopen(block.height(), kept.failure.is_some()),
                Some(_) => {
                    self.store.discard(block.height())?;
                    trials.push(self.draw(block));
                }
                None => trials.push(self.draw(block)),
            }
        }
        inherited.into_keys().try_for_each(|height| self.store.discard(height))?;
        self.store.begin(progress, &trials, Some((heights.end - 1, testimony)))?;
        self.changed.send_replace(());
        Ok(())
    }

    fn draw(&self, block: Block) -> Trial {
        let drawn = self.options.sampling.draw(block.square().width);
        let (rows, missing_rows) = Default::default();
        let mut trial =
            Trial { block, missing: drawn.clone(), drawn, rows, missing_rows, bytes_downloaded: 0, failure: None };
        self.draw_rows(&mut trial);
        trial
    }

    /// Gives a trial the rows that the options call for, beside those that it has. Returns whether it lacked any.
    pub(super) fn draw_rows(&self, trial: &mut Trial) -> bool {
        let Some(samplers) = self.options.one_of else { return false };
        let before = trial.rows.len();
        draw_rows(trial.block.square().width, samplers, &mut trial.rows);
        trial.missing_rows.extend(&trial.rows[before..]);
        trial.rows.len() > before
    }

    /// Drops the samples that are old both by height and by the clock.
    pub(super) fn expire(&self) -> Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
        let mut state = self.current()?;
        let expired = state.progress.tally.expire(&self.view().docket(), self.options.retention(), now);
        if !expired.is_empty() {
            self.store.forget(&state.progress, &expired)?;
            expired.into_iter().for_each(|heights| state.holdings.forget(heights));
        }
        Ok(())
    }
}
