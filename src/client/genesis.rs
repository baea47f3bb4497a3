//! The parts of a CometBFT genesis file that trust starts from.

use std::path::Path;

use serde::Deserialize;
use tendermint::{PublicKey, Time, chain, validator};

use super::{Result, files, header::validator_set};
use crate::{chain::Limits, da::Hash};

/// A chain's first validators.
#[derive(Debug, Clone)]
pub struct Genesis {
    pub(crate) chain_id: chain::Id,
    pub(crate) initial_height: u64,
    pub(crate) time: Time,
    pub(crate) validators: validator::Set,
    pub(crate) limits: Limits,
}

#[derive(Deserialize)]
struct File {
    chain_id: chain::Id,
    genesis_time: Time,
    #[serde(default, with = "tendermint::serializers::from_str")]
    initial_height: u64,
    validators: Vec<Member>,
    #[serde(default)]
    app_state: Option<Limits>,
}

#[derive(Deserialize)]
struct Member {
    pub_key: PublicKey,
    #[serde(with = "tendermint::serializers::from_str")]
    power: u64,
}

impl Genesis {
    /// Reads a `genesis.json`.
    pub fn read(path: &Path) -> Result<Self> {
        let json: serde_json::Value = files::read_json(path)?;
        if json.get("chain_id").is_none() {
            return Err(files::problem(path, "is not a genesis file: it has no chain_id"));
        }
        let mut keys = json["validators"].as_array().into_iter().flatten().map(|member| &member["pub_key"]);
        if keys.any(super::header::has_broken_base64) {
            return Err(files::problem(path, "a validator's key is not base64"));
        }
        let file: File = files::read_json(path)?;
        let validators = validator_set(file.validators.iter().map(|member| (member.pub_key, member.power)));
        if file.initial_height > i64::MAX as u64 {
            return Err(files::problem(path, "initial_height is too large"));
        }
        Ok(Self {
            chain_id: file.chain_id,
            initial_height: file.initial_height.max(1),
            time: file.genesis_time,
            validators: validators.map_err(|cause| files::problem(path, cause))?,
            limits: file.app_state.unwrap_or_default(),
        })
    }

    /// Tells this genesis from any other.
    pub(super) fn fingerprint(&self) -> Hash {
        Hash::of(
            format!("{} {} {} {}", self.chain_id, self.initial_height, self.time, self.validators.hash()).as_bytes(),
        )
    }
}
