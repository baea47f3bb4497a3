//! Fraud proofs: acting on them, keeping them, and asking servers for them.
//!
//! A proved fraud voids its height and all later ones, unless the user has said to skip that height.

mod proof;

use std::{
    collections::BTreeMap,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;

use super::{
    Client, ClientError, Result, files,
    header::LightBlock,
    proof_file::{Claim, ProofFile},
    rpc::Rpc,
    signed::{SignedBlock, unproved},
};
use crate::chain::Query;

pub(crate) use proof::{Conviction, FraudWire};

/// The lowest this many are kept. Only the first counts until a user skips it.
const MAX_KEPT: usize = 64;
/// Servers are asked no more often than this, and given this long.
pub(super) const ASK_EVERY: Duration = Duration::from_secs(1);
const ASK_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Frauds {
    known: watch::Sender<BTreeMap<u64, Arc<Conviction>>>,
    asked: Mutex<Option<Instant>>,
}

impl Frauds {
    /// The proofs that earlier runs kept for this chain. Their headers were trusted then, and are not asked about again.
    pub(super) fn load(folder: Option<&Path>, chain_id: &str) -> Result<Self> {
        let frauds = Self::default();
        let entries = folder.and_then(|folder| folder.join("fraud").read_dir().ok()).into_iter().flatten().flatten();
        for path in entries
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|extension| extension == "json"))
        {
            let file = ProofFile::read(&path)?;
            let (Claim::Fraud { fraud_proof }, true) = (&file.claim, file.chain_id == chain_id) else { continue };
            let header = |bytes: &[u8]| {
                LightBlock::from_bytes(bytes).map(|block| super::Header(Arc::new(block))).map_err(unproved)
            };
            let conviction = FraudWire::decode(&fraud_proof[..]).map_err(unproved).and_then(|wire| {
                let signed = wire.block.clone().unwrap_or_default();
                let block = SignedBlock::new(header(&signed.light_block)?, signed.commitment.unwrap_or_default())?;
                Conviction::judge(
                    block,
                    (!wire.later_header.is_empty()).then(|| header(&wire.later_header)).transpose()?,
                    &wire,
                    fraud_proof,
                )
            });
            let conviction = conviction.map_err(|error| files::problem(&path, error))?;
            frauds.known.send_modify(|known| _ = known.insert(conviction.height, Arc::new(conviction)));
        }
        Ok(frauds)
    }
}

impl Client {
    pub(crate) fn skips(&self, height: u64) -> bool {
        self.options.skip.contains(&height)
    }

    /// Every fraud that this client has seen proved, by rising height.
    pub(crate) fn convictions(&self) -> Vec<Arc<Conviction>> {
        self.frauds.known.borrow().values().cloned().collect()
    }

    pub(crate) fn fraud_changes(&self) -> watch::Receiver<BTreeMap<u64, Arc<Conviction>>> {
        self.frauds.known.subscribe()
    }

    fn first_conviction(&self) -> Option<Arc<Conviction>> {
        self.frauds.known.borrow().values().find(|conviction| !self.skips(conviction.height)).cloned()
    }

    /// The first height that a fraud proof has voided, of those seen so far.
    pub fn void_from(&self) -> Option<u64> {
        self.first_conviction().map(|conviction| conviction.height)
    }

    pub(crate) fn check_not_void(&self, height: u64) -> Result<()> {
        let voiding = self.first_conviction().filter(|conviction| conviction.height <= height);
        voiding.map_or(Ok(()), |conviction| {
            Err(ClientError::Invalid { height: conviction.height, reason: conviction.reason.clone() })
        })
    }

    /// Verifies a fraud proof, and changes nothing.
    pub(crate) async fn judge(&self, proof: &[u8]) -> Result<Arc<Conviction>> {
        let wire = FraudWire::decode(proof)
            .ok()
            .filter(|_| proof.len() <= FraudWire::MAX_BYTES)
            .ok_or_else(|| unproved("not a fraud proof"))?;
        let block = self.admit_signed(wire.block.clone().unwrap_or_default()).await?;
        let later = match &wire.later_header[..] {
            [] => None,
            bytes => Some(self.headers.admit_foreign(LightBlock::from_bytes(bytes).map_err(unproved)?).await?),
        };
        let proof = proof.to_vec();
        tokio::task::spawn_blocking(move || Conviction::judge(block, later, &wire, &proof).map(Arc::new))
            .await
            .map_err(unproved)?
    }

    /// Verifies a fraud proof and, if it holds, acts on it and keeps it. Returns whether its height was news.
    pub(crate) async fn convict(&self, proof: &[u8]) -> Result<bool> {
        let conviction = self.judge(proof).await?;
        let height = conviction.height;
        let is_new = self.frauds.known.send_if_modified(|known| {
            let is_new = !known.contains_key(&height) && known.range(..height).count() < MAX_KEPT;
            if is_new {
                known.insert(height, conviction.clone());
            }
            if known.len() > MAX_KEPT {
                known.pop_last();
            }
            is_new
        });
        if is_new {
            tracing::error!(
                height,
                reason = conviction.reason,
                "FRAUD is proved: this block and all later ones are void"
            );
            if let Some(folder) = &self.options.folder {
                let name = format!("fraud/{height}-{}.json", &conviction.block.header.hash().to_string()[..8]);
                files::replace(&folder.join(name), &files::pretty(&serde_json::json!(conviction.to_file())))?;
            }
        }
        Ok(is_new)
    }

    /// The heights in which a fraud proof would be news that matters, from `from` on.
    pub(crate) fn unconvicted(&self, mut from: u64) -> Option<std::ops::RangeInclusive<u64>> {
        let known = self.frauds.known.borrow();
        while known.contains_key(&from) && self.skips(from) {
            from += 1;
        }
        Some(from..=known.range(from..).next().map_or(u64::MAX, |(height, _)| height - 1))
            .filter(|heights| !heights.is_empty())
    }

    /// Takes proofs from `fetch`, which gives the first within a range of heights, until none can change the first void height.
    pub(crate) async fn collect_fraud<F>(&self, fetch: impl Fn(u64, u64) -> F) -> Result<()>
    where
        F: Future<Output = Result<Option<Vec<u8>>>>,
    {
        let mut from = 1;
        for _ in 0..2 * MAX_KEPT {
            let Some(heights) = self.unconvicted(from).filter(|_| self.void_from().is_none_or(|void| from < void))
            else {
                break;
            };
            match fetch(*heights.start(), *heights.end()).await? {
                Some(proof) if self.convict(&proof).await? => {}
                _ if *heights.end() == u64::MAX => break,
                _ => from = heights.end() + 1,
            }
        }
        Ok(())
    }

    /// Asks every server for fraud proofs, unless that was done within the last second.
    pub(crate) async fn ask_for_fraud(&self) -> Result<()> {
        if self.frauds.asked.lock().is_some_and(|asked| asked.elapsed() < ASK_EVERY) {
            return Ok(());
        }
        let ask = |rpc: Rpc| async move {
            let rpc = &rpc;
            let fetch = |from, to| async move {
                Ok(Some(self.query(rpc, Query::Fraud(from, to)).await?).filter(|proof| !proof.is_empty()))
            };
            match tokio::time::timeout(ASK_TIMEOUT, self.collect_fraud(fetch)).await {
                Ok(Err(error)) if error.stops_following() => return Err(error),
                Ok(Err(ClientError::Unverified { cause, .. })) => self.servers.note(&rpc.lie(cause)),
                _ => {}
            }
            Ok(())
        };
        let outcomes = join_all(self.servers.in_use().into_iter().map(ask)).await;
        *self.frauds.asked.lock() = Some(Instant::now());
        outcomes.into_iter().collect()
    }
}
