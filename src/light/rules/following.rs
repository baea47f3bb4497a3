//! Rules 2 and 5: taking headers from servers and peers.

use super::light::Light;
use crate::light::{
    history::testimony::Testimony,
    intake::Heard,
    need::Need,
    shown::Shown,
    stop::{Result, Stop},
    trust::{
        header::{Header, LightBlock},
        headers::{Later, Standing},
    },
};

/// What a header says: by transaction 0, or if that is withheld, by the end of its history alone.
fn testify(header: &LightBlock, standing: Standing, shown: &Shown) -> Result<Option<Testimony>> {
    let own = shown.first_transaction(header)?;
    let last = header.height().saturating_sub(1);
    if own.is_some() || last == 0 || standing == Standing::Departed {
        return Ok(own);
    }
    Ok(shown.history(header, last, last)?.map(|page| Testimony::of_page(header.clone(), page)))
}

impl Light {
    /// Takes a server's newest header.
    pub(crate) fn follow(&mut self, tip: &LightBlock, shown: &Shown) -> Result<()> {
        self.anchor_last_run(shown)?;
        self.headers.check_not_begun_again(tip, shown)?;
        if let Some(resumed) = self.resumed.clone().filter(|resumed| resumed.height() < tip.height()) {
            self.headers.check_no_rival(&resumed, shown)?;
        }
        let is_behind = self.head().is_some_and(|head| tip.height() < head.height());
        let taken = self.witness(tip, shown);
        if taken.is_ok() {
            self.resumed.take_if(|resumed| resumed.height() <= tip.height());
        }
        match taken {
            // A server that is behind cannot show the history under the head.
            Err(Stop::Pending { .. } | Stop::NotShown(_) | Stop::Contradicts(_)) if is_behind => Ok(()),
            taken => taken.map(drop),
        }
    }

    /// What the header says, once that is shown to be part of the history or to extend it.
    pub(super) fn witness(&mut self, header: &LightBlock, shown: &Shown) -> Result<Testimony> {
        let standing = self.headers.standing(header, Later::Adopt, shown)?;
        if let Some(linked) = self.held.of(header).filter(|linked| linked.own().is_some()) {
            return Ok(linked.clone());
        }
        self.begin_at_the_trusted_header(shown)?;
        let testimony = testify(header, standing, shown)?;
        let testimony = testimony.ok_or_else(|| Stop::NotShown(Need::FirstTransaction(header.clone())))?;
        self.link(testimony, standing, Later::Adopt, shown)
    }

    /// A home that has only a header holds that header's history, if anybody still shows what it is.
    fn begin_at_the_trusted_header(&mut self, shown: &Shown) -> Result<()> {
        if let (None, Some(trusted)) = (self.head(), &self.resumed)
            && let Some(testimony) = testify(trusted, Standing::Firm, shown)?
        {
            self.held.add(&testimony);
        }
        Ok(())
    }

    /// Holds a testimony from a peer or a file to the history. Returns whether it is shown to agree. If it is not,
    /// then at least the chain's present validators answer for it.
    pub(crate) fn hear(&mut self, testimony: &Testimony, later: Later, shown: &Shown) -> Result<bool> {
        let standing = self.headers.standing(&testimony.header, later, shown)?;
        match self.link(testimony.clone(), standing, later, shown) {
            Err(Stop::Pending { .. }) if standing == Standing::Firm => Ok(false),
            linked => linked.map(|_| true),
        }
    }

    /// Hears what a proof file says of one height. Returns whether it is shown to agree with the history.
    pub(crate) fn hear_file(&mut self, testimony: &Testimony, height: u64, shown: &Shown) -> Result<bool> {
        let is_linked = self.hear(testimony, Later::Check, shown)?;
        match self.held.read.contradiction(testimony, &(height..height + 1)) {
            Some(_) => Err(Stop::Contradicts(height)),
            None => Ok(is_linked),
        }
    }

    /// Hears a peer's testimony, which may become the head. One whose history is false still speaks for the heights
    /// below the fraud: a sampler may have accepted those by it, and have no other.
    pub(crate) fn hear_peer(&mut self, testimony: &Testimony, shown: &Shown) -> Result<Heard> {
        match self.hear(testimony, Later::Adopt, shown) {
            Ok(true) => Ok(Heard::Linked),
            Ok(false) => Ok(Heard::Pending),
            Err(Stop::Invalid { height, .. } | Stop::Contradicts(height)) => Ok(Heard::FalseFrom(height)),
            Err(stop) => Err(stop),
        }
    }

    /// The source's header at this height, by signatures alone. What the height held is not taken from it.
    pub(crate) fn header(&mut self, height: u64, shown: &Shown) -> Result<Header> {
        self.headers.at(height, shown)
    }

    /// Fails if the source has a rival to this header that the validators signed too.
    pub(crate) fn compare(&mut self, header: &Header, shown: &Shown) -> Result<()> {
        self.headers.check_no_rival(&header.0, shown)
    }
}
