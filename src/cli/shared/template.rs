//! Making a home's files from `cometbft-config/`. Nothing here overwrites a key, a genesis or data.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use tendermint::{PublicKey, account};
use toml_edit::DocumentMut;

use super::home::Home;
use crate::{
    chain::Limits,
    client::{
        Genesis,
        files::{self, Readers},
    },
    da::Width,
};

const CONFIG: &str = include_str!("../../../cometbft-config/config.toml");
const GENESIS: &str = include_str!("../../../cometbft-config/genesis.json");
const SETTINGS: &str = include_str!("../../../cometbft-config/lazyledger.toml");
pub(in crate::cli) const VALIDATOR_KEY: &str = "config/priv_validator_key.json";
pub(super) const NODE_KEY: &str = "config/node_key.json";
pub(in crate::cli) const DEFAULT_POWER: u64 = 10;

/// The public halves of a home's two keys.
pub(in crate::cli) struct Identity {
    pub(in crate::cli) validator: PublicKey,
    /// What other CometBFT nodes dial it by.
    pub(in crate::cli) node_id: String,
}

/// Writes into a home, and lists what it wrote and what it left.
pub(in crate::cli) struct Writer<'a> {
    home: &'a Home,
    pub(in crate::cli) written: Vec<PathBuf>,
    pub(in crate::cli) kept: Vec<PathBuf>,
}

fn new_key() -> Result<(PublicKey, Value)> {
    let key = ed25519_dalek::SigningKey::from_bytes(&rand::random());
    let public = PublicKey::from_raw_ed25519(key.verifying_key().as_bytes()).context("a new key is unusable")?;
    Ok((
        public,
        json!({ "type": "tendermint/PrivKeyEd25519", "value": BASE64_STANDARD.encode(key.to_keypair_bytes()) }),
    ))
}

/// The key in one of CometBFT's key files.
pub(in crate::cli) fn read_key(path: &std::path::Path) -> Result<ed25519_dalek::SigningKey> {
    let file: Value = files::read_json(path)?;
    let bytes = file["priv_key"]["value"].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
    let key = bytes.and_then(|bytes| ed25519_dalek::SigningKey::from_keypair_bytes(&bytes.try_into().ok()?).ok());
    key.with_context(|| format!("{} holds no ed25519 key", path.display()))
}

impl Identity {
    pub(in crate::cli) fn of(home: &Home) -> Result<Self> {
        let public = |file| {
            PublicKey::from_raw_ed25519(read_key(&home.join(file))?.verifying_key().as_bytes()).context("unusable key")
        };
        Ok(Self {
            validator: public(VALIDATOR_KEY)?,
            node_id: account::Id::from(public(NODE_KEY)?).to_string().to_lowercase(),
        })
    }
}

impl<'a> Writer<'a> {
    pub(in crate::cli) fn new(home: &'a Home) -> Self {
        Self { home, written: Vec::new(), kept: Vec::new() }
    }

    fn create_for(&mut self, readers: Readers, path: PathBuf, bytes: &[u8]) -> Result<()> {
        if files::create_for(readers, &path, bytes)? { &mut self.written } else { &mut self.kept }.push(path);
        Ok(())
    }

    /// Settings are as private as keys, since a server's URL may hold one.
    pub(in crate::cli) fn create(&mut self, path: PathBuf, bytes: &[u8]) -> Result<()> {
        self.create_for(Readers::Owner, path, bytes)
    }

    pub(in crate::cli) fn genesis(&mut self, bytes: &[u8]) -> Result<()> {
        self.create_for(Readers::Anyone, self.home.genesis(), bytes)
    }

    pub(in crate::cli) fn keys(&mut self) -> Result<Identity> {
        ensure!(
            self.home.local_node().is_none_or(|node| node.path() == self.home.path()),
            "{} holds a devnet, whose clients would then follow this node; give another --home",
            self.home.path().display()
        );
        let (public, private) = new_key()?;
        let validator = json!({ "address": account::Id::from(public), "pub_key": public, "priv_key": private });
        self.create(self.home.join(VALIDATOR_KEY), &files::pretty(&validator))?;
        self.create(self.home.join(NODE_KEY), &files::pretty(&json!({ "priv_key": new_key()?.1 })))?;
        let state = self.home.join("data/priv_validator_state.json");
        ensure!(
            state.exists() || !self.home.join("data/blockstore.db").exists(),
            "{} is missing, though the home has blocks; a blank one could make this validator sign twice, so restore it",
            state.display()
        );
        self.create(state, &files::pretty(&json!({ "height": "0", "round": 0, "step": 0 })))?;
        Identity::of(self.home)
    }

    pub(in crate::cli) fn config(&mut self, change: impl FnOnce(&mut DocumentMut)) -> Result<()> {
        let mut config = CONFIG.parse()?;
        change(&mut config);
        self.create(self.home.settings(), SETTINGS.as_bytes())?;
        self.create(self.home.config(), config.to_string().as_bytes())
    }
}

/// Sets `name`, such as `rpc.laddr`, and keeps the comments.
pub(in crate::cli) fn set(config: &mut DocumentMut, name: &str, value: impl Into<toml_edit::Value>) {
    *name.split('.').fold(config.as_item_mut(), |item, key| &mut item[key]) = toml_edit::value(value);
}

pub(in crate::cli) fn loopback(port: u16) -> String {
    format!("tcp://127.0.0.1:{port}")
}

/// For peers that are all on loopback, and all listed.
pub(in crate::cli) fn set_one_machine(config: &mut DocumentMut) {
    set(config, "p2p.addr_book_strict", false);
    set(config, "p2p.allow_duplicate_ip", true);
    set(config, "p2p.pex", false);
}

pub(in crate::cli) fn set_block_time(config: &mut DocumentMut, time: Duration) {
    set(config, "consensus.timeout_commit", format!("{}ms", time.as_millis()));
}

/// A name that no other chain has, so that one chain's clients never mistake another for it.
pub(in crate::cli) fn fresh_chain_id(prefix: &str) -> String {
    format!("{prefix}-{:08x}", rand::random::<u32>())
}

/// A validator of a new chain.
pub(in crate::cli) struct Founder {
    pub(in crate::cli) key: PublicKey,
    pub(in crate::cli) power: u64,
    /// `network join` reads it as a CometBFT peer's address.
    pub(in crate::cli) name: String,
    /// The address of its links. CometBFT ignores it.
    pub(in crate::cli) link: Option<String>,
}

impl Founder {
    pub(in crate::cli) fn unnamed(key: PublicKey) -> Self {
        Self { key, power: DEFAULT_POWER, name: String::new(), link: None }
    }

    fn to_json(&self) -> Value {
        let Self { key, power, name, link } = self;
        let mut member =
            json!({ "address": account::Id::from(*key), "pub_key": key, "power": power.to_string(), "name": name });
        if let Some(link) = link {
            member["link"] = json!(link);
        }
        member
    }
}

pub(in crate::cli) fn genesis(chain_id: &str, limits: Limits, validators: &[Founder]) -> Result<Vec<u8>> {
    let valid = chain_id.parse::<tendermint::chain::Id>().is_ok();
    ensure!(valid, "a chain id is 1 to 50 letters, digits, '-', '_' or '.', and {chain_id:?} is not");
    let mut genesis: Value = serde_json::from_str(GENESIS)?;
    genesis["genesis_time"] = json!(tendermint::Time::now());
    genesis["chain_id"] = chain_id.into();
    genesis["validators"] = validators.iter().map(Founder::to_json).collect();
    genesis["app_state"] = json!(limits);
    Ok(files::pretty(&genesis))
}

/// Refuses a flag that an existing genesis would silently overrule.
pub(in crate::cli) fn check_kept_genesis(
    genesis: &Genesis,
    chain_id: Option<&str>,
    max_square: Option<Width>,
) -> Result<()> {
    let (id, width) = (genesis.chain_id.as_str(), genesis.limits.max_square_width);
    ensure!(chain_id.is_none_or(|asked| asked == id), "this home holds chain {id}; use another --home for a new chain");
    ensure!(
        max_square.is_none_or(|asked| asked == width),
        "this home's chain has --max-square {width}, which cannot change; use another --home"
    );
    Ok(())
}

pub(in crate::cli) fn how_to_start(home: &Home) -> String {
    format!("Start it in two terminals:\n  lazyledger node --home {0:?}\n  cometbft start --home {0:?}", home.path())
}
