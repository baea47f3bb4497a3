//! What has been asked for in the course of one operation, and what came of it.
//!
//! Each getter gives `Ok(None)` for what was asked for in vain, and [`Stop::Need`] for what has not been asked for.

use std::{collections::VecDeque, sync::Arc};

use tendermint::Time;

use super::{
    fraud::wire::FraudWire,
    history::{page::Page, testimony::Testimony},
    need::{Checked, Fact, Need},
    stop::{Result, Stop},
    trust::header::LightBlock,
};
use crate::da::Hash;

/// More than any rule uses at once. A walk along parents asks for more, and needs only the last.
const KEPT: usize = 512;

pub(crate) struct Shown {
    /// The caller's clock.
    pub(crate) now: Time,
    answers: VecDeque<(Need, Option<Checked>)>,
}

impl Shown {
    pub(crate) fn new(now: Time) -> Self {
        Self { now, answers: VecDeque::new() }
    }

    /// `None` if nobody gave it.
    pub(crate) fn add(&mut self, need: Need, fact: Option<Fact>) {
        if self.answers.len() == KEPT {
            self.answers.pop_front();
        }
        self.answers.push_back((need, fact.map(|fact| fact.0)));
    }

    fn get(&self, need: Need) -> Result<Option<&Checked>> {
        match self.answers.iter().rev().find(|(asked, _)| *asked == need) {
            Some((_, answer)) => Ok(answer.as_ref()),
            None => Err(Stop::Need(need)),
        }
    }

    fn as_header(&self, need: Need) -> Result<Option<LightBlock>> {
        Ok(if let Some(Checked::Header(header)) = self.get(need)? { Some(header.clone()) } else { None })
    }

    fn as_testimony(&self, need: Need) -> Result<Option<Testimony>> {
        Ok(if let Some(Checked::Testimony(testimony)) = self.get(need)? { Some(*testimony.clone()) } else { None })
    }

    pub(super) fn header(&self, height: u64) -> Result<Option<LightBlock>> {
        self.as_header(Need::Header(height))
    }

    pub(super) fn required_header(&self, height: u64) -> Result<LightBlock> {
        self.header(height)?.ok_or(Stop::NotShown(Need::Header(height)))
    }

    /// The highest header between these heights that has been shown, or else a new one.
    pub(super) fn between(&self, low: u64, high: u64) -> Result<LightBlock> {
        let headers = self.answers.iter().filter_map(|(_, answer)| match answer {
            Some(Checked::Header(header)) if (low + 1..high).contains(&header.height()) => Some(header),
            _ => None,
        });
        match headers.max_by_key(|header| header.height()) {
            Some(header) => Ok(header.clone()),
            None => self.as_header(Need::Between(low, high))?.ok_or(Stop::NotShown(Need::Between(low, high))),
        }
    }

    pub(super) fn first_transaction(&self, header: &LightBlock) -> Result<Option<Testimony>> {
        self.as_testimony(Need::FirstTransaction(header.clone()))
    }

    /// A page that settles `from`. The header must be trusted, since a malformed page convicts it.
    pub(super) fn history(&self, header: &LightBlock, from: u64, to: u64) -> Result<Option<Arc<Page>>> {
        let at_hand = self.answers.iter().find_map(|answer| match answer {
            (Need::History(under, ..), Some(Checked::Page(page))) if under == header => {
                page.heights().contains(&from).then(|| page.clone())
            }
            _ => None,
        });
        if at_hand.is_some() {
            return Ok(at_hand);
        }
        match self.get(Need::History(header.clone(), from, to))? {
            Some(Checked::Malformed(proof)) => Err(Stop::Evidence(FraudWire::malformed_history(header, proof).into())),
            _ => Ok(None),
        }
    }

    pub(super) fn kept(&self, height: u64) -> Result<Option<Testimony>> {
        self.as_testimony(Need::Kept(height))
    }

    pub(super) fn committed(&self, height: u64) -> Result<Option<Hash>> {
        Ok(if let Some(Checked::Committed(hash)) = self.get(Need::Committed(height))? { Some(*hash) } else { None })
    }
}
