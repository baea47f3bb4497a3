//! What an application is, and what it may do.

use std::{borrow::Cow, sync::Arc};

use super::{Context, currency::Currency, kv, petition::Petition, registrar::Registrar};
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

    /// Whether an upgrade to this logic begins with [`Self::migrate`].
    fn migrates(&self) -> bool {
        false
    }

    /// Rewrites the state that the earlier logic has left, before anything else at the upgrade's first height.
    /// If it refuses, the runner stops there until the upgrade is taken back.
    fn migrate(&self, _context: &mut Context) -> Result<(), Ignored> {
        Ok(())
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

/// A state whose entries can be gone through, in the order of their keys' bytes.
pub trait Scan: View {
    /// The first key that is not below `key`, and its value.
    fn first_from(&self, key: &[u8]) -> Option<(Vec<u8>, Vec<u8>)>;

    /// The keys that begin with `prefix`, whole, and their values.
    fn prefix(&self, prefix: &[u8]) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
        let next = |(key, _): &(Vec<u8>, _)| self.first_from(&[key, &[0][..]].concat());
        std::iter::successors(self.first_from(prefix), next).take_while(|(key, _)| key.starts_with(prefix))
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
