//! The paper's dummy application: pairs of keys and values.

use prost::Message;

use super::{Application, Context, Descriptor, Ignored, View};
use crate::chain::Account;

const MAX_KEY_BYTES: usize = 256;

/// Version 1: anyone may set any key.
pub(crate) struct Open;

/// Version 2: a key belongs to whoever first sets it under this version.
pub(crate) struct Owned;

#[derive(Clone, PartialEq, Message)]
struct Pair {
    #[prost(bytes = "vec", tag = "1")]
    key: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

/// An empty store, under version 1.
pub fn descriptor() -> Descriptor {
    Descriptor::new(&Open, Vec::new(), Vec::new())
}

/// The payload that sets a key.
pub fn set(key: &[u8], value: &[u8]) -> Vec<u8> {
    Pair { key: key.into(), value: value.into() }.encode_to_vec()
}

/// A key's value.
pub fn get(state: &(impl View + ?Sized), key: &[u8]) -> Option<Vec<u8>> {
    state.get(&[b"v", key].concat())
}

/// Returns the key.
fn write(context: &mut Context, payload: &[u8]) -> Result<Vec<u8>, Ignored> {
    let Pair { key, value } = Pair::decode(payload)?;
    if !(1..=MAX_KEY_BYTES).contains(&key.len()) {
        return Err(format!("a key has 1 to {MAX_KEY_BYTES} bytes").into());
    }
    context.set(&[b"v", &key[..]].concat(), value);
    Ok(key)
}

impl Application for Open {
    fn logic(&self) -> (&str, u32) {
        ("kv", 1)
    }

    fn transition(&self, context: &mut Context, _: Account, payload: &[u8]) -> Result<(), Ignored> {
        write(context, payload).map(drop)
    }
}

impl Application for Owned {
    fn logic(&self) -> (&str, u32) {
        ("kv", 2)
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        let owner = [b"o", &write(context, payload)?[..]].concat();
        if context.get(&owner).is_some_and(|owner| owner != signer.0) {
            return Err("the key belongs to another account".into());
        }
        context.set(&owner, signer.0);
        Ok(())
    }
}
