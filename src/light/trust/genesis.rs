//! The parts of a CometBFT genesis file that trust starts from.

use serde::Deserialize;
use tendermint::{Time, chain, serializers::from_str, validator};

use super::header::validator_set;
use crate::{
    chain::Limits,
    da::Hash,
    light::text::{self, KeyText, tame},
};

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
    chain_id: String,
    genesis_time: String,
    #[serde(default, with = "from_str")]
    initial_height: u64,
    validators: Vec<Member>,
    #[serde(default)]
    app_state: Option<Limits>,
}

#[derive(Deserialize)]
struct Member {
    pub_key: KeyText,
    #[serde(with = "from_str")]
    power: u64,
}

impl Genesis {
    pub(crate) fn parse(json: &str) -> Result<Self, String> {
        if serde_json::from_str::<serde_json::Value>(json).map_err(tame)?.get("chain_id").is_none() {
            return Err("is not a genesis file: it has no chain_id".into());
        }
        let file: File = serde_json::from_str(json).map_err(tame)?;
        if file.initial_height > i64::MAX as u64 {
            return Err("initial_height is too large".into());
        }
        let members = file.validators.iter().map(|member| Ok((member.pub_key.key()?, member.power)));
        Ok(Self {
            chain_id: file.chain_id.parse().map_err(|_| "a chain id is 1 to 50 letters, digits, '-', '_' or '.'")?,
            initial_height: file.initial_height.max(1),
            time: text::time(&file.genesis_time).map_err(|cause| format!("genesis_time: {cause}"))?,
            validators: validator_set(members.collect::<Result<Vec<_>, &str>>()?.into_iter())?,
            limits: file.app_state.unwrap_or_default(),
        })
    }

    /// Tells this genesis from any other.
    pub(crate) fn fingerprint(&self) -> Hash {
        Hash::of(
            format!("{} {} {} {}", self.chain_id, self.initial_height, self.time, self.validators.hash()).as_bytes(),
        )
    }
}
