//! Attesting to a state root, and checking what others have attested.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::run::Runner;
use crate::{
    apps::{Attestation, Key, message::Scope},
    chain::{Account, Transaction, TransactionError},
    client::{
        error::{ClientError, Result},
        submit::receipt::Receipt,
    },
    da::Blob,
    store::app::attestations::Finding,
};

/// The most attesters, and the most false attestations, that are listed.
const MAX_LISTED: usize = 1000;

impl Runner {
    /// Signs the state root at a height that has been run, at most [`Attestation::WINDOW`] blocks back, and posts that.
    pub async fn attest(&self, key: &Key, height: u64) -> Result<Receipt> {
        self.client.submit(&self.attestation(key, height).await?).await
    }

    pub(crate) async fn attestation(&self, key: &Key, height: u64) -> Result<Transaction> {
        let (latest, last_height) = (self.client.latest().await?.height(), height.saturating_add(Attestation::WINDOW));
        if last_height <= latest {
            return Err(ClientError::Input(format!(
                "height {height} is too old to attest: that counts up to height {last_height}, and the chain is at {latest}"
            )));
        }
        let (root, scope) =
            (self.state_root_at(height)?, Scope { chain_id: self.client.chain_id(), instance: self.id });
        let bytes = Attestation::sign(key, scope, height, self.choices(height).digest(), root);
        let blob = Blob::new(Attestation::namespace(&self.id), bytes).map_err(TransactionError::from)?;
        self.client.submitter().transaction_until(vec![blob], last_height).await
    }

    fn is_comparable(&self, attestation: &Attestation) -> bool {
        attestation.choices == self.choices(attestation.height).digest()
    }

    /// Each comes with the block that holds it, which has been run.
    pub(super) fn check_attestations(&self, attestations: Vec<(u64, Attestation)>) -> Result<()> {
        if attestations.is_empty() {
            return Ok(());
        }
        let heights =
            attestations.iter().filter(|(_, one)| self.is_comparable(one)).map(|(_, one)| one.height).collect();
        let trees: HashMap<_, _> = self.store.tree_roots(&heights)?.into_iter().collect();
        let finding = |(posted, attestation): (u64, Attestation)| {
            let tree = trees.get(&attestation.height).filter(|_| self.is_comparable(&attestation));
            Finding { own_root: tree.map(|tree| self.root_over(attestation.height, tree)), attestation, posted }
        };
        let findings: Vec<_> = attestations.into_iter().map(finding).collect();
        let mut lies = findings.iter().filter(|finding| finding.is_false());
        if let Some(Finding { attestation: Attestation { attester, height, .. }, posted, .. }) = lies.next() {
            tracing::warn!(
                further = lies.count(),
                "block {posted} holds a false attestation by {attester} for height {height}; \
                 `lazyledger app attestations {}` has the evidence",
                self.id
            );
        }
        Ok(self.store.note_findings(findings)?)
    }

    /// The 16 newest attestations of each of these attesters. With none given: the newest of each of up to 1,000.
    pub fn attestations(&self, attesters: &[Account]) -> Result<Vec<Finding>> {
        let mut findings = if attesters.is_empty() { self.store.findings_of_each(MAX_LISTED)? } else { Vec::new() };
        for attester in BTreeSet::from_iter(attesters) {
            findings.extend(self.store.findings_of(attester)?);
        }
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.attestation.height));
        Ok(findings)
    }

    /// The 1,000 newest false attestations of the last 100,000 blocks. Each one's bytes are the evidence.
    pub fn false_attestations(&self) -> Result<Vec<Finding>> {
        Ok(self.store.false_findings(MAX_LISTED)?)
    }

    /// The newest height, or else the `wanted` one, whose root so many of the attesters have attested,
    /// and the blocks that hold enough of their attestations.
    pub(crate) fn attested(
        &self,
        attesters: &[Account],
        quorum: usize,
        wanted: Option<u64>,
    ) -> Result<Option<(u64, BTreeSet<u64>)>> {
        let mut by_height = BTreeMap::<u64, BTreeMap<Account, u64>>::new();
        for finding in self
            .attestations(attesters)?
            .iter()
            .filter(|finding| finding.is_true() && self.is_comparable(&finding.attestation))
        {
            by_height
                .entry(finding.attestation.height)
                .or_default()
                .insert(finding.attestation.attester, finding.posted);
        }
        let mut heights =
            by_height.into_iter().rev().filter(|(height, _)| wanted.is_none_or(|wanted| wanted == *height));
        let found = heights.find(|(_, attesters)| attesters.len() >= quorum);
        Ok(found.map(|(height, attesters)| (height, attesters.into_values().take(quorum).collect())))
    }
}
