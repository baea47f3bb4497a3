//! Servers. Even an honest one has only what the validators let out.

use super::{
    chain::{Chain, Entry},
    squares::{Specimen, is_harmless},
    stage::{Disclosure, Plot, Stage},
};
use crate::{
    chain::Block,
    da::{Cell, RowProof, Sample, WholeRow},
    light::{Answer, LightBlock, Need},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Server {
    Honest,
    /// It is this many headers behind.
    Lagging(usize),
    /// It has the main chain up to this height, as a node's own CometBFT does.
    Until(u64),
    Stalling,
    /// It gives what retired keys signed, answers to other questions, and broken proofs.
    Lying,
    /// It has the other side of a fork.
    Forked,
}

impl Server {
    fn chain(self, stage: &Stage) -> &Chain {
        match (self, &stage.second) {
            (Self::Forked, Some(second)) if stage.plot == Plot::Fork => second,
            (Self::Until(_), _) => &stage.main,
            _ => stage.served(),
        }
    }

    fn stalls(self, stage: &Stage) -> bool {
        let stalls = self == Self::Stalling && stage.dice.percent(50);
        if stalls {
            stage.log.saw("a server's stall");
        }
        stalls
    }

    fn last(self, stage: &Stage) -> Option<&Entry> {
        let shown = self.chain(stage).entries.iter().rev();
        let mut shown = shown.filter(|(height, _)| !stage.withheld.headers.contains(height));
        let last = match self {
            Self::Lagging(headers) => shown.nth(headers),
            Self::Until(end) => shown.find(|(height, _)| **height <= end),
            _ => shown.next(),
        };
        last.map(|(_, entry)| &**entry)
    }

    pub(crate) fn tip(self, stage: &Stage) -> Option<LightBlock> {
        if self == Self::Lying
            && let Some(forged) = stage.dice.pick(&stage.forged).filter(|_| stage.dice.percent(50))
        {
            return Some(forged.header.clone());
        }
        self.last(stage).filter(|_| !self.stalls(stage)).map(|entry| entry.header.clone())
    }

    fn entry(self, stage: &Stage, height: u64) -> Option<&Entry> {
        if self == Self::Lying {
            if let Some(forged) = stage.forged.iter().rfind(|forged| forged.header.height() == height) {
                return Some(forged);
            }
            if stage.dice.percent(25) {
                return stage.dice.pick(self.chain(stage).entries.values()).map(|entry| &**entry);
            }
        }
        let last = self.last(stage)?.header.height();
        self.chain(stage).entries.get(&height).filter(|_| height <= last).map(|entry| &**entry)
    }

    /// It is asked by height, as a real one is, and so may answer under another header than the one that is meant.
    pub(crate) fn answer(self, stage: &Stage, need: &Need) -> Option<Answer> {
        if self.stalls(stage) {
            return None;
        }
        let withheld = &stage.withheld;
        let header = |height| {
            let entry = self.entry(stage, height).filter(|entry| !withheld.headers.contains(&entry.header.height()));
            entry.map(|entry| Answer::Header(entry.header.clone()))
        };
        match need {
            Need::Header(height) => header(*height),
            Need::Between(low, high) => header(low.midpoint(*high)),
            Need::FirstTransaction(under) if !withheld.first_transactions.contains(&under.height()) => {
                Some(Answer::FirstTransaction(self.entry(stage, under.height())?.first.clone()))
            }
            Need::History(under, from, to) if stage.shows_history_under(under.height()) => {
                let most = stage.dice.pick([0, 2, 100])?;
                let mut proof = self.entry(stage, under.height())?.prove_history(*from, *to, most);
                if self == Self::Lying && stage.dice.percent(30) {
                    proof.commitments.pop();
                }
                Some(Answer::History(proof))
            }
            _ => None,
        }
    }

    /// Whether it gives anything of this block's square, and so its roots.
    pub(crate) fn has_square(self, stage: &Stage, block: &Block) -> bool {
        let has_height = self.last(stage).is_some_and(|last| block.height() <= last.header.height());
        self == Self::Lying || has_height && !self.stalls(stage)
    }

    /// A row is given to whoever would be given its cells.
    pub(crate) fn row(self, stage: &Stage, asker: usize, block: &Block, index: u16) -> Option<WholeRow> {
        let mut cells = RowProof::cells(block.square().width, index).into_iter();
        let is_given = cells.all(|cell| self.sample(stage, asker, block, cell).is_some());
        is_given.then(|| Specimen::of(block).rows[usize::from(index)].clone())
    }

    pub(crate) fn sample(self, stage: &Stage, asker: usize, block: &Block, cell: Cell) -> Option<Sample> {
        let is_given = match stage.withheld.cells.get(&block.height()) {
            None => true,
            Some(Disclosure::Harmless) => is_harmless(cell),
            Some(Disclosure::To(samplers)) => samplers >> asker & 1 == 1,
        };
        (is_given && self.has_square(stage, block)).then(|| Specimen::of(block).sample(cell))
    }
}
