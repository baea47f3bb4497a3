//! Rule 1: a home belongs to one chain, and all its stores hold one history.

use super::light::Light;
use crate::light::{
    binding::Binding,
    history::{link::clash, testimony::Testimony},
    shown::Shown,
    stop::{Result, Stop},
    trust::{
        checkpoint::Checkpoint,
        header::LightBlock,
        headers::{Later, Standing},
    },
};

impl Light {
    /// What a store should record with data that has been read, once it has seen to [`Self::rewritten`].
    pub(crate) fn binding(&self) -> Binding {
        let (head, read) = (self.head().cloned(), self.held.read.clone());
        Binding { anchor: Some(self.anchor), genesis: self.genesis, head, read }
    }

    pub(crate) fn is_reconciled(&self) -> bool {
        self.unlinked.is_empty() && self.unanchored.is_none()
    }

    fn shares_anchor(&self, binding: &Binding) -> bool {
        binding.anchor == Some(self.anchor) || binding.genesis.is_some() && binding.genesis == self.genesis
    }

    /// Goes on from the newest header of an earlier run, whose record is `binding`.
    pub(crate) fn resume(&mut self, newest: &LightBlock, binding: Binding) -> Result<()> {
        if self.genesis_time.is_some_and(|time| newest.time() < time) {
            return Err(Stop::MadeAnew);
        }
        if self.shares_anchor(&binding) && newest.height() >= self.headers.newest().height {
            self.headers.keep(newest)?;
            self.resumed = Some(newest.clone());
        } else if newest.height() > self.headers.newest().height {
            self.unanchored = Some(newest.clone());
        }
        self.inherit(binding)
    }

    /// Goes to where the last run stood before anywhere else, so that another anchor forgets no change of validators.
    pub(super) fn anchor_last_run(&mut self, shown: &Shown) -> Result<()> {
        if let Some(header) = self.unanchored.clone() {
            self.headers.go_straight_to(&header, shown)?;
            (self.resumed, self.unanchored) = (Some(header), None);
        }
        Ok(())
    }

    /// Takes the record of a store of this chain id. Nothing more is read until it is reconciled.
    pub(crate) fn inherit(&mut self, binding: Binding) -> Result<()> {
        let is_other_genesis = self.genesis.zip(binding.genesis).is_some_and(|(ours, theirs)| ours != theirs);
        let is_before_genesis = |head: &Testimony| self.genesis_time.is_some_and(|time| head.header.time() < time);
        if is_other_genesis || binding.head.as_ref().is_some_and(is_before_genesis) {
            return Err(Stop::MadeAnew);
        }
        match &binding.head {
            Some(head) if self.head().is_none() && self.shares_anchor(&binding) => {
                self.headers.keep(&head.header)?;
                self.resumed.get_or_insert_with(|| head.header.clone());
                self.held.add(head);
                self.take_over(&binding);
            }
            Some(_) => self.unlinked.push(binding),
            None => {}
        }
        Ok(())
    }

    fn take_over(&mut self, binding: &Binding) {
        self.genesis = self.genesis.or(binding.genesis);
        self.held.read.merge(&binding.read);
    }

    /// Holds what other stores recorded to this history.
    pub(crate) fn reconcile(&mut self, shown: &Shown) -> Result<()> {
        self.anchor_last_run(shown)?;
        while let Some(binding) = self.unlinked.last().cloned() {
            if let Some(theirs) = &binding.head {
                match self.link_stored(theirs, self.shares_anchor(&binding), shown)? {
                    Some(height) => self.rewrites.push(height),
                    None => self.take_over(&binding),
                }
            }
            self.unlinked.pop();
        }
        Ok(())
    }

    /// Returns the height from which a store with this head holds another history, if it does.
    fn link_stored(&mut self, stored: &Testimony, is_trusted: bool, shown: &Shown) -> Result<Option<u64>> {
        let head = self.head().ok_or(Stop::NotYet(1))?;
        if stored.header.is_out_of_step_with(&head.header) {
            return Err(Stop::MadeAnew);
        }
        let standing = match self.headers.standing(&stored.header, Later::Adopt, shown) {
            Err(Stop::Rival(_)) => return Err(Stop::MadeAnew),
            standing => standing?,
        };
        let parting = self.side_by_side(stored, shown)?.and_then(|(ours, theirs)| {
            let differing = clash(&ours, &theirs)?;
            Some((ours, theirs, differing))
        });
        let Some((ours, theirs, differing)) = parting else {
            return self.link(stored.clone(), standing, Later::Adopt, shown).map(|_| None);
        };
        if standing == Standing::Departed && !is_trusted {
            return Err(Stop::MadeAnew);
        }
        self.convict_parting(&ours, &theirs, differing, shown).map(Some)
    }

    /// Tells a node's light client what consensus has committed, which outranks all that it has heard.
    /// Returns whether what it had heard of later heights is given up.
    pub(crate) fn commit(&mut self, committed: Checkpoint) -> bool {
        // The node's own store is its record of the chain.
        (self.resumed, self.unanchored) = (None, None);
        let height = committed.height;
        let gives_up = self.headers.commit(committed);
        if gives_up {
            self.held.drop_from(height + 1);
        }
        gives_up
    }

    /// Gives up each head for whose height a node has since committed another header.
    pub(crate) fn drop_uncommitted(&mut self, shown: &Shown) -> Result<()> {
        while let Some(head) = self.head().map(|head| head.header.clone())
            && self.headers.was_committed(&head, shown)? == Some(false)
        {
            self.held.drop_from(head.height());
        }
        Ok(())
    }
}
