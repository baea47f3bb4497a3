//! What a message would come to if it were alone in the next block. Nothing is kept.

use super::{
    Application, Context, Descriptor, Ignored,
    overlay::{Base, Overlay},
};
use crate::chain::Account;

/// Steps that are run one after another, over a state that stays as it is.
pub(crate) struct Trial<'a> {
    overlay: Overlay<'a>,
    height: u64,
}

impl<'a> Trial<'a> {
    pub(crate) fn new(base: &'a dyn Base, height: u64) -> Self {
        Self { overlay: Overlay::new(base), height }
    }

    fn step(
        &mut self,
        descriptor: &Descriptor,
        step: impl FnOnce(&mut Context) -> Result<(), Ignored>,
    ) -> Result<(), Ignored> {
        let (id, height) = (descriptor.id(), self.height);
        step(&mut Context { id, descriptor, height, overlay: &mut self.overlay, calls: &mut Vec::new() })
    }

    /// Who collects it is not known before the block, so it goes to an account that nobody has.
    pub(crate) fn fee(
        &mut self,
        currency: &Descriptor,
        logic: &dyn Application,
        payer: Account,
        amount: u64,
    ) -> Result<(), Ignored> {
        self.step(currency, |context| logic.pay_fee(context, payer, Account([0; 32]), amount))
    }

    pub(crate) fn message(
        &mut self,
        instance: &Descriptor,
        logic: &dyn Application,
        signer: Account,
        payload: &[u8],
    ) -> Result<(), Ignored> {
        self.step(instance, |context| logic.transition(context, signer, payload))
    }
}
