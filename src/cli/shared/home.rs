//! What lies where in a home. CometBFT and the node share one, in CometBFT's layout.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use toml_edit::{DocumentMut, TomlError};

use super::toml_file;
use crate::client::{files, transport::address::Address};

#[derive(Clone)]
pub(in crate::cli) struct Home(PathBuf);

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
