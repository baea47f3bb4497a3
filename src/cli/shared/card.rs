//! A validator's `card.json`.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::{client::files, da::Hash};

pub(in crate::cli) const FORMAT: u32 = 1;

/// What a machine tells the others about itself. It holds nothing secret.
#[derive(Serialize, Deserialize)]
pub(in crate::cli) struct Card {
    pub(in crate::cli) format: u32,
    pub(in crate::cli) validator_key: Hash,
    pub(in crate::cli) power: u64,
    pub(in crate::cli) peer: String,
    /// The address of its links. A card of the first release has none.
    #[serde(default)]
    pub(in crate::cli) link: Option<String>,
}

impl Card {
    pub(in crate::cli) fn read(path: &std::path::Path) -> Result<Self> {
        Ok(files::read_versioned(path, FORMAT)?)
    }
}
