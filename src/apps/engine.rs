//! Running one block for an instance and all that it depends on.
//!
//! Each instance runs after its dependencies have finished the block. It takes first any migration; then their calls,
//! in the order in which it declares them; then its fees; then its other messages. Each of those
//! comes in the square's order. So an instance's state is the same whatever else a client runs.

use std::sync::Arc;

use super::{
    AppError, Application, Context, Descriptor, Ignored, Logics, Reply, Upgrade,
    checked::{self, Checked, Content, Valid},
    children::{Claim, Evidence},
    context::Call,
    message::Scope,
    overlay::{Base, Changes, Overlay, seen_key},
};
use crate::{
    chain::{Account, Block},
    da::{Hash, VerifiedBlob},
};

/// The most instances that one client runs together.
pub(crate) const MAX_INSTANCES: usize = 64;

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

impl Instance {
    /// The positions in `logics` of those that begin with a migration, each with its height.
    fn migrations(&self) -> impl Iterator<Item = (u64, usize)> {
        let migrates =
            |&at: &usize| self.logics[at].1.migrates() && self.logics[at].1.logic() != self.logics[at - 1].1.logic();
        (1..self.logics.len())
            .filter(migrates)
            .map(|at| (self.logics[at].0.max(self.descriptor.first_height).max(1), at))
    }
}

/// What a block comes to, if all of the `trusted` claims are true.
#[derive(Default)]
pub(crate) struct Effects<'a> {
    pub(crate) changes: Changes,
    /// The blobs that had no effect, by their index in the square.
    pub(crate) ignored: Vec<(u32, Ignored)>,
    /// What the others had to say, if anything.
    pub(crate) replies: Vec<(u32, Reply)>,
    /// The claims of the fees that were collected.
    pub(crate) trusted: Vec<&'a Claim>,
}

struct Turn<'a, 'b> {
    instance: &'a Instance,
    height: u64,
    overlay: &'a mut Overlay<'b>,
    calls: &'a mut Vec<Call>,
}

impl Turn<'_, '_> {
    /// Runs `step` whole, or not at all. `depth` is the number of calls that have led to it.
    fn attempt(
        &mut self,
        depth: u32,
        step: impl FnOnce(&dyn Application, &mut Context) -> Result<(), Ignored>,
    ) -> Result<Reply, Ignored> {
        let (Instance { id, descriptor, logics }, height, before) = (self.instance, self.height, self.calls.len());
        let logic = &logics[logics.partition_point(|(from, _)| *from <= height) - 1].1;
        let (overlay, calls) = (&mut *self.overlay, &mut *self.calls);
        let mut context = Context { id: *id, descriptor, height, overlay, calls, depth, reply: Reply::default() };
        let outcome = step(&**logic, &mut context).map(|()| context.reply);
        self.overlay.settle(outcome.is_ok());
        outcome.inspect_err(|_| self.calls.truncate(before))
    }

    fn migrate(&mut self) -> Result<(), AppError> {
        let (instance, height) = (self.instance, self.height);
        for (_, at) in instance.migrations().filter(|(due, _)| *due == height) {
            let outcome = self.attempt(0, |_, context| instance.logics[at].1.migrate(context));
            self.overlay.check()?;
            outcome.map_err(|reason| AppError::Migration { instance: instance.id, height, reason })?;
        }
        Ok(())
    }

    /// A message counts once even if it has no effect, or anyone could repeat it at a moment that suits them.
    fn message(&mut self, valid: &Valid, payload: &[u8]) -> Result<Reply, Ignored> {
        let seen = seen_key(valid.last_height, &valid.id);
        if self.overlay.read(&seen).is_some() {
            return Err("it repeats an earlier message".into());
        }
        self.overlay.put(seen, Some(Vec::new()));
        self.overlay.settle(true);
        self.attempt(0, |logic, context| logic.transition(context, valid.signer, payload))
    }

    /// Returns the claim on which the fee is collected. A fee that fails stays unspent.
    fn fee<'c>(
        &mut self,
        valid: &Valid,
        (amount, claim): (u64, Option<&'c Claim>),
        collector: Option<Account>,
        evidence: &Evidence,
    ) -> Result<&'c Claim, Ignored> {
        let collector = collector.ok_or("the block names no fee account")?;
        let seen = seen_key(valid.last_height, &valid.id);
        if self.overlay.read(&seen).is_some() {
            return Err("this fee has been collected already".into());
        }
        let claim = claim.ok_or("no blob can lie where its locators say")?;
        if evidence.refutes(claim) {
            return Err("a child is not where its locator says".into());
        }
        self.attempt(0, |logic, context| {
            logic.pay_fee(context, valid.signer, collector, amount)?;
            context.overlay.put(seen, Some(Vec::new()));
            Ok(())
        })?;
        Ok(claim)
    }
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

    /// The first block that counts for any of them.
    pub(crate) fn first_height(&self) -> u64 {
        self.instances.iter().map(|instance| instance.descriptor.first_height).min().unwrap_or(1).max(1)
    }

    /// The first height after `height` that changes the state even if its block is empty.
    pub(crate) fn next_migration(&self, height: u64) -> Option<u64> {
        self.instances.iter().flat_map(Instance::migrations).map(|(due, _)| due).filter(|&due| due > height).min()
    }

    /// The state before any block.
    pub(crate) fn start(&self) -> Result<Changes, AppError> {
        let nothing = std::collections::BTreeMap::new();
        let mut overlay = Overlay::new(&nothing);
        for instance in &self.instances {
            let mut turn = Turn { instance, height: 0, overlay: &mut overlay, calls: &mut Vec::new() };
            let started = turn.attempt(0, |logic, context| logic.start(context));
            overlay.check()?;
            started.map_err(AppError::Parameters)?;
        }
        Ok(overlay.changes)
    }

    /// `blobs` has each instance's, in the order of [`Self::instances`].
    pub(crate) fn check(&self, block: &Block, blobs: &[Vec<VerifiedBlob>]) -> Checked {
        let check = |(instance, blobs): (&Instance, &Vec<VerifiedBlob>)| {
            checked::check(Scope { chain_id: &self.chain_id, instance: instance.id }, block, blobs)
        };
        Checked(self.instances.iter().zip(blobs).map(check).collect())
    }

    /// Runs a block over `base`, taking every claim that `evidence` does not refute to be true.
    ///
    /// The caller then settles the trusted claims. A false one may have kept any later fee from being paid, so in that
    /// case it settles all of [`Checked::claims`], and runs the block a second and last time.
    pub(crate) fn run<'a>(
        &self,
        base: &dyn Base,
        block: &Block,
        checked: &'a Checked,
        evidence: &Evidence,
    ) -> Result<Effects<'a>, AppError> {
        self.run_at(base, block.height(), block.fee_account(), checked, evidence)
    }

    pub(super) fn run_at<'a>(
        &self,
        base: &dyn Base,
        height: u64,
        collector: Option<Account>,
        checked: &'a Checked,
        evidence: &Evidence,
    ) -> Result<Effects<'a>, AppError> {
        let (mut overlay, mut calls, mut effects) = (Overlay::new(base), Vec::new(), Effects::default());
        for (instance, blobs) in
            self.instances.iter().zip(&checked.0).filter(|(instance, _)| instance.descriptor.first_height <= height)
        {
            let mut incoming: Vec<Call> = calls.extract_if(.., |call: &mut Call| call.target == instance.id).collect();
            let declared = |call: &Call| instance.descriptor.dependencies.iter().position(|id| *id == call.caller);
            incoming.retain(|call| declared(call).is_some());
            incoming.sort_by_key(declared);
            let mut turn = Turn { instance, height, overlay: &mut overlay, calls: &mut calls };
            turn.migrate()?;
            for call in incoming {
                // The caller's message stands whatever its target makes of the call.
                _ = turn.attempt(call.depth, |logic, context| logic.called(context, call.caller, &call.request));
            }
            for (index, valid) in blobs {
                let outcome = valid.as_ref().map_err(Ignored::clone).and_then(|valid| match &valid.content {
                    Content::Message(payload) => turn.message(valid, payload),
                    Content::Fee { amount, claim } => {
                        let trusted = turn.fee(valid, (*amount, claim.as_deref()), collector, evidence)?;
                        effects.trusted.push(trusted);
                        Ok(Reply::default())
                    }
                });
                match outcome {
                    Ok(reply) if reply == Reply::default() => {}
                    Ok(reply) => effects.replies.push((*index, reply)),
                    Err(reason) => effects.ignored.push((*index, reason)),
                }
            }
        }
        overlay.check()?;
        Ok(Effects { changes: overlay.changes, ..effects })
    }
}

#[cfg(test)]
mod tests;
