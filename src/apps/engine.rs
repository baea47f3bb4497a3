//! Running one block for an instance and all that it depends on.
//!
//! Each instance runs after its dependencies have finished the block. It takes first their calls,
//! in the order in which it declares them; then its fees; then its other messages. Each of those
//! comes in the square's order. So an instance's state is the same whatever else a client runs.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use rayon::prelude::*;

use super::{
    Application, Context, Descriptor, Ignored, Logics, Upgrade,
    application::Call,
    fee::Fee,
    message::{Kind, Scope, Signed, check_timely},
    overlay::{Base, Changes, Overlay, seen_key},
};
use crate::{
    chain::{Account, Block, signature::Verifier},
    da::{Hash, Place, VerifiedBlob},
};

/// The most instances that one client runs together.
pub(crate) const MAX_INSTANCES: usize = 64;

/// Why an instance cannot be run at all.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AppError {
    /// This program does not have the application.
    #[error("this program has no application {logic:?} of version {version}")]
    UnknownLogic {
        /// Its name.
        logic: String,
        /// Its version.
        version: u32,
    },
    /// The application refuses the descriptor's parameters.
    #[error("the instance cannot start: {0}")]
    Parameters(Ignored),
    /// The descriptor, or the tree of its dependencies, is too large.
    #[error("a descriptor has at most 1 MiB and 16 dependencies, and an instance depends on at most 63 others in all")]
    TooLarge,
    /// The chain does not hold the descriptor.
    #[error("no block that the servers keep holds the descriptor of instance {0}")]
    NotFound(Hash),
}

struct Instance {
    id: Hash,
    descriptor: Descriptor,
    /// Each with its first height, rising.
    logics: Vec<(u64, Arc<dyn Application>)>,
}

pub(crate) struct Engine {
    chain_id: String,
    /// Dependencies first.
    instances: Vec<Instance>,
}

/// A blob that its signer signed for this instance, and that is in time.
struct Valid<'a> {
    id: Hash,
    signed: Signed<'a>,
    fee: Option<Fee<'a>>,
}

/// A blob's message, whose signature has not been looked at, and the fee that it is if it is one.
fn parse(blob: &VerifiedBlob) -> Result<(Signed<'_>, Option<Fee<'_>>), Ignored> {
    let fee = Fee::parse(blob.data());
    let plain = || Signed::parse(blob.data()).filter(|signed| signed.kind == Kind::Plain);
    Ok((fee.as_ref().map(|fee| fee.signed).or_else(plain).ok_or("it is not a signed message")?, fee))
}

/// A block's blobs with their signatures checked: for each instance, each blob and its message's id.
pub(crate) struct Checked(Vec<Vec<(VerifiedBlob, Result<Hash, Ignored>)>>);

/// What a block comes to.
#[derive(Default)]
pub(crate) struct Effects {
    pub(crate) changes: Changes,
    /// The blobs that had no effect, by their index in the square.
    pub(crate) ignored: Vec<(u32, Ignored)>,
    /// Places whose commitments are needed. If there are any, the rest is only a guess.
    pub(crate) wanted: HashSet<Place>,
}

struct Turn<'a, 'b> {
    instance: &'a Instance,
    height: u64,
    overlay: &'a mut Overlay<'b>,
    calls: &'a mut Vec<Call>,
}

impl Turn<'_, '_> {
    /// Runs `step` whole, or not at all.
    fn attempt(
        &mut self,
        step: impl FnOnce(&dyn Application, &mut Context) -> Result<(), Ignored>,
    ) -> Result<(), Ignored> {
        let (Instance { id, descriptor, logics }, calls) = (self.instance, self.calls.len());
        let logic = &logics[logics.partition_point(|(from, _)| *from <= self.height) - 1].1;
        let outcome = step(
            &**logic,
            &mut Context { id: *id, descriptor, height: self.height, overlay: self.overlay, calls: self.calls },
        );
        self.overlay.settle(outcome.is_ok());
        outcome.inspect_err(|_| self.calls.truncate(calls))
    }

    /// A message counts once even if it has no effect, or anyone could repeat it at a moment that suits them.
    fn message(&mut self, Valid { id, signed, .. }: &Valid) -> Result<(), Ignored> {
        let seen = seen_key(signed.last_height, id);
        self.overlay.read(&seen).map_or(Ok(()), |_| Err("it repeats an earlier message"))?;
        self.overlay.put(seen, Some(Vec::new()));
        self.overlay.settle(true);
        self.attempt(|logic, context| logic.transition(context, signed.signer, signed.payload))
    }

    /// Everything else is checked before a child is looked for, and a fee that fails stays unspent.
    fn fee(
        &mut self,
        id: &Hash,
        fee: &Fee,
        block: &Block,
        known: &HashMap<Place, Hash>,
        wanted: &mut HashSet<Place>,
    ) -> Result<(), Ignored> {
        let (seen, collector) =
            (seen_key(fee.signed.last_height, id), block.fee_account().ok_or("the block names no fee account")?);
        self.overlay.read(&seen).map_or(Ok(()), |_| Err("this fee has been collected already"))?;
        let places = possible_places(fee, block).ok_or("no blob can lie where its locators say")?;
        self.attempt(|logic, context| {
            logic.pay_fee(context, fee.signed.signer, collector, fee.amount)?;
            if places
                .iter()
                .zip(&fee.children)
                .any(|(place, (_, named))| known.get(place).is_some_and(|actual| actual != named))
            {
                return Err("a child is not where its locator says".into());
            }
            wanted.extend(places.iter().filter(|place| !known.contains_key(place)));
            context.overlay.put(seen, Some(Vec::new()));
            Ok(())
        })
    }

    /// Whether the fee might be collected if all before it fail. Only the collector gains by those.
    fn could_pay(&mut self, fee: &Fee, collector: Account) -> bool {
        let mut pays = fee.signed.signer == collector;
        _ = self.attempt(|logic, context| {
            pays |= logic.pay_fee(context, fee.signed.signer, collector, fee.amount).is_ok();
            Err("only a trial".into())
        });
        pays
    }
}

fn possible_places(fee: &Fee, block: &Block) -> Option<Vec<Place>> {
    fee.places().filter(|places| places.iter().all(|place| place.is_possible(block.square().width)))
}

impl Engine {
    /// `descriptors` are an instance's and all that it depends on, with each one's dependencies before it.
    pub(crate) fn new(
        chain_id: &str,
        descriptors: Vec<Descriptor>,
        logics: &Logics,
        upgrades: &[Upgrade],
    ) -> Result<Self, AppError> {
        let instance = |descriptor: Descriptor| {
            let id = descriptor.id();
            let later = upgrades
                .iter()
                .filter(|upgrade| upgrade.instance == id)
                .map(|upgrade| (upgrade.from_height, &upgrade.logic, upgrade.version));
            let all = [(0, &descriptor.logic, descriptor.version)].into_iter().chain(later);
            let mut logics = all
                .map(|(from, logic, version)| Ok((from, logics.find(logic, version)?)))
                .collect::<Result<Vec<_>, _>>()?;
            logics.sort_by_key(|(from, _)| *from);
            Ok(Instance { id, descriptor, logics })
        };
        Ok(Self {
            chain_id: chain_id.into(),
            instances: descriptors.into_iter().map(instance).collect::<Result<_, _>>()?,
        })
    }

    /// Each instance's id and descriptor, in the order in which they run.
    pub(crate) fn instances(&self) -> impl Iterator<Item = (Hash, &Descriptor)> {
        self.instances.iter().map(|instance| (instance.id, &instance.descriptor))
    }

    /// The state before any block.
    pub(crate) fn start(&self) -> Result<Changes, AppError> {
        let nothing = std::collections::BTreeMap::new();
        let mut overlay = Overlay::new(&nothing);
        for instance in &self.instances {
            let mut turn = Turn { instance, height: 0, overlay: &mut overlay, calls: &mut Vec::new() };
            turn.attempt(|logic, context| logic.start(context)).map_err(AppError::Parameters)?;
        }
        Ok(overlay.changes)
    }

    /// The costly part, on all cores. `blobs` has each instance's, in the order of [`Self::instances`].
    pub(crate) fn check(&self, height: u64, blobs: Vec<Vec<VerifiedBlob>>) -> Checked {
        let all = |(instance, blobs): (&Instance, Vec<VerifiedBlob>)| {
            let scope = Scope { chain_id: &self.chain_id, instance: instance.id };
            let signers: HashSet<_> = blobs.iter().filter_map(|blob| Some(parse(blob).ok()?.0.signer)).collect();
            let keys: HashMap<_, _> =
                signers.into_par_iter().map(|signer| (signer, Verifier::new(&signer.0))).collect();
            let check = |blob: VerifiedBlob| {
                let id = parse(&blob).and_then(|(signed, _)| {
                    check_timely(signed.last_height, height)?;
                    signed.verify(scope, &keys[&signed.signer])
                });
                (blob, id)
            };
            blobs.into_par_iter().map(check).collect()
        };
        Checked(self.instances.iter().zip(blobs).map(all).collect())
    }

    /// Runs a block over `base`. `known` has the commitments at the places that an earlier run wanted.
    pub(crate) fn run(
        &self,
        base: &dyn Base,
        block: &Block,
        checked: &Checked,
        known: &HashMap<Place, Hash>,
    ) -> Effects {
        let (mut overlay, mut calls, mut effects) = (Overlay::new(base), Vec::new(), Effects::default());
        for (instance, blobs) in self
            .instances
            .iter()
            .zip(&checked.0)
            .filter(|(instance, _)| instance.descriptor.first_height <= block.height())
        {
            let mut incoming: Vec<Call> = calls.extract_if(.., |call: &mut Call| call.target == instance.id).collect();
            let declared = |call: &Call| instance.descriptor.dependencies.iter().position(|id| *id == call.caller);
            incoming.retain(|call| declared(call).is_some());
            incoming.sort_by_key(declared);
            let mut turn = Turn { instance, height: block.height(), overlay: &mut overlay, calls: &mut calls };
            for call in incoming {
                // The caller's message stands whatever its target makes of the call.
                _ = turn.attempt(|logic, context| logic.called(context, call.caller, &call.request));
            }
            let valid = |blob, id: &Result<Hash, Ignored>| {
                id.clone().and_then(|id| parse(blob).map(|(signed, fee)| Valid { id, signed, fee }))
            };
            let blobs: Vec<(u32, Result<_, Ignored>)> =
                blobs.iter().map(|(blob, id)| (blob.index(), valid(blob, id))).collect();
            let (fees, others): (Vec<_>, Vec<_>) =
                blobs.iter().partition(|(_, valid)| valid.as_ref().is_ok_and(|valid| valid.fee.is_some()));
            // The first run guesses that every child is in place. Each wrong guess can hide one more fee behind it,
            // so a second run that still lacks places asks for those of every fee that could be paid.
            let payable: Vec<_> = match block.fee_account().filter(|_| !known.is_empty()) {
                Some(collector) => fees
                    .iter()
                    .filter_map(|(_, valid)| valid.as_ref().ok()?.fee.as_ref())
                    .filter(|fee| turn.could_pay(fee, collector))
                    .collect(),
                None => Vec::new(),
            };
            for (index, valid) in fees.into_iter().chain(others) {
                let outcome = valid.as_ref().map_err(Ignored::clone).and_then(|valid| match &valid.fee {
                    Some(fee) => turn.fee(&valid.id, fee, block, known, &mut effects.wanted),
                    None => turn.message(valid),
                });
                effects.ignored.extend(outcome.err().map(|reason| (*index, reason)));
            }
            if !effects.wanted.is_empty() {
                let places = payable.into_iter().filter_map(|fee| possible_places(fee, block)).flatten();
                effects.wanted.extend(places.filter(|place| !known.contains_key(place)));
            }
        }
        Effects { changes: overlay.changes, ..effects }
    }
}

#[cfg(test)]
mod tests;
