//! `lazyledger network`

mod addresses;
mod links;

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, ensure};
use libp2p::Multiaddr;
use serde_json::{Value, json};
use tendermint::PublicKey;

use super::shared::{
    Context,
    card::{Card, FORMAT},
    parse::{Discreet, RpcAddress, duration, height},
    template::{self, DEFAULT_POWER, Founder, Writer, loopback, set},
};
use crate::{
    chain::{Limits, validators::Validators},
    client::{
        Genesis,
        files::{self, Readers},
    },
    da::{Hash, Width},
    p2p::{self, endpoint::Endpoint},
};
use addresses::{address, configured_address, listen_at, own_ports, peer, state_sync_servers};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make this machine's keys and settings, and a card to hand to whoever assembles the genesis
    ///
    /// Run again, it keeps the keys, and changes only what its flags name.
    Keys {
        /// Where other machines reach this one's CometBFT. Unless it is loopback, that port listens on every interface [default: 127.0.0.1:26656]
        #[arg(long, value_name = "HOST:PORT", value_parser = Discreet(address))]
        address: Option<Endpoint>,
        /// The port, on that same host, for the links that carry large transactions between nodes [default: 7 above CometBFT's]
        #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
        link_port: Option<u16>,
        /// The voting power to ask for [default: 10]
        #[arg(long, value_name = "N")]
        power: Option<u64>,
        /// The RPC port, on loopback. The node listens on the one above [default: 26657]
        #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..65535))]
        base_port: Option<u16>,
        /// The pause between blocks [default: 1s]
        #[arg(long, value_name = "TIME", value_parser = duration)]
        block_time: Option<Duration>,
    },
    /// Assemble one genesis from the validators' cards
    Genesis {
        /// Each validator's card.json
        #[arg(required = true, value_name = "CARD")]
        cards: Vec<PathBuf>,
        /// The chain's name
        #[arg(long, value_name = "ID")]
        chain_id: String,
        /// The largest square's width: a power of two up to 512
        #[arg(long, value_name = "K", default_value = "128")]
        max_square: Width,
        /// The file to write. An existing one is never replaced
        #[arg(long, value_name = "FILE", default_value = "genesis.json")]
        out: PathBuf,
    },
    /// Join a chain: as a validator if the set has this home's key, and else as a storage node
    Join(Join),
}

#[derive(clap::Args)]
pub(super) struct Join {
    /// The chain's genesis.json
    genesis: PathBuf,
    /// A CometBFT to stay connected to; repeat it for several [default: the validators that the genesis names]
    #[arg(long, value_name = "NODE_ID@HOST:PORT", value_parser = Discreet(peer), value_delimiter = ',')]
    cometbft_peer: Vec<String>,
    /// A node to stay linked to: its card.json, that card's "link", or HOST:PORT; repeat it for several [default: the validators that the genesis names]
    #[arg(long, value_name = "LINK", value_parser = Discreet(links::link), value_delimiter = ',')]
    link: Vec<Multiaddr>,
    /// Start from a recent snapshot, verified through these CometBFT RPC servers (not data ports), and not from the first block
    #[arg(long, value_name = "URL", value_delimiter = ',', value_parser = RpcAddress, requires = "trusted_hash")]
    state_sync: Vec<String>,
    /// A height within the last week, as `lazyledger status` prints it on a machine that you trust...
    #[arg(long, value_name = "HEIGHT", requires = "trusted_hash", value_parser = height)]
    trusted_height: Option<u64>,
    /// ...and its header hash. Commands in this home then trust it too, in place of the genesis
    #[arg(long, value_name = "HASH", requires_all = ["trusted_height", "state_sync"])]
    trusted_hash: Option<Hash>,
}

fn assemble(cards: &[PathBuf], chain_id: &str, limits: Limits) -> Result<Vec<u8>> {
    let (mut members, mut powers) = (Vec::new(), BTreeMap::new());
    for path in cards {
        let card = Card::read(path)?;
        ensure!(
            powers.insert(card.validator_key.0, card.power).is_none(),
            "{} has the same key as an earlier card",
            path.display()
        );
        let key = PublicKey::from_raw_ed25519(&card.validator_key.0)
            .with_context(|| format!("{} holds no ed25519 key", path.display()))?;
        let name = peer(&card.peer).with_context(|| path.display().to_string())?;
        let link = card.link.as_deref().map(p2p::dialable_address).transpose();
        let link = link.with_context(|| format!("{}: link", path.display()))?.map(|link| link.to_string());
        members.push(Founder { key, power: card.power, name, link });
    }
    Validators { changes: 0, powers }.check()?;
    template::genesis(chain_id, limits, &members)
}

fn join(args: &Join, Context { home, output }: &Context) -> Result<()> {
    let (genesis, text) = (Genesis::read(&args.genesis)?, files::read_text(&args.genesis)?);
    let json: Value = serde_json::from_str(&text)?;
    let is_other = home.genesis().exists() && files::read_json::<Value>(&home.genesis())? != json;
    ensure!(!is_other, "this home has another genesis already; use another --home");
    let servers = state_sync_servers(&args.state_sync)?;
    let named =
        json["validators"].as_array().into_iter().flatten().filter_map(|member| peer(member["name"].as_str()?).ok());
    let mut peers = if args.cometbft_peer.is_empty() { named.collect() } else { args.cometbft_peer.clone() };
    ensure!(!peers.is_empty(), "this genesis names no addresses; give --cometbft-peer NODE_ID@HOST:PORT");

    let mut writer = Writer::new(home);
    let identity = writer.keys()?;
    writer.config(|_| ())?;
    writer.genesis(text.as_bytes())?;
    peers.retain(|peer| !peer.starts_with(&identity.node_id));
    let mut config = home.read_config()?;
    set(&mut config, "p2p.persistent_peers", peers.join(","));
    if let Some((height, hash)) = args.trusted_height.zip(args.trusted_hash) {
        set(&mut config, "statesync.enable", true);
        set(&mut config, "statesync.rpc_servers", servers);
        set(&mut config, "statesync.trust_height", height as i64);
        set(&mut config, "statesync.trust_hash", hash.to_string());
    }
    files::replace(&home.config(), config.to_string().as_bytes())?;
    let links = links::join(home, &json, &args.link)?;
    if links.is_empty() && !peers.is_empty() {
        tracing::warn!(
            "this home names no links, and under rules 2 a node needs them for large transactions; give --link"
        );
    }

    let is_validator = genesis.validators.validators().iter().any(|member| member.pub_key == identity.validator);
    output.result(
        &json!({ "chain_id": genesis.chain_id, "validator": is_validator, "peers": peers, "links": links }),
        || {
            let role = if is_validator { "a validator" } else { "a storage node" };
            format!("This home is {role} of chain {}. {}", genesis.chain_id, template::how_to_start(home))
        },
    )
}

pub(super) fn run(command: &Command, context: &Context) -> Result<()> {
    let Context { home, output } = context;
    match command {
        Command::Keys { address: given, link_port, power, base_port, block_time } => {
            let mut writer = Writer::new(home);
            let identity = writer.keys()?;
            writer.config(|_| ())?;
            let (mut config, path) = (home.read_config()?, home.join("card.json"));
            let earlier = path.exists().then(|| Card::read(&path)).transpose()?;
            let kept = earlier.as_ref().and_then(|card| card.peer.split_once('@')).map(|(_, address)| address);
            let reached_at = match (given, kept) {
                (Some(given), _) => given.clone(),
                (None, Some(kept)) => address(kept)?,
                (None, None) if home.genesis().exists() => configured_address(&config)?,
                (None, None) => address("127.0.0.1:26656")?,
            };
            if given.is_some() || !home.genesis().exists() && earlier.is_none() {
                listen_at(&mut config, &reached_at);
            }
            if let Some(port) = *base_port {
                set(&mut config, "rpc.laddr", loopback(port));
                set(&mut config, "proxy_app", loopback(port + 1));
            }
            if let Some(time) = *block_time {
                template::set_block_time(&mut config, time);
            }
            let kept = earlier.as_ref().and_then(|card| card.link.clone());
            let link = match kept {
                Some(kept) if given.is_none() && link_port.is_none() => kept,
                _ => links::listen(home, &reached_at, *link_port, &own_ports(&config))?,
            };
            files::replace(&home.config(), config.to_string().as_bytes())?;
            let card = json!(Card {
                format: FORMAT,
                validator_key: identity.validator.to_bytes()[..].try_into()?,
                power: power.or(earlier.map(|card| card.power)).unwrap_or(DEFAULT_POWER),
                peer: format!("{}@{reached_at}", identity.node_id),
                link: Some(link),
            });
            files::replace_for(Readers::Anyone, &path, &files::pretty(&card))?;
            output.result(&card, || format!("{card:#}\nThis card is in {}. It holds nothing secret.", path.display()))
        }
        Command::Genesis { cards, chain_id, max_square, out } => {
            ensure!(
                files::create_for(Readers::Anyone, out, &assemble(cards, chain_id, Limits::new(*max_square))?)?,
                "{} exists already",
                out.display()
            );
            let value = json!({ "genesis": out, "chain_id": chain_id, "validators": cards.len() });
            output.result(&value, || {
                format!("Wrote {0}. On every machine, run: lazyledger network join {0}", out.display())
            })
        }
        Command::Join(args) => join(args, context),
    }
}
