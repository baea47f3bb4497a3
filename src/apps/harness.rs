//! Testing an application with no chain.

use std::collections::BTreeMap;

use super::{
    AppError, Descriptor, Ignored, Logics, Reply, Scan, Upgrade,
    engine::Engine,
    overlay::{InstanceView, apply},
    trial::{Act, Deed, NOBODY},
};
use crate::{chain::Account, da::Hash};

/// Instances in memory, run by the engine that clients run. Each message is a block of its own, and needs no key.
///
/// ```
/// use lazyledger::apps::{Harness, Logics, currency};
/// use lazyledger::chain::Account;
///
/// let (alice, bob) = (Account([1; 32]), Account([2; 32]));
/// let coin = currency::descriptor(&[(alice, 10)]);
/// let mut harness = Harness::new(Logics::default(), vec![coin.clone()])?;
/// assert!(harness.send(coin.id(), alice, &currency::transfer(bob, 7, None))?.is_ok());
/// assert!(harness.send(coin.id(), alice, &currency::transfer(bob, 7, None))?.is_err());
/// assert_eq!(currency::balance(&harness.state(coin.id()), bob), 7);
/// # Ok::<(), lazyledger::apps::AppError>(())
/// ```
pub struct Harness {
    engine: Engine,
    logics: Logics,
    upgrades: Vec<Upgrade>,
    state: BTreeMap<Vec<u8>, Vec<u8>>,
    height: u64,
}

impl Harness {
    /// Starts these instances. Give each one's dependencies before it.
    pub fn new(logics: Logics, descriptors: Vec<Descriptor>) -> Result<Self, AppError> {
        for (at, descriptor) in descriptors.iter().enumerate() {
            let is_missing = |id: &&Hash| descriptors[..at].iter().all(|earlier| earlier.id() != **id);
            descriptor.dependencies.iter().find(is_missing).map_or(Ok(()), |id| Err(AppError::NotFound(*id)))?;
        }
        let (engine, mut state) = (Engine::new("", descriptors, &logics, &[])?, BTreeMap::new());
        apply(&mut state, engine.start()?);
        Ok(Self { height: engine.first_height() - 1, engine, logics, upgrades: Vec::new(), state })
    }

    fn run(&mut self, collector: Account, act: Option<Act>) -> Result<Result<Reply, Ignored>, AppError> {
        let mut tried = self.engine.try_out(&self.state, self.height + 1, collector, act.as_slice())?;
        apply(&mut self.state, tried.changes);
        self.height += 1;
        Ok(tried.outcomes.pop().unwrap_or(Ok(Reply::default())))
    }

    /// Runs a block with this message. The outer error is what would stop a runner.
    pub fn send(
        &mut self,
        instance: Hash,
        signer: Account,
        payload: &[u8],
    ) -> Result<Result<Reply, Ignored>, AppError> {
        self.run(NOBODY, Some(Act { instance, signer, deed: Deed::Message(payload) }))
    }

    /// Runs a block with this fee.
    pub fn pay_fee(
        &mut self,
        currency: Hash,
        payer: Account,
        collector: Account,
        amount: u64,
    ) -> Result<Result<(), Ignored>, AppError> {
        Ok(self.run(collector, Some(Act { instance: currency, signer: payer, deed: Deed::Fee(amount) }))?.map(drop))
    }

    /// Runs an empty block, from which on the instance has this one of the logics. If that fails, nothing changes.
    pub fn upgrade(&mut self, instance: Hash, logic: &str, version: u32) -> Result<(), AppError> {
        let upgrade = Upgrade { instance, from_height: self.height + 1, logic: logic.into(), version };
        let upgrades = [&self.upgrades[..], &[upgrade]].concat();
        let descriptors = self.engine.instances().map(|(_, descriptor)| descriptor.clone()).collect();
        let engine = Engine::new("", descriptors, &self.logics, &upgrades)?;
        let migrated = engine.try_out(&self.state, self.height + 1, NOBODY, &[])?;
        apply(&mut self.state, migrated.changes);
        (self.engine, self.upgrades, self.height) = (engine, upgrades, self.height + 1);
        Ok(())
    }

    /// Lets this many empty blocks pass.
    pub fn wait(&mut self, blocks: u64) {
        self.height += blocks;
    }

    /// The height of the last block.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// An instance's state.
    pub fn state(&self, instance: Hash) -> impl Scan {
        InstanceView(&self.state, instance)
    }
}
