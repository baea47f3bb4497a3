//! What lies where in a home. CometBFT and the node share one, in CometBFT's layout.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use toml_edit::{DocumentMut, TomlError};

use super::toml_file;
use crate::client::{
    files,
    transport::{address::Address, servers::MAX_SERVERS},
};

#[derive(Clone)]
pub(in crate::cli) struct Home(PathBuf);

/// The `[statesync]` table of CometBFT's settings, where `network join` puts it.
#[derive(Default)]
pub(in crate::cli) struct StateSync {
    pub(in crate::cli) is_enabled: bool,
    /// 0 if there is none.
    pub(in crate::cli) trust_height: u64,
    pub(in crate::cli) trust_hash: Option<String>,
    /// As they are typed, each once, and no more than a client takes.
    pub(in crate::cli) servers: Vec<String>,
    /// Why each of the other entries is no address. CometBFT ignores the list once it has blocks, so these stop nothing.
    pub(in crate::cli) bad_servers: Vec<String>,
}

impl Home {
    pub(in crate::cli) fn new(given: Option<PathBuf>) -> Result<Self> {
        let default = || std::env::home_dir().map(|user| user.join(".lazyledger"));
        let path = given.or_else(default).context("this user has no home folder; give --home")?;
        anyhow::ensure!(!path.is_file(), "the home {} is a file, and must be a folder", path.display());
        Ok(Self(std::path::absolute(path)?))
    }

    /// Files that this user may not look for would otherwise pass for absent, and the defaults would apply.
    pub(in crate::cli) fn check_access(&self) -> Result<()> {
        let advice = || format!("cannot look into {}; run this as the user who owns it", self.join("config").display());
        self.genesis().try_exists().with_context(advice)?;
        Ok(())
    }

    pub(in crate::cli) fn path(&self) -> &Path {
        &self.0
    }

    pub(in crate::cli) fn join(&self, relative: &str) -> PathBuf {
        self.0.join(relative)
    }

    pub(in crate::cli) fn config(&self) -> PathBuf {
        self.join("config/config.toml")
    }

    /// The node's own settings, beside CometBFT's.
    pub(in crate::cli) fn settings(&self) -> PathBuf {
        self.join("config/lazyledger.toml")
    }

    pub(in crate::cli) fn genesis(&self) -> PathBuf {
        self.join("config/genesis.json")
    }

    /// Inside CometBFT's data folder, so that a reset of one is a reset of both.
    pub(in crate::cli) fn node_store(&self) -> PathBuf {
        self.join("data/lazyledger.db")
    }

    pub(in crate::cli) fn devnet_node(&self, number: usize) -> Self {
        Self(self.join(&format!("devnet/node{number}")))
    }

    /// The node in this home, or else its devnet's first: the chain that clients here belong to.
    pub(in crate::cli) fn local_node(&self) -> Option<Self> {
        [self.clone(), self.devnet_node(0)].into_iter().find(|home| home.genesis().exists())
    }

    pub(in crate::cli) fn read_config(&self) -> Result<DocumentMut> {
        let text = files::read_text(&self.config())?;
        text.parse().map_err(|error: TomlError| toml_file::fault(&self.config(), &text, error.span(), error.message()))
    }

    /// Where a client on this machine reaches this home's CometBFT, if that serves an RPC.
    pub(in crate::cli) fn own_rpc(&self) -> Result<Option<Address>> {
        if !self.config().exists() {
            return Ok(None);
        }
        let is_set = |name| self.setting(name).map(|value| value.is_some_and(|value| !value.is_empty()));
        let laddr = self.setting("rpc.laddr")?.unwrap_or_else(|| "tcp://127.0.0.1:26657".into());
        let has_tls = is_set("rpc.tls_cert_file")? && is_set("rpc.tls_key_file")?;
        Address::of_own_node(&laddr, has_tls).with_context(|| format!("{}: rpc.laddr", self.config().display()))
    }

    /// CometBFT's pause after each block.
    pub(in crate::cli) fn block_time(&self) -> Result<Duration> {
        let pause = self.setting("consensus.timeout_commit")?;
        Ok(pause.and_then(|pause| humantime::parse_duration(&pause).ok()).unwrap_or(Duration::from_secs(1)))
    }

    pub(in crate::cli) fn state_sync(&self) -> Result<StateSync> {
        let mut sync = StateSync::default();
        if !self.config().exists() {
            return Ok(sync);
        }
        let config = self.read_config()?;
        let item = |name| config.get("statesync")?.get(name);
        let text = |name| item(name)?.as_str();
        sync.is_enabled = item("enable").and_then(|item| item.as_bool()) == Some(true);
        // CometBFT takes a number in quotes too.
        let height = item("trust_height").and_then(|item| item.as_integer().or_else(|| item.as_str()?.parse().ok()));
        sync.trust_height = height.unwrap_or(0).max(0) as u64;
        sync.trust_hash = text("trust_hash").filter(|hash| !hash.is_empty()).map(String::from);
        let listed = text("rpc_servers").unwrap_or_default();
        for typed in listed.split(',').map(str::trim).filter(|typed| !typed.is_empty()) {
            if let Err(error) = typed.parse::<Address>() {
                sync.bad_servers.push(error.to_string());
            } else if sync.servers.len() < MAX_SERVERS && !sync.servers.iter().any(|known| known == typed) {
                sync.servers.push(typed.into());
            }
        }
        Ok(sync)
    }

    /// A text setting of CometBFT's, such as `rpc.laddr`, if this home has it.
    pub(in crate::cli) fn setting(&self, name: &str) -> Result<Option<String>> {
        if !self.config().exists() {
            return Ok(None);
        }
        let config = self.read_config()?;
        Ok(name
            .split('.')
            .try_fold(config.as_item(), |item, key| item.get(key))
            .and_then(|item| item.as_str())
            .map(String::from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn state_sync_takes_a_quoted_height_and_each_good_server_once() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::new(Some(folder.path().into())).unwrap();
        assert!(!home.state_sync().unwrap().is_enabled);
        let many: Vec<_> = (1..=20).map(|port| format!("localhost:{port}")).collect();
        let servers = format!("localhost:1, ftp://nowhere,,{}", many.join(","));
        let table = format!("[statesync]\nenable = true\ntrust_height = \"7\"\nrpc_servers = \"{servers}\"");
        files::replace(&home.config(), table.as_bytes()).unwrap();
        let sync = home.state_sync().unwrap();
        assert_eq!((sync.is_enabled, sync.trust_height, sync.trust_hash, sync.bad_servers.len()), (true, 7, None, 1));
        assert_eq!(sync.servers, many[..MAX_SERVERS]);
    }
}
