//! A node's settings: `config/lazyledger.toml`, with flags over it.

mod data;

use std::{net::SocketAddr, num::NonZeroU64, path::Path};

use anyhow::{Context, Result, bail, ensure};
use libp2p::Multiaddr;
use serde::Deserialize;

use super::shared::{
    connect::TrustLimits,
    home::Home,
    names::Reference,
    parse::{Discreet, RpcAddress, amount, duration, socket_address},
    peers::{PeerArgs, Peering},
    toml_file::{self, List},
};
use crate::{
    client::{files, transport::address::Address},
    http::port::PortOptions,
    node::{
        AbciAddress,
        fees::{FeePolicy, Price},
    },
    p2p::{
        self,
        endpoint::Endpoint,
        links::{LinkOptions, MAX_LINKS},
    },
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    listen: Option<String>,
    metrics_listen: Option<String>,
    data_listen: Option<String>,
    data: data::Table,
    link_listen: Option<String>,
    links: List,
    retain_blocks: Option<NonZeroU64>,
    rpc: List,
    backfill: bool,
    p2p_listen: Option<String>,
    p2p_external_address: Option<String>,
    peers: List,
    discovery: Option<bool>,
    trusting_period: Option<String>,
    clock_drift: Option<String>,
    skip: Vec<NonZeroU64>,
    fees: FeePolicy,
}

impl File {
    fn read(path: &Path) -> Result<Self> {
        if !path.exists() {
            return Ok(Self::default());
        }
        let text = files::read_text(path)?;
        let table: toml::Table = toml_file::parse(path, &text)?;
        if let Some(fees) = table.get("fees") {
            let currencies = fees.get("currencies").and_then(toml::Value::as_array).into_iter().flatten();
            let keys = currencies.chain([fees]).filter_map(toml::Value::as_table).flat_map(toml::Table::keys);
            if let Some(key) = keys.into_iter().find(|key| is_key_of::<Self>(key)) {
                bail!(
                    "{}: {key} is below [fees], which makes it a fee setting; move it above that line",
                    path.display()
                );
            }
        }
        if let Some(key) = table.keys().find(|key| is_key_of::<FeePolicy>(key)) {
            bail!("{}: {key} is a fee setting; write it as fees.{key}, or below a [fees] line", path.display());
        }
        toml_file::parse(path, &text)
    }
}

/// serde calls a key unknown before it looks at the value.
fn is_key_of<T: serde::de::DeserializeOwned>(key: &str) -> bool {
    let alone = toml::Table::from_iter([(key.to_string(), false.into())]);
    !alone.try_into::<T>().is_err_and(|error| error.message().starts_with("unknown field"))
}

fn abci_address(typed: &str) -> Result<AbciAddress> {
    if typed.trim().starts_with("unix://") {
        return Ok(typed.trim().parse()?);
    }
    let endpoint: Endpoint = typed.parse().context("an ABCI address is tcp://HOST:PORT or unix://PATH")?;
    Ok(AbciAddress::Tcp(endpoint.to_string()))
}

#[derive(clap::Args)]
pub(super) struct Flags {
    /// tcp://HOST:PORT or unix://PATH [default: the home's proxy_app, or tcp://127.0.0.1:26658]
    #[arg(long, value_name = "ADDRESS", value_parser = Discreet(abci_address))]
    listen: Option<AbciAddress>,
    /// Serve /metrics and /health here
    #[arg(long, value_name = "HOST:PORT", value_parser = Discreet(socket_address))]
    metrics_listen: Option<SocketAddr>,
    /// Open the data port here: queries, signed blocks and submits over plain HTTP, for the public
    #[arg(long, value_name = "HOST:PORT", value_parser = Discreet(socket_address))]
    data_listen: Option<SocketAddr>,
    /// Accept other nodes' links here, which carry large transactions beside CometBFT
    #[arg(long, value_name = "HOST:PORT", value_parser = Discreet(p2p::address))]
    link_listen: Option<Multiaddr>,
    /// A node to stay linked to, as HOST:PORT or a card's "link"; repeat it for several
    #[arg(long = "link", value_name = "ADDRESS", value_delimiter = ',', value_parser = Discreet(p2p::dialable_address))]
    links: Vec<Multiaddr>,
    /// Keep only this many of the newest blocks, here and in CometBFT [default: all]
    #[arg(long, value_name = "N")]
    retain_blocks: Option<NonZeroU64>,
    /// Another node's RPC, to follow headers and fetch missing squares from; repeat it for several
    #[arg(long, value_name = "URL", value_delimiter = ',', value_parser = RpcAddress)]
    rpc: Vec<String>,
    /// After a state sync, also fetch the older squares from the --rpc nodes
    #[arg(long)]
    backfill: bool,
    /// Who collects the fees in this validator's blocks: an address, or a key's name
    #[arg(long, value_name = "WHO", help_heading = "Fees")]
    fee_account: Option<Reference>,
    /// Accept fees in this currency, from this price for each share; repeat it for several
    #[arg(long, value_name = "CURRENCY=PRICE", value_parser = price, help_heading = "Fees")]
    accept_currency: Vec<(Reference, NonZeroU64)>,
    /// Refuse transactions that carry no accepted fee
    #[arg(long, help_heading = "Fees")]
    no_free: bool,
    /// Take only this payer's transactions; repeat it for several
    #[arg(long, value_name = "WHO", help_heading = "Fees")]
    allow_payer: Vec<Reference>,
    #[command(flatten)]
    peers: Peering,
    #[command(flatten)]
    trust: TrustLimits,
}

fn price(text: &str) -> Result<(Reference, NonZeroU64)> {
    let (currency, price) = text.split_once('=').context("write it as CURRENCY=PRICE, such as coin=5")?;
    Ok((currency.parse()?, NonZeroU64::new(amount(price)?).context("the least price is 1")?))
}

pub(super) struct Settings {
    pub(super) listen: AbciAddress,
    pub(super) metrics_listen: Option<SocketAddr>,
    /// `None` while the data port is shut.
    pub(super) data: Option<PortOptions>,
    pub(super) links: LinkOptions,
    pub(super) retain_blocks: Option<NonZeroU64>,
    pub(super) rpc: Vec<String>,
    pub(super) backfill: bool,
    pub(super) peers: Peering,
    pub(super) trust: TrustLimits,
    pub(super) fees: FeePolicy,
}

/// The flags' list, or with none the file's.
fn either<T>(flags: Vec<T>, file: Vec<T>) -> Vec<T> {
    if flags.is_empty() { file } else { flags }
}

impl Settings {
    pub(super) fn read(home: &Home, flags: Flags) -> Result<Self> {
        home.check_access()?;
        let path = home.settings();
        let file = File::read(&path)?;
        let key = |name: &str| format!("{}: {name}", path.display());

        let listen = match (flags.listen, file.listen) {
            (Some(address), _) => address,
            (None, Some(text)) => abci_address(&text).context(key("listen"))?,
            (None, None) => home
                .setting("proxy_app")?
                .as_deref()
                .unwrap_or("127.0.0.1:26658")
                .parse()
                .context("proxy_app in config.toml")?,
        };
        let metrics_listen =
            file.metrics_listen.as_deref().map(socket_address).transpose().context(key("metrics_listen"))?;
        let data_listen = file.data_listen.as_deref().map(socket_address).transpose().context(key("data_listen"))?;
        let data = file.data.options(flags.data_listen.or(data_listen)).context(path.display().to_string())?;
        let link_listen = file.link_listen.as_deref().map(p2p::address).transpose().context(key("link_listen"))?;
        let links = file.links.0.iter().map(|text| p2p::dialable_address(text));
        let links = either(flags.links, links.collect::<Result<_, _>>().context(key("links"))?);
        ensure!(links.len() <= MAX_LINKS, "a node names up to {MAX_LINKS} links");
        let p2p_listen = file.p2p_listen.as_deref().map(p2p::address).transpose().context(key("p2p_listen"))?;
        let peers = file.peers.0.iter().map(|text| p2p::dialable_address(text));
        let peers = peers.collect::<Result<_, _>>().context(key("peers"))?;
        let external = file.p2p_external_address.as_deref().map(p2p::dialable_address);
        let external = external.transpose().context(key("p2p_external_address"))?;
        let peers = Peering {
            args: PeerArgs {
                peers: either(flags.peers.args.peers, peers),
                p2p_listen: flags.peers.args.p2p_listen.or(p2p_listen),
                no_discovery: flags.peers.args.no_discovery || file.discovery == Some(false),
            },
            p2p_external_address: flags.peers.p2p_external_address.or(external),
            spare_key: Some(home.join("data/lazyledger.peer_key.json")),
        };
        peers.check()?;
        let time = |name, text: Option<String>| text.as_deref().map(duration).transpose().context(key(name));
        let trust = TrustLimits {
            trusting_period: flags.trust.trusting_period.or(time("trusting_period", file.trusting_period)?),
            clock_drift: flags.trust.clock_drift.or(time("clock_drift", file.clock_drift)?),
            skip: either(flags.trust.skip, file.skip.into_iter().map(NonZeroU64::get).collect()),
        };
        let accepted = flags
            .accept_currency
            .iter()
            .map(|(currency, price)| Ok(Price { id: home.instance(currency)?, min_price_per_share: *price }));
        let fees = FeePolicy {
            account: flags.fee_account.map(|who| home.account(&who)).transpose()?.or(file.fees.account),
            accept_free: file.fees.accept_free && !flags.no_free,
            allowed_payers: either(
                flags.allow_payer.iter().map(|who| home.account(who)).collect::<Result<_>>()?,
                file.fees.allowed_payers,
            ),
            currencies: either(accepted.collect::<Result<_>>()?, file.fees.currencies),
        };
        ensure!(
            fees.currencies.is_empty() || fees.account.is_some(),
            "fees.currencies needs fees.account, or no fee would be collected"
        );
        let takes_free = fees.accept_free && fees.allowed_payers.is_empty();
        ensure!(
            takes_free || !fees.currencies.is_empty(),
            "with no free transactions and no fees.currencies, nothing could be posted"
        );
        let ids: std::collections::HashSet<_> = fees.currencies.iter().map(|price| price.id).collect();
        ensure!(
            ids.len() == fees.currencies.len() && ids.len() <= 16,
            "fees.currencies lists up to 16 currencies, each once"
        );

        file.rpc.0.iter().try_for_each(|text| text.parse::<Address>().map(drop)).context(key("rpc"))?;
        let (rpc, backfill) = (either(flags.rpc, file.rpc.0), flags.backfill || file.backfill);
        let retain_blocks = flags.retain_blocks.or(file.retain_blocks);
        ensure!(!backfill || retain_blocks.is_none(), "backfill fetches what retain_blocks would prune; choose one");
        ensure!(!backfill || !rpc.is_empty(), "backfill needs rpc: the nodes to fetch from");
        Ok(Self {
            listen,
            metrics_listen: flags.metrics_listen.or(metrics_listen),
            data,
            links: LinkOptions { listen: flags.link_listen.or(link_listen), links },
            retain_blocks,
            rpc,
            backfill,
            peers,
            trust,
            fees,
        })
    }
}
