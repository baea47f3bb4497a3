//! A draft, which goes from machine to machine as a file and gathers the validators' signatures.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use ed25519_dalek::Signer;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

use super::{
    home::Home,
    template::{VALIDATOR_KEY, read_key},
};
use crate::{
    chain::validators::Signatures,
    client::{
        Genesis,
        files::{self, Readers},
    },
    da::Hash,
};

/// Each key with its signature, in hex.
pub(in crate::cli) type Signed = BTreeMap<Hash, String>;

/// Reads a draft of `command`. Each kind has a field that the other lacks.
pub(in crate::cli) fn read_draft<T: DeserializeOwned>(path: &Path, format: u32, command: &str) -> Result<T> {
    let fields: serde_json::Value = files::read_versioned(path, format)?;
    let kind =
        [("change", "validators"), ("rules", "rules")].into_iter().find(|(field, _)| fields.get(field).is_some());
    if let Some((_, other)) = kind.filter(|(_, kind)| *kind != command) {
        bail!("{} is a draft for `lazyledger {other}`, not for `lazyledger {command}`", path.display());
    }
    Ok(files::read_json(path)?)
}

/// Reads copies of one draft, which were signed apart.
pub(in crate::cli) fn read_copies<T: DeserializeOwned>(
    paths: &[PathBuf],
    format: u32,
    command: &str,
) -> Result<Vec<T>> {
    paths.iter().map(|path| read_draft(path, format, command)).collect()
}

/// Writes a new draft, and never over another file.
pub(in crate::cli) fn create_draft(path: &Path, draft: &impl Serialize) -> Result<()> {
    ensure!(
        files::create_for(Readers::Anyone, path, &files::pretty(&json!(draft)))?,
        "{} exists already",
        path.display()
    );
    Ok(())
}

pub(in crate::cli) fn replace_draft(path: &Path, draft: &impl Serialize) -> Result<()> {
    Ok(files::replace(path, &files::pretty(&json!(draft)))?)
}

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
