//! Keeping a node's books: the currencies in which it takes fees.

use std::{
    num::NonZeroU64,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use tokio::time::sleep;

use super::complaints::{Complaints, is_fatal};
use crate::{
    apps::{AppError, Application, Descriptor, currency::Currency, descriptor::module_in},
    chain::ONCE_WINDOW,
    cli::shared::{home::Home, payee::is_key},
    client::{Client, ClientError, Runner, RunnerOptions},
    da::Hash,
    node::{
        books::{Standing, not_a_currency},
        fees::{FeePolicy, Fees},
    },
    store::{StoreError, app::AppStore, ledger::LedgerStore},
};

const POLL: Duration = Duration::from_millis(10);
/// How often the books are synced to disk, which lets the blocks behind them be pruned.
const SAVE_EVERY: Duration = Duration::from_secs(1);
/// A search reads every block that is kept. After one in vain comes a rest of ten times its length, up to this.
const LONGEST_REST: Duration = Duration::from_secs(300);
/// The rest after a store was opened, and its runner could not start.
const REOPEN_AFTER: Duration = Duration::from_secs(60);
const LOOK_EVERY: Duration = Duration::from_secs(1);
const REPEAT_EVERY: Duration = Duration::from_secs(300);

/// Follows one currency as any client does, right behind each block.
pub(super) struct Bookkeeper {
    pub(super) home: Home,
    pub(super) client: Client,
    pub(super) id: Hash,
    pub(super) options: RunnerOptions,
    pub(super) ledger: Arc<LedgerStore>,
    pub(super) fees: Arc<Fees>,
}

enum Opening {
    Opened(Box<Runner>),
    OtherLogic(String),
}

impl Bookkeeper {
    pub(super) async fn run(self) -> Result<()> {
        loop {
            match self.open().await? {
                Some(Opening::Opened(runner)) => self.follow(*runner).await?,
                Some(Opening::OtherLogic(logic)) => {
                    tracing::error!("{}", not_a_currency(&self.id, &logic));
                    self.fees.books.report(self.id, Standing::NotACurrency(logic), None);
                    return Ok(());
                }
                None => return Ok(()),
            }
        }
    }

    /// The store that `app join` fills in this home. A checkpoint there stands in for blocks that are not to be had.
    fn seed(&self) -> PathBuf {
        self.home.store_of("apps", self.id)
    }

    /// `None` if it cannot be opened as long as the node has these settings and files.
    async fn open(&self) -> Result<Option<Opening>> {
        let (mut complaints, mut needs_from) = (Complaints::default(), 0);
        // A store has its own descriptors, which the chain may have pruned.
        let mut must_search = !AppStore::exists(&self.options.store);
        loop {
            let started = Instant::now();
            let error = match self.try_open(must_search, &mut needs_from).await {
                Ok(opening) => return Ok(Some(opening)),
                Err(error) => error,
            };
            let rest = match &error {
                ClientError::Application(AppError::NotFound(_)) => {
                    must_search = true;
                    Some(LONGEST_REST.min(10 * started.elapsed()))
                }
                ClientError::Store(StoreError::InUse(_)) => Some(Duration::ZERO),
                ClientError::Application(_) | ClientError::Input(_) => None,
                error if error.stops_following() => None,
                error if must_search || error.is_passing() => Some(Duration::ZERO),
                _ => Some(REOPEN_AFTER),
            };
            let error = with_advice(error);
            self.fees.books.report(self.id, Standing::Sought { needs_from }, Some(error.to_string()));
            if rest.is_none() && !is_fatal(&error) {
                tracing::error!(%error, "cannot follow currency {}; mend that, and start the node again", self.id);
                return Ok(None);
            }
            complaints.wait_after(&format!("follow currency {}", self.id), error).await?;
            sleep(rest.unwrap_or_default()).await;
        }
    }

    /// Opens no store before a server answers and the instance is known to exist, since each opening leaves files behind.
    async fn try_open(&self, must_search: bool, needs_from: &mut u64) -> Result<Opening, ClientError> {
        let latest = self.client.latest().await?.height();
        let is_seeded = self.options.take_seed(&self.seed(), self.client.chain_id()).await?;
        if must_search && !is_seeded {
            let descriptor = self.search(latest, needs_from).await?;
            if !is_currency(&descriptor) {
                return Ok(Opening::OtherLogic(descriptor.logic));
            }
        }
        let runner = Runner::open(self.client.clone(), self.id, self.options.clone()).await?;
        if !is_currency(runner.descriptor()) {
            return Ok(Opening::OtherLogic(runner.descriptor().logic.clone()));
        }
        self.home.note_booked(self.id, &runner.descriptor().logic)?;
        Ok(Opening::Opened(runner.into()))
    }

    /// A search in vain raises `needs_from`, so that a mistyped id does not keep every block.
    async fn search(&self, latest: u64, needs_from: &mut u64) -> Result<Descriptor, ClientError> {
        // The search passes over missing squares, and the descriptor may be in one.
        let first_missing = self.ledger.first_missing_from(0)?.unwrap_or(u64::MAX);
        let searched = latest.min(first_missing);
        let found = self.client.descriptor(self.id).await;
        if let Err(ClientError::Application(AppError::NotFound(_))) = found {
            // An instance starts when its descriptor is sent, and that lands within the window.
            *needs_from = searched.saturating_sub(ONCE_WINDOW);
        }
        found
    }

    fn report(&self, runner: &Runner, durable: u64, failure: Option<&anyhow::Error>) {
        let standing = Standing::Followed { store: runner.store.clone(), engine: runner.engine.clone(), durable };
        self.fees.books.report(self.id, standing, failure.map(ToString::to_string));
    }

    /// Returns when a checkpoint in this home can take it past blocks that are pruned.
    async fn follow(&self, mut runner: Runner) -> Result<()> {
        runner.store.make_durable()?;
        let (mut complaints, mut durable, mut saved_at) = (Complaints::default(), runner.height(), Instant::now());
        self.report(&runner, durable, None);
        loop {
            let height = self.ledger.tip().map_or(0, |tip| tip.height);
            let outcome = if runner.height() < height { runner.sync_to(height).await } else { Ok(()) };
            durable = durable.min(runner.height());
            if matches!(outcome, Err(ClientError::Pruned(_))) && AppStore::seeds_beyond(&self.seed(), runner.height()) {
                self.fees.books.report(self.id, Standing::Sought { needs_from: durable }, None);
                return Ok(());
            }
            let failure = outcome.err().map(with_advice);
            self.report(&runner, durable, failure.as_ref());
            // A rerun works on a draft, and starts over after a restart.
            if durable < runner.height() && runner.rerun_until().is_none() && saved_at.elapsed() >= SAVE_EVERY {
                runner.store.make_durable()?;
                (durable, saved_at) = (runner.height(), Instant::now());
            }
            if let Some(error) = failure {
                complaints.wait_after(&format!("follow currency {}", self.id), error).await?;
            } else {
                complaints.succeeded();
                sleep(POLL).await;
            }
        }
    }
}

/// A module says for itself whether a fee can be paid.
fn is_currency(descriptor: &Descriptor) -> bool {
    descriptor.logic == Currency.logic().0
        || module_in(&descriptor.logic).is_some() && descriptor.dependencies.is_empty()
}

fn with_advice(error: ClientError) -> anyhow::Error {
    match error {
        ClientError::Invalid { height, .. } => anyhow!(
            "{error}; if the currency's users pass over that block, add {height} to `skip` in config/lazyledger.toml, \
             or give --skip {height}, and start the node again"
        ),
        ClientError::Pruned(_) | ClientError::Application(AppError::NotFound(_)) => anyhow!(
            "{error}; to start it from a checkpoint, run `lazyledger app join NAME ID --checkpoint FILE --state-root HASH` \
             in this home"
        ),
        error => error.into(),
    }
}

/// A warning if nobody could spend what this validator collects. That must not keep it out of consensus.
pub(super) fn lost_fees(policy: &FeePolicy) -> Option<String> {
    let account = policy.account?;
    let fault = if policy.currencies.iter().any(|price| price.id.0 == account.0) {
        "the id of a currency"
    } else if !is_key(account.0) {
        "no ed25519 key"
    } else {
        return None;
    };
    Some(format!("{account} is {fault}, so the fees that it collects are lost; correct fees.account or --fee-account"))
}

/// Says in the log when a currency holds pruning back, and when it no longer does.
pub(super) async fn watch_pruning(ledger: Arc<LedgerStore>, fees: Arc<Fees>, retain: NonZeroU64) -> Result<()> {
    let mut said_at = None::<Instant>;
    loop {
        sleep(LOOK_EVERY).await;
        match ledger.tip().and_then(|tip| fees.books.held_back(&tip, retain)) {
            Some(held) => {
                if said_at.is_none_or(|at| at.elapsed() >= REPEAT_EVERY) {
                    tracing::warn!("{held}");
                    said_at = Some(Instant::now());
                }
            }
            None => {
                if said_at.take().is_some() {
                    tracing::info!("pruning is no longer held back");
                }
            }
        }
    }
}
