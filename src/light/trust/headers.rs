//! Which headers are the chain's.
//!
//! A later header is, if trusted validators signed it. An older one is, if validators who are still there signed
//! it, or if parent hashes lead to it. The word of those who have left counts for nothing: a key is not guarded
//! once it has nothing to sign.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{
    checkpoint::{Checkpoint, Rules, Step},
    header::{Header, LightBlock},
    paths,
};
use crate::light::{
    shown::Shown,
    stop::{Result, Stop},
};

const KEPT: usize = 256;
/// The longest walk back along parent hashes.
const MAX_WALK: u64 = 10_000;
/// A header that is only asked for by height is walked to from this near, and else reached from below.
const SHORT_WALK: u64 = 128;

/// What a header's signatures are worth.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::light) enum Standing {
    /// It is the chain's, or the present validators answer for it.
    Firm,
    /// It is older, and its signers are not the present validators.
    Departed,
}

/// How a header above the newest is treated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Later {
    /// It becomes the newest, by way of as many headers between as that takes.
    Adopt,
    /// It is only checked, in one step. Whoever brought it has no say in what the home follows.
    Check,
}

pub(in crate::light) struct Headers {
    chain_id: String,
    rules: Rules,
    anchor: Checkpoint,
    newest: Checkpoint,
    /// The last header that was adopted, or is on its way to be, and the checkpoint that it was reached from.
    last_move: Option<(LightBlock, Checkpoint)>,
    known: BTreeMap<u64, LightBlock>,
    /// The heights in `known`, in the order in which they came.
    arrivals: VecDeque<u64>,
    /// Those of them that came from below the newest. They may rest on nothing but the present validators' word.
    latecomers: BTreeSet<u64>,
    /// A node's own last block.
    committed: Option<Checkpoint>,
    fork: Option<[LightBlock; 2]>,
}

impl Headers {
    pub(in crate::light) fn new(chain_id: String, anchor: Checkpoint, rules: Rules) -> Self {
        Self {
            chain_id,
            rules,
            newest: anchor.clone(),
            anchor,
            last_move: None,
            known: BTreeMap::new(),
            arrivals: VecDeque::new(),
            latecomers: BTreeSet::new(),
            committed: None,
            fork: None,
        }
    }

    pub(in crate::light) fn chain_id(&self) -> &str {
        &self.chain_id
    }

    pub(in crate::light) fn newest(&self) -> &Checkpoint {
        &self.newest
    }

    /// Two headers that cannot be of one chain, both signed by its validators.
    pub(in crate::light) fn fork(&self) -> Option<&[LightBlock; 2]> {
        self.fork.as_ref()
    }

    pub(in crate::light) fn known(&self, height: u64) -> Option<&LightBlock> {
        let ends = [&self.newest, &self.anchor].into_iter().filter(|end| end.height == height);
        self.known.get(&height).into_iter().chain(ends.filter_map(|end| end.header.as_ref())).next()
    }

    /// The known header nearest to the middle of these heights, for a peer that cannot get from one to the other.
    pub(in crate::light) fn known_between(&self, low: u64, high: u64) -> Option<&LightBlock> {
        let between = self.known.values().filter(|header| header.height() > low && header.height() < high);
        between.min_by_key(|header| header.height().abs_diff(low.midpoint(high)))
    }

    /// Fails once trust has run out.
    pub(in crate::light) fn check_trust(&self, shown: &Shown) -> Result<()> {
        if let Some([first, second]) = &self.fork {
            return Err(Stop::Fork(first.height().min(second.height())));
        }
        if self.newest.is_expired(&self.rules, shown.now) { Err(Stop::Expired(self.newest.height)) } else { Ok(()) }
    }

    /// Takes a header that is trusted.
    pub(in crate::light) fn keep(&mut self, header: &LightBlock) -> Result<()> {
        if let Some(rival) = self.known(header.height()).filter(|known| *known != header).cloned() {
            return Err(self.forked(rival, header));
        }
        if self.known.insert(header.height(), header.clone()).is_none() {
            self.arrivals.push_back(header.height());
            if header.height() < self.newest.height {
                self.latecomers.insert(header.height());
            }
        }
        if self.arrivals.len() > KEPT
            && let Some(oldest) = self.arrivals.pop_front()
        {
            self.known.remove(&oldest);
            self.latecomers.remove(&oldest);
        }
        if header.height() >= self.newest.height {
            let before = std::mem::replace(&mut self.newest, Checkpoint::at(header));
            if before.validators_hash != self.newest.validators_hash {
                self.forget_latecomers();
            }
        }
        Ok(())
    }

    /// The validators have changed, and may have done so before they signed these.
    fn forget_latecomers(&mut self) {
        let latecomers = std::mem::take(&mut self.latecomers);
        self.known.retain(|height, _| !latecomers.contains(height));
        self.arrivals.retain(|height| !latecomers.contains(height));
    }

    fn forked(&mut self, ours: LightBlock, theirs: &LightBlock) -> Stop {
        let [first, second] = self.fork.get_or_insert([ours, theirs.clone()]);
        Stop::Fork(first.height().min(second.height()))
    }

    /// What a node has committed outranks all that it has heard. Returns whether the headers above it were given
    /// up: the validators have changed, so those were taken on the word of some who may have left.
    pub(in crate::light) fn commit(&mut self, committed: Checkpoint) -> bool {
        let before = self.committed.replace(committed.clone()).unwrap_or_else(|| self.anchor.clone());
        let gives_up = before.validators_hash != committed.validators_hash && self.newest.height > committed.height;
        self.fork.take_if(|fork| gives_up || fork.iter().all(|header| header.height() <= committed.height));
        if committed.height > before.height {
            self.known.retain(|&height, _| height <= before.height || height > committed.height && !gives_up);
            self.arrivals.retain(|height| self.known.contains_key(height));
            self.latecomers.retain(|height| self.known.contains_key(height));
        }
        if gives_up || (committed.height >= self.newest.height && committed.height > before.height) {
            (self.newest, self.last_move) = (committed, None);
        }
        gives_up
    }

    /// Whether a node committed this very header. `None` if it cannot tell, or this is no node.
    pub(in crate::light) fn was_committed(&self, header: &LightBlock, shown: &Shown) -> Result<Option<bool>> {
        if self.committed.as_ref().is_none_or(|committed| committed.height < header.height()) {
            return Ok(None);
        }
        Ok(shown.committed(header.height())?.map(|hash| hash == header.hash()))
    }

    pub(in crate::light) fn is_vouched_for(&self, header: &LightBlock) -> bool {
        self.newest.vouches_for(header)
    }

    pub(in crate::light) fn standing(&mut self, header: &LightBlock, later: Later, shown: &Shown) -> Result<Standing> {
        self.check_trust(shown)?;
        let height = header.height();
        if header.chain_id() != self.chain_id {
            return Err(Stop::OtherChain(header.chain_id().into()));
        }
        match self.was_committed(header, shown)? {
            Some(true) => return self.keep(header).map(|()| Standing::Firm),
            Some(false) => return Err(Stop::Rival(height)),
            None => {}
        }
        match self.known(height).cloned() {
            Some(known) if known == *header => return Ok(Standing::Firm),
            Some(known) => return Err(self.rival(known, header, later, shown)),
            None => {}
        }
        if shown.now.checked_add(self.rules.clock_drift).is_some_and(|latest| header.time() >= latest) {
            return Err(Stop::Early(height));
        }
        if height <= self.newest.height {
            let is_firm = self.newest.vouches_for(header);
            return if is_firm { self.keep(header).map(|()| Standing::Firm) } else { Ok(Standing::Departed) };
        }
        match (later, self.newest.step_to(header)) {
            (Later::Adopt, _) => self.adopt(header, shown).map(|()| Standing::Firm),
            (Later::Check, Step::Trusted) => Ok(Standing::Firm),
            (Later::Check, Step::TooFar) => Err(Stop::Stranger(height)),
            (Later::Check, Step::Refused(cause)) => Err(Stop::Unproved(cause)),
        }
    }

    /// Each header on the way is kept at once, so that a long way is not begun again at every need.
    fn adopt(&mut self, target: &LightBlock, shown: &Shown) -> Result<()> {
        while self.newest.height < target.height() {
            let next = match paths::next_toward(&self.newest, target, shown) {
                Err(Stop::Lie(cause)) => {
                    // It may be that this source is right, and the one that was followed is not.
                    if let Some(newest) = self.newest.header.clone() {
                        self.check_no_rival(&newest, shown)?;
                    }
                    return Err(Stop::Lie(cause));
                }
                next => next?,
            };
            if self.last_move.as_ref().is_none_or(|(moved_to, _)| moved_to != target) {
                self.last_move = Some((target.clone(), self.newest.clone()));
            }
            self.keep(&next)?;
        }
        Ok(())
    }

    /// Adopts a header if it follows from the newest, and keeps nothing of a way that does not lead there.
    pub(in crate::light) fn go_straight_to(&mut self, target: &LightBlock, shown: &Shown) -> Result<()> {
        self.check_trust(shown)?;
        match paths::forward(&self.newest, target, shown) {
            Err(Stop::Lie(cause)) => Err(Stop::Lie(format!(
                "this home's last header does not follow from what it is now told to trust ({cause}); \
                 a chain made anew needs a --home of its own"
            ))),
            reached => reached.and_then(|()| self.keep(target)),
        }
    }

    /// Two headers for one height are a fork if the present validators signed the second, or if a server shows that
    /// those before the last move handed over to its signers. Otherwise the second is nothing.
    fn rival(&mut self, ours: LightBlock, theirs: &LightBlock, later: Later, shown: &Shown) -> Stop {
        if self.newest.vouches_for(theirs) {
            return self.forked(ours, theirs);
        }
        let before = self.last_move.as_ref().map(|(_, before)| before);
        let before = before.filter(|before| later == Later::Adopt && before.height < theirs.height());
        if let Some(before) = before.filter(|before| !before.vouches_for(theirs)) {
            match paths::forward(before, theirs, shown) {
                Ok(()) => return self.forked(ours, theirs),
                Err(need @ Stop::Need(_)) => return need,
                Err(_) => {}
            }
        }
        Stop::Rival(theirs.height())
    }

    /// Fails if the source has another header at this one's height that makes a fork. Any other is nothing.
    pub(in crate::light) fn check_no_rival(&mut self, ours: &LightBlock, shown: &Shown) -> Result<()> {
        if self.was_committed(ours, shown)? == Some(true) {
            return Ok(());
        }
        let theirs = shown.header(ours.height())?.filter(|theirs| theirs != ours && theirs.chain_id() == self.chain_id);
        match theirs.map(|theirs| self.rival(ours.clone(), &theirs, Later::Adopt, shown)) {
            None | Some(Stop::Rival(_)) => Ok(()),
            Some(stop) => Err(stop),
        }
    }

    /// A server's newest header that is lower than ours and yet later belongs to a chain that began again.
    pub(in crate::light) fn check_not_begun_again(&mut self, tip: &LightBlock, shown: &Shown) -> Result<()> {
        let ours = self.newest.header.clone().filter(|ours| tip.height() < ours.height());
        match ours.filter(|ours| tip.chain_id() == self.chain_id && tip.is_out_of_step_with(ours)) {
            Some(ours) if self.was_committed(tip, shown)?.is_none() => Err(self.rival(ours, tip, Later::Check, shown)),
            _ => Ok(()),
        }
    }

    fn nearest_above(&self, height: u64) -> Option<&LightBlock> {
        let ends = [&self.anchor, &self.newest].into_iter().filter_map(|end| end.header.as_ref());
        let above = self.known.range(height..).map(|(_, header)| header).take(1).chain(ends);
        above.filter(|above| above.height() >= height).min_by_key(|above| above.height())
    }

    /// Ties a header of departed validators to the chain, by parent hashes from the nearest known one above.
    pub(in crate::light) fn walk_to(&mut self, header: &LightBlock, shown: &Shown) -> Result<()> {
        let height = header.height();
        let above = self.nearest_above(height).filter(|above| above.height() - height <= MAX_WALK);
        let mut child = above.ok_or(Stop::TooOld(height))?.clone();
        while child.height() > height {
            child = paths::parent(&child, shown)?;
            self.keep(&child)?;
        }
        if child == *header { Ok(()) } else { Err(Stop::Rival(height)) }
    }

    /// The source's header at this height. A distant one of departed validators rests on their word, so no block is
    /// taken from it and nothing is convicted by it.
    pub(in crate::light) fn at(&mut self, height: u64, shown: &Shown) -> Result<Header> {
        self.check_trust(shown)?;
        if let Some(known) = self.known(height) {
            return Ok(Header(known.clone()));
        }
        let header = shown.required_header(height)?;
        if self.standing(&header, Later::Adopt, shown)? == Standing::Departed {
            let is_near = self.nearest_above(height).is_some_and(|above| above.height() - height <= SHORT_WALK);
            if is_near || self.anchor.height >= height || self.anchor.is_expired(&self.rules, shown.now) {
                self.walk_to(&header, shown)?;
            } else {
                paths::forward(&self.anchor, &header, shown)?;
            }
        }
        Ok(Header(header))
    }
}
