//! What a client keeps between runs: its newest trusted header, and evidence of a fork.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    ClientError, Header, Result,
    files::{self, base64_bytes},
    header::LightBlock,
};
use crate::da::Hash;

const FORMAT: u32 = 1;
const PIN: &str = "trust.json";
const FORK: &str = "fork.json";

#[derive(Serialize, Deserialize)]
struct Signed {
    hash: Hash,
    #[serde(with = "base64_bytes")]
    light_block: Vec<u8>,
}

impl Signed {
    fn new(header: &Header) -> Self {
        Self { hash: header.hash(), light_block: header.0.to_bytes() }
    }
}

#[derive(Deserialize)]
struct PinFile {
    anchor: Hash,
    header: Signed,
}

#[derive(Deserialize)]
struct ForkFile {
    chain_id: String,
    height: u64,
}

/// A kept header, and the genesis fingerprint or header hash that it was verified from.
pub(super) struct Pin {
    pub(super) anchor: Hash,
    pub(super) header: Header,
}

impl Pin {
    pub(super) fn load(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(PIN);
        if !path.exists() {
            return Ok(None);
        }
        let file: PinFile = files::read_versioned(&path, FORMAT)?;
        let block = LightBlock::from_bytes(&file.header.light_block).map_err(|cause| files::problem(&path, cause))?;
        Ok(Some(Self { anchor: file.anchor, header: Header(Arc::new(block)) }))
    }

    pub(super) fn save(&self, folder: &Path) -> Result<()> {
        let (chain_id, height) = (self.header.0.chain_id(), self.header.height());
        let file = json!({ "format": FORMAT, "chain_id": chain_id, "height": height, "anchor": self.anchor, "header": Signed::new(&self.header) });
        files::replace(&folder.join(PIN), &files::pretty(&file))
    }
}

pub(super) fn save_fork(folder: &Path, headers: [&Header; 2]) -> Result<PathBuf> {
    let (path, chain_id, height) = (folder.join(FORK), headers[0].0.chain_id(), headers[0].height());
    let file = json!({ "format": FORMAT, "chain_id": chain_id, "height": height, "headers": headers.map(Signed::new) });
    files::replace(&path, &files::pretty(&file)).map(|()| path)
}

/// A fork stops every later run too, until a person has looked at the evidence and moved it away.
pub(super) fn check_no_fork(folder: &Path, chain_id: &str) -> Result<()> {
    let path = folder.join(FORK);
    let fork = path.exists().then(|| files::read_versioned::<ForkFile>(&path, FORMAT)).transpose()?;
    fork.filter(|fork| fork.chain_id == chain_id)
        .map_or(Ok(()), |fork| Err(ClientError::Fork { height: fork.height, evidence: Some(path) }))
}
