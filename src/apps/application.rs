//! What an application is, and what it may do.

use std::{borrow::Cow, sync::Arc};

use super::{Descriptor, currency::Currency, kv, overlay::Overlay, petition::Petition, registrar::Registrar};
use crate::{chain::Account, da::Hash};

/// Why a message has no effect. It is no failure: the state stays as it was, and the next message follows.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Ignored(pub Cow<'static, str>);

impl From<&'static str> for Ignored {
    fn from(reason: &'static str) -> Self {
        Self(reason.into())
    }
}

impl From<String> for Ignored {
    fn from(reason: String) -> Self {
        Self(reason.into())
    }
}

impl From<prost::DecodeError> for Ignored {
    fn from(_: prost::DecodeError) -> Self {
        "it is not a message of this application".into()
    }
}

/// Logic that all of an instance's users agree on. It must depend on nothing but its arguments.
///
/// When a method returns [`Ignored`], whatever it wrote or called is undone.
pub trait Application: Send + Sync {
    /// The name and version by which descriptors choose it.
    fn logic(&self) -> (&str, u32);

    /// Writes the first state from the parameters, or refuses them.
    fn start(&self, _context: &mut Context) -> Result<(), Ignored> {
        Ok(())
    }

    /// Applies one message. Its signature has been checked, and it is no repeat.
    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored>;

    /// Takes a post-condition from `caller`, which is one of this instance's declared dependencies.
    fn called(&self, _context: &mut Context, _caller: Hash, _request: &[u8]) -> Result<(), Ignored> {
        Err("this application takes no calls".into())
    }

    /// Moves a fee to the block's fee account, if this is a currency.
    fn pay_fee(
        &self,
        _context: &mut Context,
        _payer: Account,
        _collector: Account,
        _amount: u64,
    ) -> Result<(), Ignored> {
        Err("this application is not a currency".into())
    }
}

/// One instance's state, to read.
pub trait View {
    /// The value under `key`.
    fn get(&self, key: &[u8]) -> Option<Vec<u8>>;

    /// The big-endian number under `key`, or 0.
    fn number(&self, key: &[u8]) -> u64 {
        self.get(key).and_then(|value| value.try_into().ok()).map_or(0, u64::from_be_bytes)
    }
}

/// A post-condition on its way.
pub(super) struct Call {
    pub(super) caller: Hash,
    pub(super) target: Hash,
    pub(super) request: Vec<u8>,
}

/// An instance's own state, its dependencies' states, and its way to call others.
pub struct Context<'a, 'b> {
    pub(super) id: Hash,
    pub(super) descriptor: &'a Descriptor,
    pub(super) height: u64,
    pub(super) overlay: &'a mut Overlay<'b>,
    pub(super) calls: &'a mut Vec<Call>,
}

impl View for Context<'_, '_> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        super::overlay::InstanceView(self.overlay, self.id).get(key)
    }
}

impl Context<'_, '_> {
    /// The instance's descriptor.
    pub fn descriptor(&self) -> &Descriptor {
        self.descriptor
    }

    /// The height of the block that is being run.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// Writes a value.
    pub fn set(&mut self, key: &[u8], value: impl Into<Vec<u8>>) {
        self.overlay.put(super::overlay::state_key(&self.id, key), Some(value.into()));
    }

    /// Removes a value.
    pub fn remove(&mut self, key: &[u8]) {
        self.overlay.put(super::overlay::state_key(&self.id, key), None);
    }

    /// Writes a number as [`View::number`] reads it. Zero takes no room.
    pub fn set_number(&mut self, key: &[u8], number: u64) {
        if number == 0 { self.remove(key) } else { self.set(key, number.to_be_bytes()) }
    }

    /// A pre-condition: the state of the declared dependency at this position, after all of this block.
    pub fn dependency(&self, position: usize) -> Result<impl View, Ignored> {
        let id = self.descriptor.dependencies.get(position).ok_or("the instance declares no such dependency")?;
        Ok(super::overlay::InstanceView(self.overlay, *id))
    }

    /// A post-condition. It reaches `target` later in this block, and only if `target` has declared
    /// this instance as a dependency. Nothing comes back: this instance's users need not run `target`.
    pub fn call(&mut self, target: Hash, request: impl Into<Vec<u8>>) {
        self.calls.push(Call { caller: self.id, target, request: request.into() });
    }
}

/// The applications that a client can run. The default has the built-in ones.
#[derive(Clone)]
pub struct Logics(Vec<Arc<dyn Application>>);

impl Default for Logics {
    fn default() -> Self {
        Self(vec![Arc::new(Currency), Arc::new(Registrar), Arc::new(Petition), Arc::new(kv::Open), Arc::new(kv::Owned)])
    }
}

impl Logics {
    /// These and one more.
    pub fn with(mut self, application: impl Application + 'static) -> Self {
        self.0.push(Arc::new(application));
        self
    }

    pub(crate) fn find(&self, logic: &str, version: u32) -> Result<Arc<dyn Application>, super::AppError> {
        let found = self.0.iter().rfind(|application| application.logic() == (logic, version));
        found.cloned().ok_or_else(|| super::AppError::UnknownLogic { logic: logic.into(), version })
    }
}
