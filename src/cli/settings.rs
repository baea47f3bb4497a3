//! A node's settings: `config/lazyledger.toml`, with flags over it.

use std::{net::SocketAddr, num::NonZeroU64};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

use super::shared::{
    connect::TrustLimits,
    home::Home,
    names::Reference,
    parse::{RpcAddress, amount, duration, socket_address},
    peers::PeerArgs,
};
use crate::{
    client::{files, transport::address::Address},
    node::{
        AbciAddress,
        fees::{FeePolicy, Price},
    },
    p2p,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    listen: Option<String>,
    metrics_listen: Option<String>,
    retain_blocks: Option<NonZeroU64>,
    rpc: Vec<String>,
    backfill: bool,
    p2p_listen: Option<String>,
    peers: Vec<String>,
    discovery: Option<bool>,
    trusting_period: Option<String>,
    clock_drift: Option<String>,
    skip: Vec<NonZeroU64>,
    fees: FeePolicy,
}

#[derive(clap::Args)]
pub(super) struct Flags {
    /// tcp://HOST:PORT or unix://PATH [default: the home's proxy_app, or tcp://127.0.0.1:26658]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<AbciAddress>,
    /// Serve /metrics and /health here
    #[arg(long, value_name = "IP:PORT", value_parser = socket_address)]
    metrics_listen: Option<SocketAddr>,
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
    peers: PeerArgs,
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
    pub(super) retain_blocks: Option<NonZeroU64>,
    pub(super) rpc: Vec<String>,
    pub(super) backfill: bool,
    pub(super) peers: PeerArgs,
    pub(super) trust: TrustLimits,
    pub(super) fees: FeePolicy,
}

/// The flags' list, or with none the file's.
fn either<T>(flags: Vec<T>, file: Vec<T>) -> Vec<T> {
    if flags.is_empty() { file } else { flags }
}

impl Settings {
    pub(super) fn read(home: &Home, flags: Flags) -> Result<Self> {
        let path = home.settings();
        let text = path.exists().then(|| files::read_text(&path)).transpose()?.unwrap_or_default();
        let file: File =
            toml::from_str(&text).map_err(|error| anyhow!("{}: {}", path.display(), error.to_string().trim_end()))?;
        let key = |name: &str| format!("{}: {name}", path.display());

        let listen = match (flags.listen, file.listen) {
            (Some(address), _) => address,
            (None, Some(text)) => text.parse().context(key("listen"))?,
            (None, None) => home
                .setting("proxy_app")?
                .as_deref()
                .unwrap_or("127.0.0.1:26658")
                .parse()
                .context("proxy_app in config.toml")?,
        };
        let metrics_listen =
            file.metrics_listen.as_deref().map(socket_address).transpose().context(key("metrics_listen"))?;
        let p2p_listen = file.p2p_listen.as_deref().map(p2p::address).transpose().context(key("p2p_listen"))?;
        let peers = file.peers.iter().map(|text| p2p::address(text)).collect::<Result<_, _>>().context(key("peers"))?;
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

        file.rpc.iter().try_for_each(|text| text.parse::<Address>().map(drop)).context(key("rpc"))?;
        let (rpc, backfill) = (either(flags.rpc, file.rpc), flags.backfill || file.backfill);
        let retain_blocks = flags.retain_blocks.or(file.retain_blocks);
        ensure!(!backfill || retain_blocks.is_none(), "backfill fetches what retain_blocks would prune; choose one");
        ensure!(!backfill || !rpc.is_empty(), "backfill needs rpc: the nodes to fetch from");
        Ok(Self {
            listen,
            metrics_listen: flags.metrics_listen.or(metrics_listen),
            retain_blocks,
            rpc,
            backfill,
            peers: PeerArgs {
                peers: either(flags.peers.peers, peers),
                p2p_listen: flags.peers.p2p_listen.or(p2p_listen),
                no_discovery: flags.peers.no_discovery || file.discovery == Some(false),
            },
            trust,
            fees,
        })
    }
}
