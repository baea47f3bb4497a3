//! PrepareProposal and ProcessProposal: making a block, and voting on one.

use std::{collections::HashSet, time::Duration};

use bytes::Bytes;

use super::{Consensus, ConsensusError};
use crate::{
    chain::{BlockCommitment, Body, InvalidBlock, Reference},
    node::{
        choosing::{Candidate, choose},
        depot::Whole,
        governance,
        mempool::{Arrival, admit},
        packing::Packer,
    },
    store::{StoreError, ledger::Tip},
};

/// A vote waits this long for detached transactions, and as long again for each round that has named some in vain,
/// plus the time that they take at the rate below. CometBFT's own time-outs cannot fire meanwhile.
const ROUND_PATIENCE: Duration = Duration::from_secs(2);
const BYTES_PER_SECOND: f64 = (8 << 20) as f64;
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);

impl Consensus {
    pub(in crate::node) fn propose(
        &mut self,
        height: u64,
        mempool: &[Bytes],
        max_tx_bytes: usize,
    ) -> Result<Vec<Bytes>, ConsensusError> {
        let tip = self.tip_before(height)?;
        // After a round that references may have cost, the next must not depend on the links.
        let may_name =
            self.naming_rounds == 0 && (self.depot.linkage().connected > 0 || tip.validators.powers.len() == 1);
        let hashes = self.hashes.of_each(mempool);
        let (inline, mut seen): (HashSet<_>, _) = (hashes.iter().collect(), HashSet::new());
        let (mut candidates, mut whole) = (Vec::new(), Whole::new());
        for (bytes, hash) in mempool.iter().zip(&hashes).filter(|(_, hash)| seen.insert(*hash)) {
            let Ok(arrival) = Arrival::of(&self.depot, &tip, bytes, *hash) else { continue };
            if arrival.reference.is_some_and(|reference| !may_name || inline.contains(&reference.hash)) {
                continue;
            }
            let Ok(transaction) = admit(&self.store, &tip, &arrival) else { continue };
            let Ok(offer) = self.fees.offer(&tip, &transaction, &arrival.hash) else { continue };
            whole.extend(arrival.reference.map(|reference| (reference, arrival.bytes)));
            candidates.push(Candidate { bytes, transaction, offer });
        }
        let due = governance::due(&tip).map(|transaction| (transaction.to_bytes(), transaction));
        if let Some((bytes, transaction)) = &due {
            candidates.insert(0, Candidate { bytes, transaction: transaction.clone(), offer: None });
        }
        let mut packer = Packer::new(&tip.limits, max_tx_bytes);
        choose(candidates, &self.fees, &self.store, &tip, &mut packer);
        let (mut chosen, parsed) = packer.finish();
        let named = Reference::all_in(&chosen, tip.rules.version, &tip.limits)?;
        let whole = named.iter().filter_map(|reference| whole.remove_entry(reference)).collect();
        let body = || Ok(Body::new(&parsed, &tip.limits)?);
        let square =
            self.while_keeping(height, &whole, |this| Ok(this.squares.build(&chosen, &whole, body)?.square.id()))??;
        chosen.insert(0, BlockCommitment::new(height, square, self.fees.policy.account).to_bytes());
        Ok(chosen)
    }

    pub(in crate::node) fn vote(&mut self, height: u64, transactions: &[Bytes]) -> Result<bool, ConsensusError> {
        let tip = self.tip_before(height)?;
        let verdict = match self.gather(&tip, transactions) {
            Ok(whole) => self
                .while_keeping(height, &whole, |this| this.squares.block_valid(&tip, transactions, &whole).map(drop))?,
            Err(cause) => Err(cause),
        };
        Ok(verdict.inspect_err(|cause| tracing::warn!(height, %cause, "voting against a proposal")).is_ok())
    }

    /// The detached transactions of a proposal, fetched if need be.
    fn gather(&mut self, tip: &Tip, transactions: &[Bytes]) -> Result<Whole, InvalidBlock> {
        let (_, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let references = Reference::all_in(rest, tip.rules.version, &tip.limits)?;
        self.naming_rounds += u32::from(!references.is_empty());
        let patience = |lacking: usize| {
            let transfer = Duration::from_secs_f64(lacking as f64 / BYTES_PER_SECOND);
            LONGEST_PATIENCE.min(ROUND_PATIENCE * self.naming_rounds + transfer)
        };
        self.depot.gather(tip.height + 1, &references, patience).map_err(InvalidBlock::NotHad)
    }

    /// Does `work` while the detached transactions go to disk. If it succeeds, they are held for this height.
    fn while_keeping<T>(
        &mut self,
        height: u64,
        whole: &Whole,
        work: impl FnOnce(&mut Self) -> Result<T, InvalidBlock>,
    ) -> Result<Result<T, InvalidBlock>, StoreError> {
        let (store, unkept) = (self.store.clone(), self.depot.unkept(height, whole));
        let (written, outcome) = std::thread::scope(|scope| {
            let writer = (!unkept.is_empty()).then(|| scope.spawn(|| store.keep_voted(height, &unkept)));
            let outcome = work(self);
            (writer.map(|writer| writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))), outcome)
        });
        written.transpose()?;
        Ok(outcome.inspect(|_| self.depot.keep(height, whole)))
    }
}
