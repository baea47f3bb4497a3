//! The validators' signatures in a draft, which goes from machine to machine as a file.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use ed25519_dalek::Signer;

use super::{
    home::Home,
    template::{VALIDATOR_KEY, read_key},
};
use crate::{chain::validators::Signatures, client::Genesis, da::Hash};

/// Each key with its signature, in hex.
pub(in crate::cli) type Signed = BTreeMap<Hash, String>;

/// Adds the signature of the home's validator. Returns that node's home.
pub(in crate::cli) fn sign(home: &Home, chain_id: &str, digest: &Hash, signed: &mut Signed) -> Result<Home> {
    let node = home.local_node().context("this home has no node")?;
    let own = Genesis::read(&node.genesis())?.chain_id;
    ensure!(chain_id == own.as_str(), "the draft is for chain {chain_id:?}, and this home is of chain {own}");
    let key = read_key(&node.join(VALIDATOR_KEY))?;
    signed.insert(Hash(key.verifying_key().to_bytes()), hex::encode(key.sign(&digest.0).to_bytes()));
    Ok(node)
}

/// All the signatures in several copies of a draft.
pub(in crate::cli) fn merge<'a>(copies: impl Iterator<Item = &'a Signed>) -> Result<Signatures> {
    let read = |(key, text): (&Hash, &String)| {
        let signature = hex::decode(text).ok().and_then(|bytes| bytes.try_into().ok());
        Ok((key.0, signature.with_context(|| format!("the signature of {key} is not 128 hex digits"))?))
    };
    copies.flatten().map(read).collect()
}
