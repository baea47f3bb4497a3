//! The attestations that a runner has met, and what it found of each.

use std::collections::BTreeMap;

use prost::Message;
use rocksdb::{Direction, IteratorMode, WriteBatch};

use super::AppStore;
use crate::{
    apps::Attestation,
    chain::Account,
    da::Hash,
    store::db::{Result, damaged, failed, key},
};

const ATTESTER: u8 = b'A';
pub(super) const FALSE: u8 = b'F';
/// For each attester. So nobody's attestations push out another's.
const KEPT: usize = 16;

/// An attestation on the chain, beside this client's own root.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// What was signed.
    pub attestation: Attestation,
    /// The block that holds it.
    pub posted: u64,
    /// This client's root at that height. It has none to compare if the attester follows other upgrades or skips,
    /// or if it could not go back that far.
    pub own_root: Option<Hash>,
}

impl Finding {
    /// Whether this client has the same root.
    pub fn is_true(&self) -> bool {
        self.own_root == Some(self.attestation.state_root)
    }

    /// Whether this client has another root, under the same upgrades and skips.
    pub fn is_false(&self) -> bool {
        self.own_root.is_some() && !self.is_true()
    }
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(bytes = "vec", tag = "1")]
    attestation: Vec<u8>,
    #[prost(uint64, tag = "2")]
    posted: u64,
    #[prost(bytes = "vec", tag = "3")]
    own_root: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
struct List {
    #[prost(message, repeated, tag = "1")]
    findings: Vec<Wire>,
}

fn encode(findings: &[Finding]) -> Vec<u8> {
    let wire = |finding: &Finding| Wire {
        attestation: finding.attestation.bytes.clone(),
        posted: finding.posted,
        own_root: Hash::join(finding.own_root.as_slice()),
    };
    List { findings: findings.iter().map(wire).collect() }.encode_to_vec()
}

fn decode(bytes: &[u8]) -> Result<Vec<Finding>> {
    let finding = |Wire { attestation, posted, own_root }| {
        Some(Finding {
            attestation: Attestation::parse(&attestation)?.1,
            posted,
            own_root: own_root[..].try_into().ok(),
        })
    };
    let findings = List::decode(bytes).ok().and_then(|list| list.findings.into_iter().map(finding).collect());
    findings.ok_or_else(|| damaged("an attestation"))
}

fn attester_key(attester: &Account) -> Vec<u8> {
    [&[ATTESTER][..], &attester.0].concat()
}

impl AppStore {
    pub(crate) fn note_findings(&self, findings: Vec<Finding>) -> Result<()> {
        let (mut batch, mut by_attester) = (WriteBatch::default(), BTreeMap::<_, Vec<_>>::new());
        for finding in findings {
            let attester = finding.attestation.attester;
            if finding.is_false() {
                batch.put(
                    [&key(FALSE, finding.posted)[..], &attester.0].concat(),
                    encode(std::slice::from_ref(&finding)),
                );
            }
            by_attester.entry(attester.0).or_default().push(finding);
        }
        for (attester, mut all) in by_attester {
            all.extend(self.findings_of(&Account(attester))?);
            // Anyone can post a copy, so the height that was signed orders them. The newest finding of each stays.
            all.sort_by_key(|finding| std::cmp::Reverse((finding.attestation.height, finding.attestation.state_root)));
            all.dedup_by(|one, other| one.attestation.bytes == other.attestation.bytes);
            all.truncate(KEPT);
            batch.put(attester_key(&Account(attester)), encode(&all));
        }
        self.db.rocks.write(batch).map_err(failed)
    }

    /// Less those in blocks that have been undone.
    fn still_run(&self, mut findings: Vec<Finding>) -> Result<Vec<Finding>> {
        let height = self.progress()?.height;
        findings.retain(|finding| finding.posted <= height);
        Ok(findings)
    }

    /// One attester's newest.
    pub(crate) fn findings_of(&self, attester: &Account) -> Result<Vec<Finding>> {
        self.still_run(self.db.get(attester_key(attester))?.map_or(Ok(Vec::new()), |bytes| decode(&bytes))?)
    }

    /// The newest of each of up to `most` attesters.
    pub(crate) fn findings_of_each(&self, most: usize) -> Result<Vec<Finding>> {
        let mut findings = Vec::new();
        for entry in self.db.rocks.iterator(IteratorMode::From(&[ATTESTER], Direction::Forward)).take(most) {
            let (key, bytes) = entry.map_err(failed)?;
            if key.first() != Some(&ATTESTER) {
                break;
            }
            findings.extend(self.still_run(decode(&bytes)?)?.into_iter().next());
        }
        Ok(findings)
    }

    /// Newest first.
    pub(crate) fn false_findings(&self, most: usize) -> Result<Vec<Finding>> {
        let lists = self.db.scan(FALSE, u64::MAX, Direction::Reverse).take(most).map(|entry| decode(&entry?.1));
        Ok(lists.collect::<Result<Vec<_>>>()?.concat())
    }
}
