//! The bytes of detached transactions, in memory, from their arrival until a stored square has them.
//!
//! Bytes are held only while they are being handed to the mempool, while their reference waits there, or while a
//! recent proposal names them. So the mempool's limits and a block's bound all that is here.

#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use crate::{chain::Reference, da::SHARE_SIZE};

/// What was posted here goes inline once this many blocks with room have passed it over, in no less than this time.
const STRANDED_BLOCKS: u64 = 8;
const STRANDED_AFTER: Duration = Duration::from_secs(10);
/// What is here of an unfinished block is held for this many more blocks.
const UNFINISHED_BLOCKS: u64 = 3;

/// The bytes of each of some references.
pub(crate) type Whole = HashMap<Reference, Bytes>;

/// How this node is linked to others.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Linkage {
    pub(crate) connected: usize,
    /// Whether it listens for links and dials none, as a chain's only validator does.
    pub(crate) only_listens: bool,
}

struct Waiting {
    bytes: Bytes,
    /// When it was posted, if that was to this node.
    posted: Option<Instant>,
    passed_over: u64,
    deliveries: usize,
    /// Its place in the order of admission, while its reference is in the mempool.
    number: Option<u64>,
    /// Whether the mempool has asked about it since the last block.
    is_checked: bool,
}

struct Named {
    height: u64,
    bytes: Option<Bytes>,
    /// On disk, or in a committed block: no other proposal takes its place.
    is_kept: bool,
}

#[derive(Default)]
struct State {
    waiting: HashMap<Reference, Waiting>,
    admitted: BTreeMap<u64, Reference>,
    admissions: u64,
    named: HashMap<Reference, Named>,
    stranded: Vec<Bytes>,
    linkage: Linkage,
}

#[derive(Default)]
pub(crate) struct Depot {
    state: Mutex<State>,
    supplied: Condvar,
    admissions: watch::Sender<()>,
    wanted: watch::Sender<Vec<Reference>>,
}

/// Holds bytes while their reference is handed to the mempool.
pub(crate) struct Delivery {
    depot: Arc<Depot>,
    reference: Reference,
}

impl Delivery {
    pub(crate) fn is_admitted(&self) -> bool {
        self.depot.is_admitted(&self.reference)
    }
}

impl Drop for Delivery {
    fn drop(&mut self) {
        let mut state = self.depot.state.lock();
        let Some(waiting) = state.waiting.get_mut(&self.reference) else { return };
        waiting.deliveries -= 1;
        if waiting.number.is_none() {
            state.evict(&self.reference);
        }
    }
}

impl State {
    fn bytes(&self, reference: &Reference) -> Option<Bytes> {
        let waiting = self.waiting.get(reference).map(|waiting| waiting.bytes.clone());
        waiting.or_else(|| self.named.get(reference)?.bytes.clone())
    }

    fn evict(&mut self, reference: &Reference) {
        let Some(waiting) = self.waiting.get_mut(reference) else { return };
        if let Some(number) = waiting.number.take() {
            self.admitted.remove(&number);
        }
        if waiting.deliveries == 0 {
            self.waiting.remove(reference);
        }
    }

    fn name(&mut self, height: u64, references: &[Reference]) {
        for reference in references {
            let bytes = self.bytes(reference);
            let named = self.named.entry(*reference).or_insert(Named { height, bytes: None, is_kept: false });
            *named = Named { height, bytes, is_kept: named.is_kept && named.height == height };
        }
    }

    fn whole(&self, references: &[Reference]) -> Result<Whole, Vec<Reference>> {
        let (mut whole, mut lacking) = (Whole::new(), Vec::new());
        for reference in references {
            match self.bytes(reference) {
                Some(bytes) => _ = whole.insert(*reference, bytes),
                None => lacking.push(*reference),
            }
        }
        if lacking.is_empty() { Ok(whole) } else { Err(lacking) }
    }
}

impl Depot {
    pub(crate) fn linkage(&self) -> Linkage {
        self.state.lock().linkage
    }

    pub(crate) fn set_linkage(&self, linkage: Linkage) {
        self.state.lock().linkage = linkage;
        self.supplied.notify_all();
    }

    pub(crate) fn bytes(&self, reference: &Reference) -> Option<Bytes> {
        self.state.lock().bytes(reference)
    }

    /// All of them, or else those that are not here.
    pub(super) fn whole(&self, references: &[Reference]) -> Result<Whole, Vec<Reference>> {
        self.state.lock().whole(references)
    }

    /// The length of all that is held for the mempool.
    pub(crate) fn waiting_bytes(&self) -> usize {
        self.state.lock().waiting.keys().map(|reference| reference.length()).sum()
    }

    /// The caller has hashed the bytes. They stay beyond the delivery only if the mempool admits their reference.
    pub(crate) fn receive(self: &Arc<Self>, reference: Reference, bytes: Bytes, is_posted_here: bool) -> Delivery {
        self.supply(&reference, &bytes);
        let new = Waiting { bytes, posted: None, passed_over: 0, deliveries: 0, number: None, is_checked: false };
        let mut state = self.state.lock();
        let waiting = state.waiting.entry(reference).or_insert(new);
        waiting.deliveries += 1;
        waiting.posted = waiting.posted.or(is_posted_here.then(Instant::now));
        Delivery { depot: self.clone(), reference }
    }

    /// Takes hashed bytes, if a proposal or an unfinished block names them.
    pub(crate) fn supply(&self, reference: &Reference, bytes: &Bytes) {
        if let Some(named) = self.state.lock().named.get_mut(reference) {
            named.bytes.get_or_insert_with(|| bytes.clone());
            self.supplied.notify_all();
        }
    }

    /// The bytes that the mempool may take a reference for.
    pub(super) fn delivered(&self, reference: &Reference) -> Option<Bytes> {
        self.state.lock().waiting.get(reference).map(|waiting| waiting.bytes.clone())
    }

    pub(super) fn admit(&self, reference: &Reference) {
        let State { waiting, admitted, admissions, .. } = &mut *self.state.lock();
        let Some(waiting) = waiting.get_mut(reference) else { return };
        waiting.is_checked = true;
        if waiting.number.is_none() {
            *admissions += 1;
            waiting.number = Some(*admissions);
            admitted.insert(*admissions, *reference);
            self.admissions.send_replace(());
        }
    }

    pub(super) fn evict(&self, reference: &Reference) {
        self.state.lock().evict(reference);
    }

    pub(crate) fn is_admitted(&self, reference: &Reference) -> bool {
        self.state.lock().waiting.get(reference).is_some_and(|waiting| waiting.number.is_some())
    }

    /// Marked changed by each admission.
    pub(crate) fn admissions(&self) -> watch::Receiver<()> {
        self.admissions.subscribe()
    }

    /// Up to `most` of those that wait, each with its place in the order of admission, which starts at 1.
    pub(crate) fn admitted_after(&self, number: u64, most: usize) -> Vec<(u64, Reference)> {
        self.state.lock().admitted.range(number + 1..).take(most).map(|(number, one)| (*number, *one)).collect()
    }

    /// What a vote is waiting for.
    pub(crate) fn wanted(&self) -> watch::Receiver<Vec<Reference>> {
        self.wanted.subscribe()
    }

    /// The bytes that a proposal names, or how many did not come. `patience` is told how many bytes are lacking.
    /// With no link, it does not wait.
    pub(super) fn gather(
        &self,
        height: u64,
        references: &[Reference],
        patience: impl FnOnce(usize) -> Duration,
    ) -> Result<Whole, usize> {
        let mut state = self.state.lock();
        state.named.retain(|reference, named| named.is_kept || references.contains(reference));
        state.name(height, references);
        if let Err(mut lacking) = state.whole(references) {
            let deadline = Instant::now() + patience(lacking.iter().map(|reference| reference.length()).sum());
            self.wanted.send_replace(lacking.clone());
            while !lacking.is_empty()
                && state.linkage.connected > 0
                && !self.supplied.wait_until(&mut state, deadline).timed_out()
            {
                lacking.retain(|reference| state.bytes(reference).is_none());
            }
            self.wanted.send_replace(Vec::new());
        }
        state.whole(references).map_err(|lacking| lacking.len())
    }

    /// Those that are not on disk yet for this height.
    pub(super) fn unkept(&self, height: u64, whole: &Whole) -> Vec<Bytes> {
        let state = self.state.lock();
        let is_kept =
            |reference| state.named.get(reference).is_some_and(|named| named.is_kept && named.height == height);
        whole.iter().filter(|(reference, _)| !is_kept(*reference)).map(|(_, bytes)| bytes.clone()).collect()
    }

    /// Holds what is on disk for a vote, until its height is committed.
    pub(super) fn keep(&self, height: u64, whole: &Whole) {
        let named = |(reference, bytes): (&Reference, &Bytes)| {
            (*reference, Named { height, bytes: Some(bytes.clone()), is_kept: true })
        };
        self.state.lock().named.extend(whole.iter().map(named));
    }

    /// After a block that names `landed`, and had `room` shares left.
    pub(super) fn next_block(&self, height: u64, landed: &[Reference], is_finished: bool, room: usize, now: Instant) {
        let mut state = self.state.lock();
        let awaited =
            if is_finished { Vec::new() } else { landed.iter().map(|one| (*one, state.bytes(one))).collect() };
        state.named.retain(|_, named| named.height < height && named.height + UNFINISHED_BLOCKS > height);
        state.named.extend(awaited.into_iter().map(|(one, bytes)| (one, Named { height, bytes, is_kept: true })));
        landed.iter().for_each(|reference| state.evict(reference));

        let (mut gone, mut stranded) = (Vec::new(), Vec::new());
        for (reference, waiting) in &mut state.waiting {
            waiting.passed_over += u64::from(reference.length() / SHARE_SIZE < room);
            if !std::mem::take(&mut waiting.is_checked) || waiting.number.is_none() {
                gone.push(*reference);
            } else if waiting.passed_over >= STRANDED_BLOCKS
                && waiting.posted.take_if(|posted| now >= *posted + STRANDED_AFTER).is_some()
            {
                stranded.push(waiting.bytes.clone());
            }
        }
        gone.iter().for_each(|reference| state.evict(reference));
        state.stranded.extend(stranded);
    }

    /// What was posted here, and seems not to reach the validators. Each is given once.
    pub(crate) fn take_stranded(&self) -> Vec<Bytes> {
        std::mem::take(&mut self.state.lock().stranded)
    }
}
