//! What a rule can ask for, and the check that an answer must pass before a rule sees it.

use std::sync::Arc;

use super::{
    history::{page::Page, testimony::Testimony},
    trust::header::LightBlock,
};
use crate::{
    chain::{ChainProofError, CommitmentProof, HistoryProof},
    da::Hash,
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Need {
    /// The header at this height, from whoever is being followed.
    Header(u64),
    /// Any header strictly between these heights, best the middle one, from the same source.
    Between(u64, u64),
    /// Transaction 0 under this header, from anybody.
    FirstTransaction(LightBlock),
    /// The history under this header, from the first of these heights toward the second, from anybody.
    History(LightBlock, u64, u64),
    /// What the home's own store took this height from.
    Kept(u64),
    /// The hash of the header that this node committed at this height.
    Committed(u64),
}

/// An answer as it comes.
pub(crate) enum Answer {
    Header(LightBlock),
    FirstTransaction(CommitmentProof),
    History(HistoryProof),
    Kept(Box<Testimony>),
    Committed(Hash),
}

/// An answer that fits its need. Only [`Need::check`] makes one.
#[derive(Debug, Clone)]
pub(crate) struct Fact(pub(super) Checked);

#[derive(Debug, Clone)]
pub(super) enum Checked {
    Header(LightBlock),
    Testimony(Box<Testimony>),
    Page(Arc<Page>),
    /// The header does commit to these leaves, and no honest history has them.
    Malformed(HistoryProof),
    Committed(Hash),
}

impl Fact {
    /// The history proof in it, to pass on.
    pub(crate) fn history_proof(&self) -> Option<&HistoryProof> {
        match &self.0 {
            Checked::Page(page) => Some(&page.proof),
            Checked::Malformed(proof) => Some(proof),
            _ => None,
        }
    }
}

impl Need {
    /// An error blames whoever gave the answer.
    pub(crate) fn check(&self, answer: Answer) -> Result<Fact, ChainProofError> {
        Ok(Fact(match (self, answer) {
            (Self::Header(height), Answer::Header(header)) if header.height() == *height => Checked::Header(header),
            (Self::Between(low, high), Answer::Header(header)) if (low + 1..*high).contains(&header.height()) => {
                Checked::Header(header)
            }
            (Self::FirstTransaction(header), Answer::FirstTransaction(proof)) => {
                Checked::Testimony(Testimony::of_block(header.clone(), proof)?.into())
            }
            (Self::History(header, from, _), Answer::History(proof)) => match Page::new(&header.hashes(), &proof) {
                Ok(page) if page.heights().contains(from) => Checked::Page(page.into()),
                Ok(_) => return Err(ChainProofError::Incomplete(*from)),
                Err(ChainProofError::BadHistory(_)) => Checked::Malformed(proof),
                Err(error) => return Err(error),
            },
            (Self::Kept(height), Answer::Kept(kept)) if kept.block(*height).is_some() => Checked::Testimony(kept),
            (Self::Committed(_), Answer::Committed(hash)) => Checked::Committed(hash),
            _ => return Err(ChainProofError::Malformed("it is not what was asked for")),
        }))
    }
}
